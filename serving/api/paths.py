"""The paths of cells, and their price. A walk is the paths for one set of parameters."""

import math
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Annotated, Any

import numpy as np
from pydantic import Field, field_validator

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
from surrogate.derived.dynamics import FEWEST, FEWEST_IN_SYSTEM

PLAN_WORK = 200_000  # densities for choosing a walk's steps: once for its price, and once to take them
STEP_WORK = 5_000  # cells' worth of overhead in each step
SURVEYED = 24  # walks of a batch that are surveyed for its price, at some milliseconds each
SPREAD = 8  # of those are taken evenly from a longer batch, which leaves room for both ends of eight parameters

router = guarded_router("Fields")


class PathsRequest(Drawn, Chosen):
    times: Annotated[Vector, Field(min_length=1, description="Increasing times.")]

    @field_validator("times")
    @classmethod
    def _increase(cls, times: list[float]) -> list[float]:
        if any(later <= earlier for earlier, later in pairwise(times)):
            raise ValueError("must be increasing")
        return times


class PathsResponse(Seeded, Assessed):
    """Each time has its own assessment."""

    paths: Annotated[Nested, Field(description="For each time, one row for each cell.")]


@router.post("/paths", response_model=PathsResponse, openapi_extra=with_npy("seed"))
async def paths(call: Call, body: PathsRequest) -> Answer:
    """Follow the same cells through time"""
    model = body.chosen(call)
    model.chosen("population")
    given = body.given(model)
    at_each_time = {name: np.expand_dims(value, -1) for name, value in given.items()}
    question = Question(call, model, model.query(body.times, **at_each_time), "paths")
    question.limit(body.n, "n")
    seed = body.seeds(question.query.shape[:-1])

    limit = partial(enforce, call.settings, "max_evaluations", field="request")
    walks = Walks(model.network(), body.n, body.times, given, limit)  # No refusal then waits for the solver.
    call.afford(walks.count * walks.least)
    if model.engine == "solver":  # Its survey needs the solution, and so is part of the work.
        work, is_certain = walks.least, False
    elif walks.count * walks.most <= call.settings.max_evaluations:
        work, is_certain = walks.most, True
    elif walks.count <= SURVEYED:
        work, is_certain = await call.ticket.check(walks.survey_all), True
    else:
        work, is_certain = await call.ticket.check(walks.survey_some), False

    def compute() -> dict[str, Any]:
        if not is_certain:
            walks.survey_all()
        return {"paths": model.paths(body.n, body.times, seed=seed, **given)}

    return await question.answer(compute, work / len(body.times) - QUERY_WORK, seed=seed)


class Walks:
    """The work of each walk of a request lies between `least` and `most`, which differ a hundredfold.

    A survey of the density tells where. It ends as soon as `limit` refuses the work that it has found.
    """

    def __init__(
        self, model: Model, n: int, times: list[float], given: dict[str, Any], limit: Callable[[int], None]
    ) -> None:
        self._model, self._n, self._times, self._limit = model, n, times, limit
        self._table = model.query(0.0, **given).table()[:, 1:]
        self.count = len(self._table)
        share = min(times[-1] / model.problem.final_time, 1)
        fewest = math.ceil(FEWEST * share) if model.problem.is_classical else FEWEST_IN_SYSTEM * (share > 0)
        self.least = self._work(Effort(steps=max(fewest, len(times) - 1), pooled=0))
        self.most = self._work(Effort.utmost(len(times)))

    def survey_all(self) -> int:
        """The mean work of a walk."""
        total = self.count * self.least
        for row in range(self.count):
            total += self._surveyed(row) - self.least
            self._limit(total)
        return math.ceil(total / self.count)

    def survey_some(self) -> int:
        """The most work among a batch's extreme walks, and a few from all over it."""
        extremes = np.column_stack([self._table.argmax(0), self._table.argmin(0)])
        spread = np.linspace(0, self.count - 1, SPREAD, dtype=int)
        most = 0
        for row in list(dict.fromkeys([*spread, *extremes.flat]))[:SURVEYED]:
            most = max(most, self._surveyed(row))
            self._limit(self.count * most)
        return most

    def _surveyed(self, row: int) -> int:
        parameters = dict(zip(self._model.parameters, self._table[row].tolist(), strict=True))
        return self._work(Effort.of(self._model, self._times, **parameters))

    def _work(self, effort: Effort) -> int:
        moving = effort.steps * (self._n + STEP_WORK) * GRADIENT_WORK
        redrawing = 2 * effort.pooled  # A pool is drawn, and then searched.
        return PLAN_WORK + len(self._times) * QUERY_WORK + self._n + moving + redrawing
