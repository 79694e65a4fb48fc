"""Cubic B-splines on the unit cube. With positive coefficients they are a density, which can be sampled exactly."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import product

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value

# The four B-splines that are not 0 in a cell, by the powers of the place in it
PIECES = np.array([[1, -3, 3, -1], [4, 0, -6, 3], [1, 3, 3, -3], [0, 0, 0, 1]]) / 6
HALVINGS = 10  # of a cell, after which a cumulative sum is as good as straight

Stencil = Sequence[tuple[Value, Sequence[Value]]]  # along each axis: a cell, and the weights of its four coefficients


class Table:
    """`knots` coefficients along each of `dim` axes, the last running fastest.

    As a density it is weighted by u^`power`, which makes a single axis the radius of a ball.
    """

    def __init__(self, coefficients: Value, knots: int, dim: int, power: int = 0) -> None:
        self._knots, self._cells, self._power = knots, knots - 3, power
        self._integrals = _integrals(knots, power)
        self._coefficients, self._dim = coefficients, dim

    @property
    def integral(self) -> Value:
        total = self._coefficients
        for _ in range(self._dim):
            total = s.matmul(self._integrals[:, -1], total, self._knots)
        return total

    def __call__(self, u: Sequence[Value]) -> Value:
        *given, (cell, weights) = map(self._stencil, u)
        return s.dot(weights, self._line(self._coefficients, given, self._knots, cell, 4))

    def place(self, shares: Sequence[Value]) -> list[Value]:
        """The Knothe-Rosenblatt map: each coordinate is that quantile of its distribution, given those before it."""
        marginals = [self._coefficients]  # of the first axis, of the first two, and so on
        for _ in range(1, self._dim):
            marginals.insert(0, s.matmul(marginals[0], self._integrals[:, -1], self._knots))
        u: list[Value] = []
        for share, marginal in zip(shares, marginals, strict=True):
            u.append(self._quantile(share, marginal, [self._stencil(each) for each in u]))
        return u

    def _quantile(self, share: Value, marginal: Value, given: Stencil) -> Value:
        cells, sums = self._cells, s.matmul(marginal, self._integrals.ravel(), self._knots)

        def below(edge: Value) -> Value:
            return self._line(sums, given, cells + 1, edge, 1)[0]

        wanted = share * below(cells)
        cell: Value = 0.0
        for doubling in reversed(range((cells - 1).bit_length())):
            further = s.minimum(cell + 2**doubling, cells - 1)
            cell = s.if_less(below(further), wanted, further, cell)
        near = self._line(marginal, given, self._knots, cell, 4)
        density = [s.dot(near, column.tolist()) for column in PIECES.T]
        for _ in range(self._power):
            density = [(a * cell + b) / cells for a, b in zip([*density, 0.0], [0.0, *density], strict=True)]
        mass = [0.0, *(each / (k * cells) for k, each in enumerate(density, 1))]
        return (cell + inverse(partial(s.horner, mass), wanted - below(cell), HALVINGS)) / cells

    def _stencil(self, u: Value) -> tuple[Value, list[Value]]:
        position = s.clip(u, 0, 1) * self._cells
        cell = s.minimum(s.floor(position), self._cells - 1)
        ahead = position - cell
        behind = 1 - ahead
        # In this form none is ever negative, whatever the rounding.
        outer = [each * each * each / 6 for each in (behind, ahead)]
        inner = [2 / 3 - each * each * (1 - each * 0.5) for each in (ahead, behind)]
        return cell, [outer[0], *inner, outer[1]]

    def _line(self, array: Value, stencil: Stencil, width: int, first: Value, count: int) -> list[Value]:
        """Some columns from the `first` on, of an array that has `width` of them for each knot of the stencil's axes.

        All look-ups have one index, so that compiled code finds their place once, and loads neighbours together.
        """
        strides = [width * self._knots**k for k in reversed(range(len(stencil)))]
        corner = first + s.dot([cell for cell, _ in stencil], strides)
        offsets = [s.dot(steps, strides) for steps in product(range(4), repeat=len(stencil))]
        weights = [math.prod(each) for each in product(*(own for _, own in stencil))]
        size = s.size_of(array) - offsets[-1] - (count - 1)
        return [s.dot(weights, [s.take(s.part(array, at + k, size), corner) for at in offsets]) for k in range(count)]


def inverse(rising: Callable[[Value], Value], level: Value, halvings: int) -> Value:
    """Where between 0 and 1 a rising function has this level: by bisection, and then along a straight line."""
    low: Value = 0.0
    for k in range(1, halvings + 1):
        low = s.if_less(rising(low + 0.5**k), level, low + 0.5**k, low)
    first, last = rising(low), rising(low + 0.5**halvings)
    return low + s.clip((level - first) / s.maximum(last - first, 1e-30), 0, 1) * 0.5**halvings


@cache
def _integrals(knots: int, power: int) -> np.ndarray:
    """Those of each B-spline times u^power, from 0 to each edge of a cell."""
    cells = knots - 3
    nodes, weights = np.polynomial.legendre.leggauss(math.ceil(2 + power / 2))
    nodes = (nodes + 1) / 2
    pieces = PIECES @ nodes ** np.arange(4)[:, None] * weights / (2 * cells)
    integrals = np.zeros((knots, cells + 1))
    for cell in range(cells):
        integrals[cell : cell + 4, cell + 1] = pieces @ ((cell + nodes) / cells) ** power
    return integrals.cumsum(1)
