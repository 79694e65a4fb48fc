"""What the solvers of the density share."""

from collections.abc import Iterable, Iterator

from surrogate.physics.problem import Problem
from surrogate.solvers.initial import InitialSolution
from surrogate.solvers.solution import Solution, as_member, as_times


class Solver:
    """A subclass marches one member of the problem onwards from its start."""

    problem: Problem

    def solve(self, t: float, A: float | None = None, **parameters: float) -> Solution:
        """The solution at one time."""
        return next(self.march([t], A, **parameters))

    def march(self, times: Iterable[float], A: float | None = None, **parameters: float) -> Iterator[Solution]:
        """The solutions at increasing times, from one run."""
        return self._solutions(as_times(self.problem, times), as_member(self.problem, A, parameters))

    def _solutions(self, times: list[float], member: Problem) -> Iterator[Solution]:
        start = InitialSolution(member)
        if times[0] == 0:
            yield start
        if later := [t for t in times if t > 0]:
            yield from self._march(member, start, later)

    def _march(self, member: Problem, start: InitialSolution, times: list[float]) -> Iterator[Solution]:
        """The solutions at positive times."""
        raise NotImplementedError
