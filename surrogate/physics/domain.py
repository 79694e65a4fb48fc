"""Where the cells live: a box whose axes are each walled, periodic or open. Free space has open axes alone."""

import math
from collections.abc import Sequence
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import BeforeValidator, Field, PlainSerializer, model_validator

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.physics.quantity import Record, computed

Kind = Literal["walls", "periodic", "open"]


class Axis(NamedTuple):
    """Its methods take numbers, arrays or symbols."""

    low: float = -math.inf
    high: float = math.inf
    kind: Kind = "open"

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def period(self) -> float:
        """That of a bounded axis and its mirror images."""
        return self.length * (2 if self.kind == "walls" else 1)

    def nearest(self, gap: Value) -> Value:
        """The shortest way to cover a gap: around a periodic axis, it may be the other way."""
        return gap - self.length * s.floor(gap / self.length + 0.5) if self.kind == "periodic" else gap

    def wrap(self, x: Value) -> Value:
        """The same place, named by a coordinate between the ends of a periodic axis."""
        return x - self.length * s.floor((x - self.low) / self.length) if self.kind == "periodic" else x

    def fold(self, x: Value) -> Value:
        """Where a cell that set out for x arrives: reflected in walls, and wrapped. Inside, x keeps all its digits."""
        if self.kind == "walls":
            x = x - self.period * s.floor((x - self.low) / self.period + 0.5)
            x = s.if_less(x, self.low, 2 * self.low - x, x)
        return x if self.kind == "open" else s.clip(self.wrap(x), self.low, self.high)

    def images(self, x: Value, low: float, high: float) -> list[Value]:
        """Every place that folds onto x and can lie between `low` and `high`, for an x inside."""
        if self.kind == "open":
            return [x]
        cells = range(math.floor((low - self.low) / self.length), math.ceil((high - self.low) / self.length))
        mirrored = self.low + self.high - x if self.kind == "walls" else x
        return [(mirrored if cell % 2 else x) + cell * self.length for cell in cells]


def fold(domain: Sequence[Axis], points: np.ndarray) -> np.ndarray:
    """Points (..., dim), reflected in the walls and wrapped. In any precision they then lie inside."""
    if all(axis.kind == "open" for axis in domain):
        return points
    folded = points.copy()
    for index, axis in enumerate(domain):
        if axis.kind != "open":
            ends = np.array(axis[:2], points.dtype)
            is_outside = [float(ends[0]) < axis.low, float(ends[1]) > axis.high]
            folded[..., index] = np.clip(
                axis.fold(points[..., index]), *np.where(is_outside, np.nextafter(ends, ends[::-1]), ends)
            )
    return folded


def distance(domain: Sequence[Axis], a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The shortest between points (..., dim)."""
    gaps = np.moveaxis(a - b, -1, 0)
    return np.sqrt(sum(np.square(axis.nearest(gap)) for axis, gap in zip(domain, gaps, strict=True)))


def within(domain: Sequence[Axis], points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Points (..., dim) in float64, wrapped and held inside the walls, and whether each was inside them already.

    A wall's place in float32 counts as inside.
    """
    held, inside = np.array(points, np.float64), np.ones(points.shape[:-1], bool)
    for index, axis in enumerate(domain):
        x = held[..., index]
        if axis.kind == "walls":
            inside &= (min(axis.low, float(np.float32(axis.low))) <= x) & (
                x <= max(axis.high, float(np.float32(axis.high)))
            )
        if axis.kind != "open":
            held[..., index] = np.clip(axis.wrap(x), axis.low, axis.high)
    return held, inside


def _end(value: Any) -> Any:
    if isinstance(value, list | tuple | dict):
        raise ValueError("must be a number: a domain's ends cannot be ranges")
    return float(value) if value in ("inf", "-inf") else computed(value)


def _spelt(end: float) -> float | str:
    """JSON has no infinity."""
    return end if math.isfinite(end) else str(end)


End = Annotated[
    float, Field(strict=True, allow_inf_nan=True), BeforeValidator(_end), PlainSerializer(_spelt, when_used="json")
]


def _each(value: Any) -> Any:
    if isinstance(value, list | tuple) and all(isinstance(kind, str) for kind in value):
        return tuple(map(_each, value))
    if not (isinstance(value, str) and value.lower() in ("walls", "periodic", "open")):
        raise ValueError(f"must be 'walls' or 'periodic', or a list with one for each axis, not {value!r:.60}")
    return value.lower()


class Domain(Record):
    """The `[domain]` of a problem file. An axis from -inf to inf is open, whatever `boundary` says of it."""

    lower: tuple[End, ...]
    upper: tuple[End, ...]
    boundary: Annotated[Kind | tuple[Kind, ...], BeforeValidator(_each)] = "walls"

    @model_validator(mode="after")
    def _is_a_box(self) -> Self:
        if not len(self.lower) == len(self.upper) == len(self._kinds):
            raise ValueError("`lower`, `upper` and a list of `boundary` need one entry for each axis")
        for name, low, high, kind in zip("xyz", self.lower, self.upper, self._kinds, strict=False):
            if not low < high:
                raise ValueError(f"`lower` must be below `upper`, but {name} runs from {low:g} to {high:g}")
            if math.isinf(low) != math.isinf(high):
                raise ValueError(f"{name} is open at one end only: put a wall there too, beyond the cells' reach")
            if kind == "open" and math.isfinite(low):
                raise ValueError(f"{name} is open, so it must run from -inf to inf")
        return self

    @property
    def axes(self) -> tuple[Axis, ...]:
        ends = zip(self.lower, self.upper, self._kinds, strict=True)
        return tuple(Axis(low, high, kind) if math.isfinite(low) else Axis() for low, high, kind in ends)

    @property
    def _kinds(self) -> tuple[Kind, ...]:
        return (self.boundary,) * len(self.lower) if isinstance(self.boundary, str) else self.boundary
