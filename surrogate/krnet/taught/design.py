"""All that fixes the model of a system but its weights, and the network of one part."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import model_validator

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.network import Shapes, swish
from surrogate.physics.problem import Problem
from surrogate.physics.quantity import Count, Positive, Record

YOUTHS = 1 / 200, 1e-5  # The networks see the logarithm of the time down to each of these shares of the final time.
LEADING = 8  # modes of a reduced basis. The others add so little that their numbers may be `shortened`.

Ends = tuple[tuple[float, float], ...]  # of a box, along each axis


def inputs(problem: Problem, query: Sequence[Value]) -> list[Value]:
    """Some of the time and one of each parameter, from -1 to 1. A positive parameter goes by its ratios."""
    end = problem.final_time
    scales = [(0.0, end, youth * end) for youth in (*YOUTHS, 0.0)]
    scales += [(*each.range, max(each.range[0], 0) / 2) for each in problem.parameters.values()]
    found = []
    for x, (low, high, knee) in zip([query[0]] * len(YOUTHS) + list(query), scales, strict=True):
        x, low, high = (asinh(each / knee) if knee else each for each in (x, low, high))
        found.append((x - low) * (2 / (high - low)) - 1)
    return found


def input_count(problem: Problem) -> int:
    return len(YOUTHS) + 1 + len(problem.parameters)


def asinh(x: Value) -> Value:
    return s.log(x + s.sqrt(x * x + 1))


class PartDesign(Record):
    """That of one population or field. Its table spans the `box`, whose one axis in a radial problem is the radius.

    A table of three axes is the product of a small core with `rank` functions along each.
    """

    box: Ends
    power: int = 0  # of the radius, in the volume of a shell
    knots: Count  # along each axis
    lenses: int = 0
    rank: int = 0
    modes: Count  # of the reduced basis
    width: Count
    depth: Count
    scale: Positive  # a population's usual total, or a field's usual height
    is_constant: bool = False  # whether a population's total is always that
    is_empty: bool = False  # whether it starts at 0 everywhere
    is_signed: bool = False  # whether a field may be negative

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.knots < 4 or not self.box or any(low >= high for low, high in self.box):
            raise ValueError("a table needs four knots, and a box that is not empty")
        if (self.lenses > 0, self.rank > 0) != (self.dim == 1, self.dim == 3):
            raise ValueError("a table of one axis needs lenses, and one of three a rank")
        return self

    @property
    def dim(self) -> int:
        return len(self.box)

    def shapes(self, inputs: int) -> Shapes:
        """Those of the weights. The last row of each layer is a bias."""
        sides = {"first": (inputs, self.width)} | {f"hidden{k}": (self.width,) * 2 for k in range(1, self.depth)}
        sides |= {"settings": (self.width, 1 + 3 * self.lenses), "modes": (self.width, self.modes)}
        sides |= {"basis": (self.modes, (self.rank or self.knots) ** self.dim)}
        layers: Shapes = {name: (rows + 1, columns) for name, (rows, columns) in sides.items()}
        return layers | {f"axis{k}": (self.rank, self.knots) for k in range(self.dim) if self.rank}

    def coefficients(self, weights: Mapping[str, np.ndarray], inputs: Sequence[Value]) -> tuple[Value, Value]:
        """Its two answers to a query: the amount's logarithm with the zoom's coefficients, and the table's."""

        def layer(name: str, x: Value) -> Value:
            return s.matmul(x, weights[name][:-1].ravel(), s.size_of(x)) + weights[name][-1]

        hidden = swish(layer("first", s.join(inputs)))
        for k in range(1, self.depth):
            hidden = swish(layer(f"hidden{k}", hidden))
        modes, basis = layer("modes", hidden), weights["basis"]
        table: Value = basis[-1]
        for first, stop in pairwise(sorted({0, min(LEADING, self.modes), self.modes})):
            table = table + s.matmul(s.part(modes, first, stop - first), basis[first:stop].ravel(), stop - first)
        if self.rank:  # The last axis is expanded from the right, and then the others from the left.
            table = s.matmul(table, weights[f"axis{self.dim - 1}"].ravel(), self.rank)
            for k in reversed(range(self.dim - 1)):
                table = s.matmul(np.tile(weights[f"axis{k}"].T.ravel(), self.rank**k), table, self.rank, self.rank**k)
        return layer("settings", hidden), table

    @property
    def reach(self) -> float:
        return math.hypot(*(high - low for low, high in self.box))


class SystemDesign(Record):
    """A field that is `given` has no part, since its formula says all."""

    parts: dict[str, PartDesign]

    def shapes(self, problem: Problem) -> Shapes:
        """Those of all weights, by their names in a file."""
        if list(self.parts) != learnt(problem) or any(part.dim != axes(problem) for part in self.parts.values()):
            raise ValueError("its design has other parts or axes than its problem")
        own = {name: part.shapes(input_count(problem)) for name, part in self.parts.items()}
        return {f"{name}.{layer}": shape for name, layers in own.items() for layer, shape in layers.items()}


def learnt(problem: Problem) -> list[str]:
    """The parts that need a network."""
    equation = problem.equation
    return [*equation.cells, *(name for name, field in equation.fields.items() if not field.given)]


def axes(problem: Problem) -> int:
    """Those of a table."""
    return 1 if problem.is_radial else problem.dim
