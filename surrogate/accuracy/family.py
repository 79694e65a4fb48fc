"""The measured errors of a family, at scattered parameters, and the estimate between them."""

from collections.abc import Iterator
from functools import cached_property, partial
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
from pydantic import model_validator

from surrogate.accuracy.cores import CORE, DOUBT, Cores
from surrogate.accuracy.surface import Smoother, Surface, features
from surrogate.physics.parameters import ROUNDING
from surrogate.physics.problem import Problem
from surrogate.physics.quantity import Record

OFFSET = 5e-4  # Errors are smoothed as log(error + OFFSET), so that tiny ones, which are mostly noise, count little.


class FamilyErrors(Record):
    """Total-variation distances to a reference solution: `tv[i][j]` for the parameters `runs[i]` at `times[j]`.

    An entry is None where the reference did not converge, and `noise_floor` is the smallest distance that it can tell
    from zero. `surface` smooths log(error + OFFSET) at each time, and the expected error is `margin` times what it
    gives. `collapse` smooths the final time over each run's time of blow-up, or 1 for a run without.
    """

    reference: Literal["core", "fourier", "galerkin", "radial"]
    times: tuple[float, ...]
    ranges: dict[str, tuple[float, float]]
    runs: tuple[tuple[float, ...], ...]
    tv: tuple[tuple[float | None, ...], ...]
    blow_up_times: tuple[float | None, ...]
    noise_floor: float = 0.0
    surface: Surface
    margin: float
    collapse: Surface | None = None
    steep: tuple[int, ...] = ()  # places among the parameters, for `features`
    cores: Cores | None = None  # if the reference followed any

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        n, k = len(self.runs), len(self.ranges)
        tables: list[tuple[Any, int]] = [(self.runs, k), (self.tv, len(self.times))]
        surfaces = [(self.surface, len(self.times)), (self.collapse, 1)]
        if self.cores:
            tables.append((self.cores.shifts, len(self.times)))
            surfaces += [(self.cores.heights, len(self.times)), (self.cores.surface, len(self.times))]
        for surface, outputs in surfaces:
            if surface and (len(surface.scales), len(surface.mean)) != (2 * k, outputs):
                raise ValueError("a surface needs two scales for each parameter, and a mean for each output")
            tables += [(surface.weights, outputs)] if surface else []
        if not n or len(self.blow_up_times) != n or any([*map(len, rows)] != [width] * n for rows, width in tables):
            raise ValueError("each run needs its parameters, its errors, its weights and its time of blow-up")
        if len(self.times) < 2 or any(
            a >= b for axis in (self.times, *self.ranges.values()) for a, b in pairwise(axis)
        ):
            raise ValueError("times and ranges must increase")
        if not set(self.steep) <= set(range(k)):
            raise ValueError("steep must hold places among the parameters")
        return self

    def estimate(self, queries: np.ndarray) -> list[float | None]:
        """The error for each row of t and the parameters. It is None where the nearest run has none, or past all."""
        return self._estimator.errors(queries)

    def core_shifts(self, queries: np.ndarray) -> list[float | None]:
        """How far the core is expected to lie from its true place for each row, or None where there is no core."""
        return self._estimator.core_shifts(queries)

    def blow_up(self, queries: np.ndarray) -> list[float]:
        """The time of blow-up for each row, or infinity where the nearest run saw none."""
        return self._estimator.blow_up(queries)

    def measured(self) -> Iterator[tuple[float, tuple[float, ...], float | None, float | None]]:
        """Each entry as its time, its parameters, its error and the time of blow-up."""
        for values, row, blow_up in zip(self.runs, self.tv, self.blow_up_times, strict=True):
            for t, error in zip(self.times, row, strict=True):
                yield t, values, error, blow_up

    def overview(self, problem: Problem) -> dict[str, Any]:
        """A few figures in place of the tables: the runs and their errors after t = 0, in and past the ranges."""
        outside = np.array([bool(problem.parameters.extrapolated(values)) for values in self.parameters()])
        figures: dict[str, Any] = {"reference": self.reference, "noise_floor": self.noise_floor, "times": self.times}
        for name, rows in (("trained", ~outside), ("extrapolated", outside)):
            errors = np.array(self.tv, float)[rows, 1:]
            known = errors[np.isfinite(errors)]
            levels = np.quantile(known, [0.5, 0.95, 1]).round(6).tolist() if known.size else [None] * 3
            counts = {"runs": len(errors), "measured": known.size, "unknown": errors.size - known.size}
            figures[name] = counts | dict(zip(("median", "percentile_95", "worst"), levels, strict=True))
            shifts = np.array(self.cores.shifts, float)[rows] if self.cores else np.empty(0)
            if (shifts := shifts[np.isfinite(shifts)]).size:
                figures[name]["core_shift"] = {
                    "median": round(float(np.median(shifts)), 6),
                    "worst": shifts.max().item(),
                }
        return figures

    def parameters(self) -> list[dict[str, float]]:
        """The runs' parameters by name."""
        return [dict(zip(self.ranges, values, strict=True)) for values in self.runs]

    @cached_property
    def _estimator(self) -> "_Estimator":
        return _Estimator(self)


class _Estimator:
    def __init__(self, errors: FamilyErrors) -> None:
        runs, self._cores = np.array(errors.runs), errors.cores
        self._trained = np.array(list(errors.ranges.values())).T
        places = partial(features, ranges=self._trained, steep=errors.steep)
        self._logs = Smoother(errors.surface, places, runs)
        self._rates = Smoother(errors.collapse, places, runs) if errors.collapse else None
        if cores := errors.cores:
            self._heights, self._shifts = Smoother(cores.heights, places, runs), Smoother(cores.surface, places, runs)
        self._times, self._steps, self._margin = np.array(errors.times), np.arange(len(errors.times)), errors.margin
        slack = ROUNDING * np.abs(runs).max(0)
        self._least, self._most = runs.min(0) - slack, runs.max(0) + slack
        self._unknown = np.isnan(np.array(errors.tv, float))
        self._blown_up = np.array([time is not None for time in errors.blow_up_times])

    def errors(self, queries: np.ndarray) -> list[float | None]:
        """Linear in time, and rounded as the measurements are, so that a query gets the same in any batch."""
        values = queries[:, 1:]
        logs, nearest = self._logs(values)
        shares = self._shares(queries)
        errors = (shares * np.maximum(np.exp(logs) - OFFSET, 0)).sum(1).tolist()
        unknown = (shares * self._unknown[nearest]).any(1) | ((values < self._least) | (values > self._most)).any(1)
        pairs = zip(errors, unknown.tolist(), strict=True)
        return [None if skip else min(round(1e6 * self._margin * error) / 1e6, 1.0) for error, skip in pairs]

    def blow_up(self, queries: np.ndarray) -> list[float]:
        if self._rates is None:
            return [np.inf] * len(queries)
        outputs, nearest = self._rates(queries[:, 1:])
        rates = outputs[:, 0]
        return np.where(self._blown_up[nearest] & (rates > 1), self._times[-1] / np.maximum(rates, 1), np.inf).tolist()

    def core_shifts(self, queries: np.ndarray) -> list[float | None]:
        if not (cores := self._cores):
            return [None] * len(queries)
        values, shares = queries[:, 1:], self._shares(queries)
        has_core = (shares * self._heights(values)[0]).sum(1) > np.log(CORE / DOUBT)
        is_outside = ((values < self._trained[0]) | (values > self._trained[1])).any(1)
        shifts = np.take(cores.margins, is_outside) * (shares * np.exp(self._shifts(values)[0])).sum(1)
        return [round(shift, 6) if is_so else None for shift, is_so in zip(shifts.tolist(), has_core, strict=True)]

    def _shares(self, queries: np.ndarray) -> np.ndarray:
        """The weight of each measured time in each query."""
        return np.maximum(1 - np.abs(np.interp(queries[:, :1], self._times, self._steps) - self._steps), 0)
