"""How far to trust the answer to a query."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from surrogate.accuracy.estimator import Estimator
from surrogate.physics.blow_up import is_excluded
from surrogate.query import Query

USELESS_ERROR = 0.3
FAR = 0.1  # An error that is unknown this share of a range's length outside it makes an answer useless.


@dataclass(frozen=True)
class Assessment:
    """How far to trust an answer. `expected_error` is a total-variation distance, or None where none was measured.

    Where the cells have a sharp core that can move, `core_shift` is how far from its true place it may lie, and
    `shape_error` is the distance after moving it there. Elsewhere the first is None, and the second the plain distance.
    Only a tolerance above 0.3 lets through an answer that is not `usable`: one whose error is above that, or unknown
    far outside the trained ranges.
    """

    extrapolated: bool
    expected_error: float | None
    warnings: list[str]
    usable: bool = True
    core_shift: float | None = None
    shape_error: float | None = None
    answered_by: Literal["network", "solver"] = "network"


def stated(error: float) -> str:
    """An error as all texts state it: to two significant figures."""
    return f"{abs(error):.2g}"


def assess(estimator: Estimator, query: Query, what: str = "density") -> Any:
    """The `Assessment` of a network's answer, or for a batch an array of them. `what` is one of the `MEASURES`."""
    table, problem = query.table(), estimator.problem
    is_cells = what in ("sample", "paths")
    errors = estimator.at(table, "density" if is_cells else what)
    shapes = estimator.at(table, what) if is_cells else estimator.at(table, "sample") if what == "density" else errors
    measured = estimator.errors
    shifts = estimator.at(table, "core_shift") if measured and measured.shifts else errors * np.nan
    blow_ups = estimator.at(table, "blow_up") if measured and any(measured.blow_up_times) else errors * np.nan

    def assessed(row: list[float], error: float, shape: float, shift: float, blow_up: float) -> Assessment:
        values = dict(zip(problem.parameters, row[1:], strict=True))
        warnings, is_far = _extrapolations(estimator, values)
        extrapolated = bool(warnings)
        deciding = shape if is_cells else error
        usable = not is_far if math.isnan(error) else deciding <= USELESS_ERROR
        if math.isnan(error):
            warnings.append("the error is unknown here: it was not measured against a converged reference")
        elif measured and measured.reference == "ipm":
            warnings.append(
                f"the error was measured against particles, with noise floor {stated(measured.noise_floor)}"
            )
        # Between measured runs, the time of blow-up is a guess. Theory overrules it.
        if row[0] >= blow_up and not is_excluded(problem.at(values).classical):
            delta = problem.classical.chemical.delta
            meaning = f"this is the regularised model, with delta = {delta:g}" if delta else "there is no solution"
            warnings.append(f"t = {row[0]:g} is past blow-up (by t = {blow_up:.4g}): {meaning}")
            usable &= bool(delta)
        if not usable:
            warnings.append("this answer should not be used: with a smaller tolerance, the solver answers")
        plain, moved, shaped = (None if math.isnan(each + error) else _rounded(each) for each in (error, shift, shape))
        return Assessment(extrapolated, plain, warnings, usable, moved, shaped)

    columns = (each.tolist() for each in (table, errors, shapes, shifts, blow_ups))
    return np.fromiter(map(assessed, *columns), object, len(table)).reshape(query.shape)[()]


def _extrapolations(estimator: Estimator, values: dict[str, float]) -> tuple[list[str], bool]:
    """A sentence for each parameter that is outside its trained range, and whether any is far outside."""
    parameters = estimator.problem.parameters
    sentences, is_far = [], False
    for name in parameters.extrapolated(values):
        (low, high), value = parameters[name].range, values[name]
        sentences.append(f"{name} = {value:g} is extrapolated: the model was trained on {low:g} to {high:g}")
        is_far |= max(low - value, value - high) > FAR * (high - low)
    return sentences, is_far


def _rounded(number: float) -> float:
    """To the digits that float32 gives."""
    return float(f"{number:.5g}")
