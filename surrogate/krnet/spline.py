"""Uniform cubic splines, as tables of the polynomials on their cells."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import count
from typing import NamedTuple, Self

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value

PIECES = 512
SHORT = 19  # A spline of up to so many knots fits a register or two, and is faster as it is than in straight pieces.
WAYS = 5  # A round of a search tells so many pieces apart, since compiled code looks up four numbers at once.


class Bound(NamedTuple):
    """A spline lies within `spread` of `middle`, because its knots do. So no point needs a tanh of its own."""

    middle: float
    spread: float


def polynomials(a: Value, b: Value, c: Value, d: Value) -> list[Value]:
    """The power coefficients of a B-spline on the cell that four consecutive knots bear on."""
    return [(a + 4 * b + c) / 6, (c - a) / 2, (a + c) / 2 - b, (d - a) / 6 + (b - c) / 2]


def locate(position: Value, cells: int) -> tuple[Value, Value]:
    """The cell that holds a position in [0, cells], and the offset into it."""
    cell = s.minimum(s.floor(position), cells - 1)
    return cell, position - cell


def slope(c: Sequence[Value], u: Value) -> Value:
    """The derivative of a cubic."""
    return c[1] + u * (2 * c[2] + u * (3 * c[3]))


@dataclass(frozen=True)
class Cubics:
    """A spline, from a table of each power coefficient on its cells.

    It may be a weighted sum of consecutive ones among several `lines` in the tables, from the one in `row` onwards.
    """

    tables: Sequence[Value]
    lines: int = 1
    row: Value = 0
    weights: Sequence[Value] = (1,)

    def __call__(self, cell: Value) -> list[Value]:
        """The power coefficients on a cell."""
        return self._read(self.tables, cell)

    def search(self, cells: int, level: Value) -> Value:
        """The cell in which an increasing spline reaches a level, or else the one at the nearer end."""
        cell: Value = 0.0
        for number, offsets in enumerate(_probes(cells)):
            size = s.size_of(self.tables[0]) - offsets[-1]
            tables = [s.part(self.tables[0], offset, size) for offset in offsets]
            starts = self._read(tables, cell) if number else map(self._start, offsets)
            ahead: Value = 0.0
            for offset, start in zip(offsets, starts, strict=True):
                ahead = s.if_less(level, start, ahead, offset)
            cell = cell + ahead
        return cell

    def _read(self, tables: Sequence[Value], cell: Value) -> list[Value]:
        """All look-ups have one index, so that compiled code finds their place once."""
        size = s.size_of(tables[0]) - (len(self.weights) - 1) * self._length
        index = self.row * self._length + cell
        lines = [_look_up(tables, k * self._length, size, index) for k in range(len(self.weights))]
        return [s.dot(self.weights, column) for column in zip(*lines, strict=True)]

    def _start(self, cell: int) -> Value:
        """The value where a known cell begins. That takes one entry of each line, and so few fit a register."""
        column = s.take(self.tables[0], cell + self._length * np.arange(self.lines))
        tables = [s.part(column, k, self.lines - len(self.weights) + 1) for k in range(len(self.weights))]
        return s.dot(self.weights, [s.take(table, self.row) for table in tables])

    @property
    def _length(self) -> int:
        """That of each line in the tables. The last one may lack entries that no cell has."""
        return math.ceil(s.size_of(self.tables[0]) / self.lines)


def curve(knots: Value) -> Cubics:
    """A spline in one variable."""
    return Cubics(polynomials(*(s.part(knots, shift, s.size_of(knots) - 3) for shift in range(4))))


def section(knots: Value, length: int, across: Value) -> Cubics:
    """One line of a spline in two variables, whose `knots` are lines of this `length`: a blend of four of those."""
    size = s.size_of(knots)
    tables = polynomials(*(s.part(knots, shift, size - 3) for shift in range(4)))
    row, v = locate(across, size // length - 3)
    (first, third), (last, second) = _halves(1 - v), _halves(v)
    return Cubics([table / 6 for table in tables], size // length, row, [first, second, third, last])


def _halves(v: Value) -> tuple[Value, Value]:
    """Six times the last and the second B-spline on a cell. The other two are their mirror images."""
    square = v * v
    return square * v, square * (3 * v - 6) + 4


def invert(cubics: Cubics, cells: int, level: Value, steps: int) -> Value:
    """The position in [0, cells] at which an increasing spline comes nearest to a level."""
    cell = cubics.search(cells, level)
    return cell + solve(cubics(cell), level, steps)


def solve(cubic: Sequence[Value], level: Value, steps: int) -> Value:
    """The place in [0, 1] at which an increasing cubic comes nearest to a level, by some steps of Newton's method."""
    first, *others = cubic
    c = [first - level, *others]
    u = s.clip((level - first) / sum(others), 0, 1)
    for _ in range(steps):
        u = s.clip(u - s.horner(c, u) / slope(c, u), 0, 1)
    return u


def _probes(cells: int) -> Iterator[list[int]]:
    """For each round of a search, where the pieces of what is left begin. The last may overlap the one before.

    The first round pays for each of its probes, so it gets the fewest that will do.
    """
    for left in reversed(range(next(k for k in count() if WAYS**k >= cells))):
        piece = WAYS**left
        yield [min(start, cells - piece) for start in range(piece, cells, piece)]
        cells = piece


@dataclass(frozen=True)
class Splines:
    """Functions of one variable whose knots span [-reach, reach], and which are constant beyond.

    `values` holds the knots of all a KRnet's splines, of which these are `count` from the `first`. Training, float64
    and derivatives take them as they are. For others a long one is `tabulated` in 512 straight pieces, which halves
    the look-ups at a point. Both directions read the same pieces, so they stay inverses of each other.
    """

    knots: int
    reach: float
    tabulated: bool = False
    values: Value = None
    first: int = 0
    count: int = 0

    def of(self, values: Value) -> Self:
        return replace(self, values=values)

    def select(self, first: int, count: int) -> Self:
        return replace(self, first=first, count=count)

    def __call__(self, y: Value) -> list[Value]:
        rows = range(self.first, self.first + self.count)
        if self.tabulated and self.knots > SHORT:
            y = s.clip(y, -self.reach, self.reach)
            index = y * (PIECES / 2 / self.reach) + PIECES / 2
            tables = [s.matmul(self.values, matrix, self.knots) for matrix in _pieces(self.knots, self.reach)]
            return [s.horner(_look_up(tables, row * (PIECES + 1), PIECES + 1, index), y) for row in rows]
        cells, length = self.knots - 3, s.size_of(self.values) - 3
        position = s.clip(y * (cells / 2 / self.reach) + cells / 2, 0, cells)
        cell, u = locate(position, cells)
        tables = polynomials(*(s.part(self.values, shift, length) for shift in range(4)))
        return [s.horner(_look_up(tables, row * self.knots, cells, cell), u) for row in rows]


def _look_up(tables: Sequence[Value], start: int, size: int, index: Value) -> list[Value]:
    return [s.take(s.part(table, start, size), index) for table in tables]


@cache
def _pieces(knots: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
    """The matrices from a spline's knots to its pieces' intercepts and slopes. The last piece is for y = reach."""
    shares = np.arange(PIECES + 2) / PIECES
    cell, u = locate(shares * (knots - 3), knots - 3)
    values = s.horner(polynomials(*(np.eye(knots)[:, cell.astype(int) + shift] for shift in range(4))), u)
    y = reach * (2 * shares - 1)
    slopes = np.diff(values) / np.diff(y)
    return (values[:, :-1] - slopes * y[:-1]).ravel(), slopes.ravel()
