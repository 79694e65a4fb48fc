"""The cells at one time: particles, their density, its gradient and its integral."""

import secrets
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, Field

from serving.api.question import GRADIENT_WORK, Asked, Assessed, Nested, Question
from serving.api.together import Densities, Particles
from serving.api.values import Count, Counts, Places, Strict
from serving.transport.answers import Answer
from serving.transport.call import Call
from serving.transport.openapi import with_npy
from serving.transport.route import guarded_router
from surrogate.engines import noise

router = guarded_router("Cells")


class Drawn(Strict):
    n: Annotated[Count, Field(description="The number of cells.")]
    seed: Annotated[
        Counts | None, Field(description="One for all queries, or one for each. By default each draws its own.")
    ] = None

    def seeds(self, shape: tuple[int, ...]) -> noise.Seeds:
        """For a batch of this shape."""
        if self.seed is None and not shape:
            return secrets.randbits(53)  # A double holds 53 bits, so any client can.
        return noise.as_seeds(self.seed, shape)


class Seeded(BaseModel):
    seed: Annotated[int | Nested, Field(description="The seed that gives these cells again.")]


class SampleRequest(Drawn, Asked):
    """The first `n` cells of the seed's sequence."""


class SampleResponse(Seeded, Assessed):
    particles: Annotated[Nested, Field(description="One row for each cell.")]


@router.post("/sample", response_model=SampleResponse, openapi_extra=with_npy("seed"))
async def sample(call: Call, body: SampleRequest) -> Answer:
    """Draw particles"""
    question = Question.of(call, body, "sample")
    seed = body.seeds(question.query.shape)
    question.limit(body.n, "n")
    return await question.answer_together(Particles(body.n), lambda: seed, body.n, seed=seed)


class DensityRequest(Places, Asked):
    """Give either `points`, one row each, or `grid`."""


class DensityResponse(Assessed):
    density: Annotated[Nested, Field(description="One value for each point, or lists in the shape of the grid.")]
    log_density: Annotated[Nested, Field(description="null where the density is zero.")]


@router.post("/density", response_model=DensityResponse, openapi_extra=with_npy(takes=DensityRequest))
async def density(call: Call, body: DensityRequest) -> Answer:
    """Evaluate the cell density at points or on a grid"""
    question = Question.of(call, body, "density")
    points, count = await question.places(body)
    kinds = ("density",) if question.as_npy else ("density", "log_density")
    return await question.answer_together(Densities(kinds), points, count)


class GradientResponse(Assessed):
    gradient: Annotated[dict[str, Nested], Field(description="By `x`, a row for each point, `t` and each parameter.")]


@router.post("/gradient", response_model=GradientResponse, openapi_extra=with_npy("columns", takes=DensityRequest))
async def gradient(call: Call, body: DensityRequest) -> Answer:
    """Differentiate the log-density by the position, the time and every parameter"""
    question = Question.of(call, body, "density")
    model, query = question.model, question.query
    points, count = await question.places(body, weight=1 + len(query))

    def compute() -> dict[str, Any]:
        by = model.evaluate("gradient", points(), query)
        if question.as_npy:
            return {"gradient": np.concatenate([by["x"], *(by[name][..., None] for name in query)], axis=-1)}
        return {"gradient": {name: by[name] for name in ("x", *query)}}

    columns = {"columns": [*"xyz"[: model.dim], *query]} if question.as_npy else {}
    return await question.answer(compute, GRADIENT_WORK * count, **columns)


class PopulationRequest(Asked):
    """One population at some times and parameters."""


class PopulationResponse(Assessed):
    population: Annotated[float | Nested, Field(description="The density's integral.")]


@router.post("/population", response_model=PopulationResponse, openapi_extra=with_npy())
async def population(call: Call, body: PopulationRequest) -> Answer:
    """Integrate the density over all space"""
    question = Question.of(call, body, "sample")
    return await question.answer(lambda: {"population": question.model.total(question.query)}, 0)
