"""Where the knots along each axis go: close where something demands it, and ever wider apart outside."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache, reduce
from operator import or_
from typing import Any, NamedTuple

import numpy as np

from surrogate.physics.classical import Chemical, Classical
from surrogate.physics.domain import Axis
from surrogate.splines.basis import DEGREE, Basis, along_axes

FEWEST = 8  # cells along an axis
NEAR, FAR = 30, 1e4  # An open axis ends at most so many times as far out as the cells do.
WHOLE = 0.6  # Cells that spread over this share of a bounded axis are taken to have all of it.
SLOPE, OUTER_SLOPE = 0.25, 0.5  # How fast the spacing may grow with distance, among the cells and beyond them.
ERROR = 1e-3  # A quintic spline errs by about this times h^6 times the sixth derivative.
SCAN = {1: 400, 2: 160, 3: 64}  # the cells along each axis on which a known function is first looked at
SCANNED = 10  # Along an open axis, that is so many times as far out as the cells go.

Shape = Callable[[list[np.ndarray]], Any]  # from coordinates that broadcast together


class Demand(NamedTuple):
    """The largest spacing of the knots at each of some places."""

    places: np.ndarray
    spacings: np.ndarray

    def __or__(self, other: "Demand") -> "Demand":
        return Demand(*map(np.concatenate, zip(self, other, strict=True)))

    @classmethod
    def even(cls, low: float, high: float, cells: int) -> "Demand":
        return cls(np.linspace(low, high, 4 * cells + 1), np.full(4 * cells + 1, (high - low) / cells))


class Line:
    """The bases along one axis: that of the `cells` where they are, and that of the `chemical` throughout."""

    def __init__(self, axis: Axis, knots: np.ndarray, inner: slice = slice(None)) -> None:
        """The cells keep to the `inner` knots."""
        self.axis = axis
        self.chemical = self.cells = Basis(knots, "zero" if axis.kind == "open" else axis.kind)
        if len(knots[inner]) < len(knots) or axis.kind == "open":
            self.cells = Basis(knots[inner], "walls")

    def unwrapped(self, x: np.ndarray) -> np.ndarray:
        """The same places between the first and last knots, which on a periodic axis need not be its ends."""
        first = self.chemical.knots[0]
        return first + (x - first) % self.axis.length if self.axis.kind == "periodic" else x

    @cached_property
    def transfer(self) -> np.ndarray:
        """The matrix from the modes of the cells to those of the chemical's basis."""
        return np.eye(len(self.cells.nodes)) if self.cells is self.chemical else self.chemical.overlaps(self.cells)

    @cached_property
    def levels(self) -> np.ndarray:
        """The matrix from the chemical's modes to its values at the cells' nodes."""
        return self.chemical.functions(self.cells.nodes)

    @cached_property
    def slopes(self) -> np.ndarray:
        """The same, to its derivative."""
        return self.chemical.functions(self.cells.nodes, 1)

    @cached_property
    def load(self) -> np.ndarray:
        """The `transfer`, from the density at the cells' nodes."""
        return self.transfer @ self.cells.analysis


@lru_cache(maxsize=64)
def even_line(axis: Axis, cells: int) -> Line:
    """That of a bounded axis which the cells fill."""
    return Line(axis, np.linspace(axis.low, axis.high, cells + 1))


def graded_line(axis: Axis, low: float, high: float, demand: Demand, beyond: float, most: float = math.inf) -> Line:
    """For cells between `low` and `high`. An open axis ends so far `beyond` their middle.

    A demand that would take much more than `most` cells across them is relaxed.
    """
    low, high = span(axis, low, high)
    middle = (low + high) / 2
    reach = axis.length / 2 if axis.kind == "periodic" else beyond
    first, last = axis[:2] if axis.kind == "walls" or (low, high) == axis[:2] else (middle - reach, middle + reach)
    demand = demand | Demand.even(low, high, FEWEST)
    if axis.kind == "periodic":
        places = first + (demand.places - first) % axis.length
        demand = Demand(np.concatenate([places + k * axis.length for k in (-1, 0, 1)]), np.tile(demand.spacings, 3))
    knots = _equidistributed(first, last, demand, (low, high))
    while np.count_nonzero((low < knots) & (knots < high)) > most:
        demand = Demand(demand.places, np.maximum(demand.spacings, 1.15 * demand.spacings.min()))
        knots = _equidistributed(first, last, demand, (low, high))
    inner = slice(max(int(np.searchsorted(knots, low, "right")) - 1, 0), int(np.searchsorted(knots, high)) + 1)
    return Line(axis, knots, inner)


def count(low: float, high: float, demand: Demand) -> int:
    """The cells that a demand takes between two places."""
    return len(_equidistributed(low, high, demand, (low, high))) - 1


def span(axis: Axis, low: float, high: float) -> tuple[float, float]:
    """The part of an axis that holds cells which would, in free space, lie between `low` and `high`."""
    if axis.kind == "walls":
        low, high = max(low, axis.low), min(high, axis.high)
    return (low, high) if 0 < high - low < WHOLE * axis.length else axis[:2]


def range_of(equation: Classical, t: float, half: float, needs_level: bool = False) -> float:
    """How far from their middle the chemical of cells within `half` of it can matter by time t.

    Without decay it never vanishes. Ends that hold it at 0 then shift its level, and in a channel tilt it too.
    """
    chemical = equation.chemical
    is_channel = sum(axis.kind == "open" for axis in equation.domain) == 1
    ranges = [half * (FAR if needs_level or is_channel or equation.saturates or chemical.signals.start else NEAR)]
    if chemical.screening and not chemical.signals.start:
        ranges.append(2 * half + 12 / math.sqrt(chemical.screening))  # where it has fallen by exp(-12)
    if chemical.epsilon and not chemical.signals.start:
        ranges.append(2 * half + 7 * math.sqrt(t / chemical.epsilon))  # likewise
    return min(ranges)


def start_demands(equation: Classical, box: np.ndarray, fineness: float, tolerance: float) -> list[Demand]:
    """`fineness` cells across the size of each component of the start, and what the chemical's start takes."""
    demands = [Demand(np.empty(0), np.empty(0))] * equation.dim
    for part in equation.start.components:
        around = np.linspace(-1, 1, 25) * (1.2 * part.radius if part.radius else 3 * part.size)
        spacings = np.full(len(around), min(part.size, equation.start.finest) / fineness)
        demands = joined(demands, [Demand(x + around, spacings) for x in part.center])
    if equation.chemical.signals.start:
        demands = joined(demands, field_demands(equation.chemical.start, equation.domain, box, tolerance))
    return demands


def joined(*demands: Sequence[Demand]) -> list[Demand]:
    """For each axis, all that these ask of it."""
    return [reduce(or_, own) for own in zip(*demands, strict=True)]


def field_demands(field: Shape, domain: Sequence[Axis], box: np.ndarray, tolerance: float) -> list[Demand]:
    """What it takes to resolve a known function, in and around the `box` (dim, 2) of the cells."""
    bases = [_scan(axis, low, high, SCAN[len(domain)]) for axis, (low, high) in zip(domain, box, strict=True)]
    values = at_nodes(field, bases)
    demands = []
    for index, basis in enumerate(bases):
        sixth = np.abs(np.tensordot(basis.roughness, values, (1, index)))
        largest = sixth.reshape(len(sixth), -1).max(1) / (np.abs(values).max() or math.inf)
        spacings = (tolerance / (ERROR * largest + 1e-300)) ** (1 / (DEGREE + 1))
        demands.append(Demand(basis.knots[1:-1], np.maximum(spacings, np.diff(basis.knots)[1:])))
    return demands


def density_demands(bases: Sequence[Basis], shares: np.ndarray, tolerance: float) -> list[Demand]:
    """What it takes for no slab of cells to err by more than `tolerance` in mass, from a density of mass 1."""
    demands = []
    for index, basis in enumerate(bases):
        sixth = np.abs(np.tensordot(basis.roughness, shares, (1, index)))
        for other in reversed([*bases[:index], *bases[index + 1 :]]):
            sixth = sixth @ np.abs(other.weights)
        demands.append(Demand(basis.knots[1:-1], (tolerance / (ERROR * sixth + 1e-300)) ** (1 / (DEGREE + 2))))
    return demands


def excess(basis: Basis, demand: Demand) -> float:
    """The largest ratio of a spacing to what `density_demands` found for it."""
    widths = np.diff(basis.knots)
    return float(((widths[1:] + widths[:-1]) / 2 / demand.spacings).max())


def at_nodes(field: Shape, bases: Sequence[Basis]) -> np.ndarray:
    nodes = np.ix_(*(basis.nodes for basis in bases))
    return np.broadcast_to(field(list(nodes)), [len(basis.nodes) for basis in bases])


def nodes(bases: Sequence[Basis]) -> np.ndarray:
    """All of a product of bases, with the coordinates on a last axis."""
    return np.stack(np.meshgrid(*(basis.nodes for basis in bases), indexing="ij"), -1)


def eigenvalues(bases: Sequence[Basis]) -> np.ndarray:
    """Those of -Lap, for each product of modes."""
    return np.asarray(sum(np.ix_(*(basis.eigenvalues for basis in bases))))


def start_modes(chemical: Chemical, lines: Sequence[Line]) -> np.ndarray:
    bases = [line.chemical for line in lines]
    return along_axes([basis.analysis for basis in bases], at_nodes(chemical.start, bases))


@lru_cache(maxsize=8)
def _scan(axis: Axis, low: float, high: float, cells: int) -> Basis:
    """The basis on which a known function is first looked at."""
    middle, half = (low + high) / 2, (high - low) / 2
    ends = (middle - SCANNED * half, middle + SCANNED * half) if axis.kind == "open" else axis[:2]
    first, last = np.arcsinh((np.array(ends) - middle) / half)
    return Basis((middle + half * np.sinh(np.linspace(first, last, cells + 1))).clip(*ends), "walls")


def _equidistributed(first: float, last: float, demand: Demand, cells: tuple[float, float]) -> np.ndarray:
    """Knots whose spacing is the least that any demand asks for, once it is relaxed by its distance."""
    order = np.argsort(demand.places)
    places, spacings = demand.places[order], np.minimum(demand.spacings[order], (last - first) / FEWEST)
    outwards = spacings.min() * np.geomspace(0.25, (last - first) / spacings.min(), 200)
    anchors = places[[0, spacings.argmin(), -1], None]
    x = np.concatenate([places, np.linspace(first, last, 256), *(anchors + outwards), *(anchors - outwards)])
    x = np.unique(x.clip(first, last))

    def growth(x: np.ndarray) -> np.ndarray:
        return OUTER_SLOPE * x - (OUTER_SLOPE - SLOPE) * x.clip(*cells)

    from_below = np.append(np.inf, np.minimum.accumulate(spacings - growth(places)))
    from_above = np.append(np.minimum.accumulate((spacings + growth(places))[::-1])[::-1], np.inf)
    after = np.searchsorted(places, x)
    density = 1 / np.minimum(from_below[after] + growth(x), from_above[after] - growth(x))
    numbers = np.append(0, np.cumsum(np.diff(x) * (density[1:] + density[:-1]) / 2))
    return np.interp(np.linspace(0, numbers[-1], min(max(round(numbers[-1]), FEWEST), 10**6) + 1), numbers, x)
