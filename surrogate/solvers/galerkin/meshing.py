"""The meshes of one run: they hold the cells, resolve what is known beforehand, and follow the density's roughness."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from surrogate.solvers.growth import Outgrown
from surrogate.solvers.marching import Scheme
from surrogate.solvers.survey import survey
from surrogate.splines import grading
from surrogate.splines.basis import Basis, along_axes
from surrogate.splines.grading import Demand, Line

TOLERANCE = 3e-5  # of the mass in each slab of cells, at resolution 1
HEADROOM = 0.8  # A new mesh's spacing is this share of what is demanded, so that it lasts a while.
LEAK = 1e-4  # An open axis is widened once its outermost cells hold this share of the mass.
AHEAD = 2  # Where a run has no end, an open axis holds the cells for this multiple of the timetable's next time.
MOST_CELLS = 2**11  # along one axis, whose matrices are dense


class GalerkinMesh(NamedTuple):
    lines: list[Line]
    expiry: float
    box: np.ndarray  # that holds the cells: (dim, 2)
    steady: list[list[Demand]]  # of the functions that are known beforehand

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(line.cells.nodes) for line in self.lines)


class GalerkinMeshing:
    """With `cells`, the mesh is even, and is never refined."""

    def __init__(self, scheme: Scheme, cells: int | None) -> None:
        self._member, self._ambient, self._start = scheme.member, scheme.ambient, scheme.start
        self._resolution, self._timetable, self._cells = scheme.resolution, scheme.timetable, cells
        self._equation = equation = scheme.equation
        self._tolerance = TOLERANCE / self._resolution**7  # which makes the spacing go with 1 / resolution
        self._open = [index for index, axis in enumerate(equation.domain) if axis.kind == "open"]
        rates = 1 / self._timetable.after(0), 4 * abs(equation.gathering(self._start.peak)), 4 / equation.time_scale
        # Before this time, the edge of a ball is rough on any mesh.
        self._settling = 1 / max(rates) if self._start.radii.any() else 0.0

    def first(self) -> GalerkinMesh:
        mesh = self._outline(0.0)
        if self._cells:
            return self._even(mesh, self._cells)
        fineness = 1.5 * self._resolution
        demands = grading.start_demands(self._equation, mesh.box, fineness, self._tolerance)
        for center, radius in zip(self._start.centers, self._start.radii, strict=True):
            if radius:
                cells = math.ceil(2.4 * radius * fineness / math.sqrt(2 * self._equation.mu * self._settling))
                edges = [Demand.even(x - 1.2 * radius, x + 1.2 * radius, _few(cells)) for x in center]
                demands = grading.joined(demands, edges)
        shapes = [self._field_demands(part, mesh.box, TOLERANCE) for part in self._start.shaped]
        return self._graded(mesh, grading.joined(demands, *shapes))

    def better(self, mesh: GalerkinMesh, t: float, density: np.ndarray) -> GalerkinMesh:
        """The mesh with this density at its nodes, or another if it is too coarse, far too fine, or too small."""
        if t < min(self._settling, mesh.expiry):
            return mesh
        bases, shares = [line.cells for line in mesh.lines], density / self._equation.mass
        box = self._widened(mesh.box, bases, shares)
        is_small = t >= mesh.expiry or (box != mesh.box).any()
        outline = self._outline(t, box) if t >= mesh.expiry else mesh._replace(box=box)
        if self._cells:
            return self._even(outline, self._cells) if is_small else mesh
        wanted = grading.density_demands(bases, shares, self._tolerance)
        demands = [Demand(places, HEADROOM * spacings) for places, spacings in wanted]
        if is_small or max(map(grading.excess, bases, wanted)) > 1 or _is_wasteful(mesh, demands):
            return self._graded(outline, demands)
        return mesh

    def _outline(self, t: float, around: np.ndarray | None = None) -> GalerkinMesh:
        """A mesh for the time t and some while after, as yet without its lines. It holds the box `around` too."""
        equation = self._equation
        box, expiry = np.array([axis[:2] for axis in equation.domain]), math.inf
        if self._open:
            expiry = self._timetable.horizon(t, AHEAD)
            box[self._open] = survey(self._member, expiry, 3.5 + self._resolution / 2).box.T[self._open]
        if around is not None:
            box = np.column_stack([np.minimum(box, around)[:, 0], np.maximum(box, around)[:, 1]])

        def speed(x: list[np.ndarray]) -> np.ndarray:
            """Unequal weights keep the components from cancelling."""
            return self._ambient(np.stack(np.broadcast_arrays(*x), -1)) @ np.sqrt([1, 2, 3][: equation.dim])

        steady = []
        if not (self._cells or self._ambient.is_still):
            steady.append(self._field_demands(speed, box, 30 * TOLERANCE))
        if not self._cells and equation.chemical.signals.start:
            steady.append(self._field_demands(equation.chemical.start, box, TOLERANCE))
        return GalerkinMesh([], expiry, box, steady)

    def _field_demands(self, field: grading.Shape, box: np.ndarray, tolerance: float) -> list[Demand]:
        """At a jump they are only as fine as the scan that found it. They must go with the resolution even there."""
        demands = grading.field_demands(field, self._equation.domain, box, tolerance)
        return [Demand(places, spacings / self._resolution) for places, spacings in demands]

    def _widened(self, box: np.ndarray, bases: Sequence[Basis], shares: np.ndarray) -> np.ndarray:
        wider = box.copy()
        for index in self._open:
            others = [
                np.eye(len(each.nodes))[[0, -1]] if k == index else each.weights[None] for k, each in enumerate(bases)
            ]
            masses = along_axes(others, shares).ravel() * np.diff(bases[index].knots)[[0, -1]]
            wider[index] += (masses > LEAK / self._resolution**2) * np.array([-0.3, 0.3]) * np.ptp(box[index])
        return wider

    def _even(self, mesh: GalerkinMesh, cells: int) -> GalerkinMesh:
        if self._open:
            return self._graded(mesh, [Demand.even(low, high, cells) for low, high in mesh.box])
        return mesh._replace(lines=[grading.even_line(axis, cells) for axis in self._equation.domain])

    def _graded(self, mesh: GalerkinMesh, demands: list[Demand]) -> GalerkinMesh:
        equation = self._equation
        # A course is asked for the chemical's level, and not only for what it does to the cells.
        half = np.ptp(mesh.box, axis=1).max() / 2
        beyond = grading.range_of(equation, mesh.expiry, half, needs_level=self._timetable.endless)
        # Where nothing is demanded, the cells are still few enough to grow with the resolution.
        coarsest = [Demand.even(low, high, math.ceil(grading.FEWEST * self._resolution)) for low, high in mesh.box]
        each = zip(equation.domain, mesh.box, grading.joined(demands, coarsest, *mesh.steady), strict=True)
        lines = [grading.graded_line(axis, low, high, demand, beyond) for axis, (low, high), demand in each]
        _few(max(line.cells.cells for line in lines))
        return mesh._replace(lines=lines)


def _few(cells: int) -> int:
    if cells > MOST_CELLS:
        raise Outgrown(f"the Galerkin solver needs more than {MOST_CELLS} cells along an axis")
    return cells


def _is_wasteful(mesh: GalerkinMesh, demands: list[Demand]) -> bool:
    """Whether half as many nodes would do."""
    each = zip(mesh.box, grading.joined(demands, *mesh.steady), strict=True)
    return 2 * math.prod(grading.count(low, high, demand) + 6 for (low, high), demand in each) < math.prod(mesh.shape)
