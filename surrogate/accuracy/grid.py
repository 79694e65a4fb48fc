"""The measured errors of a model whose only parameter, if any, is the amplitude."""

from bisect import bisect_left
from collections.abc import Iterator
from itertools import pairwise
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from surrogate.accuracy.cores import Shifts
from surrogate.physics.quantity import Record


class Errors(Record):
    """Total-variation distances to a reference solution: `tv[i][j]` at `times[i]` and `amplitudes[j]`.

    A model without a flow parameter has no `amplitudes` and one column. An entry is None where the reference did
    not converge. `noise_floor` is the smallest distance that the reference can tell from zero, and `blow_up_time`
    is when the reference saw the unregularised solution blow up, if it did. Only format 1 measured against "ipm".
    """

    reference: Literal["core", "fourier", "galerkin", "radial", "ipm"]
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

    def at(self, t: float, A: float | None = None) -> float | None:
        """The bilinear interpolant, or None outside the grid and next to an entry that was not measured."""
        total, around = 0.0, self._around(t, A)
        for i, j, weight in around:
            if (value := self.tv[i][j]) is None:
                return None
            total += weight * value
        return total if around else None

    def _around(self, t: float, A: float | None = None) -> list[tuple[int, int, float]]:
        """The entries next to a query, each with its weight."""
        columns = _neighbours(self.amplitudes, A) if self.amplitudes and A is not None else [(0, 1.0)]
        return [(i, j, across * along) for i, across in _neighbours(self.times, t) for j, along in columns]

    def core_shifts(self, queries: np.ndarray) -> list[float | None]:
        return [None] * len(queries)

    def estimate(self, queries: np.ndarray) -> list[float | None]:
        """The error for each row of t and any amplitude."""
        return [self.at(*row) for row in queries.tolist()]

    def measured(self) -> Iterator[tuple[float, tuple[float, ...], float | None, float | None]]:
        """Each entry as its time, its parameters, its error and the time of blow-up."""
        for t, row in zip(self.times, self.tv, strict=True):
            for A, error in zip(self.amplitudes or (None,), row, strict=True):
                yield t, () if A is None else (A,), error, self.blow_up_time


class CoreErrors(Errors):
    """Those of a model with a moving core, and that core's `shifts`."""

    shifts: Shifts

    @model_validator(mode="after")
    def _has_a_shift_for_each_error(self) -> Self:
        if [*map(len, self.shifts)] != [*map(len, self.tv)]:
            raise ValueError("shifts needs one entry for each of tv")
        return self

    def core_shifts(self, queries: np.ndarray) -> list[float | None]:
        """For each row, the largest shift in the entries around it, or None if they have no core."""
        found = ([self.shifts[i][j] for i, j, _ in self._around(*row)] for row in queries.tolist())
        return [max((shift for shift in own if shift is not None), default=None) for own in found]


def _neighbours(axis: tuple[float, ...], value: float) -> list[tuple[int, float]]:
    if not axis[0] <= value <= axis[-1]:
        return []
    above = bisect_left(axis, value)
    if axis[above] == value:
        return [(above, 1.0)]
    share = (value - axis[above - 1]) / (axis[above] - axis[above - 1])
    return [(above - 1, 1 - share), (above, share)]
