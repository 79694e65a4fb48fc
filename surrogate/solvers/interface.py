"""What the solvers of the density offer to users: any times and parameters, at a resolution of one's own choice."""

from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar

from surrogate import checks
from surrogate.physics.problem import Problem
from surrogate.solvers.initial import InitialSolution
from surrogate.solvers.marching import Limits, Scheme, Timetable, stages
from surrogate.solvers.solution import Solution, as_member, as_times


class Solver:
    kind: ClassVar[type[Scheme]]
    most_nodes: ClassVar[dict[int, int]]  # by default, in each dimension

    def __init__(self, problem: Problem, resolution: float, max_nodes: int | None, max_work: int) -> None:
        self.problem = problem
        self.resolution = checks.positive(resolution, "resolution")
        nodes = self.most_nodes[problem.dim] if max_nodes is None else checks.whole(max_nodes, "max_nodes", least=1)
        self.limits = Limits(nodes, checks.whole(max_work, "max_work", least=1))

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
        if times[-1] > 0:
            scheme = self._scheme(member, start, [t for t in times if t > 0])
            yield from (scheme.solution(stage) for stage in stages(scheme) if stage.t in times)

    def _scheme(self, member: Problem, start: InitialSolution, times: Sequence[float]) -> Scheme:
        return self.kind(member, start, self.resolution, Timetable(tuple(times)), self.limits)
