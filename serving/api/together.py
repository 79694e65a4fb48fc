"""Small requests that wait at the same moment are answered as one batch, which gives each the same bits as alone."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from serving.transport.answers import Answer
from serving.transport.call import Call
from surrogate import Model
from surrogate.query import Query

SMALL_WORK = 2**13  # densities. Beyond this, what a batch saves is lost beside the points' own work.

Values = dict[str, np.ndarray]
Reply = Callable[[Values, Any], Answer]  # from the values and their assessment


@dataclass(frozen=True)
class Particles:
    """So many cells. A request's own input is its seed."""

    n: int
    what = "sample"

    def __call__(self, model: Model, query: Query, seed: Any, paired: bool) -> Values:
        return {"particles": model.draw(self.n, query, seed.astype(np.uint64) if paired else seed)}


@dataclass(frozen=True)
class Densities:
    """The density, the log_density or both. A request's own input is its points."""

    kinds: tuple[str, ...]
    what = "density"

    def __call__(self, model: Model, query: Query, points: np.ndarray, paired: bool) -> Values:
        return {kind: model.evaluate(kind, points, query, paired) for kind in self.kinds}


class _Waiting(NamedTuple):
    query: Query
    own: np.ndarray
    reply: Reply


async def answer(
    call: Call,
    model: Model,
    job: Particles | Densities,
    query: Query,
    own: Callable[[], Any],
    reply: Reply,
    work: float,
) -> Answer:
    """Do a job that costs `work` densities, with the input that `own` gives."""
    call.afford(work)
    if work <= SMALL_WORK and not query.shape and model.engine != "solver":
        mine = np.asarray(own())
        with suppress(Exception):  # One of them has a fault or needs the solver. Alone, each gets its own outcome.
            kind = model, job, mine.shape, mine.dtype
            return await call.ticket.together(kind, _Waiting(query, mine, reply), partial(_jointly, model, job))
    return await call.ticket.run(lambda: reply(job(model, query, own(), False), model.assessment(job.what, query)))


def _jointly(model: Model, job: Particles | Densities, requests: list[_Waiting]) -> list[Answer]:
    queries, inputs, replies = zip(*requests, strict=True)
    batch = Query({name: np.array([query[name] for query in queries]) for name in queries[0]})
    values, assessments = job(model, batch, np.array(inputs), True), model.assessment(job.what, batch)
    return [reply({name: each[k] for name, each in values.items()}, assessments[k]) for k, reply in enumerate(replies)]
