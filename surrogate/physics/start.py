"""The cells at t = 0: a weighted mixture of components. What reaches past a wall is reflected in it.

Balls, round Gaussians and uniform boxes are exact in a KRnet's prior. Any other component is `shaped`: the prior has
its outline, and the layers learn the rest.
"""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from itertools import product
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from surrogate.kernel.language.symbols import Value
from surrogate.physics import expression, formula, mixture
from surrogate.physics.domain import Axis
from surrogate.physics.green import sphere
from surrogate.physics.mixture import Gaussian
from surrogate.physics.quadrature import Quadrature
from surrogate.physics.quantity import (
    FormulaText,
    NonNegative,
    Positive,
    PositiveQuantity,
    Quantity,
    Record,
    any_case,
    as_range,
    fixed,
)

# A Gaussian this many times as wide as a box is long fills it evenly, to within exp(-2 pi^2) = 3e-9.
EVEN = 2.0
# For each shape, the keys of which it needs one, and those that it may have too
KEYS = {
    "ball": (("radius",), ("center",)),
    "gaussian": (("sigma", "sigmas"), ("center", "angle")),
    "uniform": ((), ()),
    "formula": (("density",), ()),
    "cells": (("file",), ("fitted",)),
}


class Outline(Record):
    """Round Gaussians that stand in for a shaped component. It is stored, since a model's weights depend on it."""

    parts: tuple[Gaussian, ...]
    margin: NonNegative  # how much further the component reaches than they do
    finest: Positive  # the size of its narrowest feature, as a Gaussian's sigma


class Component(Record):
    """One part of the start. Reading a problem fills in `fitted` and `outline`."""

    shape: Annotated[Literal["ball", "gaussian", "uniform", "formula", "cells"], any_case(*KEYS)]
    center: tuple[Quantity, ...] = ()
    radius: PositiveQuantity | None = None
    sigma: PositiveQuantity | None = None
    sigmas: tuple[PositiveQuantity, ...] | None = None  # along x, y and z, before the turn by `angle`
    angle: Quantity | None = None  # in radians, from x towards y
    density: FormulaText | None = None
    file: str | None = None
    fitted: tuple[Gaussian, ...] | None = None  # to the cells in the file
    outline: Outline | None = None
    weight: PositiveQuantity = 1.0

    @model_validator(mode="before")
    @classmethod
    def _has_no_pair_of_sigmas(cls, fields: Any) -> Any:
        sigma = fields.get("sigma") if isinstance(fields, dict) else None
        is_numbers = isinstance(sigma, list | tuple) and all(isinstance(each, int | float) for each in sigma)
        if is_numbers and sigma and (len(sigma) == 3 or sigma[0] >= sigma[-1]):
            raise ValueError("a list for `sigma` is a range [low, high]; for a width along each axis, write `sigmas`")
        return fields

    @model_validator(mode="after")
    def _has_its_keys(self) -> Self:
        needed, optional = KEYS[self.shape]
        given = [key for key, value in self if key not in ("shape", "weight", "outline") and value not in (None, ())]
        name = f"a {self.shape}" if self.shape in ("ball", "gaussian") else f"a {self.shape} start"
        if needed and (count := sum(key in given for key in needed)) != 1:
            choices = " or ".join(f"`{key}`" for key in needed)
            raise ValueError(f"{name} needs {choices}{', not both' if count else ''}")
        if others := [key for key in given if key not in needed + optional]:
            raise ValueError(f"{name} takes no `{others[0]}`")
        if self.angle is not None and self.sigmas is None:
            raise ValueError("a round gaussian has no `angle`: give it `sigmas`")
        return self

    @property
    def is_shaped(self) -> bool:
        return self.shape in ("formula", "cells") or self.sigmas is not None

    @property
    def is_radial(self) -> bool:
        """Whether it is symmetric about its centre, which for a formula is the origin."""
        if self.density:
            return not formula.parse(self.density).names.keys() & {"x", "y", "z"}
        return not self.is_shaped

    @property
    def size(self) -> Any:
        """The radius or the sigma."""
        return self.radius if self.shape == "ball" else self.sigma

    @property
    def variance(self) -> Any:
        """The variance along one axis."""
        return fixed(self.size) ** 2 / (len(self.center) + 2 if self.shape == "ball" else 1)

    def shaped_density(self, domain: Sequence[Axis], numbers: Mapping[str, Any], x: list[np.ndarray]) -> np.ndarray:
        """That of a shaped component with fixed numbers, up to a factor, at places inside the domain."""
        if self.density:
            return np.asarray(formula.parse(self.density)(list(x), numbers))
        return mixture.density(self.fitted or [self._ellipse()], domain, x)

    def profile(self, domain: Sequence[Axis], numbers: Mapping[str, Any], x: list[np.ndarray]) -> np.ndarray:
        """The density up to a factor, at places inside the domain. The component's numbers must be fixed."""
        if self.is_shaped:
            return self.shaped_density(domain, numbers, x)
        if self.shape == "uniform":
            return np.asarray(1 / math.prod(axis.length for axis in domain))
        reach = self.radius or mixture.TAIL * self.size
        squares = [
            [np.square(image - middle) for image in axis.images(along, middle - reach, middle + reach)]
            for axis, along, middle in zip(domain, x, self.center, strict=True)
        ]
        if self.radius:
            volume = sphere(len(x)) * self.radius ** len(x) / len(x)
            return np.asarray(sum((sum(gaps) <= self.radius**2) / volume for gaps in product(*squares)))
        lines = [sum(np.exp(square / (-2 * self.size**2)) for square in line) for line in squares]
        return np.asarray(math.prod(lines) / (math.sqrt(2 * math.pi) * self.size) ** len(x))

    def integral(self, domain: Sequence[Axis], numbers: Mapping[str, Any]) -> float:
        """That of `profile`."""
        return self.quadrature(domain, numbers).total if self.density else 1.0

    def quadrature(self, domain: Sequence[Axis], numbers: Mapping[str, Any]) -> Quadrature:
        """A grid that is fitted to `profile`."""
        return Quadrature(partial(self.profile, domain, numbers), domain, self.landmarks(numbers, len(domain)))

    def landmarks(self, numbers: Mapping[str, Any], dim: int) -> list[set[float]]:
        """Along each axis, where its peaks may lie."""
        if self.density:
            return expression.landmarks(formula.parse(self.density).root, numbers, dim)
        centers = [each.center for each in self.fitted or [self] if each.center]
        return [{center[axis] for center in centers} for axis in range(dim)]

    def _ellipse(self) -> Gaussian:
        assert self.sigmas
        axes, angle = np.diag(self.sigmas), fixed(self.angle or 0.0)
        if angle:
            axes[:2] = np.array([[math.cos(angle), -math.sin(angle)], [math.sin(angle), math.cos(angle)]]) @ axes[:2]
        return Gaussian(weight=1.0, center=self.center, covariance=(axes @ axes.T).tolist())


class Start:
    """`stated` are the problem's components, and `components` the balls and round Gaussians that equal or outline them.

    The moments are those of the latter, before any reflection.
    """

    def __init__(
        self, stated: Sequence[Component], domain: Sequence[Axis], numbers: Mapping[str, Any] | None = None
    ) -> None:
        self.stated, self.dim = tuple(stated), len(domain)
        self._domain = domain
        self._numbers = numbers or {}
        self.components = tuple(part for each in stated for part in _round_parts(each, domain))
        self._outlines = [each.outline for each in stated if each.outline]

    def density(self, x: Sequence[np.ndarray]) -> np.ndarray:
        """That of a unit mass, at coordinates inside the domain that broadcast together. Its numbers must be fixed."""
        total = np.zeros(np.broadcast_shapes(*map(np.shape, x)))
        for part, factor in zip(self.stated, self._factors, strict=True):
            total += factor * part.profile(self._domain, self._numbers, list(x))
        return total

    def landmarks(self) -> list[set[float]]:
        """Along each axis, where its peaks may lie."""
        found = [part.landmarks(self._numbers, self.dim) for part in self.stated]
        return [set().union(*along) for along in zip(*found, strict=True)]

    @cached_property
    def _factors(self) -> list[float]:
        """What scales each stated component's profile to its share of the mass."""
        weight = sum(part.weight for part in self.stated)
        return [part.weight / weight / part.integral(self._domain, self._numbers) for part in self.stated]

    @property
    def shaped(self) -> list[str]:
        """The keys of the shaped components."""
        return [f"start[{index}]" for index, each in enumerate(self.stated) if each.is_shaped]

    @property
    def margin(self) -> float:
        """How much further the start reaches than its `components`."""
        return max((outline.margin for outline in self._outlines), default=0.0)

    @property
    def finest(self) -> float:
        """The size of the narrowest feature that the `components` may miss."""
        return min((outline.finest for outline in self._outlines), default=math.inf)

    @property
    def weights(self) -> list[Value]:
        """The share of the mass in each component."""
        total = sum(fixed(part.weight) for part in self.components)
        return [part.weight / total for part in self.components]

    @property
    def centroid(self) -> list[Value]:
        weighted = list(zip(self.weights, self.components, strict=True))
        return [sum(weight * fixed(part.center[axis]) for weight, part in weighted) for axis in range(self.dim)]

    @property
    def variance(self) -> Value:
        """The mean squared distance from the centroid."""
        centroid = self.centroid
        return sum(
            weight * (self.dim * part.variance + sum((x - c) ** 2 for x, c in zip(part.center, centroid, strict=True)))
            for weight, part in zip(self.weights, self.components, strict=True)
        )

    @property
    def center(self) -> tuple[Any, ...] | None:
        """The point about which the start is symmetric, if there is one."""
        first, *others = (part.center for part in self.components)
        is_shared = all(other == first for other in others)
        return first if is_shared and all(each.is_radial for each in self.stated) else None


def filling(domain: Sequence[Axis]) -> Gaussian:
    """The Gaussian that is uniform once it is reflected into a closed box."""
    middle = tuple((axis.low + axis.high) / 2 for axis in domain)
    sigma = EVEN * max(axis.length for axis in domain)
    return Gaussian.model_construct(weight=1.0, center=middle, covariance=np.diag([sigma**2] * len(domain)).tolist())


def _round_parts(part: Component, domain: Sequence[Axis]) -> list[Component]:
    if not (part.is_shaped or part.shape == "uniform"):
        return [part]
    return [
        Component.model_construct(
            shape="gaussian",
            center=part.center or each.center,
            sigma=math.sqrt(each.covariance[0][0]),
            weight=part.weight if as_range(part.weight) else part.weight * each.weight,
        )
        for each in (part.outline.parts if part.outline else [filling(domain)])
    ]
