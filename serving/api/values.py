"""The numbers, batches and places that requests are made of."""

import math
from collections.abc import Callable
from functools import cache, partial
from itertools import chain
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    TypeAdapter,
    WithJsonSchema,
    model_validator,
)

from surrogate import InputError

MOST_AXES = 8  # of a batch
_FLOAT32_MAX = float(np.finfo(np.float32).max)


def _whole(value: Any) -> Any:
    """JSON has one kind of number, so 1e6 is as whole as 1000000."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


@cache
def _nested(kind: Any, axes: int) -> TypeAdapter:
    for _ in range(axes):
        kind = Annotated[list[kind], Field(min_length=1, fail_fast=True)]
    return TypeAdapter(kind, config=Strict.model_config)


def _batch(kind: Any, dtype: type, value: Any) -> Any:
    """The first entry says how deep the lists go, so that a mistake is reported once, with its index."""
    axes, first = 0, [value]
    while first and isinstance(first[0], list):
        axes, first = axes + 1, first[0]
    if axes > MOST_AXES:
        raise ValueError(f"a batch has at most {MOST_AXES} axes")
    numbers = _nested(kind, axes).validate_python(value)
    try:
        return np.array(numbers, dtype) if axes else numbers
    except ValueError:
        raise ValueError("the rows of a batch must have one length") from None


def _batch_of(kind: Any, dtype: type, name: str) -> Any:
    """The type of one such number, or of an array from nested lists. `name` is JSON's for the number."""
    schema = WithJsonSchema({"anyOf": [{"type": name}, {"type": "array", "items": {"type": [name, "array"]}}]})
    as_lists = PlainSerializer(lambda value: np.asarray(value).tolist())
    return Annotated[Any, PlainValidator(partial(_batch, kind, dtype)), as_lists, schema]


Count = Annotated[int, Field(ge=0, le=2**64 - 1), BeforeValidator(_whole)]
Batch: Any = _batch_of(float, np.float64, "number")
Counts: Any = _batch_of(Count, np.uint64, "integer")
Vector = Annotated[list[float], Field(fail_fast=True)]
Rows = Annotated[list[Vector], Field(fail_fast=True)]
Corner = Annotated[Vector, Field(min_length=1, max_length=3)]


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


class About(Strict):
    """Who answers, and about which part of the model."""

    engine: Annotated[
        Literal["auto", "solver"] | None, Field(description="`solver` solves a trained model's problem.")
    ] = None
    tolerance: Annotated[
        float | None, Field(gt=0, le=1, description="The largest error to accept. 1 always takes the network.")
    ] = None
    of: Annotated[str | None, Field(description="A population or a field, where there are several.")] = None


class Bins(Strict):
    """The box from `lower` to `upper`, with `shape[k]` equal bins along axis k."""

    lower: Corner
    upper: Corner
    shape: Annotated[
        list[Annotated[int, Field(ge=1, le=2**64 - 1), BeforeValidator(_whole)]], Field(min_length=1, max_length=3)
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

    def check(self, dim: int, field: str) -> None:
        if len(self.shape) != dim:
            raise InputError(f"{field}: the model has {dim} axes, not {len(self.shape)}")


class Nodes(Bins):
    """`shape[k]` evenly spaced nodes from `lower[k]` to `upper[k]` along axis k, both ends included."""

    def nodes(self) -> np.ndarray:
        return lattice(list(map(np.linspace, self.lower, self.upper, self.shape)))


def lattice(axes: list[np.ndarray]) -> np.ndarray:
    """Every combination of these coordinates, as points."""
    nodes = np.empty((*map(len, axes), len(axes)), np.float32)
    for axis, values in enumerate(np.meshgrid(*axes, indexing="ij", sparse=True)):
        nodes[..., axis] = values
    return nodes


class Places(Strict):
    """Where to evaluate: at `points`, one row each, or on a `grid`."""

    points: Rows | None = None
    grid: Nodes | None = None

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

    def checked(self, dim: int) -> Callable[[], np.ndarray]:
        """A function that gives the points. A grid's nodes are made only then."""
        if self.grid:
            self.grid.check(dim, "grid")
            return self.grid.nodes
        if self.points is None:
            raise InputError("give either points or grid")
        points = as_array(self.points, dim)
        return lambda: points


def as_array(rows: list[list[float]], width: int) -> np.ndarray:
    if set(map(len, rows)) - {width}:
        bad = next(index for index, row in enumerate(rows) if len(row) != width)
        raise InputError(f"points must have shape (n, {width}), but points[{bad}] has length {len(rows[bad])}")
    return np.fromiter(chain.from_iterable(rows), np.float64, width * len(rows)).reshape(-1, width)
