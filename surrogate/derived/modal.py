"""The chemical in a box or with memory, from the modes of the density now and at a few earlier times."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from surrogate.derived import memory
from surrogate.errors import InputError
from surrogate.kernel.forks import preparing
from surrogate.kernel.language.function import Function
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.kernel.llvm.compiler import Kernel
from surrogate.physics.equation import Equation
from surrogate.physics.parameters import show
from surrogate.query import ModelLike, Query
from surrogate.splines import lines, surface
from surrogate.splines.basis import DEGREE, along_axes
from surrogate.splines.lines import Demand, Line

EVEN = {1: 96, 2: 40, 3: 20}  # the cells along each axis of the mesh that a closed box tries first
MOST = {1: 512, 2: 160, 3: 48}  # and of any other
ROUNDS = 3  # of refining
PILOT, SLABS = 512, 16  # cells that are drawn at each time, and the slabs of equal mass that they are cut into
TOLERANCE = 3e-5  # of the mass in each slab of a mesh
FINENESS = 2.0  # cells across the size of a component of the start
TRUSTED = 0.01  # Where the chemical reaches the ends of an open axis, it is right within this share of them.
SQUARE = 1.0787  # the conformal radius of a square, over half its side


def table(model: ModelLike, query: Query) -> "Table":
    """That of one query."""
    equation = model.problem.at(query).equation
    history = Query(query, t=np.atleast_1d(memory.times(equation, query["t"])))
    mesh, densities = _resolve(model, equation, history)
    masses = along_axes([line.cells.weights[None] for line in mesh], densities)
    past = along_axes([line.load for line in mesh], densities * (equation.mass / masses))
    eigenvalues = lines.eigenvalues([line.chemical for line in mesh])
    start = lines.start_modes(equation.chemical, mesh) if equation.chemical.signals.start else 0 * eigenvalues
    # A member with an instant chemical has one time, where its family has room for more.
    past = np.broadcast_to(past.reshape(len(past), -1).T, (start.size, len(memory.shares(model.problem.equation))))
    remember = Interpreter(memory.function(model.problem))
    (modes,) = remember(query.table()[0], eigenvalues.reshape(-1, 1), past, start.reshape(-1, 1))
    return Table(equation, mesh, modes.reshape(start.shape))


class Table:
    """c, from its modes on a mesh."""

    def __init__(self, equation: Equation, mesh: Sequence[Line], modes: np.ndarray) -> None:
        bases, self._mesh = [line.chemical for line in mesh], mesh
        # The sizes are rounded up, so that few kernels are ever compiled.
        self._cells = tuple(max(64, 1 << (basis.cells - 1).bit_length()) for basis in bases)
        coefficients = along_axes([basis.splines for basis in bases], modes) - _level(equation, mesh)
        padding = [(0, cells + DEGREE - size) for cells, size in zip(self._cells, coefficients.shape, strict=True)]
        self._tables = [np.pad(coefficients, padding).ravel(), *map(surface.table, bases, self._cells)]
        chemical = equation.chemical
        self._vanishes = bool(chemical.decay or chemical.epsilon) and not chemical.signals.start
        self._trusted = lines.SCANNED / lines.FAR if chemical.signals.start else TRUSTED

    def __call__(self, points: np.ndarray, gradient: bool) -> np.ndarray:
        """c, or else its gradient, as columns, at points (n, dim) inside the walls."""
        x, near = np.array(points, np.float64), np.ones((len(points), 1), bool)
        for index, (along, line) in enumerate(zip(x.T, self._mesh, strict=True)):
            first, last = line.chemical.knots[[0, -1]]
            if line.axis.kind == "periodic":
                along[:] = first + (along - first) % line.axis.length
            elif line.axis.kind == "open":
                self._check(along, index, first, last)
                near[:, 0] &= (first < along) & (along < last)
                along.clip(first, last, out=along)
        (values,) = _surface(self._cells, gradient)(x, *self._tables)
        return values[:, gradient:] * near

    def _check(self, along: np.ndarray, index: int, first: float, last: float) -> None:
        middle, reach = (first + last) / 2, self._trusted * (last - first) / 2
        if not self._vanishes and (np.abs(along - middle) > reach).any():
            bounds = f"{middle - reach:.4g} <= {'xyz'[index]} <= {middle + reach:.4g}"
            raise InputError(f"points: this chemical does not fade with distance, and is known for {bounds}", "points")


def _level(equation: Equation, mesh: Sequence[Line]) -> float:
    """What ends that hold c at 0 add to the convolution with -|x| / 2 along one open axis, or -log(r) / 2 pi in two."""
    halves = [float(np.ptp(line.chemical.knots)) / 2 for line in mesh if line.axis.kind == "open"]
    if equation.chemical.decay or equation.chemical.epsilon or len(halves) not in (1, 2):
        return 0.0
    section = math.prod(axis.length for axis in equation.domain if axis.kind != "open")
    potential = halves[0] / 2 if len(halves) == 1 else math.log(SQUARE * halves[0]) / (2 * math.pi)
    return equation.chemical.secretion * equation.mass / section * potential


def _resolve(model: ModelLike, equation: Equation, history: Query) -> tuple[list[Line], np.ndarray]:
    """A mesh that resolves the densities of these times, and their values at its nodes."""
    dim, domain = model.dim, equation.domain

    def sampled(mesh: list[Line]) -> tuple[np.ndarray, list[Demand] | None]:
        """The densities, and what they demand if the mesh is too coarse. The edge of a ball at t = 0 has no say."""
        bases = [line.cells for line in mesh]
        densities = model.evaluate("density", lines.nodes(bases), history).astype(np.float64)
        wanted = lines.density_demands(bases, densities[len(densities) > 1 :].mean(0) / equation.mass, TOLERANCE)
        masses = along_axes([basis.weights[None] for basis in bases], densities) / equation.mass
        is_fine = max(map(lines.excess, bases, wanted)) <= 1 and np.abs(masses - 1).max() < 30 * TOLERANCE
        return densities, None if is_fine else wanted

    if equation.is_closed and not equation.chemical.signals.start:
        mesh = [lines.even_line(axis, EVEN[dim]) for axis in domain]
        densities, wanted = sampled(mesh)
        if not wanted:
            return mesh, densities
    box, demands = _pilot(model, history)
    demands = lines.joined(demands, lines.start_demands(equation, box, FINENESS, TOLERANCE))
    beyond = lines.range_of(equation, history["t"][-1], np.ptp(box, axis=1).max() / 2, needs_level=True)
    for _ in range(ROUNDS):
        mesh = [
            lines.graded_line(axis, low, high, demand, beyond, MOST[dim])
            for axis, (low, high), demand in zip(domain, box, demands, strict=True)
        ]
        densities, wanted = sampled(mesh)
        if not wanted:
            break
        demands = lines.joined(demands, [Demand(places, 0.8 * spacings) for places, spacings in wanted])
    return mesh, densities


def _pilot(model: ModelLike, history: Query) -> tuple[np.ndarray, list[Demand]]:
    """The box (dim, 2) that holds some cells with a margin, and knots that are close where they are."""
    cells = np.sort(model.draw(PILOT + 1, history, seed=0).astype(float), axis=1)
    if not np.isfinite(cells).all():
        query = {name: np.max(value) for name, value in history.items()}
        raise InputError(f"model {model.name!r} gives no finite cells at {show(query)}", "parameters")
    margins = 0.4 * (cells[:, -1] - cells[:, 0])  # These reach from 3 standard deviations of a Gaussian to over 5.
    box = np.array([(cells[:, 0] - margins).min(0), (cells[:, -1] + margins).max(0)]).T
    cuts = np.moveaxis(cells[:, :: PILOT // SLABS], -1, 0)
    spacings = np.maximum(3 * np.diff(cuts), 1e-6 * np.ptp(box))
    return box, [
        Demand((own[:, 1:] + own[:, :-1]).ravel() / 2, gaps.ravel()) for own, gaps in zip(cuts, spacings, strict=True)
    ]


def _surface(cells: tuple[int, ...], gradient: bool) -> Callable[..., list[np.ndarray]]:
    with preparing:
        return _runnable(surface.function(cells, gradient))


@cache
def _runnable(function: Function) -> Callable[..., list[np.ndarray]]:
    try:
        return Kernel(function, "float64")
    except (ImportError, OSError, RuntimeError):  # Nothing can be compiled here.
        return Interpreter(function)
