"""The model of a system with its weights: the functions that answer queries."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from surrogate.kernel.language import symbols as s
from surrogate.kernel.language.symbols import Value
from surrogate.krnet.layers.layer import Point
from surrogate.krnet.taught import parts
from surrogate.krnet.taught.design import SystemDesign, inputs
from surrogate.krnet.taught.form import Form
from surrogate.krnet.trained import near
from surrogate.physics.laws import Site
from surrogate.physics.problem import Problem

Kind = TypeVar("Kind", bound=parts.Part)


class Taught(NamedTuple):
    """It has the methods of `Trained`, about the population or the field that `of` names."""

    problem: Problem
    design: SystemDesign
    weights: Mapping[str, np.ndarray]
    of: str

    @property
    def noise_dim(self) -> int:
        return self.problem.dim

    @property
    def reach(self) -> float:
        return self.design.parts[self.of].reach

    @property
    def edges(self) -> tuple[float, ...]:
        return 0.0, self.problem.final_time

    @property
    def is_dense(self) -> bool:
        return False

    def part(self, of: str) -> "Taught":
        return self._replace(of=of)

    def sample(self, noise: Point, query: Sequence[Value], tabulated: bool = False) -> Point:
        return self._at(parts.Cells, query).sample(near(noise))

    def log_density(self, x: Point, query: Sequence[Value], tabulated: bool = False) -> Value:
        return self._at(parts.Cells, query).log_density(near(x))

    def total(self, query: Sequence[Value]) -> Value:
        return self._at(parts.Cells, query).amount

    def level(self, x: Point, query: Sequence[Value]) -> Value:
        """A population's density, or a field, which is NaN beyond a wall."""
        if self.of in self.problem.equation.cells:
            return s.exp(self.log_density(x, query))
        field = self._member(query).equation.fields[self.of]
        if field.given:
            level = field.imposed(Site(parts.wrapped(self.problem, near(x)), query[0]))
        else:
            level = self._at(parts.Chemical, query).level(near(x), field.start)
        return parts.walled(self.problem, x, s.spread(level, x[0]), math.nan)

    def _member(self, query: Sequence[Value]) -> Problem:
        return self.problem.at(dict(zip(self.problem.parameters, query[1:], strict=True)))

    def _at(self, kind: type[Kind], query: Sequence[Value]) -> Kind:
        design, seen, member = self.design.parts[self.of], inputs(self.problem, query), self._member(query)
        weights = {layer: self.weights[f"{self.of}.{layer}"] for layer in design.shapes(len(seen))}
        centre = list(member.equation.center or ()) if self.problem.is_radial else None
        return kind(member, centre, query[0], design, Form(design, *design.coefficients(weights, seen)))
