"""The paths of cells, and their price. A walk is the paths for one set of parameters."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from serving.api.cells import Drawn, Seeded
from serving.api.question import GRADIENT_WORK, QUERY_WORK, Assessed, Chosen, Nested, Question
from serving.api.values import Vector
from serving.transport.answers import Answer
from serving.transport.call import Call
from serving.transport.errors import enforce
from serving.transport.openapi import with_npy
from serving.transport.route import guarded_router
from surrogate import Model
from surrogate.derived import Effort

PLAN_WORK = 200_000  # densities for choosing a walk's steps: once for its price, and once to take them
STEP_WORK = 5_000  # cells' worth of overhead in each step
SURVEYED = 24  # walks of a batch that are surveyed for its price, at some milliseconds each
SPREAD = 8  # of those are taken evenly from a longer batch, which leaves room for both ends of eight parameters

router = guarded_router("Fields")


class PathsRequest(Drawn, Chosen):
    times: Annotated[Vector, Field(min_length=1, description="Increasing times.")]


class PathsResponse(Seeded, Assessed):
    """Each time has its own assessment."""

    paths: Annotated[Nested, Field(description="For each time, one row for each cell.")]


@router.post("/paths", response_model=PathsResponse, openapi_extra=with_npy("seed"))
async def paths(call: Call, body: PathsRequest) -> Answer:
    """Follow the same cells through time"""
    model, seed = call.catalog.find(body.model), body.settled_seed()
    given = body.given(model)
    at_each_time = {name: np.expand_dims(value, -1) for name, value in given.items()}
    question = Question(call, model, model.query(body.times, **at_each_time))
    question.limit(body.n, "n")

    walks = Walks(model, body.n, body.times, given)
    call.afford(walks.count * walks.least)
    needs_survey = walks.count * walks.most > call.settings.max_evaluations
    work = await call.ticket.check(walks.estimate) if needs_survey else walks.most

    def compute() -> dict[str, Any]:
        if needs_survey and walks.count > SURVEYED:  # The limit also holds if far dearer walks hid among the others.
            enforce(call.settings, "max_evaluations", walks.total(), "request")
        return {"paths": model.paths(body.n, body.times, seed=seed, **given)}

    return await question.answer(compute, work / len(body.times) - QUERY_WORK, seed=seed)


class Walks:
    """The work of each walk of a request lies between `least` and `most`, which differ a hundredfold.

    A survey of the density tells where.
    """

    def __init__(self, model: Model, n: int, times: list[float], given: dict[str, Any]) -> None:
        self._model, self._n, self._times = model, n, times
        self._table = model.query(0.0, **given).table()[:, 1:]
        self.count = len(self._table)
        self.least = self._work(Effort(steps=len(times) - 1, pooled=0))
        self.most = self._work(Effort.utmost(len(times)))

    def estimate(self) -> float:
        """The mean work of a walk. For a long batch, the most among a few from all over it and its extreme ones."""
        if self.count <= SURVEYED:
            return self.total() / self.count
        spread = np.linspace(0, self.count - 1, SPREAD, dtype=int)
        extremes = np.column_stack([self._table.argmax(0), self._table.argmin(0)])
        rows = list(dict.fromkeys([*spread, *extremes.flat]))
        return max(map(self._surveyed, rows[:SURVEYED]))

    def total(self) -> int:
        return sum(map(self._surveyed, range(self.count)))

    def _surveyed(self, row: int) -> int:
        parameters = dict(zip(self._model.parameters, self._table[row].tolist(), strict=True))
        return self._work(Effort.of(self._model, self._times, **parameters))

    def _work(self, effort: Effort) -> int:
        moving = effort.steps * (self._n + STEP_WORK) * GRADIENT_WORK
        redrawing = 2 * effort.pooled  # A pool is drawn, and then searched.
        return PLAN_WORK + len(self._times) * QUERY_WORK + self._n + moving + redrawing
