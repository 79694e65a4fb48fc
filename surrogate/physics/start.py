"""The cells at t = 0: a weighted mixture of balls and Gaussians. What reaches past a wall is reflected in it."""

from collections.abc import Sequence
from typing import Any, Literal, Self

from pydantic import model_validator

from surrogate.kernel.language.symbols import Value
from surrogate.physics.domain import Axis
from surrogate.physics.quantity import PositiveQuantity, Quantity, Record, fixed

# A Gaussian this many times as wide as a box is long fills it evenly, to within exp(-2 pi^2) = 3e-9.
EVEN = 2.0


class Component(Record):
    """One part of the start: a ball of some `radius`, a Gaussian of standard deviation `sigma`, or a uniform box."""

    shape: Literal["ball", "gaussian", "uniform"]
    center: tuple[Quantity, ...] = ()
    radius: PositiveQuantity | None = None
    sigma: PositiveQuantity | None = None
    weight: PositiveQuantity = 1.0

    @model_validator(mode="after")
    def _has_its_size(self) -> Self:
        if self.shape == "uniform":
            if self.center or self.radius is not None or self.sigma is not None:
                raise ValueError("a uniform start fills the domain, and takes no `center`, `radius` or `sigma`")
            return self
        needed, other = ("radius", "sigma") if self.shape == "ball" else ("sigma", "radius")
        if getattr(self, needed) is None or getattr(self, other) is not None:
            raise ValueError(f"a {self.shape} needs `{needed}` and takes no `{other}`")
        return self

    @property
    def size(self) -> Any:
        """The radius or the sigma."""
        return self.radius if self.shape == "ball" else self.sigma

    @property
    def variance(self) -> Any:
        """The variance along one axis."""
        return fixed(self.size) ** 2 / (len(self.center) + 2 if self.shape == "ball" else 1)


class Start:
    """Its `components` are balls and Gaussians alone. The moments are those before any reflection."""

    def __init__(self, components: Sequence[Component], domain: Sequence[Axis]) -> None:
        self.components = tuple(_as_gaussian(part, domain) if part.shape == "uniform" else part for part in components)
        self.dim = len(domain)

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
        """The centre that all components share, if there is one."""
        first, *others = (part.center for part in self.components)
        return first if all(other == first for other in others) else None


def _as_gaussian(part: Component, domain: Sequence[Axis]) -> Component:
    middle = tuple((axis.low + axis.high) / 2 for axis in domain)
    sigma = EVEN * max(axis.length for axis in domain)
    return part.model_copy(update={"shape": "gaussian", "center": middle, "sigma": sigma})
