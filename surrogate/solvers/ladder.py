"""One solver at ever finer resolutions. The difference between two rungs measures the error of the finer one."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from surrogate.errors import Unresolved
from surrogate.physics.problem import Problem
from surrogate.solvers.budget import left
from surrogate.solvers.course import Accuracy
from surrogate.solvers.galerkin.solution import GalerkinSolution
from surrogate.solvers.growth import SHARP
from surrogate.solvers.initial import InitialSolution
from surrogate.solvers.marching import Limits, Scheme, Timetable
from surrogate.solvers.trajectory import Trajectory

RATIO = 1.4  # between the resolutions of two rungs
# With this factor on the difference, the estimate holds as long as a rung takes a third off the error. The radial
# solver takes off half, and the others nine tenths. Only where a jump is not yet resolved do they come near the limit.
SAFETY = 2
FLOOR = 2e-5  # what rounding to float32 and reading between the nodes may add, on all rungs alike
# A run is made for times from this share of the start's time scale on. It is no round number, since answers differ
# within their error on the two sides of each such time, and round times are asked for most.
YOUNG = 0.0917
KEPT = 128 * 2**20  # bytes, above which the runs for other times are dropped


def holds_chemical(member: Problem) -> bool:
    """An instant chemical in free space follows from the density at any distance, which no mesh reaches."""
    return member.classical.is_boxed or not member.classical.chemical.is_instant


class Method(NamedTuple):
    kind: type[Scheme]
    coarsest: float  # the resolution of rung 0
    limits: Limits
    rungs: int = 8


class Ladder:
    """One with a `leader` takes that one's meshes and steps."""

    def __init__(self, method: Method, member: Problem, start: InitialSolution, leader: "Ladder | None" = None) -> None:
        self.method, self.member, self.start = method, member, start
        self.sees_blow_up = method.kind.sees_blow_up
        self._leader = leader
        self._trajectories: dict[tuple[int, float], Trajectory] = {}
        self._latest: dict[tuple[int, float], Any] = {}

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in list(self._trajectories.values()))

    @cached_property
    def youth(self) -> float:
        equation = self.member.classical
        return YOUNG / max(1 / equation.time_scale, abs(equation.gathering(self.start.peak)))

    def held(self, member: Problem, start: InitialSolution) -> "Ladder":
        return Ladder(self.method, member, start, self)

    def rungs(self, t: float) -> range:
        """Those that have one below them to be compared with."""
        return range(1, self.method.rungs)

    def solution(self, rung: int, t: float) -> Any:
        found = self._latest.get((rung, t))
        if found is None:
            found = self.solved(rung, t, self._first_time(t))
            self._latest = {(rung, t): found}
        return found

    def chemical(self, rung: int, t: float) -> GalerkinSolution:
        """Only the Galerkin solver takes a problem whose chemical is held."""
        return self.solution(rung, t)

    def solved(self, rung: int, t: float, first: float) -> Any:
        """From the run whose first mesh is made for the time `first`."""
        trajectory = self._trajectory(rung, first)
        return trajectory.scheme.solution(trajectory.at(t))

    def accuracy(self, rung: int, t: float) -> Accuracy:
        coarse = self.solution(rung - 1, t)
        first = self._first_time(t)
        # Each rung takes at least twice the work of the one below.
        if 2 * self._trajectory(rung - 1, first).spent(t) - self._trajectory(rung, first).spent(t) > left():
            raise Unresolved(f"a finer run to t = {t:.4g} would pass the solver's budget")
        fine = self.solution(rung, t)
        lines, weights = zip(*fine.rule(), strict=True)
        shares = math.prod(np.ix_(*weights)) / self.start.mass
        density = fine.on(lines).clip(min=0)
        lost = abs(float(np.vdot(shares, density)) - 1)

        def error(others: Sequence[np.ndarray]) -> float:
            apart = float(np.vdot(shares, np.abs(coarse.on(others).clip(min=0) - density))) / 2
            return SAFETY * apart + lost + FLOOR

        plain = max(error(lines), self.chemical_error(fine, coarse))
        if not (self.method.kind.carries_cores and density.max() >= SHARP * self.start.peak):
            return Accuracy(plain, plain)
        shift = _shift(lines, shares, density, coarse.on(lines))
        shape = error([x + way for x, way in zip(lines, shift, strict=True)])
        return Accuracy(plain, min(shape, plain), SAFETY * math.hypot(*shift))

    def chemical_error(self, fine: GalerkinSolution, coarse: GalerkinSolution) -> float:
        """That of a chemical which the solutions hold, where the cells' mesh lies."""
        if not holds_chemical(self.member):
            return 0.0
        equation = self.member.classical
        lines, weights = zip(*fine.rule(), strict=True)
        volumes = math.prod(np.ix_(*weights))
        c = fine.chemical_on(lines)
        # Cells that are spread evenly may leave no chemical but rounding noise.
        least = 1e-4 * equation.chemical.secretion * equation.mass * equation.size**2
        total = float(np.vdot(volumes, np.abs(c))) + least
        return SAFETY * float(np.vdot(volumes, np.abs(coarse.chemical_on(lines) - c))) / (2 * total or math.inf) + FLOOR

    def _first_time(self, t: float) -> float:
        """The edge of a ball needs a finer mesh the sooner it is asked for, so each early octave has its own run."""
        if self._leader:
            return self._leader._first_time(t)
        if not (self.start.radii.any() and 0 < t < self.youth):
            return self.youth
        return self.youth * 2.0 ** math.ceil(math.log2(t / self.youth))

    def _trajectory(self, rung: int, first: float) -> Trajectory:
        found = self._trajectories.get((rung, first))
        if found is None:
            kind, coarsest, limits, _ = self.method
            scheme = kind(self.member, self.start, coarsest * RATIO**rung, Timetable((first,), endless=True), limits)
            found = Trajectory(scheme, self._leader._trajectory(rung, first) if self._leader else None)
            is_full = self.nbytes > KEPT
            kept = {key: each for key, each in self._trajectories.items() if not is_full or key[1] >= first}
            self._trajectories = kept | {(rung, first): found}
        return found


def _shift(lines: Sequence[np.ndarray], volumes: np.ndarray, density: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The way from the top of the highest core to the other density's. On the same nodes, their errors cancel."""
    top = np.unravel_index(density.argmax(), density.shape)
    window = tuple(slice(max(index - 12, 0), index + 13) for index in top)
    places = np.ix_(*(x[near] for x, near in zip(lines, window, strict=True)))

    def middle(values: np.ndarray) -> np.ndarray:
        weights = volumes[window] * (values[window] / density.max()) ** 4
        return np.array([(weights * x).sum() for x in places]) / (weights.sum() or math.inf)

    return middle(other) - middle(density)
