"""Whether a problem's cells collapse before its final time. That chooses its recipe and its reference solver."""

from functools import lru_cache
from itertools import islice, product

from surrogate.errors import Unresolved
from surrogate.physics.blow_up import is_excluded
from surrogate.physics.parameters import Values
from surrogate.physics.problem import Problem
from surrogate.solvers.core.solver import CoreSolver
from surrogate.solvers.initial import InitialSolution

MEMBERS = 9  # that are tried
# A peak that grows so much within this share of the final time goes on to a core. A later one leaves none to follow.
GROWTH, SOON = 30, 0.85
RESOLUTION, WORK = 0.7, 5 * 10**6  # of each one's run, which only has to tell yes from no


@lru_cache(maxsize=64)
def collapses(problem: Problem) -> bool:
    """Whether any of the members that are likeliest to do so soon has many times its start's peak, in a coarse run.

    It is for an instant chemical in free space. A shaped start is tried by its outline.
    """
    corners = [values for values in problem.parameters.corners() if _may_collapse(problem.at(values))]
    corners.sort(key=lambda values: _hindrance(problem.at(values)))
    candidates = {tuple(each.values()): each for values in corners for each in _flows(problem, values)}
    for member in map(problem.at, islice(candidates.values(), MEMBERS)):
        outlined = member.model_copy(update={"start": tuple(member.classical.start.components)})
        solver = CoreSolver(outlined, RESOLUTION, max_work=WORK)
        try:
            if solver.collapse_time(peak=GROWTH * InitialSolution(outlined).peak) < SOON * problem.final_time:
                return True
        except Unresolved as error:
            if error.blow_up_time:
                return True
    return False


def _flows(problem: Problem, values: Values) -> list[Values]:
    """Some parameters with the flow as weak as it may be, and its shape at a few places of its ranges.

    A jet hinders collapse least when it is wide, and centred on the cells.
    """
    shapes = {each.name: each.range for each in problem.parameters.values() if each.key[0] == "flow"}
    if A := problem.parameters.at_key("flow", "A"):
        weakest = min(max(0.0, A.range[0]), A.range[1])
        values = values | {A.name: weakest}
        shapes = {name: ends for name, ends in shapes.items() if name != A.name and weakest}
    places = product(*((sum(ends) / 2, *ends) for ends in shapes.values()))
    return [values | dict(zip(shapes, place, strict=True)) for place in places]


def _may_collapse(member: Problem) -> bool:
    """A peak grows no faster than its own gathering, so it takes at least the inverse of that to blow up."""
    return not is_excluded(member.classical) and _gathering(member) * member.final_time > 0.9


def _hindrance(member: Problem) -> tuple[float, float]:
    return member.classical.chemical.screening, -_gathering(member) / member.classical.mu


def _gathering(member: Problem) -> float:
    return member.classical.gathering(InitialSolution(member).peak)
