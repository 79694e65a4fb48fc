"""Going through a batch of queries, one at a time."""

from collections.abc import Callable

import numpy as np

from surrogate.progress import progress_bar
from surrogate.query import ModelLike, Query
from surrogate.threads import share

QUIET = 1.0  # seconds before a bar shows the progress

Index = tuple[int, ...]


def for_each(
    model: ModelLike, query: Query, by_solver: np.ndarray, work: Callable[[ModelLike, Index, Query], None]
) -> None:
    """Call `work` for each single query, with the one engine's model that answers it, and its index.

    A network's threads share the points of a query. The solver's share the runs, each of which goes in order of time.
    """
    network, solver = model.answerer(is_solver=False), model.answerer(is_solver=bool(by_solver.any()))
    runs: dict[tuple[float, ...], list[tuple[Index, Query]]] = {}
    for index, one in query.each():
        runs.setdefault(tuple(one.values())[1:], []).append((index, one))
    finished = []

    def follow(queries: list[tuple[Index, Query]]) -> None:
        for index, one in sorted(queries, key=lambda each: each[1]["t"]):
            work(solver if by_solver[index] else network, index, one)

    def counted(queries: list[tuple[Index, Query]]) -> None:
        follow(queries)
        finished.append(True)
        advance(len(finished), len(runs))

    if len(runs) == 1:  # The solver then shows how far that run has come.
        return follow(*runs.values())
    with progress_bar("Queries", QUIET) as advance:
        share(counted, [(each,) for each in runs.values()], model.threads if by_solver.any() else 1)
