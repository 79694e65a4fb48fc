"""How far to trust the answer to a query."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from surrogate.accuracy.family import FamilyErrors
from surrogate.accuracy.grid import Errors
from surrogate.physics.blow_up import is_excluded
from surrogate.physics.problem import Problem
from surrogate.query import Query

LARGE_ERROR = 0.05
USELESS_ERROR = 0.3
FAR = 0.1  # An error that is unknown this share of a range's length outside it makes an answer useless.
OVERSHOOT = 4  # A family's estimate is taken to stay below this multiple of the errors and estimates around it,
NEAR = 0.3  # which are within this share of each range.
LOOKS = 128  # Where that bound is not enough, the estimate is looked at in so many of those places.


@dataclass(frozen=True)
class Assessment:
    """How far to trust an answer. `expected_error` is a total-variation distance, or None where none was measured.

    An answer is not `usable` if that error is above 0.3, or unknown far outside the trained ranges.

    Where the cells have a sharp core that can move, `core_shift` is how far from its true place it may lie, and
    `expected_error` is that of the shape: the distance after moving the core onto the true one. Elsewhere it is None.
    """

    extrapolated: bool
    expected_error: float | None
    warnings: list[str]
    usable: bool = True
    core_shift: float | None = None


def stated(error: float) -> str:
    """An error as all texts state it: to two significant figures."""
    return f"{abs(error):.2g}"


def _rounded_up(length: float) -> str:
    """To 1, 2 or 5 times a power of ten, so that many answers share one warning."""
    unit = 10.0 ** math.floor(math.log10(length or 1))
    return f"{next(step * unit for step in (1, 2, 5, 10) if length <= step * unit):g}"


class Assessor:
    """Assesses the queries of one model, whose errors may be unmeasured."""

    def __init__(self, problem: Problem, errors: Errors | FamilyErrors | None) -> None:
        self._problem, self._errors, self._parameters = problem, errors, problem.parameters
        self._ranged = list(self._parameters.values())
        self._physical = self._parameters.unbounded()

    def __call__(self, t: Any, given: dict[str, Any]) -> Any:
        query = Query(t=t, **self._physical.resolve(given))
        table = query.table()
        errors: list[float | None] = self._errors.estimate(table) if self._errors else [None] * len(table)
        shifts: list[float | None] = self._errors.core_shifts(table) if self._errors else [None] * len(table)
        facts = errors, shifts, self._outside(table[:, 1:]), self._blow_ups(table, errors)
        assessments = list(map(self._assess, table.tolist(), *facts))
        return np.fromiter(assessments, object).reshape(query.shape) if query.shape else assessments[0]

    @cached_property
    def _trained(self) -> list[tuple[float, tuple[float, ...], float | None, float | None]]:
        """The measured entries inside the trained ranges."""
        entries = list(self._errors.measured()) if self._errors else []
        outside = self._outside(np.array([entry[1] for entry in entries]).reshape(len(entries), len(self._ranged)))
        return [entry for entry, places in zip(entries, outside, strict=True) if not places]

    @cached_property
    def blow_up_time(self) -> float | None:
        if (measured := min((time for *_, time in self._trained if time is not None), default=None)) is not None:
            return measured
        return self._problem.virial_time if self._problem.flow is None else None

    @cached_property
    def worst_trained_error(self) -> float | None:
        bound = None if isinstance(self._errors, FamilyErrors) else self.blow_up_time
        errors = (error for t, _, error, blow_up in self._trained if t < (blow_up or bound or math.inf))
        return max((abs(error) for error in errors if error is not None), default=None)

    @cached_property
    def _bad(self) -> list[tuple[float, ...]]:
        """The parameters of the entries in range at or around which the expected error may be useless."""
        if not isinstance(self._errors, FamilyErrors):
            return [values for _, values, error, _ in self._trained if (error or 0.0) > USELESS_ERROR]
        rows = [(t, *values) for t, values, error, _ in self._trained if (error or 0.0) * OVERSHOOT > USELESS_ERROR]
        estimates = self._errors.estimate(np.array(rows)) if rows else []
        pairs = zip(rows, estimates, strict=True)
        rows = [row for row, estimate in pairs if estimate is None or estimate * OVERSHOOT > USELESS_ERROR]
        return [] if all(self._is_mild(self._errors, row) for row in rows) else [row[1:] for row in rows]

    def _is_mild(self, errors: FamilyErrors, row: tuple[float, ...]) -> bool:
        """Whether a search around a time and parameters finds no estimate of even half the useless error."""
        low, high = np.array([each.range for each in self._ranged]).T
        moves = np.random.default_rng(0).uniform(-NEAR, NEAR, (LOOKS, len(low))) * np.linspace(0, 1, LOOKS)[:, None]
        values = (row[1:] + moves * (high - low)).clip(low, high)
        estimates = errors.estimate(np.column_stack([np.full(LOOKS, row[0]), values]))
        return all(estimate is not None and estimate < USELESS_ERROR / 2 for estimate in estimates)

    @cached_property
    def always_usable_in_range(self) -> bool:
        return not (self._bad or (self.blow_up_time is not None and not self._problem.delta))

    @cached_property
    def doubtful(self) -> list[tuple[float, float]] | None:
        """Unless `always_usable_in_range`, a range for each parameter: trained queries outside this box are usable."""
        if self.always_usable_in_range:
            return None
        bad = self._bad
        if not (isinstance(self._errors, FamilyErrors) and bad) or self.blow_up_time is not None:
            return [(-math.inf, math.inf)] * len(self._ranged)
        margins = [NEAR * (each.range[1] - each.range[0]) for each in self._ranged]
        return list(zip((np.min(bad, 0) - margins).tolist(), (np.max(bad, 0) + margins).tolist(), strict=True))

    def _outside(self, values: np.ndarray) -> list[list[int]]:
        """For each row of parameters, the places of those that are extrapolated."""
        found: list[list[int]] = [[] for _ in values]
        for index, each in enumerate(self._ranged):
            for row in np.flatnonzero(~each.is_trained(values[:, index])).tolist():
                found[row].append(index)
        return found

    def _blow_ups(self, table: np.ndarray, errors: list[float | None]) -> list[float]:
        """The time of blow-up at each query's own parameters: as measured or, failing that, by the virial bound."""
        problem, measured = self._problem, self._errors
        if isinstance(measured, FamilyErrors):
            times = measured.blow_up(table)
        elif self._ranged and measured:
            # A grid keeps only the earliest time, but the solver gives no error at an amplitude that has blown up.
            times = [(error is None and measured.blow_up_time) or math.inf for error in errors]
        else:
            times = [(not self._ranged and self.blow_up_time) or math.inf] * len(table)
        if self._ranged and problem.flow is None:
            for index in (index for index, error in enumerate(errors) if error is None):
                times[index] = min(times[index], self._member(table[index]).virial_time or math.inf)
        # Between measured runs, the time of blow-up is a guess. Theory overrules it.
        for index in np.flatnonzero(table[:, 0] >= times).tolist():
            if is_excluded(self._member(table[index]).classical):
                times[index] = math.inf
        return times

    def _member(self, row: np.ndarray) -> Problem:
        return self._problem.at(dict(zip(self._parameters, row[1:].tolist(), strict=True)))

    def _assess(
        self, row: list[float], error: float | None, shift: float | None, outside: list[int], blow_up: float
    ) -> Assessment:
        t, *values = row
        warnings, far = [], False
        for index in outside:
            name, (low, high), value = self._ranged[index].name, self._ranged[index].range, values[index]
            warnings.append(f"{name} = {value:g} is extrapolated: the model was trained on {low:g} to {high:g}")
            far |= max(low - value, value - high) > FAR * (high - low)
        usable = not far if error is None else error <= USELESS_ERROR
        if error is None:
            warnings.append(
                "the error is unknown here: it was not measured against a converged reference"
                if usable
                else "this answer should not be used: its error is unknown so far outside the trained ranges"
            )
        elif error > LARGE_ERROR:
            warnings.append(f"{'the' if usable else 'this answer should not be used: its'} expected error is large")
        if self._errors and self._errors.reference == "ipm" and error is not None:
            floor = stated(self._errors.noise_floor)
            warnings.append(f"the error was measured against particles, with noise floor {floor}")
        if (shift := None if error is None else shift) is not None:
            warnings.append(
                f"the cells have a sharp core, which may lie up to {_rounded_up(shift)} from its true place: the "
                "expected error is that of the shape, after moving it there"
            )
        if t >= blow_up:
            some = " for some A" if values and isinstance(self._errors, Errors) else ""
            delta = self._problem.delta
            meaning = f"the answer describes the regularised model, with delta = {delta:g}"
            if not delta:
                meaning = "the equation has no solution any more, so this answer should not be used"
            elif error is None or error > LARGE_ERROR:
                meaning += (
                    ". The core's mass and the density well outside it can be trusted, but not the core's shape or "
                    "its peak"
                )
            warnings.append(f"t = {t:g} is past blow-up (by t = {blow_up:.4g}{some}): {meaning}")
            usable &= bool(delta)
        return Assessment(bool(outside), error, warnings, usable, shift)
