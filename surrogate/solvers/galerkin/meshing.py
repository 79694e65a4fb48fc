"""The meshes of one run: they hold the cells, resolve what is known beforehand, and follow the density's roughness."""

import math
from collections.abc import Sequence

import numpy as np

from surrogate.physics.problem import Problem
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.initial import InitialSolution
from surrogate.solvers.survey import survey
from surrogate.splines import grading
from surrogate.splines.basis import Basis, along_axes
from surrogate.splines.grading import Demand, Line

TOLERANCE = 3e-5  # of the mass in each slab of cells, at resolution 1
HEADROOM = 0.8  # A new mesh's spacing is this share of what is demanded, so that it lasts a while.
LEAK = 1e-4  # An open axis is widened once its outermost cells hold this share of the mass.
UNLIMITED = 10**9


class Meshing:
    """For a fixed problem up to the time `end`. With `cells`, the mesh is even, and is never refined."""

    def __init__(self, problem: Problem, ambient: Ambient, end: float, resolution: float, cells: int | None) -> None:
        self._problem, self._equation, self._end = problem, problem.equation, end
        self._resolution, self._cells = resolution, cells
        self._tolerance = TOLERANCE / resolution**7  # which makes the spacing go with 1 / resolution
        self._box = np.array([axis[:2] for axis in self._equation.domain])
        self._open = [index for index, axis in enumerate(self._equation.domain) if axis.kind == "open"]
        if self._open:
            self._box[self._open] = survey(problem, end, 3.5 + resolution / 2).box.T[self._open]
        self._steady: list[list[Demand]] = []
        if not (cells or ambient.is_still):

            def speed(x: list[np.ndarray]) -> np.ndarray:
                """Unequal weights keep the components from cancelling."""
                return ambient(np.stack(np.broadcast_arrays(*x), -1)) @ np.sqrt([1, 2, 3][: problem.dim])

            self._steady = [grading.field_demands(speed, self._equation.domain, self._box, 30 * self._tolerance)]
        self.settling = 0.0  # Before this time, the edge of a ball is rough on any mesh.

    def first(self, start: InitialSolution, t: float) -> list[Line]:
        """For a run whose first answer is at t."""
        if self._cells:
            return self._even(self._cells)
        equation, fineness = self._equation, 1.5 * self._resolution
        demands = grading.start_demands(equation, self._box, fineness, self._tolerance)
        for center, radius in zip(start.centers, start.radii, strict=True):
            if radius:
                age = 1 / max(1 / t, 4 * abs(equation.gathering(start.peak)), 4 / equation.time_scale)
                spacing = math.sqrt(2 * equation.mu * age) / fineness
                edges = [
                    Demand.even(x - 1.2 * radius, x + 1.2 * radius, math.ceil(2.4 * radius / spacing)) for x in center
                ]
                demands, self.settling = grading.joined(demands, edges), age
        for part in start.shaped:
            demands = grading.joined(demands, grading.field_demands(part, equation.domain, self._box, self._tolerance))
        if equation.chemical.signals.start:
            self._steady.append(
                grading.field_demands(equation.chemical.start, equation.domain, self._box, self._tolerance)
            )
        return self._graded(demands)

    def better(self, bases: Sequence[Basis], density: np.ndarray) -> list[Line] | None:
        """A mesh for the density at these nodes, if theirs is too coarse, far too fine, or too small."""
        shares = density / self._equation.mass
        is_wider = self._widen(bases, shares)
        if self._cells:
            return self._even(self._cells) if is_wider else None
        wanted = grading.density_demands(bases, shares, self._tolerance)
        if not (is_wider or max(map(grading.excess, bases, wanted)) > 1 or self._is_wasteful(bases, wanted)):
            return None
        return self._graded([Demand(places, HEADROOM * spacings) for places, spacings in wanted])

    def _is_wasteful(self, bases: Sequence[Basis], wanted: list[Demand]) -> bool:
        """Whether half as many nodes would do."""
        demands = grading.joined([Demand(places, HEADROOM * spacings) for places, spacings in wanted], *self._steady)
        counts = [grading.count(low, high, demand) for (low, high), demand in zip(self._box, demands, strict=True)]
        return 2 * math.prod(count + 6 for count in counts) < math.prod(len(basis.nodes) for basis in bases)

    def _widen(self, bases: Sequence[Basis], shares: np.ndarray) -> bool:
        before = self._box.copy()
        for index in self._open:
            others = [
                np.eye(len(each.nodes))[[0, -1]] if k == index else each.weights[None] for k, each in enumerate(bases)
            ]
            masses = along_axes(others, shares).ravel() * np.diff(bases[index].knots)[[0, -1]]
            self._box[index] += (masses > LEAK) * np.array([-0.3, 0.3]) * np.ptp(before[index])
        return bool((self._box != before).any())

    def _even(self, cells: int) -> list[Line]:
        if self._open:
            return self._graded([Demand.even(low, high, cells) for low, high in self._box])
        return [grading.even_line(axis, cells) for axis in self._equation.domain]

    def _graded(self, demands: list[Demand]) -> list[Line]:
        beyond = grading.range_of(self._equation, self._end, np.ptp(self._box, axis=1).max() / 2)
        # Where nothing is demanded, the cells are still few enough to grow with the resolution.
        coarsest = [Demand.even(low, high, math.ceil(grading.FEWEST * self._resolution)) for low, high in self._box]
        each = zip(self._equation.domain, self._box, grading.joined(demands, coarsest, *self._steady), strict=True)
        return [grading.graded_line(axis, low, high, demand, beyond, UNLIMITED) for axis, (low, high), demand in each]
