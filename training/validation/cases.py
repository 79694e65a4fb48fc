"""One solver run, reduced to what a measurement needs, checked against a coarser run, and kept in the cache."""

import hashlib
import io
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from surrogate import InputError, Problem
from surrogate.accuracy.cores import CORE
from surrogate.physics.parameters import Values
from surrogate.solvers import RadialSolver, Unresolved, solver
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.initial import InitialSolution
from surrogate.storage import cache
from training import velocity  # noqa: F401  It lets the solvers call a flow that is a user's code.
from training.validation import distance, schedule

KIND = "reference-4"  # Raise the number with any change to what the solvers compute.
TOLERANCE = 1e-3  # A reference has converged if its uncertainty is below this, or below a quarter of the error.
ROUGH = 1e-2  # Through a collapse, an uncertainty up to this is added to the error, which it then bounds.
REFINEMENTS = (1.3, 1.7)  # of a run on a mesh that has not converged


class Effort(NamedTuple):
    """What one run may take. A family's many runs are coarser than a grid's few."""

    points: int
    resolutions: tuple[float, float]  # of the reference and of its check
    work: int = 0  # nodes times steps of a solver on a mesh
    extrapolated_work: int = 0


GRID = {
    ("core", 2): Effort(4096, (1.7, 1.3), 10**8, 2 * 10**7),
    ("core", 3): Effort(4096, (1.0, 0.8), 3 * 10**8, 5 * 10**7),
    ("radial", 2): Effort(4096, (4.0, 2.8)),
    ("radial", 3): Effort(4096, (4.0, 2.8)),
    ("fourier", 2): Effort(4096, (2.0, 1.4), 10**8, 2 * 10**7),
    ("fourier", 3): Effort(4096, (1.4, 1.0), 10**8, 2 * 10**7),
    ("galerkin", 1): Effort(4096, (2.0, 1.4), 10**7, 5 * 10**6),
    ("galerkin", 2): Effort(4096, (1.4, 1.0), 10**8, 2 * 10**7),
    ("galerkin", 3): Effort(4096, (1.0, 0.8), 10**8, 2 * 10**7),
}
FAMILY = {
    ("core", 2): Effort(2048, (1.25, 1.0), 10**7, 5 * 10**6),
    ("core", 3): Effort(2048, (0.9, 0.7), 5 * 10**7, 2 * 10**7),
    ("radial", 2): Effort(2048, (2.8, 2.0)),
    ("radial", 3): Effort(2048, (2.8, 2.0)),
    ("fourier", 2): Effort(2048, (1.4, 1.1), 10**7, 5 * 10**6),
    ("fourier", 3): Effort(2048, (1.1, 0.85), 3 * 10**7, 2 * 10**7),
    ("galerkin", 1): Effort(2048, (1.4, 1.0), 10**6, 5 * 10**5),
    ("galerkin", 2): Effort(1024, (1.1, 0.85), 10**7, 5 * 10**6),
    ("galerkin", 3): Effort(1024, (0.9, 0.7), 3 * 10**7, 2 * 10**7),
}


class Cases(NamedTuple):
    """One row for each time: cells drawn from the reference, and its density there.

    `uncertainty` is the distance to the coarser run, and is infinite at a time that was not reached.
    `blow_up_time` is NaN if none was seen. `growth` is the peak over the start's, and `cores` is the place of a core.
    Only the core solver gives them, and they are otherwise NaN.
    """

    times: np.ndarray
    points: np.ndarray
    density: np.ndarray
    uncertainty: np.ndarray
    blow_up_time: np.ndarray
    growth: np.ndarray
    cores: np.ndarray

    def or_better(self, finer: "Cases") -> "Cases":
        """A finer run may not get as far, so each time comes from the run that is surer of it."""
        rows = finer.uncertainty < self.uncertainty
        return self._replace(
            points=np.where(rows[:, None, None], finer.points, self.points),
            density=np.where(rows[:, None], finer.density, self.density),
            uncertainty=np.minimum(finer.uncertainty, self.uncertainty),
            growth=np.where(rows, finer.growth, self.growth),
            cores=np.where(rows[:, None], finer.cores, self.cores),
        )


class Run(NamedTuple):
    """A fixed problem to solve. A run that is `alone` adds times of its own around a radial blow-up."""

    member: Problem
    reference: str
    times: tuple[float, ...]
    effort: Effort
    work: int
    alone: bool

    @classmethod
    def of(cls, problem: Problem, values: Values, times: tuple[float, ...]) -> "Run":
        reference = schedule.reference(problem)
        effort = (FAMILY if schedule.is_family(problem) else GRID)[reference, problem.dim]
        work = effort.extrapolated_work if problem.parameters.extrapolated(values) else effort.work
        return cls(problem.at(values), reference, times, effort, work, not values)

    def fetch(self, through: Callable[[Callable[[], bytes]], bytes] = lambda compute: compute()) -> Cases:
        """The cases: from the cache, or else computed `through` some executor, and stored."""
        with np.load(io.BytesIO(cache.remembered(KIND, self._key(), lambda: through(self._compute)))) as stored:
            return Cases(*(stored[name] for name in Cases._fields))

    def _key(self) -> str:
        """The physics and the solver's settings. A user's flow counts by its values, as code can change."""
        member, flow = self.member, hashlib.sha256()
        if not (ambient := Ambient(member)).parallel:
            start, rng = InitialSolution(member), np.random.default_rng(0)
            scatter = np.geomspace(0.01, 10, 1024)[:, None] * rng.standard_normal((1024, member.dim))
            flow.update(ambient(start.sample(1024, seed=1) + start.size * scatter).tobytes())
        physics = member.model_dump_json(exclude={"name", "description", "training"})
        return repr((physics, self.reference, self.times, tuple(self.effort), self.work, self.alone, flow.hexdigest()))

    def _compute(self) -> bytes:
        cases = self._solve(self.effort.resolutions)
        for finer in REFINEMENTS:
            if self._is_rough(cases.uncertainty):
                cases = cases.or_better(self._solve([finer * resolution for resolution in self.effort.resolutions]))
        np.savez(file := io.BytesIO(), **cases._asdict())
        return file.getvalue()

    def _is_rough(self, uncertainty: np.ndarray) -> bool:
        """A Gaussian start makes a run so at its first time. Later, a finer Fourier grid would only end it sooner."""
        reached = uncertainty[np.isfinite(uncertainty)]
        if self.reference == "core":
            return bool(reached.max(initial=0) > ROUGH / 2)
        later = self.reference == "galerkin" and reached.max(initial=0) > TOLERANCE
        return bool(self.work and (later or TOLERANCE / 4 < uncertainty[1] < np.inf))

    def _solve(self, resolutions: Sequence[float]) -> Cases:
        member, times, blow_up = self.member, self.times, None
        if self.reference == "radial":
            blow_up = RadialSolver(member, resolutions[0]).blow_up_time()
            times = tuple(sorted({*times, *schedule.times(member, blow_up)})) if self.alone else times
        points = np.zeros((len(times), self.effort.points, member.dim), np.float32)
        density, uncertainty = np.zeros(points.shape[:2], np.float32), np.full(len(times), np.inf)
        growth, cores = np.full(len(times), np.nan), np.full((len(times), member.dim), np.nan)
        try:
            runs = [
                solver(member, self.reference, resolution=each, max_work=self.work).march(times) for each in resolutions
            ]
            for i, (solution, check) in enumerate(zip(*runs, strict=True)):
                points[i] = solution.sample(self.effort.points, seed=i)
                density[i] = solution.density(points[i])
                if self.reference == "core":
                    top = distance.summit(solution.density, points[i, density[i].argmax()], points[i])
                    growth[i] = solution.density(top) / InitialSolution(member).peak
                    cores[i] = top if growth[i] >= CORE else np.nan
                uncertainty[i], _ = distance.around_core(density[i], check.density, points[i], cores[i])
        except Unresolved as error:
            blow_up = blow_up or error.blow_up_time
        except InputError:  # Past its ranges, a family may have members that cannot be solved at all.
            pass
        return Cases(np.array(times), points, density, uncertainty, np.array(blow_up or np.nan), growth, cores)
