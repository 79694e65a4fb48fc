"""What the native routes share: a model and a query or a batch of them going in, their assessment coming out."""

import math
from collections.abc import Callable
from dataclasses import fields, replace
from functools import partial
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BaseModel, Field

from serving.api import together
from serving.api.values import About, Batch, Places
from serving.transport.answers import Answer, json_answer, npy_answer
from serving.transport.call import Call
from serving.transport.errors import enforce
from surrogate import Assessment, InputError, Model
from surrogate.points import check_finite
from surrogate.query import Query

QUERY_WORK = 2_000  # What a query costs before its first point, its assessment included, in densities.
GRADIENT_WORK = 5  # densities for the gradient at a point

Nested = list[Any]  # lists of lists, as deep as the batch and the points have axes


class Chosen(About):
    model: Annotated[str | None, Field(description="A served model; the first one when left out.")] = None
    A: Annotated[Batch | None, Field(description="The flow amplitude, which may also stand in `parameters`.")] = None
    parameters: dict[str, Batch] = Field({}, description="By name. One with a default may be left out.")

    def chosen(self, call: Call) -> Model:
        return call.model(self.model, self.engine, self.tolerance, self.of)

    def given(self, model: Model) -> dict[str, Any]:
        """The parameters that the request gives, wherever they stand."""
        if self.A is not None and "A" in self.parameters:
            raise InputError("A: given twice, at the top and in parameters")
        given = self.parameters if self.A is None else {"A": self.A} | self.parameters
        model.parameters.require(given)
        return given


class Asked(Chosen):
    t: Annotated[Batch, Field(description="The time. It and the parameters may be lists, which broadcast to a batch.")]


class Assessed(BaseModel):
    """For a batch, each of these is a list with one entry for each query."""

    extrapolated: Annotated[bool | Nested, Field(description="Whether a parameter is outside its trained range.")]
    expected_error: Annotated[
        float | Nested | None, Field(description="The total-variation distance to the truth; null where unmeasured.")
    ]
    warnings: list[str] | list[Nested]
    usable: Annotated[bool | Nested, Field(description="False only where a loose tolerance lets a bad answer pass.")]
    core_shift: Annotated[float | Nested | None, Field(description="How far a sharp core may lie from its true place.")]
    shape_error: Annotated[float | Nested | None, Field(description="The distance after moving the core there.")]
    answered_by: Literal["network", "solver"] | Nested


class Question:
    """A request's model and checked query, within the limits. Its answer is judged as `what`, one of the `MEASURES`."""

    def __init__(self, call: Call, model: Model, query: Query, what: str) -> None:
        self.call, self.model, self.query, self.what = call, model, query, what
        self.queries, self.as_npy = math.prod(query.shape), call.wants_npy
        enforce(call.settings, "max_queries", self.queries, "batch")

    @classmethod
    def of(cls, call: Call, body: Asked, what: str) -> Self:
        model = body.chosen(call)
        model.chosen("field" if what.startswith("chemical") else "population")
        return cls(call, model, model.query(body.t, **body.given(model)), what)

    def limit(self, points: int, field: str) -> None:
        """Refuse an answer of this many points for each query, if that is too many."""
        field = field if self.queries == 1 else f"{field}, for {self.queries} queries"
        self.call.limit_points(self.queries * points, field, as_json=not self.as_npy)

    async def places(self, body: Places, weight: int = 1) -> tuple[Callable[[], np.ndarray], int]:
        """A function that gives the points, and their number. Each counts `weight` times against the limits."""
        field = body.field if weight == 1 else f"{body.field}, counted {weight} times"
        if self.call.sends_npy:
            points = await self.call.points(self.model.dim, lambda count: self.limit(weight * count, field))
            count = points.size // self.model.dim
            await self.call.check(partial(check_finite, points.reshape(-1, self.model.dim)), count // 100)
            return lambda: points, count
        self.call.limit_points(body.count, body.field, as_json=body.points is not None)
        self.limit(weight * body.count, field)
        return await self.call.check(partial(body.checked, self.model.dim), len(body.points or ())), body.count

    async def answer(self, compute: Callable[[], dict[str, Any]], work: float, **extra: Any) -> Answer:
        """Send the fields that `compute` gives, and the `extra` ones. `work` is that of one query."""

        def job() -> Answer:
            return self._reply(extra, compute(), self.model.assessment(self.what, self.query))

        return await self.call.run(job, self.queries * (QUERY_WORK + work))

    async def answer_together(
        self, job: together.Particles | together.Densities, own: Callable[[], Any], work: float, **extra: Any
    ) -> Answer:
        """`answer`, in one batch with any like requests that are waiting."""
        reply, work = partial(self._reply, extra), self.queries * (QUERY_WORK + work)
        return await together.answer(self.call, self.model, job, self.query, own, reply, work)

    def _reply(self, extra: dict[str, Any], values: dict[str, Any], assessed: Any) -> Answer:
        """As `.npy`, only the first of the values is sent. Any array among the other fields follows it, as JSON."""
        if isinstance(assessed, Assessment):
            each, overall = {}, vars(assessed)
        else:
            each, overall = _by_field(assessed), vars(worst_of(assessed))
        if self.as_npy:
            arrays = {name: value for name, value in extra.items() if isinstance(value, np.ndarray)}
            short = {name: value for name, value in extra.items() if name not in arrays}
            return npy_answer(next(iter(values.values())), short | overall, trailer=arrays | each)
        return json_answer(values | extra | (each or overall))


def _by_field(assessments: np.ndarray) -> dict[str, Nested]:
    return {field.name: np.frompyfunc(getattr, 2, 1)(assessments, field.name).tolist() for field in fields(Assessment)}


def worst_of(batch: np.ndarray) -> Assessment:
    """What holds for a whole batch, with the warnings of its least trustworthy query."""

    def doubt(error: float | None) -> float:
        return math.inf if error is None else error

    assessments = batch.ravel().tolist()
    worst = max(assessments, key=lambda each: (not each.usable, bool(each.warnings), doubt(each.expected_error)))
    return replace(
        worst,
        extrapolated=any(each.extrapolated for each in assessments),
        expected_error=max((each.expected_error for each in assessments), key=doubt),
        core_shift=max((each.core_shift for each in assessments if each.core_shift is not None), default=None),
        shape_error=max((each.shape_error for each in assessments), key=doubt),
        answered_by="solver" if any(each.answered_by == "solver" for each in assessments) else "network",
    )
