"""The models themselves."""

import math
from functools import cache
from typing import Annotated, Any

from fastapi import Response
from pydantic import BaseModel, Field, SkipValidation

from serving.api.values import Grid
from serving.transport.answers import Answer, json_answer
from serving.transport.call import Call
from serving.transport.openapi import BINARY
from serving.transport.route import guarded_router
from surrogate import Model, Problem
from surrogate.bundles import bundle
from surrogate.bundles.manifest import Errors, FamilyErrors

FILE = "application/octet-stream"

router = guarded_router("Models")


class Ranges(BaseModel):
    """The allowed t. The other two repeat what `parameters` says of A, where there is one."""

    t: tuple[float, float]
    A: tuple[float, float] | None
    trained_A: tuple[float, float] | None


class ParameterDescription(BaseModel):
    range: Annotated[tuple[float, float], Field(description="What was trained on.")]
    allowed: Annotated[tuple[float, float], Field(description="What a query may name.")]
    default: float | None


class ModelDescription(BaseModel):
    name: str
    problem: SkipValidation[Problem]  # A stored one may have a name that a new one may not.
    parameters: Annotated[dict[str, ParameterDescription], Field(description="In the order of UM-Bridge's input.")]
    ranges: Ranges
    errors: Annotated[Errors | dict[str, Any] | None, Field(description="A table or, for a family, an overview.")]
    grid: Annotated[Grid, Field(description="A grid that covers the cells, and UM-Bridge's default.")]
    device: str
    engine: str
    checksum: Annotated[str, Field(description="SHA-256 of the two graphs.")]


class ModelsResponse(BaseModel):
    default: str
    models: list[ModelDescription]


@router.get("/models", response_model=ModelsResponse)
async def models(call: Call) -> Answer:
    """List each model's problem, parameters and measured errors"""
    descriptions = [describe(model) for model in call.catalog.models.values()]
    return json_answer(ModelsResponse(default=call.catalog.default, models=descriptions).model_dump())


@router.get("/models/{name}/sample.onnx", response_class=Response, responses={200: {"content": {FILE: BINARY}}})
async def sample_graph(call: Call, name: str) -> Answer:
    """Download the ONNX graph that draws particles"""
    return _graph(call, name, bundle.SAMPLE)


@router.get("/models/{name}/log_density.onnx", response_class=Response, responses={200: {"content": {FILE: BINARY}}})
async def log_density_graph(call: Call, name: str) -> Answer:
    """Download the ONNX graph of the log-density"""
    return _graph(call, name, bundle.LOG_DENSITY)


def _graph(call: Call, name: str, file: str) -> Answer:
    return Answer(call.catalog.graphs[call.catalog.find(name, "name").name, file], media_type=FILE)


@cache
def describe(model: Model) -> ModelDescription:
    amplitude, errors = model.parameters.get("A"), model.manifest.errors
    return ModelDescription(
        name=model.name,
        problem=model.problem,
        parameters={
            name: ParameterDescription.model_validate(each, from_attributes=True)
            for name, each in model.parameters.items()
        },
        ranges=Ranges(
            t=model.problem.time.range,
            A=amplitude.allowed if amplitude else None,
            trained_A=amplitude.range if amplitude else None,
        ),
        errors=errors.overview(model.problem) if isinstance(errors, FamilyErrors) else errors,
        grid=_covering_grid(model.problem),
        device=model.device,
        engine=model.engine,
        checksum=model.checksum,
    )


def _covering_grid(family: Problem) -> Grid:
    """A box around the start, widened by three diffusion lengths and, along x, by the flow, for every corner."""
    ends = []
    for problem in family.corners():
        spread = 3 * math.sqrt(2 * problem.mu * problem.final_time)
        downstream = problem.amplitude * problem.final_time
        upstream = 0 if problem.flow and problem.flow.kind == "shear" else downstream
        for part in problem.start:
            (x, *others), reach = part.center, (part.radius or 3 * part.size) + spread
            ends.append([x - reach - upstream, *(y - reach for y in others)])
            ends.append([x + reach + downstream, *(y + reach for y in others)])
    axes = list(zip(*ends, strict=True))
    return Grid(
        lower=[round(min(axis), 6) for axis in axes],
        upper=[round(max(axis), 6) for axis in axes],
        shape=[32, 32] if family.dim == 2 else [16, 16, 16],
    )
