"""Parameters from observed cells or profiles."""

import math
from dataclasses import asdict
from functools import partial
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import BeforeValidator, Field

from serving.api.fields import POINT_WORK, TABLE_WORK
from serving.api.question import GRADIENT_WORK, Chosen
from serving.api.values import Batch, Rows, Strict, Vector, as_array
from serving.transport.answers import Answer, json_answer
from serving.transport.call import Call
from serving.transport.errors import enforce
from serving.transport.lanes import LARGE_WORK
from serving.transport.openapi import with_npy
from serving.transport.route import guarded_router
from surrogate import Fit, InputError, Model, Profiles
from surrogate.inference.cells import CellStudy, Method
from surrogate.inference.cores import may_have_core
from surrogate.inference.estimate import prepare
from surrogate.inference.positions.densities import view_rule
from surrogate.inference.positions.likelihood import MOVES
from surrogate.inference.profiles.bins import ACROSS, ORDER
from surrogate.inference.profiles.study import ProfileStudy
from surrogate.inference.steps.transitions import MOMENTS, ROUGH_MOMENTS
from surrogate.inference.study import Study
from surrogate.tables.units import Units

MOST_SETS = 16  # of profiles
FRAME_WORK = 100  # densities that each distinct time adds to a pass over the cells
TABLE_SHARE = 4  # The price of a chemical's table is that of a collapsed core, which is so many times the usual one.

router = guarded_router("Inference")


def _split(value: Any) -> Any:
    return value.split(",") if isinstance(value, str) else value


Names = Annotated[list[str], Field(max_length=64, fail_fast=True), BeforeValidator(_split)]
Values = Annotated[list[float | None], Field(fail_fast=True)] | None


class Measured(Strict):
    """One set of profiles, with exactly one of `density`, `count` and `intensity`. A null is left out."""

    x: Annotated[Batch, Field(description="The bins' centres: a number or a row for each.")]
    t: Annotated[Batch | None, Field(description="The time: one number, or one for each bin.")] = None
    density: Values = None
    count: Values = None
    intensity: Values = None
    of: Annotated[str | None, Field(description="The population or field that was measured.")] = None
    groups: Annotated[Vector | None, Field(description="Each bin's replicate, as a number.")] = None
    width: Annotated[Batch | None, Field(description="That of the bins; by default, their spacing.")] = None
    axes: Annotated[str | None, Field(description="What `x` holds, such as `y`, or `r` for the radius.")] = None

    @property
    def size(self) -> int:
        return len(np.atleast_1d(self.x))


class Observed(Chosen):
    """Observed cells, or else profiles. `A` and `parameters` hold what is known."""

    points: Annotated[Rows | None, Field(description="One row for each observed cell.")] = None
    profiles: Annotated[
        list[Measured] | None, Field(min_length=1, max_length=MOST_SETS, description="In place of `points`.")
    ] = None
    initial: Annotated[Literal["data"] | None, Field(description="`data` starts from the first frame.")] = None
    t: Annotated[Batch | None, Field(description="The time: one number, or one for each cell.")] = None
    tracks: Annotated[Batch | None, Field(description="Each cell's track number.")] = None
    columns: Annotated[
        Names | None, Field(description="What a row holds, if more than a position: x, y, z, t and track in any order.")
    ] = None
    free: Annotated[
        Names | None, Field(description="What to estimate; by default, whatever is not given and has no default.")
    ] = None
    method: Annotated[Method, Field(description="Fit where the cells are, or how tracked cells move.")] = "positions"
    view: Annotated[Rows | None, Field(description="The field of view: [low, high] along each axis.")] = None
    units: Annotated[Units | None, Field(description="The units of the positions, the times and the view.")] = None

    def width(self, model: Model) -> int:
        """The length of a row."""
        axes, names = list("xyz"[: model.dim]), self.columns
        if names and sorted(names) != sorted({*axes, *{"t", "track"}.intersection(names)}):
            raise InputError(f"columns: must name {', '.join(axes)} and may name t and track, once each, not {names}")
        return len(names or axes)

    def chosen(self, call: Call) -> Model:
        return call.model(self.model, "solver" if self.initial else self.engine, self.tolerance, self.of)

    @property
    def size(self) -> int:
        """How many cells or bins the JSON holds."""
        return len(self.points or []) + sum(each.size for each in self.profiles or [])

    def arguments(self, model: Model, rows: np.ndarray | None = None) -> dict[str, Any]:
        """Those of `model.fit` and `model.likelihood`. `rows` are cells that came beside the JSON."""
        if rows is None and self.points is not None:
            rows = as_array(self.points, self.width(model))
        if (rows is None) == (self.profiles is None):
            raise InputError("points: either the observed cells or else `profiles` are required")
        if rows is None:
            data = {"x": [Profiles(**dict(each)) for each in self.profiles or []], "t": self.t, "tracks": self.tracks}
        else:
            data = self._cells(model, rows)
        options = {"free": self.free, "method": self.method, "view": self.view, "units": self.units}
        return data | options | ({"initial": self.initial} if self.initial else {}) | self.given(model)

    def _cells(self, model: Model, rows: np.ndarray) -> dict[str, Any]:
        axes, rows = "xyz"[: model.dim], rows.reshape(-1, rows.shape[-1])
        column = dict(zip(self.columns or axes, rows.T, strict=True))
        for name, value in (("t", self.t), ("track", self.tracks)):
            if name in column and value is not None:
                raise InputError(f"columns: {name} is given twice, as a column and as a field")
        if (t := column.get("t", self.t)) is None:
            raise InputError("t: required, as one number, one for each cell, or one of the columns")
        x, tracks = np.column_stack([column[axis] for axis in axes]), column.get("track", self.tracks)
        return {"x": x, "t": t, "tracks": tracks}


def limit_cells(call: Call, count: int) -> None:
    enforce(call.settings, "max_fit_points", count, "points")


def pass_work(study: Study) -> int:
    """The cost of one value of the likelihood, in densities."""
    if isinstance(study, ProfileStudy):
        return _profiles_work(study)
    assert isinstance(study, CellStudy)
    if study.method == "steps":
        return _drift_work(study, MOMENTS[study.model.dim])
    return _positions_work(study) * (MOVES * GRADIENT_WORK if may_have_core(study) else 1)


def _profiles_work(study: ProfileStudy) -> int:
    """A bin is read at a few nodes along each of its axes, and at many across the others."""
    work = FRAME_WORK * len(study.times)
    for series in study.series:
        own = len(series.data.axes)
        work += len(series.fitted) * ORDER[own] ** own * ACROSS ** (study.model.dim - own)
    return work


def _positions_work(study: CellStudy) -> int:
    nodes = 0 if study.view is None else len(view_rule(study, study.view, 1)[0])
    return len(study.x) + len(study.times) * (FRAME_WORK + nodes)


def fit_work(study: Study) -> int:
    """What a fit of k free parameters costs.

    One of positions takes up to 100 + 60 k gradients, and simulates cells. One of steps usually takes two linear
    expansions of the drift and a quadratic one. With a core, each gradient is that of several moves of the cells.
    """
    k = len(study.free)
    if isinstance(study, ProfileStudy):
        return (100 + 60 * k) * _profiles_work(study) + LARGE_WORK
    assert isinstance(study, CellStudy)
    search = (100 + 60 * k) * GRADIENT_WORK * _positions_work(study)
    with_core = MOVES * search if may_have_core(study) else 0
    if study.method == "steps":
        return 2 * (k + 2) * _drift_work(study, ROUGH_MOMENTS) + math.comb(k + 2, 2) * pass_work(study) + with_core
    return search + LARGE_WORK + with_core


def _drift_work(study: CellStudy, moments: int) -> int:
    """The drift comes from a table for each moment, and is read at 2 dim points around each step."""
    dim = study.model.dim
    return moments * TABLE_WORK[dim] // TABLE_SHARE + 2 * dim * POINT_WORK[dim] * len(study.x)


class FitRequest(Observed):
    """Observed cells or profiles, and what to estimate from them."""


@router.post("/fit", response_model=Fit, openapi_extra=with_npy(takes=FitRequest, gives=False))
async def fit(call: Call, body: FitRequest) -> Answer:
    """Estimate parameters from observed cells or profiles"""
    model = body.chosen(call)
    limit_cells(call, body.size)
    rows = await call.points(body.width(model), partial(limit_cells, call)) if call.sends_npy else None
    arguments = await call.ticket.check(lambda: body.arguments(model, rows))
    work = await call.ticket.check(lambda: fit_work(prepare(model, **arguments)))
    return json_answer(asdict(await call.run(lambda: model.fit(**arguments), work)))
