"""What follows from the density: the chemical, the drift, summaries and the time of collapse."""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat

from serving.api.cells import DensityRequest
from serving.api.question import Asked, Assessed, Chosen, Nested, Question
from serving.api.values import Batch, Corner
from serving.transport.answers import Answer
from serving.transport.call import Call
from serving.transport.openapi import with_npy
from serving.transport.route import guarded_router
from surrogate import InputError, Model, derived

# The costs below are in densities, by the model's dimension where they depend on it.
TABLE_WORK = {1: 200_000, 2: 4_000_000, 3: 60_000_000}  # of the table from which a query's chemical is read
POINT_WORK = {1: 10, 2: 25, 3: 100}  # of reading it at a point
COLLAPSE_WORK = {1: 100_000, 2: 150_000, 3: 400_000}  # of the search for a time of collapse

router = guarded_router("Fields")


class FieldRequest(DensityRequest):
    """Give either `points`, one row each, or `grid`. Here `of` names a field."""


class ChemicalResponse(Assessed):
    chemical: Annotated[Nested, Field(description="One value for each point, or lists in the shape of the grid.")]


@router.post("/chemical", response_model=ChemicalResponse, openapi_extra=with_npy(takes=FieldRequest))
async def chemical(call: Call, body: FieldRequest) -> Answer:
    """Evaluate the chemical at points or on a grid"""
    return await _sensed(call, body, "chemical")


class ChemicalGradientResponse(Assessed):
    chemical_gradient: Annotated[Nested, Field(description="One row for each point.")]


@router.post("/chemical_gradient", response_model=ChemicalGradientResponse, openapi_extra=with_npy(takes=FieldRequest))
async def chemical_gradient(call: Call, body: FieldRequest) -> Answer:
    """Evaluate the chemical's gradient at points or on a grid"""
    return await _sensed(call, body, "chemical_gradient")


class DriftResponse(Assessed):
    drift: Annotated[Nested, Field(description="One row for each point.")]


@router.post("/drift", response_model=DriftResponse, openapi_extra=with_npy(takes=DensityRequest))
async def drift(call: Call, body: DensityRequest) -> Answer:
    """Evaluate a cell's mean velocity at points or on a grid"""
    return await _sensed(call, body, "drift")


async def _sensed(call: Call, body: DensityRequest, what: str) -> Answer:
    question = Question.of(call, body, what)
    method = getattr(question.model, what)
    points, count = await question.places(body)
    work = field_work(question.model, count)
    return await question.answer(lambda: {what: method(points(), **question.query)}, work)


def field_work(model: Model, points: int) -> int:
    """The cost of one query's field. It needs a table unless the solver or the network has it."""
    equation = model.problem.equation
    may_be_instant = model.problem.is_classical or any(field.instant for field in equation.fields.values())
    is_derived = model.engine != "solver" and model.problem.is_classical
    needs_table = is_derived or (equation.is_free and may_be_instant)
    return needs_table * TABLE_WORK[model.dim] + POINT_WORK[model.dim] * points


class SummaryRequest(Asked):
    radii: list[NonNegativeFloat] = Field([], fail_fast=True, description="The radii to give the mass inside.")
    origin: Annotated[Corner | None, Field(description="Their centre; by default, the cells' mean.")] = None


class SummaryResponse(Assessed):
    mean: Nested
    covariance: Nested
    peak: Annotated[float | Nested, Field(description="The highest density.")]
    peak_position: Nested
    mass_inside: Annotated[Nested, Field(description="One mass for each radius.")]


@router.post("/summary", response_model=SummaryResponse)
async def summary(call: Call, body: SummaryRequest) -> Answer:
    """Give the cells' mean, covariance and peak, and the mass inside some radii"""
    question = Question.of(call, body, "sample")
    question.as_npy = False  # It is several small arrays.
    model = question.model
    if body.origin and len(body.origin) != model.dim:
        raise InputError(f"origin = {body.origin} must be a point of {model.dim} coordinates")
    work = (1 + len(body.radii)) * derived.NODES[model.dim]
    return await question.answer(
        lambda: vars(model.summary(radii=body.radii, origin=body.origin, **question.query)), work
    )


class CollapseRequest(Chosen):
    peak: Annotated[
        Batch | None, Field(description="The peak density that counts as collapse; by default 100 times the start's.")
    ] = None


class CollapseResponse(Assessed):
    """The assessment is that of the density at the time of collapse, or at the final time if there is none."""

    collapse_time: Annotated[float | Nested | None, Field(description="Null if there is none by the final time.")]


@router.post("/collapse_time", response_model=CollapseResponse)
async def collapse_time(call: Call, body: CollapseRequest) -> Answer:
    """Give the first time at which the peak density reaches a height"""
    model = body.chosen(call)
    model.chosen("population")
    given, final = body.given(model), model.problem.final_time
    question = Question(call, model, derived.collapse.batch(model, body.peak, given), "sample")
    question.as_npy = False  # It has no null.

    def compute() -> dict[str, np.ndarray]:
        times = derived.collapse_time(model, peak=body.peak, **given)
        question.query = model.query(np.minimum(times, final), **given)
        return {"collapse_time": times}

    return await question.answer(compute, COLLAPSE_WORK[model.dim])
