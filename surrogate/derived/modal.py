"""The chemical in a box or with memory, from the modes of the density now and at a few earlier times."""

import numpy as np

from surrogate.derived import memory
from surrogate.errors import InputError
from surrogate.kernel.language.interpreter import Interpreter
from surrogate.physics.classical import Classical
from surrogate.physics.parameters import show
from surrogate.query import ModelLike, Query
from surrogate.splines import grading
from surrogate.splines.basis import along_axes
from surrogate.splines.grading import Demand, Line
from surrogate.splines.table import ChemicalTable

EVEN = {1: 96, 2: 40, 3: 20}  # the cells along each axis of the mesh that a closed box tries first
MOST = {1: 512, 2: 160, 3: 48}  # and of any other
ROUNDS = 3  # of refining
PILOT, SLABS = 512, 16  # cells that are drawn at each time, and the slabs of equal mass that they are cut into
TOLERANCE = 3e-5  # of the mass in each slab of a mesh
FINENESS = 2.0  # cells across the size of a component of the start


def table(model: ModelLike, query: Query) -> ChemicalTable:
    """That of one query."""
    equation = model.problem.at(query).classical
    history = Query(query, t=np.atleast_1d(memory.times(equation, query["t"])))
    mesh, densities = _resolve(model, equation, history)
    masses = along_axes([line.cells.weights[None] for line in mesh], densities)
    past = along_axes([line.load for line in mesh], densities * (equation.mass / masses))
    eigenvalues = grading.eigenvalues([line.chemical for line in mesh])
    start = grading.start_modes(equation.chemical, mesh) if equation.chemical.signals.start else 0 * eigenvalues
    # A member with an instant chemical has one time, where its family has room for more.
    past = np.broadcast_to(past.reshape(len(past), -1).T, (start.size, len(memory.shares(model.problem.classical))))
    remember = Interpreter(memory.function(model.problem))
    (modes,) = remember(query.table()[0], eigenvalues.reshape(-1, 1), past, start.reshape(-1, 1))
    return ChemicalTable(equation, mesh, modes.reshape(start.shape))


def _resolve(model: ModelLike, equation: Classical, history: Query) -> tuple[list[Line], np.ndarray]:
    """A mesh that resolves the densities of these times, and their values at its nodes."""
    dim, domain = model.dim, equation.domain

    def sampled(mesh: list[Line]) -> tuple[np.ndarray, list[Demand] | None]:
        """The densities, and what they demand if the mesh is too coarse. The edge of a ball at t = 0 has no say."""
        bases = [line.cells for line in mesh]
        densities = model.evaluate("density", grading.nodes(bases), history).astype(np.float64)
        wanted = grading.density_demands(bases, densities[len(densities) > 1 :].mean(0) / equation.mass, TOLERANCE)
        masses = along_axes([basis.weights[None] for basis in bases], densities) / equation.mass
        is_fine = max(map(grading.excess, bases, wanted)) <= 1 and np.abs(masses - 1).max() < 30 * TOLERANCE
        return densities, None if is_fine else wanted

    if equation.is_closed and not equation.chemical.signals.start:
        mesh = [grading.even_line(axis, EVEN[dim]) for axis in domain]
        densities, wanted = sampled(mesh)
        if not wanted:
            return mesh, densities
    box, demands = _pilot(model, history)
    demands = grading.joined(demands, grading.start_demands(equation, box, FINENESS, TOLERANCE))
    beyond = grading.range_of(equation, history["t"][-1], np.ptp(box, axis=1).max() / 2, needs_level=True)
    for _ in range(ROUNDS):
        mesh = [
            grading.graded_line(axis, low, high, demand, beyond, MOST[dim])
            for axis, (low, high), demand in zip(domain, box, demands, strict=True)
        ]
        densities, wanted = sampled(mesh)
        if not wanted:
            break
        demands = grading.joined(demands, [Demand(places, 0.8 * spacings) for places, spacings in wanted])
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
