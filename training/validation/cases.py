"""One solver run, reduced to what a measurement needs, checked against a coarser run, and kept in the cache."""

import hashlib
import io
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from surrogate import InputError, Problem
from surrogate.physics.domain import within
from surrogate.physics.parameters import Values
from surrogate.solvers import RadialSolver, Unresolved, budget, follow, solver
from surrogate.solvers.ambient import Ambient
from surrogate.solvers.initial import InitialSolution
from training import velocity  # noqa: F401  It lets the solvers call a flow that is a user's code.
from training.validation import archive, distance, schedule

KIND = "reference-5"  # Raise the number with any change to what the solvers compute.
TOLERANCE = 1e-3  # A reference has converged if its uncertainty is below this, or below a quarter of the error.
ROUGH = 1e-2  # An uncertainty up to this is added to the error, which it then bounds.
CORE = 15  # The cells have a core when their peak is so many times the start's.
SENSED = 128  # cells at which the chemical is compared
EARLY_TOLERANCE, EARLY_WORK = 2e-3, 5 * 10**9  # of the solver engine, at the times before a mesh will do
REFINEMENTS = (1.3, 1.7)  # of a run on a mesh that has not converged


class Effort(NamedTuple):
    """What one run may take. A family's many runs are coarser than a grid's few."""

    points: int
    resolutions: tuple[float, float]  # of the reference and of its check
    work: int = 10**8  # nodes times steps
    extrapolated_work: int = 10**8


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
    `blow_up_time` is NaN if none was seen. `cores` is the place of a core.
    Only the core solver gives that, and it is otherwise NaN. `chemical` has the signal and then its gradient at the
    first `SENSED` cells, where the solver has a chemical of its own, and is otherwise NaN too.
    """

    times: np.ndarray
    points: np.ndarray
    density: np.ndarray
    uncertainty: np.ndarray
    blow_up_time: np.ndarray
    cores: np.ndarray
    chemical: np.ndarray

    def or_better(self, finer: "Cases") -> "Cases":
        """A finer run may not get as far, so each time comes from the run that is surer of it."""
        rows = finer.uncertainty < self.uncertainty
        return self._replace(
            points=np.where(rows[:, None, None], finer.points, self.points),
            density=np.where(rows[:, None], finer.density, self.density),
            uncertainty=np.minimum(finer.uncertainty, self.uncertainty),
            cores=np.where(rows[:, None], finer.cores, self.cores),
            chemical=np.where(rows[:, None, None], finer.chemical, self.chemical),
        )


class Run(NamedTuple):
    """A fixed problem to solve. A run that is `alone` adds times of its own around a radial blow-up.

    Before `sharp`, the edge of a ball is too sharp for the reference. A run that is `early` takes such times
    from the solver engine.
    """

    member: Problem
    reference: str
    times: tuple[float, ...]
    effort: Effort
    work: int
    alone: bool
    sharp: float
    early: bool = True

    @classmethod
    def of(cls, problem: Problem, values: Values, times: tuple[float, ...]) -> "Run":
        reference = schedule.reference(problem)
        effort = (FAMILY if schedule.is_family(problem) else GRID)[reference, problem.dim]
        work = effort.extrapolated_work if problem.parameters.extrapolated(values) else effort.work
        return cls(problem.at(values), reference, times, effort, work, not values, schedule.sharp_until(problem))

    def fetch(self, through: archive.Through = archive.here) -> Cases:
        stored = archive.recalled(KIND, self._key(), self._compute, through)
        return Cases(*(stored[name] for name in Cases._fields))

    def _key(self) -> str:
        """The physics and the solver's settings. A user's flow counts by its values, as code can change."""
        member, flow = self.member, hashlib.sha256()
        if not (ambient := Ambient(member)).parallel:
            start, rng = InitialSolution(member), np.random.default_rng(0)
            scatter = np.geomspace(0.01, 10, 1024)[:, None] * rng.standard_normal((1024, member.dim))
            flow.update(ambient(start.sample(1024, seed=1) + start.size * scatter).tobytes())
        physics = member.model_dump_json(exclude={"name", "description", "training"})
        return repr((physics, *self[1:], flow.hexdigest()))

    def _compute(self) -> bytes:
        cases = self._solve(self.effort.resolutions)
        for finer in REFINEMENTS:
            if self._is_rough(cases.uncertainty[(cases.times == 0) | (cases.times >= self.sharp)]):
                cases = cases.or_better(self._solve([finer * resolution for resolution in self.effort.resolutions]))
        if self.early:
            self._add_early(cases)
        np.savez(file := io.BytesIO(), **cases._asdict())
        return file.getvalue()

    def _is_rough(self, uncertainty: np.ndarray) -> bool:
        """A Gaussian start makes a run so at its first time. Later, a finer Fourier grid would only end it sooner."""
        reached = uncertainty[np.isfinite(uncertainty)]
        if self.reference == "radial":
            return False
        if self.reference == "core":
            return bool(reached.max(initial=0) > ROUGH / 2)
        later = self.reference == "galerkin" and reached.max(initial=0) > TOLERANCE
        return bool(later or TOLERANCE / 4 < uncertainty[1:2].sum() < np.inf)

    def _solve(self, resolutions: Sequence[float]) -> Cases:
        member, times, blow_up = self.member, self.times, None
        if self.reference == "radial":
            blow_up = RadialSolver(member, resolutions[0]).blow_up_time()
            times = tuple(sorted({*times, *schedule.times(member, blow_up)})) if self.alone else times
        points = np.zeros((len(times), self.effort.points, member.dim), np.float32)
        density, uncertainty = np.zeros(points.shape[:2], np.float32), np.full(len(times), np.inf)
        cores = np.full((len(times), member.dim), np.nan)
        chemical = np.full((len(times), SENSED, 1 + member.dim), np.nan, np.float32)
        rows = [row for row, t in enumerate(times) if t == 0 or t >= self.sharp]
        try:
            solvers = [solver(member, self.reference, resolution=each, max_work=self.work) for each in resolutions]
            for row, solution, check in zip(
                rows, *(each.march([times[k] for k in rows]) for each in solvers), strict=True
            ):
                points[row] = x = solution.sample(self.effort.points, seed=row).astype(np.float32)
                density[row] = solution.density(x)
                if self.reference == "core":
                    top = distance.summit(solution.density, x[density[row].argmax()], x)
                    cores[row] = top if solution.density(top) >= CORE * InitialSolution(member).peak else np.nan
                if self.reference == "galerkin" and row:
                    chemical[row] = np.column_stack(
                        [solution.chemical(x[:SENSED]), solution.chemical_gradient(x[:SENSED])]
                    )
                uncertainty[row], _ = distance.around_core(density[row], check.density, x, cores[row])
        except Unresolved as error:
            blow_up = blow_up or error.blow_up_time
        except InputError:  # Past its ranges, a family may have members that cannot be solved at all.
            pass
        return Cases(np.array(times), points, density, uncertainty, np.array(blow_up or np.nan), cores, chemical)

    def _add_early(self, cases: Cases) -> None:
        rows = np.flatnonzero((cases.times > 0) & (cases.times < self.sharp)).tolist()
        (cells,), (field,) = self.member.equation.cells, self.member.equation.fields
        with suppress(InputError), budget.limited(EARLY_WORK):
            course = follow(self.member, {}, EARLY_TOLERANCE) if rows else None
            for row in rows:
                assert course
                snapshot, accuracy = course.at(float(cases.times[row]))
                cases.points[row] = snapshot.sample(self.effort.points, np.random.default_rng(row), cells)
                x = within(self.member.axes, cases.points[row])[0]
                cases.density[row], cases.uncertainty[row] = snapshot.density(x, cells), accuracy.error
                if snapshot.fields:
                    sensed = snapshot.chemical(x[:SENSED], field), snapshot.chemical_gradient(x[:SENSED], field)
                    cases.chemical[row] = np.column_stack(sensed)
