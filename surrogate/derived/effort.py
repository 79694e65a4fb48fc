"""What the paths of one query will take, told before any cell is moved."""

from typing import NamedTuple, Self

from numpy.typing import ArrayLike

from surrogate.derived.cores import POOL, SHOWN_POOL, Cores
from surrogate.derived.dynamics import MOST, _checked, _schedule
from surrogate.query import Given, ModelLike


class Effort(NamedTuple):
    """Neither number depends on the number of cells, or on the seed."""

    steps: int
    pooled: int  # at most so many cells are drawn to find cores and refill them

    @classmethod
    def of(cls, model: ModelLike, times: ArrayLike, A: Given = None, **parameters: Given) -> Self:
        stops, query = _checked(model, times, A, parameters)
        problem, legs = model.problem.at(query), _schedule(model, query, stops)
        sought = [[Cores.are_sought(problem, problem.final_time / MOST, step.peak) for step in leg] for leg in legs]
        return cls(sum(map(len, legs)), sum(POOL * sum(leg) + SHOWN_POOL * sum(leg[-1:]) for leg in sought))

    @classmethod
    def utmost(cls, times: int) -> Self:
        """No query takes more. Each time on the way may cut a step in two."""
        return cls(MOST + times, POOL * (MOST + times) + SHOWN_POOL * times)
