"""The models themselves."""

import math
from collections.abc import Iterator
from functools import cache
from typing import Annotated, Any

import numpy as np
from fastapi import Response
from pydantic import BaseModel, Field, SkipValidation

from serving.api.values import Grid
from serving.transport.answers import Answer, json_answer
from serving.transport.call import Call
from serving.transport.openapi import BINARY
from serving.transport.route import guarded_router
from surrogate import Model, Problem
from surrogate.bundles import bundle
from surrogate.bundles.manifest import CoreErrors, Errors, FamilyErrors

FILE = "application/octet-stream"
SIDES = {1: 256, 2: 32, 3: 16}  # the nodes along each axis of the default grid
SCOUTS = 200  # cells that are drawn to find their reach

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
    errors: Annotated[
        CoreErrors | Errors | dict[str, Any] | None, Field(description="A table or, for a family, an overview.")
    ]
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
    return json_answer(ModelsResponse(default=call.catalog.default, models=descriptions).model_dump(mode="json"))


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
        grid=_covering_grid(model),
        device=model.device,
        engine=model.engine,
        checksum=model.checksum,
    )


def _covering_grid(model: Model) -> Grid:
    """All of a bounded axis, and along an open one the reach of the cells for every corner of the ranges."""
    family = model.problem
    ends = np.array([end for problem in family.corners() for end in _reach(problem)])
    if family.flow and family.flow.velocity:  # Only the cells can tell where a formula takes them.
        corners = family.parameters.corners()
        values = {name: [corner[name] for corner in corners] for name in family.parameters}
        query = model.query(np.linspace(0, family.final_time, 5)[:, None], **values)
        ends = np.vstack([ends, model.draw(SCOUTS, query, seed=0).reshape(-1, model.dim)])
    box = [
        (round(along.min().item(), 6), round(along.max().item(), 6)) if axis.kind == "open" else axis[:2]
        for axis, along in zip(family.axes, ends.T, strict=True)
    ]
    return Grid(lower=[low for low, _ in box], upper=[high for _, high in box], shape=[SIDES[model.dim]] * model.dim)


def _reach(problem: Problem) -> Iterator[list[float]]:
    """The corners of a box around each part of the start, widened by three diffusion lengths and along x by a flow."""
    start, flow = problem.equation.start, problem.flow
    spread = 3 * math.sqrt(2 * problem.mu * problem.final_time) + start.margin
    carried = 0.0 if flow and flow.velocity else problem.amplitude * problem.final_time
    shifts = (0, carried) if flow and flow.kind == "shear" else (-carried, carried)
    for part in start.components:
        (x, *others), reach = part.center, (part.radius or 3 * part.size) + spread
        yield [x - reach + min(shifts), *(y - reach for y in others)]
        yield [x + reach + max(shifts), *(y + reach for y in others)]
