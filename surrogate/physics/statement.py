"""The keys of a problem file, the parameters among them, and the equation that they mean.

A file has tables of populations and fields, or else the keys of the classical equation, which are the short way to
write one of each. `Problem` adds the reading and the checks.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property, reduce
from typing import Annotated, Any, Literal, Self, cast

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, SerializerFunctionWrapHandler, model_serializer

from surrogate.errors import InputError, spell
from surrogate.physics import blow_up, formula, system
from surrogate.physics.ambient import Flow
from surrogate.physics.classical import NAMES, Chemical, Classical, Signals
from surrogate.physics.domain import Axis, Domain
from surrogate.physics.equation import Equation, Stream
from surrogate.physics.parameters import SIGNED, Key, Parameter, Parameters, Sign
from surrogate.physics.quantity import (
    Keyed,
    NonNegative,
    NonNegativeQuantity,
    Number,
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

FORMAT: Literal[4] = 4
SHORT = ("mu", "chi", "decay", "epsilon", "secretion", "saturation", "mass", "delta", "chemical", "start")

# Each format only adds to the one before, so an older file is read as it stands.
Version = Annotated[Literal[3, 4], BeforeValidator(lambda version: 3 if version in (1, 2) else version)]
Dimension = Annotated[Literal[1, 2, 3], BeforeValidator(lambda dim: int(dim) if dim in ("1", "2", "3") else dim)]


class Statement(Record):
    """`at` gives the member of a family at some parameters. In a system, the keys of the short way are None."""

    format: Version = 3  # Reading sets it to the oldest that can state the problem, so that older releases open it.
    name: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$")]
    description: str = ""
    dim: Dimension
    mu: PositiveQuantity = 1.0
    chi: Quantity = 1.0
    decay: NonNegativeQuantity = 0.0
    epsilon: NonNegativeQuantity = 0.0
    secretion: NonNegativeQuantity = 1.0
    saturation: NonNegativeQuantity = 0.0
    mass: PositiveQuantity = None
    final_time: Positive
    delta: NonNegative = 0.0
    domain: Domain | None = None
    chemical: Signals | None = None
    named: Annotated[dict[str, Quantity], AfterValidator(Keyed)] = Field(default_factory=Keyed, alias="parameters")
    start: tuple[Component, ...] = ()
    flow: Flow | None = None
    cells: Annotated[dict[str, CellsTable], AfterValidator(Keyed)] = Field(default_factory=Keyed)
    fields: Annotated[dict[str, FieldTable], AfterValidator(Keyed)] = Field(default_factory=Keyed)
    training: Training = Training()
    # Reading fills these in.
    names: tuple[str, str] = NAMES  # what a system that turned out to be the classical equation called its two parts
    margins: Annotated[dict[str, tuple[Number, Number]], AfterValidator(Keyed)] = Field(default_factory=Keyed)

    @model_serializer(mode="wrap")
    def _without_unused_keys(self, dump: SerializerFunctionWrapHandler):  # type: ignore[no-untyped-def]
        """With a return type, pydantic would lose the schema."""
        unused = [*SHORT] if self.is_system else ["cells", "fields"]
        unused += ["names"] * (self.names == NAMES) + ["margins"] * (not self.margins)
        return {key: value for key, value in dump(self).items() if key not in unused}

    # Its numbers

    @cached_property
    def parameters(self) -> Parameters:
        """The numbers that are ranges."""
        return Parameters(self.name, self.ranges())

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

    def switches(self, values: Mapping[str, float]) -> dict[str, float]:
        """Those of these values that change the equation's form, and so cannot be left as symbols."""
        each = self.parameters.at_key("epsilon")
        return {each.name: 0.0} if each and values[each.name] == 0 else {}

    def ranges(self) -> Iterator[Parameter]:
        """In the order in which graphs take them, which stored models depend on."""
        for key, sign in self._places():
            span = as_range(self.number(key))
            if span is None:
                continue
            name = span.name or next(part for part in reversed(key) if isinstance(part, str))
            yield Parameter(
                name,
                span.range,
                span.default,
                key,
                sign="non-negative" if key in SIGNED and least(span) >= 0 else sign,
                description=span.description or "",
                margins=self.margins.get(name),
                keeps_sign=self.is_system,
            )

    def _places(self) -> Iterator[tuple[Key, Sign]]:
        """Where a range may stand."""
        classical: dict[Key, Sign] = {
            ("flow", "A"): "any",
            ("chi",): "any",
            ("decay",): "non-negative",
            ("flow", "width"): "positive",
            ("flow", "offset"): "any",
            ("flow", "wavenumber"): "positive",
            ("mu",): "positive",
            ("mass",): "positive",
            ("epsilon",): "non-negative",
            ("secretion",): "non-negative",
            ("saturation",): "non-negative",
        }
        yield from ((key, sign) for key, sign in classical.items() if self.flow or key[0] != "flow")
        yield from ((("parameters", name), "any") for name in self.named)
        yield from ((("cells", name, "mass"), "positive") for name in self.cells)
        for place in self.starts():
            for index, part in enumerate(self.number(place)):
                at = (*place, index)
                yield from (((*at, key), "positive") for key in ("radius", "sigma", "weight"))
                yield from (((*at, "center", axis), "any") for axis in range(len(part.center)))
                yield from (((*at, "sigmas", axis), "positive") for axis in range(len(part.sigmas or ())))
                yield (*at, "angle"), "any"

    # Its parts

    @property
    def is_system(self) -> bool:
        """Whether it needs tables of populations and fields."""
        return bool(self.cells or self.fields)

    @property
    def axes(self) -> tuple[Axis, ...]:
        """Those of the domain, or of free space."""
        return self.domain.axes if self.domain else (Axis(),) * self.dim

    def starts(self) -> list[Key]:
        """The places of the starts that are lists of components."""
        if not self.is_system:
            return [("start",)]
        return [("cells", name, "components") for name, table in self.cells.items() if table.components]

    def formulas(self) -> dict[Key, formula.Formula]:
        """All of them, by their places."""
        texts: dict[Key, str | None] = {("chemical", key): text for key, text in self.chemical or ()}
        for axis, text in enumerate(self.flow.velocity or () if self.flow else ()):
            texts["flow", "velocity", axis] = text
        for place in self.starts():
            texts |= {(*place, index, "density"): part.density for index, part in enumerate(self.number(place))}
        for kind, tables in (("cells", self.cells), ("fields", self.fields)):
            for name, table in tables.items():
                texts |= {(kind, name, *key): text for key, text in table.texts().items()}
        return {key: formula.parse(text) for key, text in texts.items() if text}

    # What it means

    @cached_property
    def equation(self) -> Equation:
        flow = Stream(self.flow, self.named)
        if self.is_system:
            return system.equation(self.axes, flow, self.cells, self.fields, self.named)
        return Classical(
            self.axes,
            flow,
            Chemical(self.epsilon, self.decay, self.secretion, self.delta, self.chemical or Signals(), self.named),
            start=Start(self.start, self.axes, self.named),
            mass=self.mass,
            mu=self.mu,
            chi=self.chi,
            saturation=self.saturation,
            names=self.names,
        )

    @property
    def is_classical(self) -> bool:
        """Whether it has one population, which neither divides nor dies, and the chemical that this secretes."""
        return not self.is_system

    def classical_for(self, who: str, remedy: str = 'the solver takes any system: use engine="solver"') -> Classical:
        """The equation in its classical form, for a solver or a loss that can represent no other."""
        if isinstance(self.equation, Classical):
            return self.equation
        parts = ", ".join(self.equation.parts)
        cause = f"{who} cannot represent the system of {parts}, only the classical equation"
        raise InputError(f"{cause}: {remedy}", "cells")

    @property
    def classical(self) -> Classical:
        return self.classical_for("this method")

    @property
    def amplitude(self) -> Any:
        """The A of a problem in which it is fixed: 0 when there is no flow."""
        return fixed(self.flow.A) if self.flow else 0.0

    @property
    def strongest_amplitude(self) -> float:
        """The largest |A| that training meets."""
        each = self.parameters.at_key("flow", "A")
        return max(map(abs, each.range if each else [self.amplitude]))

    @property
    def is_radial(self) -> bool:
        """Whether the solution is symmetric about one point at all times, whatever the parameters."""
        return self.equation.center is not None if self.is_system else not self.classical.asymmetries()

    @property
    def virial_time(self) -> float | None:
        """A time by which the unregularised equation without flow has blown up, if the virial identity gives one.

        For a family, it is the earliest time among the corners.
        """
        if self.is_system:
            return None
        return min(filter(None, (blow_up.virial_time(corner.classical) for corner in self.corners())), default=None)


def written(key: Key) -> str:
    """A place as the file spells it: there, a population's `components` are its `start`."""
    return spell((*key[:2], "start", *key[3:]) if key[0] == "cells" and key[2:3] == ("components",) else key)


def _field(part: str | int) -> str:
    """`Statement.parameters` lists all the ranges, so the file's table of that name is the field `named`."""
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
