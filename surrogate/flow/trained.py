"""A trained model as its weights file holds it, and the functions that answer queries."""

import json
import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, Literal, Self

import numpy as np
import safetensors.numpy

from surrogate.errors import BundleError
from surrogate.flow.design import Design
from surrogate.flow.layer import Point
from surrogate.flow.plan import Plan
from surrogate.kernel import calculus
from surrogate.kernel import symbols as s
from surrogate.kernel.symbols import Symbol, Value
from surrogate.problem import Problem
from surrogate.quantity import Record

FORMAT = 2
FARTHEST = 1e12  # Points further out are treated as being here, so that nothing overflows.


class Header(Record):
    """The metadata of a safetensors file, which says how to rebuild the model."""

    format: Literal[1, 2] = 2
    problem: Problem
    design: Design
    edges: list[float]
    notes: dict[str, Any]


def read(content: bytes, source: object) -> tuple[Header, dict[str, np.ndarray]]:
    """The header and the arrays of a weights file or a checkpoint, checked against each other. `source` names it."""
    try:
        arrays = safetensors.numpy.load(content)
        fields = json.loads(
            json.loads(content[8 : 8 + int.from_bytes(content[:8], "little")])["__metadata__"]["header"]
        )
        if fields["format"] > FORMAT:
            raise ValueError(f"it has format {fields['format']}, but this release reads up to {FORMAT}")
        header = Header.model_validate(fields)
        if len(header.edges) < 2 or any(early >= late for early, late in pairwise(header.edges)):
            raise ValueError(f"its windows have the edges {header.edges}")
        for name, shape in Plan(header.problem, header.design, tuple(header.edges)).shapes.items():
            for window in range(len(header.edges) - 1):
                if not np.isfinite(arrays[key(window, name)]).all():
                    raise ValueError(f"{key(window, name)} is not finite")
                if (found := arrays[key(window, name)].shape) != shape:
                    raise ValueError(f"{key(window, name)} has the shape {found}, but its design needs {shape}")
    except (safetensors.SafetensorError, ValueError, LookupError, TypeError, ArithmeticError) as error:
        raise BundleError(f"{source} cannot be read: {error}") from None
    return header, arrays


def dumps(header: Header, arrays: Mapping[str, np.ndarray]) -> bytes:
    """The inverse of `read`, in today's format."""
    return safetensors.numpy.save(
        dict(arrays), {"header": header.model_copy(update={"format": FORMAT}).model_dump_json()}
    )


def key(window: int, name: str) -> str:
    return f"model._windows.{window}.{name}"


class Trained:
    """Each function takes a point's coordinates, or its noise, and a query."""

    def __init__(self, plan: Plan, arrays: Mapping[str, np.ndarray]) -> None:
        self.plan, windows = plan, range(len(plan.edges) - 1)
        self._weights = {name: np.array([arrays[key(k, name)] for k in windows], np.float64) for name in plan.shapes}

    @classmethod
    def read(cls, content: bytes, source: object) -> Self:
        header, arrays = read(content, source)
        return cls(Plan(header.problem, header.design, tuple(header.edges)), arrays)

    def sample(self, noise: Point, query: Sequence[Value], straight: bool = False) -> Point:
        return self.plan.flow(query, straight).sample(_near(noise), self._coefficients(query))

    def log_prob(self, x: Point, query: Sequence[Value], straight: bool = False) -> Value:
        return self.plan.flow(query, straight).log_prob(_near(x), self._coefficients(query))

    def log_density(self, x: Point, query: Sequence[Value], straight: bool = False) -> Value:
        return self.log_prob(x, query, straight) + s.log(self.plan.member(query).mass)

    def drift(self, x: Point, query: Sequence[Symbol]) -> Point:
        """v + mu grad log p. Cells with this drift and Brownian motion have the model's density at every time."""
        flow, coefficients = self.plan.flow(query), self._coefficients(query, whole=True)
        ((rates,),) = calculus.tangents([coefficients], [{query[0]: 1.0}])
        _, score, velocity = flow.motion(_near(x), coefficients, rates)
        return [v + self.plan.member(query).mu * slope for v, slope in zip(velocity, score, strict=True)]

    def _coefficients(self, query: Sequence[Value], whole: bool = False) -> Value:
        """Unless `whole`, without the circulation's."""
        used = {"network.output": math.inf if whole else self.plan.typical.layers_size}
        weights = {
            name: x[..., : min(used.get(name, math.inf), x.shape[-1])].ravel() for name, x in self._weights.items()
        }
        return query[0].scope.lift(self.plan.coefficients(query, weights))


def _near(point: Point) -> Point:
    return [s.clip(x, -FARTHEST, FARTHEST) for x in point]
