"""A Keller-Segel problem, or a family of them, as a TOML file states it. Its `equation` is what it means.

    d rho / dt + div(rho A u) = div(mu grad rho - chi rho grad phi(s)),     phi(s) = s / (1 + saturation s)
    epsilon dc / dt = Lap c - decay c + secretion rho,                      s = c + imposed(x)

Any number of the physics may be a range, which makes it a parameter.
"""

import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from functools import reduce
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, ValidationError, ValidationInfo, model_validator

from surrogate.errors import InputError, describe
from surrogate.physics import blow_up, consistency, hints, shaping
from surrogate.physics.ambient import Flow
from surrogate.physics.chemical import Signals
from surrogate.physics.domain import Axis, Domain
from surrogate.physics.equation import Equation
from surrogate.physics.parameters import Key, Parameter, Parameters, Sign
from surrogate.physics.quantity import (
    NonNegative,
    NonNegativeQuantity,
    Positive,
    PositiveQuantity,
    Quantity,
    Record,
    as_range,
    fixed,
    least,
)
from surrogate.physics.settings import Training
from surrogate.physics.start import Component
from surrogate.storage.text import read_text

FORMAT = 3
FORCE = "-grad G(sqrt(|x|^2 + delta^2)), for the Green function G of -Lap + decay"
FREE_DELTA = 1e-3  # the default in free space, where sums over pairs need one
SIGNED = ("chi",), ("flow", "A")  # A query may make these negative only if their trained range is so too.

# Each format only adds to the one before, so an older file is read as it stands.
Version = Annotated[Literal[3], BeforeValidator(lambda version: FORMAT if version in (1, 2) else version)]


class Named(dict[str, Any]):
    """The `[parameters]` of a problem file: numbers and ranges that formulas use. It is never changed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


class Problem(Record):
    """The physics, and the settings to train on it. `at` gives the member of a family at some parameters."""

    format: Version = 3
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
    description: str = ""
    dim: Literal[1, 2, 3]
    mu: PositiveQuantity = 1.0
    chi: Quantity = 1.0
    decay: NonNegativeQuantity = 0.0
    epsilon: NonNegativeQuantity = 0.0
    secretion: NonNegativeQuantity = 1.0
    saturation: NonNegativeQuantity = 0.0
    mass: PositiveQuantity
    final_time: Positive
    delta: NonNegative = FREE_DELTA
    domain: Domain | None = None
    chemical: Signals | None = None
    named: Annotated[dict[str, Quantity], AfterValidator(Named)] = Field(default_factory=Named, alias="parameters")
    start: tuple[Component, ...]
    flow: Flow | None = None
    training: Training = Training()

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        if fields.get("domain") is not None or fields.get("dim") == 1:
            fields = {"delta": 0.0} | fields
        flow = fields.get("flow")
        if fields.get("format") not in (1, 2) or not isinstance(flow, dict) or flow.get("kind") == "kolmogorov":
            return fields
        # These formats let any flow have a wavenumber, which had no effect.
        if isinstance(wavenumber := flow.get("wavenumber", 1), int | float | str) and wavenumber != 1:
            warnings.warn("flow.wavenumber: only a Kolmogorov flow has one, so it is ignored", stacklevel=2)
            return fields | {"flow": flow | {"wavenumber": 1.0}}
        return fields

    @model_validator(mode="after")
    def _is_complete(self, info: ValidationInfo) -> Self:
        consistency.check(self, list(self._open_numbers()))
        folder = (info.context or {}).get("folder", Path())
        object.__setattr__(self, "start", tuple(shaping.prepared(self, folder)))
        return self

    @classmethod
    def read(cls, path: str | Path) -> Self:
        """Read a TOML problem file. Its name defaults to the file's, and the files that it names are relative to it."""
        path = Path(path)
        try:
            table = tomllib.loads(read_text(path))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} is not valid TOML: {error}") from None
        if type(version := table.get("format")) is int and version > FORMAT:
            raise InputError(f"{path} has format {version}, but this release reads up to {FORMAT}: upgrade it")
        name = re.sub(r"[^A-Za-z0-9._-]+", "-", path.stem).strip("._-")[:64] or "model"
        try:
            return cls.model_validate({"name": name} | table, context={"folder": path.parent})
        except ValidationError as error:
            raise InputError(f"{path}: {describe(error, _meant)}") from None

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
        return reduce(_child, key, cast(Any, self))

    def with_number(self, key: Key, value: Any) -> Self:
        return _replaced(self, key, value)

    def corners(self) -> list[Self]:
        """The members at the corners of the trained box: just the problem itself if it has no parameters."""
        return [self.at(values) for values in self.parameters.corners()]

    def _open_numbers(self) -> Iterator[Parameter]:
        flow = self.flow or Flow.model_construct(kind="", A=0.0)
        numbers: list[tuple[Key, Any, Sign]] = [
            (("flow", "A"), flow.A, "any"),
            (("chi",), self.chi, "any"),
            (("decay",), self.decay, "non-negative"),
            (("flow", "width"), flow.width, "positive"),
            (("flow", "offset"), flow.offset, "any"),
            (("flow", "wavenumber"), flow.wavenumber, "positive"),
            (("mu",), self.mu, "positive"),
            (("mass",), self.mass, "positive"),
            (("epsilon",), self.epsilon, "non-negative"),
            (("secretion",), self.secretion, "non-negative"),
            (("saturation",), self.saturation, "non-negative"),
            *((("parameters", name), value, "any") for name, value in self.named.items()),
        ]
        for index, part in enumerate(self.start):
            numbers += [
                (("start", index, key), getattr(part, key), "positive") for key in ("radius", "sigma", "weight")
            ]
            numbers += [(("start", index, "center", axis), x, "any") for axis, x in enumerate(part.center)]
            numbers += [(("start", index, "sigmas", axis), x, "positive") for axis, x in enumerate(part.sigmas or ())]
            numbers += [(("start", index, "angle"), part.angle, "any")]
        for key, value, sign in numbers:
            if span := as_range(value):
                name = span.name or next(part for part in reversed(key) if isinstance(part, str))
                if key in SIGNED and least(value) >= 0:
                    sign = "non-negative"
                yield Parameter(name, span.range, span.default, key, sign)

    @property
    def axes(self) -> tuple[Axis, ...]:
        """Those of the domain, or of free space."""
        return self.domain.axes if self.domain else (Axis(),) * self.dim

    @property
    def equation(self) -> Equation:
        return Equation(self)

    @property
    def weights(self) -> list[Any]:
        """The share of the mass in each component of the start."""
        return self.equation.start.weights

    @property
    def centroid(self) -> list[Any]:
        return self.equation.start.centroid

    @property
    def variance(self) -> Any:
        """The start's mean squared distance from its centroid."""
        return self.equation.start.variance

    @property
    def amplitude(self) -> Any:
        """The A of a problem in which it is fixed: 0 when there is no flow."""
        return fixed(self.flow.A) if self.flow else 0.0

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
        """The largest |A| that training meets."""
        return max(map(abs, self.trained_amplitudes or [self.amplitude]))

    @property
    def is_radial(self) -> bool:
        """Whether the solution is symmetric about one point at all times, whatever the parameters."""
        return not self.equation.asymmetries()

    @property
    def virial_time(self) -> float | None:
        """A time by which the unregularised equation without flow has blown up, if the virial identity gives one.

        For a family, it is the earliest time among the corners.
        """
        return min(filter(None, (blow_up.virial_time(corner.equation) for corner in self.corners())), default=None)


def _meant(key: Key) -> str | None:
    """The nearest thing to an unknown key."""
    tables: dict[str, type[Record]] = {
        "start": Component,
        "flow": Flow,
        "domain": Domain,
        "chemical": Signals,
        "training": Training,
    }
    table = tables.get(str(key[0]), Problem) if key[1:] else Problem
    return hints.nearest(str(key[-1]), [field.alias or name for name, field in table.model_fields.items()])


def _field(part: str | int) -> str:
    """`Problem.parameters` lists all the ranges, so the file's table of that name is the field `named`."""
    return "named" if part == "parameters" else str(part)


def _child(node: Any, part: str | int) -> Any:
    return getattr(node, _field(part)) if isinstance(node, BaseModel) else node[part]


def _replaced(node: Any, key: Key, value: Any) -> Any:
    if not key:
        return value
    first = key[0]
    child = _replaced(_child(node, first), key[1:], value)
    if isinstance(node, BaseModel):
        return node.model_copy(update={_field(first): child})
    if isinstance(node, Named):
        return Named(node | {str(first): child})
    return tuple(child if index == first else item for index, item in enumerate(node))
