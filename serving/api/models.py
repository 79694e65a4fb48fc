"""The models themselves."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from itertools import product
from typing import Annotated, Any, Self

import numpy as np
from fastapi import Response
from pydantic import BaseModel, Field, SkipValidation

from serving.api.values import Nodes
from serving.catalog import Catalog
from serving.transport.answers import Answer, json_answer
from serving.transport.call import Call
from serving.transport.errors import Refusal
from serving.transport.openapi import BINARY
from serving.transport.route import guarded_router
from surrogate import InputError, Model, Problem
from surrogate.physics.parameters import Parameter
from surrogate.solvers import budget

FILE = "application/octet-stream"
SIDES = {1: 256, 2: 32, 3: 16}  # the nodes along each axis of the default grid
SCOUTS = 200  # cells that are drawn to find their reach
SCOUTING = 2e9  # units of the solver's work for that, which the service's start waits for

router = guarded_router("Models")


class ParameterDescription(BaseModel):
    range: Annotated[tuple[float, float], Field(description="What was trained on, and what bounds a fit.")]
    allowed: Annotated[
        tuple[float | None, float | None], Field(description="What a query may name; null where it has no end.")
    ]
    default: float | None
    description: str

    @classmethod
    def of(cls, each: Parameter) -> Self:
        low, high = (end if math.isfinite(end) else None for end in each.allowed)
        return cls(range=each.range, allowed=(low, high), default=each.default, description=each.description)


class ModelDescription(BaseModel):
    name: str
    problem: SkipValidation[Problem]  # A stored one may have a name that a new one may not.
    cells: Annotated[tuple[str, ...], Field(description="The names of the populations.")]
    fields: tuple[str, ...]
    time: ParameterDescription
    parameters: Annotated[dict[str, ParameterDescription], Field(description="In the order of UM-Bridge's input.")]
    errors: Annotated[
        dict[str, Any] | None,
        Field(description="An overview of a network's measured errors."),
    ]
    grid: Annotated[Nodes, Field(description="A grid that covers the cells, and UM-Bridge's default.")]
    device: str
    engine: str
    tolerance: Annotated[float, Field(description="That of a request which names none.")]
    graphs: Annotated[list[str], Field(description="The ONNX files of a trained model.")]
    checksum: Annotated[str, Field(description="SHA-256 of the graphs or, on the solver, of the problem.")]


class ModelsResponse(BaseModel):
    default: str
    models: list[ModelDescription]


@router.get("/models", response_model=ModelsResponse)
async def models(call: Call) -> Answer:
    """List each model's problem, parts, parameters and measured errors"""
    return call.app.state.listing


@router.get("/models/{name}/{graph}", response_class=Response, responses={200: {"content": {FILE: BINARY}}})
async def onnx_graph(call: Call, name: str, graph: str) -> Answer:
    """Download one of a trained model's ONNX graphs"""
    graphs = call.catalog.graphs[call.catalog.find(name, "name").name]
    if not graphs:
        raise Refusal("NotFound", f"model {name!r} is not trained, so it has no graphs: `surrogate train` makes them")
    if graph not in graphs:
        raise Refusal("NotFound", f"graph: model {name!r} has no {graph!r}; choose one of {', '.join(graphs)}")
    return Answer(graphs[graph], media_type=FILE)


def listing(catalog: Catalog) -> Answer:
    descriptions = [_description(model, list(catalog.graphs[name])) for name, model in catalog.models.items()]
    return json_answer(ModelsResponse(default=catalog.default, models=descriptions).model_dump(mode="json"))


def _description(model: Model, graphs: list[str]) -> ModelDescription:
    errors = model.manifest.errors if model.manifest and model.engine != "solver" else None
    return ModelDescription(
        name=model.name,
        problem=model.problem,
        cells=model.cells,
        fields=model.fields,
        time=ParameterDescription.of(model.time),
        parameters={name: ParameterDescription.of(each) for name, each in model.parameters.items()},
        errors=errors.overview(model.problem) if errors else None,
        grid=covering_grid(model),
        device=model.device,
        engine=model.engine,
        tolerance=model.tolerance,
        graphs=graphs,
        checksum=model.checksum,
    )


@cache
def covering_grid(model: Model) -> Nodes:
    """All of a bounded axis, and along an open one the reach of the cells."""
    family = model.problem
    ends = [end for member in family.corners() for end in _reach(member)] if family.is_classical else []
    if not family.equation.is_closed and (not family.is_classical or (family.flow and family.flow.velocity)):
        ends += _scouts(model)  # Only the cells can tell where a formula takes them.
    ends = ends or [[-1.0] * model.dim, [1.0] * model.dim]
    box = [
        (float(f"{min(along):.7g}"), float(f"{max(along):.7g}")) if axis.kind == "open" else axis[:2]
        for axis, along in zip(family.axes, zip(*ends, strict=True), strict=True)
    ]
    return Nodes(lower=[low for low, _ in box], upper=[high for _, high in box], shape=[SIDES[model.dim]] * model.dim)


def _reach(problem: Problem) -> Iterator[list[float]]:
    """The corners of a box around each part of the start, widened by three diffusion lengths and along x by a flow."""
    equation, flow = problem.classical, problem.flow
    spread = 3 * math.sqrt(2 * equation.mu * problem.final_time) + equation.start.margin
    carried = 0.0 if flow and flow.velocity else problem.amplitude * problem.final_time
    shifts = (0, carried) if flow and flow.kind == "shear" else (-carried, carried)
    for part in equation.start.components:
        x, *others = part.center
        reach = (part.radius or 3 * part.size) + spread
        yield [x - reach + min(shifts), *(y - reach for y in others)]
        yield [x + reach + max(shifts), *(y + reach for y in others)]


def _scouts(model: Model) -> list[list[float]]:
    """The corners of boxes around some cells: for a network at every corner of the ranges, and else of one run."""
    members = [model.parameters.typical()] if model.engine == "solver" else model.parameters.corners()
    values = {name: [member[name] for member in members] for name in model.parameters}
    ends = []
    with budget.limited(SCOUTING):
        for t, of in product(np.linspace(0, model.problem.final_time, 5), model.cells):
            with suppress(InputError):  # There may be no cells yet, or the solver may not get so far.
                cells = model.network().part(of).draw(SCOUTS, model.query(t, **values), seed=0).reshape(-1, model.dim)
                margin = 0.15 * np.ptp(cells, axis=0)
                ends += [(cells.min(0) - margin).tolist(), (cells.max(0) + margin).tolist()]
    return ends
