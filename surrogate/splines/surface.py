"""A spline on the knots of some bases, with its gradient, in the kernel language."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from surrogate.kernel.language import calculus
from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.symbols import Value
from surrogate.splines.basis import DEGREE, Basis

ORDER = DEGREE + 1


@cache
def function(cells: tuple[int, ...], gradient: bool) -> Function:
    """From points, the B-splines' coefficients and each axis's `table`, to the value and then any `gradient`."""
    scope = s.Scope()
    x = s.split(scope.input("x", len(cells), varying=True))
    sizes = [count + DEGREE for count in cells]
    coefficients = scope.input("coefficients", int(np.prod(sizes)))
    tables = [scope.input(f"table {axis}", (2 + ORDER**2) * count) for axis, count in enumerate(cells)]
    located = [_locate(s.split(table, count), along) for table, count, along in zip(tables, cells, x, strict=True)]
    strides = np.cumprod([1, *sizes[:0:-1]])[::-1].tolist()
    shifted = [s.part(coefficients, shift, coefficients.size - DEGREE) for shift in range(ORDER)]

    def blend(axis: int, index: Value) -> Value:
        weights = located[axis][1]
        if axis == len(cells) - 1:
            return s.dot(weights, [s.take(table, index) for table in shifted])
        return s.dot(weights, [blend(axis + 1, index + k * strides[axis]) for k in range(ORDER)])

    value = blend(0, s.dot([cell for cell, _ in located], strides))
    slopes = [slope for (slope,) in calculus.tangents([value], calculus.axes(x))] if gradient else []
    return Function(scope, {"values": s.join([value, *slopes])})


def table(basis: Basis, cells: int) -> np.ndarray:
    """Where each cell begins, its inverse width, and its polynomials. Up to `cells`, it has more that lie nowhere."""
    rows = np.vstack([basis.knots[:-1], 1 / np.diff(basis.knots), basis.pieces.reshape(ORDER**2, -1)])
    return np.pad(rows, ((0, 0), (0, cells - basis.cells)), constant_values=np.inf).ravel()


def _locate(rows: Sequence[Value], x: Value) -> tuple[Value, list[Value]]:
    """The cell that holds x, by bisection, and the value there of each spline that bears on it."""
    starts, inverse_widths, *pieces = rows
    count, cell = s.size_of(starts), 0.0
    for stride in (2**k for k in reversed(range((count - 1).bit_length()))):
        trial = s.minimum(cell + stride, count - 1)
        cell = s.if_less(x, s.take(starts, trial), cell, trial)
    share = (x - s.take(starts, cell)) * s.take(inverse_widths, cell)
    found = [s.take(row, cell) for row in pieces]
    return cell, [s.horner(found[first : first + ORDER], share) for first in range(0, len(found), ORDER)]
