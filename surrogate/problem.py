"""A Keller-Segel problem, as a TOML file states it.

    d rho / dt + div(rho v) = div(mu grad rho + chi rho (F * rho)),    F(x) = x / (|S^(d-1)| (|x|^2 + delta^2)^(d/2))

The flow is v = A u(x), and the start is a weighted mixture of balls and Gaussians with total mass M.
"""

import math
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, field_validator, model_validator

from surrogate.errors import InputError, describe
from surrogate.files.text import read_text

FORMAT = 1
KERNEL = "x / (|S^(d-1)| (|x|^2 + delta^2)^(d/2))"
EXTRAPOLATION = 100  # A may reach this multiple of the largest trained amplitude.


def _multiple_of_pi(value: Any) -> Any:
    match = re.fullmatch(r"\s*(\d+\.?\d*)?\s*\*?\s*(?:pi|π)\s*", value) if isinstance(value, str) else None
    return float(match[1] or 1) * math.pi if match else value


Number = Annotated[float, Field(strict=True), BeforeValidator(_multiple_of_pi)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(strict=True, ge=1)]


class Record(BaseModel):
    """An immutable record that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Component(Record):
    """One part of the start: a uniform ball of some `radius`, or a Gaussian of standard deviation `sigma`."""

    shape: Literal["ball", "gaussian"]
    center: tuple[Number, ...]
    radius: Positive | None = None
    sigma: Positive | None = None
    weight: Positive = 1.0

    @model_validator(mode="after")
    def _has_its_size(self) -> Self:
        needed, other = ("radius", "sigma") if self.shape == "ball" else ("sigma", "radius")
        if getattr(self, needed) is None or getattr(self, other) is not None:
            raise ValueError(f"a {self.shape} needs `{needed}` and takes no `{other}`")
        return self

    @property
    def variance(self) -> float:
        """The variance along one axis."""
        return (self.radius or 0) ** 2 / (len(self.center) + 2) + (self.sigma or 0) ** 2


class Flow(Record):
    """The ambient flow A u(x): `shear`, `kolmogorov`, or the name of a field registered with `training`."""

    kind: str
    A: float | tuple[float, float]
    wavenumber: Positive = 1.0

    @field_validator("A", mode="before")
    @classmethod
    def _is_fixed_or_a_range(cls, value: Any) -> Any:
        ends = list(value) if isinstance(value, list | tuple) else [value]
        if all(type(end) in (int, float) and math.isfinite(end) for end in ends) and (
            (len(ends) == 2 and 0 < ends[0] < ends[1]) or (ends == [value] and value >= 0)
        ):
            return value
        raise ValueError(f"must be a number >= 0, or a range [low, high] with 0 < low < high, not {value!r}")


class Training(Record):
    """How to train. A setting that is left out takes the recipe's value; docs/problems.md lists them."""

    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] = 0
    windows: Count | None = None
    steps: Count | None = None
    minutes: Positive | None = None
    learning_rate: Positive | None = None
    slices: Count | None = None
    targets: Count | None = None
    sources: Count | None = None
    couplings: Count | None = None
    width: Count | None = None
    knots: Annotated[int, Field(strict=True, ge=4)] | None = None
    radial: Annotated[bool, Field(strict=True)] | None = None
    loss: Literal["lagrangian", "pinn", "adaptive-pinn"] = "lagrangian"
    compile: Annotated[bool, Field(strict=True)] | None = None


class Problem(Record):
    """The physics, and the settings to train on it."""

    format: Literal[1] = 1
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
    description: str = ""
    dim: Literal[2, 3]
    mu: Positive = 1.0
    chi: Annotated[Number, Field(ge=0)] = 1.0
    mass: Positive
    final_time: Positive
    delta: Positive = 1e-3
    start: tuple[Component, ...]
    flow: Flow | None = None
    training: Training = Training()

    @model_validator(mode="after")
    def _centers_fit(self) -> Self:
        if not self.start:
            raise ValueError("start: needs at least one component")
        for index, part in enumerate(self.start):
            if len(part.center) != self.dim:
                raise ValueError(f"start[{index}].center: needs {self.dim} coordinates, not {len(part.center)}")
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
    def weights(self) -> list[float]:
        """The share of the mass in each component of the start."""
        total = sum(part.weight for part in self.start)
        return [part.weight / total for part in self.start]

    @property
    def centroid(self) -> list[float]:
        return [
            sum(weight * part.center[axis] for weight, part in zip(self.weights, self.start, strict=True))
            for axis in range(self.dim)
        ]

    @property
    def variance(self) -> float:
        """The start's mean squared distance from its centroid."""
        return sum(
            weight * (self.dim * part.variance + math.dist(part.center, self.centroid) ** 2)
            for weight, part in zip(self.weights, self.start, strict=True)
        )

    @property
    def trained_amplitudes(self) -> tuple[float, float] | None:
        """The trained range of A, or None for a model without a flow parameter."""
        return self.flow.A if self.flow and isinstance(self.flow.A, tuple) else None

    @property
    def max_amplitude(self) -> float | None:
        """The largest A that a query may name, or None for a model without a flow parameter."""
        return EXTRAPOLATION * self.trained_amplitudes[1] if self.trained_amplitudes else None

    @property
    def fixed_amplitude(self) -> float:
        """The amplitude of a problem without a flow parameter: 0 when it has no flow at all."""
        return self.flow.A if self.flow and not isinstance(self.flow.A, tuple) else 0.0

    @property
    def strongest_amplitude(self) -> float:
        """The largest A that training meets."""
        return self.trained_amplitudes[1] if self.trained_amplitudes else self.fixed_amplitude

    @property
    def is_radial(self) -> bool:
        """Whether the solution is symmetric about one point at all times."""
        return self.flow is None and len({part.center for part in self.start}) == 1

    @property
    def virial_time(self) -> float | None:
        """A time by which the unregularised equation without flow has blown up, if the virial identity gives one.

        The variance V falls at the rate chi M / (2 pi) - 4 mu in 2D. In 3D, Jensen's inequality bounds the rate
        from below by chi M / (4 pi sqrt(2 V)) - 6 mu.
        """
        pull = self.chi * self.mass / (2 * math.pi)
        rate = pull - 4 * self.mu if self.dim == 2 else pull / math.sqrt(8 * self.variance) - 6 * self.mu
        return self.variance / rate if rate > 0 else None
