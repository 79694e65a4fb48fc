"""A problem, or a family of them, as a TOML file states it. Its `equation` is what it means.

A file has tables of populations and fields, or else the keys of the classical equation, which are the short way to
write one of each. Numbers that are ranges are its parameters.
"""

import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property, reduce
from pathlib import Path
from typing import Annotated, Any, Literal, Self, cast

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    ValidationError,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from surrogate.errors import InputError, describe
from surrogate.physics import blow_up, consistency, hints, shaping, system
from surrogate.physics.ambient import Flow
from surrogate.physics.classical import Chemical, Classical, Signals
from surrogate.physics.domain import Axis, Domain
from surrogate.physics.equation import Equation, Stream
from surrogate.physics.parameters import SIGNED, Key, Parameter, Parameters, Sign
from surrogate.physics.quantity import (
    Keyed,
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
from surrogate.physics.start import Component, Start
from surrogate.physics.system import CellsTable, FieldTable
from surrogate.storage.text import read_text

FORMAT = 4
FORCE = "-grad G(sqrt(|x|^2 + delta^2)), for the Green function G of -Lap + decay"
FREE_DELTA = 1e-3  # the default in free space, where sums over pairs need one
SHORT = ("mu", "chi", "decay", "epsilon", "secretion", "saturation", "mass", "delta", "chemical", "start")

# Each format only adds to the one before, so an older file is read as it stands.
Version = Annotated[Literal[3, 4], BeforeValidator(lambda version: 3 if version in (1, 2) else version)]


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
    mass: PositiveQuantity = None
    final_time: Positive
    delta: NonNegative = FREE_DELTA
    domain: Domain | None = None
    chemical: Signals | None = None
    named: Annotated[dict[str, Quantity], AfterValidator(Keyed)] = Field(default_factory=Keyed, alias="parameters")
    start: tuple[Component, ...] = ()
    flow: Flow | None = None
    cells: Annotated[dict[str, CellsTable], AfterValidator(Keyed)] = Field(default_factory=Keyed)
    fields: Annotated[dict[str, FieldTable], AfterValidator(Keyed)] = Field(default_factory=Keyed)
    training: Training = Training()

    @model_validator(mode="before")
    @classmethod
    def _with_defaults(cls, fields: Any) -> Any:
        if not isinstance(fields, dict):
            return fields
        if fields.get("cells") or fields.get("fields"):
            for key in SHORT:
                if key in fields:
                    raise ValueError(f"{key}: does not go with [cells.NAME] and [fields.NAME]: {hints.IN_SYSTEMS[key]}")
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
        if self.is_system:
            self.__dict__.update(dict.fromkeys(SHORT), start=(), format=4)
        consistency.check(self, list(self._open_numbers()))
        folder = (info.context or {}).get("folder", Path())
        for place in self.starts():
            prepared = self.with_number(place, tuple(shaping.prepared(self, place, folder)))
            self.__dict__.clear()
            self.__dict__.update(prepared.__dict__)
        return self

    @model_serializer(mode="wrap")
    def _in_one_way(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]  # keeps the schema
        unused = SHORT if self.is_system else ("cells", "fields")
        return {key: value for key, value in dump(self).items() if key not in unused}

    @property
    def is_system(self) -> bool:
        """Whether it is written with tables of populations and fields."""
        return bool(self.cells or self.fields)

    def starts(self) -> list[Key]:
        """The places of the starts that are lists of components."""
        if not self.is_system:
            return [("start",)]
        return [("cells", name, "components") for name, table in self.cells.items() if table.components]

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

    @cached_property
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
        for each in self.parameters.values():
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
        numbers += [(("cells", name, "mass"), table.mass, "positive") for name, table in self.cells.items()]
        for place in self.starts():
            for index, part in enumerate(self.number(place)):
                at = (*place, index)
                numbers += [((*at, key), getattr(part, key), "positive") for key in ("radius", "sigma", "weight")]
                numbers += [((*at, "center", axis), x, "any") for axis, x in enumerate(part.center)]
                numbers += [((*at, "sigmas", axis), x, "positive") for axis, x in enumerate(part.sigmas or ())]
                numbers += [((*at, "angle"), part.angle, "any")]
        for key, value, sign in numbers:
            if span := as_range(value):
                name = span.name or next(part for part in reversed(key) if isinstance(part, str))
                if key in SIGNED and least(value) >= 0:
                    sign = "non-negative"
                yield Parameter(name, span.range, span.default, key, sign, span.description or "")

    @property
    def axes(self) -> tuple[Axis, ...]:
        """Those of the domain, or of free space."""
        return self.domain.axes if self.domain else (Axis(),) * self.dim

    @cached_property
    def equation(self) -> Equation:
        flow = Stream(self.flow, self.named)
        if self.is_system:
            return system.equation(self.axes, flow, self.cells, self.fields, self.named)
        signals = self.chemical or Signals()
        return Classical(
            self.axes,
            flow,
            Chemical(self.epsilon, self.decay, self.secretion, self.delta, signals, self.named),
            start=Start(self.start, self.axes, self.named),
            mass=self.mass,
            mu=self.mu,
            chi=self.chi,
            saturation=self.saturation,
        )

    @property
    def is_classical(self) -> bool:
        """Whether it has one population, which neither divides nor dies, and the chemical that this secretes."""
        return isinstance(self.equation, Classical)

    def classical_for(self, who: str, remedy: str = 'the solver takes any system: use engine="solver"') -> Classical:
        """The equation in its classical form, for a solver or a loss that can represent no other."""
        if isinstance(self.equation, Classical):
            return self.equation
        parts = ", ".join(self.equation.parts)
        raise InputError(
            f"{who} cannot represent the system of {parts}, only the classical equation: {remedy}", "cells"
        )

    @property
    def classical(self) -> Classical:
        return self.classical_for("this method")

    def switches(self, values: Mapping[str, float]) -> dict[str, float]:
        """Those of these values that change the equation's form, and so cannot be left as symbols."""
        each = self.parameters.at_key("epsilon")
        return {each.name: 0.0} if each and values[each.name] == 0 else {}

    @property
    def weights(self) -> list[Any]:
        """The share of the mass in each component of the start."""
        return self.classical.start.weights

    @property
    def centroid(self) -> list[Any]:
        return self.classical.start.centroid

    @property
    def variance(self) -> Any:
        """The start's mean squared distance from its centroid."""
        return self.classical.start.variance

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
        return not self.classical.asymmetries() if self.is_classical else self.equation.center is not None

    @property
    def virial_time(self) -> float | None:
        """A time by which the unregularised equation without flow has blown up, if the virial identity gives one.

        For a family, it is the earliest time among the corners.
        """
        if not self.is_classical:
            return None
        return min(filter(None, (blow_up.virial_time(corner.classical) for corner in self.corners())), default=None)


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
    if isinstance(node, Keyed):
        return Keyed(node | {str(first): child})
    return tuple(child if index == first else item for index, item in enumerate(node))
