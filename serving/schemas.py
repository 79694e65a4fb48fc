"""The requests and responses of the native routes. Their docstrings and descriptions go into the OpenAPI document."""

import math
from itertools import chain
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from surrogate import InputError, Problem
from surrogate.manifest import Errors

_FLOAT32_MAX = float(np.finfo(np.float32).max)


def _whole(value: Any) -> Any:
    """JSON has one kind of number, so 1e6 is as whole as 1000000."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Count = Annotated[int, Field(ge=0, le=2**64 - 1), BeforeValidator(_whole)]
Vector = Annotated[list[float], Field(fail_fast=True)]
Rows = Annotated[list[Vector], Field(fail_fast=True)]
Corner = Annotated[Vector, Field(min_length=2, max_length=3)]
ModelName = Annotated[str | None, Field(description="A served model; the first one when left out.")]
Time = Annotated[float, Field(description="The time, from 0 to the model's final time.", examples=[0.02])]
Amplitude = Annotated[float | None, Field(description="The flow amplitude, for models that have one.", examples=[150])]


class Strict(BaseModel):
    """Refuses unknown fields, NaN, infinities, and strings or booleans in place of numbers."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _has_known_fields(cls, given: Any) -> Any:
        fields = cls.model_fields
        if cls.model_config["extra"] == "forbid" and isinstance(given, dict) and (unknown := given.keys() - fields):
            raise ValueError(f"unknown field {min(unknown)!r}; the fields are {', '.join(fields)}")
        return given


class Grid(Strict):
    """`shape[k]` evenly spaced nodes from `lower[k]` to `upper[k]` along axis k, both ends included."""

    lower: Corner
    upper: Corner
    shape: Annotated[
        list[Annotated[int, Field(ge=1, le=2**64 - 1), BeforeValidator(_whole)]], Field(min_length=2, max_length=3)
    ]

    @model_validator(mode="after")
    def _is_a_box(self) -> Self:
        if not len(self.lower) == len(self.upper) == len(self.shape):
            raise ValueError("lower, upper and shape must have the same length")
        if not all(
            -_FLOAT32_MAX <= low <= high <= _FLOAT32_MAX for low, high in zip(self.lower, self.upper, strict=True)
        ):
            raise ValueError(f"needs {-_FLOAT32_MAX:.2g} <= lower <= upper <= {_FLOAT32_MAX:.2g} along each axis")
        return self

    def nodes(self) -> np.ndarray:
        nodes = np.empty((*self.shape, len(self.shape)), np.float32)
        axes = map(np.linspace, self.lower, self.upper, self.shape)
        for axis, values in enumerate(np.meshgrid(*axes, indexing="ij", sparse=True)):
            nodes[..., axis] = values
        return nodes


class Places(Strict):
    """Where to evaluate the density: at `points`, one row each, or on a `grid`."""

    points: Rows | None = None
    grid: Grid | None = None

    @model_validator(mode="after")
    def _not_both(self) -> Self:
        if self.points is not None and self.grid is not None:
            raise ValueError("give either points or grid, not both")
        return self

    @property
    def field(self) -> str:
        return "grid" if self.grid else "points"

    @property
    def count(self) -> int:
        return math.prod(self.grid.shape) if self.grid else len(self.points or [])

    def array(self, dim: int) -> np.ndarray:
        if self.grid and len(self.grid.shape) != dim:
            raise InputError(f"grid: the model has {dim} axes, not {len(self.grid.shape)}")
        if self.grid:
            return self.grid.nodes()
        if self.points is None:
            raise InputError("give either points or grid")
        return as_array(self.points, dim)


def as_array(rows: list[list[float]], dim: int) -> np.ndarray:
    if set(map(len, rows)) - {dim}:
        bad = next(index for index, row in enumerate(rows) if len(row) != dim)
        raise InputError(f"points must have shape (n, {dim}), but points[{bad}] has length {len(rows[bad])}")
    return np.fromiter(chain.from_iterable(rows), np.float64, dim * len(rows)).reshape(-1, dim)


class Moment(Strict):
    model: ModelName = None
    t: Time


class Query(Moment):
    A: Amplitude = None


class SampleRequest(Query):
    model_config = ConfigDict(json_schema_extra={"examples": [{"t": 0.02, "A": 150, "n": 5, "seed": 0}]})

    n: Annotated[Count, Field(description="The number of particles.")]
    seed: Annotated[Count | None, Field(description="Fixes the particles; drawn at random when left out.")] = None


class DensityRequest(Places, Query):
    """Give either `points`, one row each, or `grid`."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"t": 0.02, "A": 150, "points": [[2, 0], [3, 0.5]]}]})


class FitRequest(Moment):
    model_config = ConfigDict(
        json_schema_extra={"examples": [{"t": 0.02, "points": [[1.2, 0.1], [0.4, -0.6], [1.5, 0.3], [0.7, 0.2]] * 3}]}
    )

    points: Annotated[Rows, Field(description="The observed positions, one row for each cell.")]


class Assessed(BaseModel):
    extrapolated: Annotated[bool, Field(description="Whether A is outside the trained range.")]
    expected_error: Annotated[
        float | None, Field(description="The total-variation distance to the true solution; null where unmeasured.")
    ]
    warnings: list[str]


class Seeded(Assessed):
    seed: Annotated[int, Field(description="The seed that gives these particles again.")]


class SampleResponse(Seeded):
    particles: list[list[float]]


class DensityResponse(Assessed):
    """One value for each point, or nested lists in the shape of the grid."""

    density: list[float] | list[list[float]] | list[list[list[float]]]
    log_density: Annotated[
        list[float | None] | list[list[float | None]] | list[list[list[float | None]]],
        Field(description="null where the density is zero."),
    ]


class FitResponse(Assessed):
    A: Annotated[float, Field(description="The maximum-likelihood amplitude.")]
    interval: Annotated[list[float], Field(min_length=2, max_length=2, description="The 95% likelihood interval.")]
    strays: Annotated[int, Field(description="The number of cells that the model does not explain.")]


class Ranges(BaseModel):
    """The allowed t and A, and the A that was trained on. A model without a flow parameter has neither A."""

    t: tuple[float, float]
    A: tuple[float, float] | None
    trained_A: tuple[float, float] | None


class ModelDescription(BaseModel):
    name: str
    problem: Problem
    ranges: Ranges
    errors: Errors | None
    grid: Annotated[Grid, Field(description="A grid that covers the cells, and UM-Bridge's default.")]
    device: str
    checksum: Annotated[str, Field(description="SHA-256 of the two graphs.")]


class ModelsResponse(BaseModel):
    default: str
    models: list[ModelDescription]


class Cause(BaseModel):
    type: str
    message: Annotated[str, Field(description="Names the field and the allowed values.")]


class ErrorResponse(BaseModel):
    error: Cause
