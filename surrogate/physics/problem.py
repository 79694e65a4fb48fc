"""A Keller-Segel problem, or a family of them, as a TOML file states it.

    d rho / dt + div(rho A u) = div(mu grad rho - chi rho grad c),    -Lap c + decay c = rho

The chemical c is the convolution of rho with the Green function of free space, taken at R = sqrt(|x|^2 + delta^2).
The start is a weighted mixture of balls and Gaussians with total mass M. Any number of the physics may be a range.
"""

import math
import re
import tomllib
from collections.abc import Iterator, Mapping
from functools import reduce
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

from pydantic import BaseModel, BeforeValidator, Field, ValidationError, model_validator

from surrogate.errors import InputError, describe, spell
from surrogate.physics.parameters import Key, Parameter, Parameters, Sign
from surrogate.physics.quantity import (
    Count,
    NonNegativeQuantity,
    Positive,
    PositiveQuantity,
    Quantity,
    Record,
    as_range,
)
from surrogate.storage.text import read_text

FORMAT = 2
FORCE = "-grad G(sqrt(|x|^2 + delta^2)), for the Green function G of -Lap + decay"
PARALLEL = ("shear", "kolmogorov")  # the built-in flows: along x, at a speed that the other coordinates set


class Component(Record):
    """One part of the start: a uniform ball of some `radius`, or a Gaussian of standard deviation `sigma`."""

    shape: Literal["ball", "gaussian"]
    center: tuple[Quantity, ...]
    radius: PositiveQuantity | None = None
    sigma: PositiveQuantity | None = None
    weight: PositiveQuantity = 1.0

    @model_validator(mode="after")
    def _has_its_size(self) -> Self:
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
        return _fixed(self.size) ** 2 / (len(self.center) + 2 if self.shape == "ball" else 1)


class Flow(Record):
    """The ambient flow A u(x): `shear`, `kolmogorov`, or the name of a field registered with `training`.

    Along x, a shear has u = exp(-((y - offset)^2 + z^2) / width^2), and a Kolmogorov flow u = sin(wavenumber y).
    """

    kind: str
    A: NonNegativeQuantity
    wavenumber: PositiveQuantity = 1.0
    width: PositiveQuantity = 1.0
    offset: Quantity = 0.0


class Training(Record):
    """How to train. A setting that is left out takes the recipe's value; docs/training.md lists them."""

    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    windows: Count | None = None
    steps: Count | None = None
    minutes: Positive | None = None
    learning_rate: Positive | None = None
    slices: Count | None = None
    targets: Count | None = None
    sources: Count | None = None
    couplings: Count | None = None
    warps: Annotated[int, Field(strict=True, ge=0)] | None = None
    width: Count | None = None
    knots: Annotated[int, Field(strict=True, ge=4)] | None = None
    radial: Annotated[bool, Field(strict=True)] | None = None
    loss: Literal["lagrangian", "pinn", "adaptive-pinn"] = "lagrangian"
    compile: Annotated[bool, Field(strict=True)] | None = None


class Problem(Record):
    """The physics, and the settings to train on it. `at` gives the member of a family at some parameters."""

    # Format 2 only adds to format 1, so an older problem is read as it stands.
    format: Annotated[Literal[2], BeforeValidator(lambda version: FORMAT if version == 1 else version)] = 2
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
    description: str = ""
    dim: Literal[2, 3]
    mu: PositiveQuantity = 1.0
    chi: NonNegativeQuantity = 1.0
    decay: NonNegativeQuantity = 0.0
    mass: PositiveQuantity
    final_time: Positive
    delta: Positive = 1e-3
    start: tuple[Component, ...]
    flow: Flow | None = None
    training: Training = Training()

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if not self.start:
            raise ValueError("start: needs at least one component")
        for index, part in enumerate(self.start):
            if len(part.center) != self.dim:
                raise ValueError(f"start[{index}].center: needs {self.dim} coordinates, not {len(part.center)}")
        if len(self.start) == 1 and as_range(self.start[0].weight):
            raise ValueError("start[0].weight: has no effect on a start of one component; let `mass` vary instead")
        if flow := self.flow:
            for key, neutral in (("width", 1), ("offset", 0)):
                if flow.kind != "shear" and getattr(flow, key) != neutral:
                    raise ValueError(f"flow.{key}: only a shear has one, and this flow is {flow.kind!r}")
            if flow.kind != "kolmogorov" and as_range(flow.wavenumber):
                raise ValueError(f"flow.wavenumber: only a Kolmogorov flow has one, and this flow is {flow.kind!r}")
        places: dict[str, Key] = {}
        for each in self._open_numbers():
            if (other := places.setdefault(each.name, each.key)) != each.key:
                raise ValueError(f"{spell(each.key)}: {spell(other)} is also called {each.name!r}; give each a `name`")
            if each.name == "A" and each.key != ("flow", "A"):
                raise ValueError(f"{spell(each.key)}: the name 'A' is kept for the flow's amplitude")
        return self

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Read a TOML problem file. Its name defaults to the file's."""
        path = Path(path)
        try:
            table = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} is not valid TOML: {error}") from None
        if type(version := table.get("format")) is int and version > FORMAT:
            raise InputError(f"{path} has format {version}, but this release reads up to {FORMAT}: upgrade it")
        name = re.sub(r"[^A-Za-z0-9._-]+", "-", path.stem).strip("._-")[:64] or "model"
        try:
            return cls.model_validate({"name": name} | table)
        except ValidationError as error:
            raise InputError(f"{path}: {describe(error)}") from None

    @property
    def parameters(self) -> Parameters:
        """The numbers that are ranges."""
        return Parameters(self.name, self._open_numbers())

    @property
    def time(self) -> Parameter:
        """The time, which a query gives and which is checked like a parameter."""
        return Parameter("t", (0.0, self.final_time))

    def at(self, values: Mapping[str, Any]) -> Self:
        """The problem with these values, unchecked, in the places of their ranges. Other names are ignored."""
        problem = self
        for each in self._open_numbers():
            if each.name in values:
                problem = problem.with_number(each.key, values[each.name])
        return problem

    def number(self, key: Key) -> Any:
        """What stands at a place, such as ("start", 0, "radius")."""
        return reduce(
            lambda node, part: node[part] if isinstance(part, int) else getattr(node, part), key, cast(Any, self)
        )

    def with_number(self, key: Key, value: Any) -> Self:
        return _replaced(self, key, value)

    def corners(self) -> list[Self]:
        """The members at the corners of the trained box: just the problem itself if it has no parameters."""
        return [self.at(values) for values in self.parameters.corners()]

    def _open_numbers(self) -> Iterator[Parameter]:
        flow = self.flow or Flow.model_construct(kind="", A=0.0)
        numbers: list[tuple[Key, Any, Sign]] = [
            (("flow", "A"), flow.A, "non-negative"),
            (("chi",), self.chi, "non-negative"),
            (("decay",), self.decay, "non-negative"),
            (("flow", "width"), flow.width, "positive"),
            (("flow", "offset"), flow.offset, "any"),
            (("flow", "wavenumber"), flow.wavenumber, "positive"),
            (("mu",), self.mu, "positive"),
            (("mass",), self.mass, "positive"),
        ]
        for index, part in enumerate(self.start):
            numbers += [
                (("start", index, key), getattr(part, key), "positive") for key in ("radius", "sigma", "weight")
            ]
            numbers += [(("start", index, "center", axis), x, "any") for axis, x in enumerate(part.center)]
        for key, value, sign in numbers:
            if span := as_range(value):
                name = span.name or next(part for part in reversed(key) if isinstance(part, str))
                yield Parameter(name, span.range, span.default, key, sign)

    @property
    def weights(self) -> list[Any]:
        """The share of the mass in each component of the start."""
        total = sum(_fixed(part.weight) for part in self.start)
        return [part.weight / total for part in self.start]

    @property
    def centroid(self) -> list[Any]:
        weighted = list(zip(self.weights, self.start, strict=True))
        return [sum(weight * _fixed(part.center[axis]) for weight, part in weighted) for axis in range(self.dim)]

    @property
    def variance(self) -> Any:
        """The start's mean squared distance from its centroid."""
        centroid = self.centroid
        return sum(
            weight * (self.dim * part.variance + sum((x - c) ** 2 for x, c in zip(part.center, centroid, strict=True)))
            for weight, part in zip(self.weights, self.start, strict=True)
        )

    @property
    def amplitude(self) -> Any:
        """The A of a problem in which it is fixed: 0 when there is no flow."""
        return _fixed(self.flow.A) if self.flow else 0.0

    @property
    def trained_amplitudes(self) -> tuple[float, float] | None:
        """The trained range of A, or None for a model without a flow parameter."""
        return each.range if (each := self.parameters.at_key("flow", "A")) else None

    @property
    def max_amplitude(self) -> float | None:
        """The largest A that a query may name, or None for a model without a flow parameter."""
        return each.allowed[1] if (each := self.parameters.at_key("flow", "A")) else None

    @property
    def fixed_amplitude(self) -> float:
        """`amplitude`, or 0 where A is a parameter."""
        return 0.0 if self.trained_amplitudes else self.amplitude

    @property
    def strongest_amplitude(self) -> float:
        """The largest A that training meets."""
        return self.trained_amplitudes[1] if self.trained_amplitudes else self.amplitude

    @property
    def is_radial(self) -> bool:
        """Whether the solution is symmetric about one point at all times, whatever the parameters."""
        return self.flow is None and len({part.center for part in self.start}) == 1

    @property
    def virial_time(self) -> float | None:
        """A time by which the unregularised equation without flow has blown up, if the virial identity gives one.

        The variance V falls at the rate chi M / (2 pi) - 4 mu in 2D. In 3D, Jensen's inequality bounds the rate
        from below by chi M / (4 pi sqrt(2 V)) - 6 mu. Neither holds with decay. For a family, it is the earliest
        time among the corners.
        """
        if self.parameters:
            return min(filter(None, (corner.virial_time for corner in self.corners())), default=None)
        pull = self.chi * self.mass / (2 * math.pi)
        rate = pull - 4 * self.mu if self.dim == 2 else pull / math.sqrt(8 * self.variance) - 6 * self.mu
        return self.variance / rate if rate > 0 and not self.decay else None


def _fixed(value: Any) -> Any:
    if as_range(value):
        raise InputError("this depends on the problem's parameters: fix them first, with `problem.at(values)`")
    return value


def _replaced(node: Any, key: Key, value: Any) -> Any:
    if not key:
        return value
    first, rest = key[0], key[1:]
    if isinstance(node, BaseModel):
        return node.model_copy(update={str(first): _replaced(getattr(node, str(first)), rest, value)})
    return tuple(_replaced(item, rest, value) if index == first else item for index, item in enumerate(node))
