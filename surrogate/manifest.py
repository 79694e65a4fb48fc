"""What a bundle says about itself, and the assessment of a query that follows from it."""

from bisect import bisect_left
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, Self

from pydantic import Field, model_validator

from surrogate.problem import KERNEL, Problem
from surrogate.quantity import Record

FORMAT = 1
LARGE_ERROR = 0.05


@dataclass(frozen=True)
class Assessment:
    """How far to trust an answer. `expected_error` is a total-variation distance, or None where none was measured."""

    extrapolated: bool
    expected_error: float | None
    warnings: list[str]
    usable: bool = True


class Errors(Record):
    """Total-variation distances to a reference solution: `tv[i][j]` at `times[i]` and `amplitudes[j]`.

    A model without a flow parameter has no `amplitudes` and one column. An entry is None where the reference did
    not converge. `noise_floor` is the smallest distance that the reference can tell from zero, and `blow_up_time`
    is when the reference saw the unregularised solution blow up, if it did.
    """

    reference: Literal["fourier", "radial", "ipm"]
    times: tuple[float, ...]
    amplitudes: tuple[float, ...] | None = None
    tv: tuple[tuple[float | None, ...], ...]
    noise_floor: float = 0.0
    blow_up_time: float | None = None

    @model_validator(mode="after")
    def _is_a_grid(self) -> Self:
        columns = self.amplitudes or (0.0,)
        if not self.tv or len(self.tv) != len(self.times) or any(len(row) != len(columns) for row in self.tv):
            raise ValueError("tv needs one row for each time and one column for each amplitude")
        if any(low >= high for axis in (self.times, columns) for low, high in pairwise(axis)):
            raise ValueError("times and amplitudes must increase")
        return self

    def at(self, t: float, A: float | None) -> float | None:
        """The bilinear interpolant, or None outside the grid and next to an entry that was not measured."""
        rows = _neighbours(self.times, t)
        columns = _neighbours(self.amplitudes, A) if self.amplitudes and A is not None else [(0, 1.0)]
        total = 0.0
        for i, row_weight in rows:
            for j, column_weight in columns:
                if (value := self.tv[i][j]) is None:
                    return None
                total += row_weight * column_weight * value
        return total if rows and columns else None


def _neighbours(axis: tuple[float, ...], value: float) -> list[tuple[int, float]]:
    if not axis[0] <= value <= axis[-1]:
        return []
    above = bisect_left(axis, value)
    if axis[above] == value:
        return [(above, 1.0)]
    share = (value - axis[above - 1]) / (axis[above] - axis[above - 1])
    return [(above - 1, 1 - share), (above, share)]


class Manifest(Record):
    """The contents of `manifest.json`."""

    format: Literal[1] = 1
    problem: Problem
    kernel: str = KERNEL
    recipe: str
    seed: int
    windows: tuple[float, ...]  # the edges, from 0 to the final time
    noise_dim: int
    training_seconds: float = 0.0
    export_error: float = 0.0  # the largest total-variation distance seen between the graphs and PyTorch
    errors: Errors | None = None
    checksums: dict[str, str] = Field(default_factory=dict)  # SHA-256 of each of the other files

    @property
    def blow_up_time(self) -> float | None:
        """The measured time of blow-up, or else the virial bound, which holds only without flow."""
        if self.errors and self.errors.blow_up_time is not None:
            return self.errors.blow_up_time
        return self.problem.virial_time if self.problem.flow is None else None

    def assess(self, t: float, A: float | None = None, **parameters: float) -> Assessment:
        warnings = []
        trained = self.problem.trained_amplitudes
        extrapolated = False
        if trained and A is not None and not trained[0] <= A <= trained[1]:
            extrapolated = True
            warnings.append(f"A = {A:g} is extrapolated: the model was trained on {trained[0]:g} to {trained[1]:g}")
        error = self.errors.at(t, A) if self.errors else None
        if error is None:
            warnings.append("the error is unknown here: it was not measured against a converged reference")
        elif error > LARGE_ERROR:
            warnings.append(f"the expected error is large: {error:.2f} in total variation")
        if self.errors and self.errors.reference == "ipm" and error is not None:
            warnings.append(f"the error was measured against particles, with noise floor {self.errors.noise_floor:.2g}")
        if (blow_up := self.blow_up_time) is not None and t >= blow_up:
            warnings.append(
                f"t = {t:g} is past blow-up (by t = {blow_up:.4g}{' for some A' if trained else ''}): "
                f"the answer describes the regularised model, with delta = {self.problem.delta:g}"
            )
        return Assessment(extrapolated, error, warnings)
