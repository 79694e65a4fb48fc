"""The `[cells.NAME]` and `[fields.NAME]` of a problem file, and the equation that they state."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, PlainSerializer, PlainValidator, StrictBool, model_validator
from pydantic import Field as Option

from surrogate.kernel.language.symbols import Value
from surrogate.physics import formula
from surrogate.physics.domain import Axis
from surrogate.physics.equation import Condition, Equation, Field, Population, Stream
from surrogate.physics.laws import Inoculum, Law
from surrogate.physics.parameters import Key
from surrogate.physics.quantity import FormulaText, Keyed, Record, as_range, dump_quantity, parse_quantity
from surrogate.physics.start import Component, Start

WALLS = {
    f"{axis}_{side}": (index, end) for index, axis in enumerate("xyz") for end, side in enumerate(("lower", "upper"))
}


class Wall(Record):
    """One entry of a `boundary`."""

    value: FormulaText | None = None
    influx: FormulaText | None = None

    @model_validator(mode="before")
    @classmethod
    def _is_a_table(cls, fields: Any) -> Any:
        if not isinstance(fields, dict | Wall):
            raise ValueError(f"must be {{ value = ... }} or {{ influx = ... }}, not {fields!r:.60}")
        return fields

    @model_validator(mode="after")
    def _has_one(self) -> Self:
        if (self.value is None) == (self.influx is None):
            raise ValueError("needs either a `value` or an `influx`")
        return self


def _walls(boundary: Any) -> Any:
    if not isinstance(boundary, dict):
        example = "such as { x_lower = { value = 1 } }; periodic axes are stated under [domain]"
        raise ValueError(f"must be a table of walls, {example}")
    for name in boundary:
        if name not in WALLS:
            raise ValueError(f"{name!r:.40} is no wall: those are {', '.join(WALLS)}")
    return boundary


def _signals(taxis: Any) -> Any:
    if not isinstance(taxis, dict):
        raise ValueError('must name what the cells sense, as in taxis = { attractant = "chi" }')
    return taxis


def _mass(value: Any) -> Any:
    """A quantity, or a formula of the parameters."""
    return value if isinstance(value, str) and formula.parse(value).names else parse_quantity("positive", value)


Mass = Annotated[Any, PlainValidator(_mass), PlainSerializer(dump_quantity)]


class SpeciesTable(Record):
    diffusion: FormulaText = "0"
    reaction: FormulaText = "0"
    start: FormulaText = "0"
    boundary: Annotated[dict[str, Wall], BeforeValidator(_walls), AfterValidator(Keyed)] = Option(default_factory=Keyed)

    def texts(self) -> dict[Key, str | None]:
        """Its formulas, by their places in the table."""
        texts: dict[Key, str | None] = {(key,): value for key, value in self if isinstance(value, str)}
        return texts | {("boundary", wall, kind): text for wall, each in self.boundary.items() for kind, text in each}


class CellsTable(SpeciesTable):
    """A `start` that is a list of tables is kept as `components`."""

    taxis: Annotated[dict[str, FormulaText], BeforeValidator(_signals), AfterValidator(Keyed)] = Option(
        default_factory=Keyed
    )
    components: tuple[Component, ...] = ()
    mass: Mass | None = None

    def texts(self) -> dict[Key, str | None]:
        return super().texts() | {("taxis", signal): text for signal, text in self.taxis.items()}

    @model_validator(mode="before")
    @classmethod
    def _with_components(cls, fields: Any) -> Any:
        """Each table may have a `mass` of its own, in place of a `weight` and the population's."""
        start = fields.get("start") if isinstance(fields, dict) else None
        tables = [start] if isinstance(start, dict) and "shape" in start else start
        if not (isinstance(tables, list | tuple) and all(isinstance(each, dict | Component) for each in tables)):
            return fields
        if not tables:
            raise ValueError("`start` needs at least one component")
        fields = fields | {"start": "0", "components": tables}
        masses = [each["mass"] for each in tables if isinstance(each, dict) and "mass" in each]
        if not masses:
            return fields
        if len(masses) < len(tables) or "mass" in fields or any("weight" in each for each in tables):
            raise ValueError("give either the population a `mass`, or each table of its start a `mass` and no `weight`")
        bare = [{key: value for key, value in each.items() if key != "mass"} for each in tables]
        if len(tables) == 1:
            return fields | {"components": bare, "mass": masses[0]}
        weights = [_mass(each) for each in masses]
        if any(isinstance(each, str) or as_range(each) for each in weights):
            raise ValueError("to let masses vary, give the population a `mass`, and each table of its start a `weight`")
        weighted = [each | {"weight": weight} for each, weight in zip(bare, weights, strict=True)]
        return fields | {"components": weighted, "mass": sum(weights)}

    @model_validator(mode="after")
    def _has_a_mass_with_components(self) -> Self:
        if self.components and self.mass is None:
            raise ValueError("a `start` that is a list of tables needs a `mass`")
        if self.mass is not None and not self.components:
            raise ValueError("a `start` that is a formula is the density itself, so it takes no `mass`")
        if self.components and self.start != "0":
            raise ValueError("`components` is an unknown key beside a `start`")
        return self


class FieldTable(SpeciesTable):
    instant: StrictBool = False
    carried: StrictBool = False
    given: FormulaText | None = None

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        stated = self.model_dump(exclude_defaults=True, exclude={"given"})
        if self.given is not None and stated:
            raise ValueError(f"a given field is only its formula, so it takes no `{next(iter(stated))}`")
        return self


def equation(
    domain: tuple[Axis, ...],
    flow: Stream,
    cells: Mapping[str, CellsTable],
    fields: Mapping[str, FieldTable],
    numbers: Mapping[str, Value],
) -> Equation:
    """The equation of these tables, in which `numbers` are the parameters."""
    laws = _Laws(domain, cells, fields, numbers)
    populations = {
        name: Population(
            **laws.shared(name),
            taxis={s: Law(f"cells.{name}.taxis.{s}", text, numbers, signal=s) for s, text in table.taxis.items()},
        )
        for name, table in cells.items()
    }
    chemicals = {
        name: Field(
            **laws.shared(name),
            imposed=laws.given(name),
            instant=table.instant,
            carried=table.carried,
            given=table.given is not None,
        )
        for name, table in fields.items()
    }
    return Equation(domain, flow, populations, chemicals)


class _Laws:
    """A start may name other parts, and a given field other given ones. Their laws are then put in their place."""

    def __init__(
        self,
        domain: tuple[Axis, ...],
        cells: Mapping[str, CellsTable],
        fields: Mapping[str, FieldTable],
        numbers: Mapping[str, Value],
    ) -> None:
        self._domain = domain
        self._cells = cells
        self._fields = fields
        self._numbers = numbers
        self._tables: dict[str, SpeciesTable] = {**cells, **fields}

    def shared(self, name: str) -> dict[str, Any]:
        """The attributes of a `Species`."""
        table = self._tables[name]
        boundary = {}
        for wall, stated in table.boundary.items():
            kind: Literal["value", "influx"] = "influx" if stated.value is None else "value"
            law = Law(self._key(name, f"boundary.{wall}.{kind}"), getattr(stated, kind), self._numbers)
            boundary[WALLS[wall]] = Condition(kind, law)
        return {
            "name": name,
            "diffusion": Law(self._key(name, "diffusion"), table.diffusion, self._numbers),
            "reaction": Law(self._key(name, "reaction"), table.reaction, self._numbers),
            "start": Law(self._key(name, "start")) if self._is_given(name) else self._at_first(name),
            "boundary": boundary,
        }

    def given(self, name: str, waiting: Sequence[str] = ()) -> Law:
        key = self._key(name, "given")
        _refuse_circle(key, name, waiting)
        text = self._fields[name].given or "0"
        others = filter(self._is_given, formula.parse(text).names)
        return Law(key, text, {**self._numbers, **{other: self.given(other, [*waiting, name]) for other in others}})

    def _at_first(self, name: str, waiting: Sequence[str] = ()) -> Law:
        """A part's level at t = 0."""
        key = self._key(name, "given" if self._is_given(name) else "start")
        _refuse_circle(key, name, waiting)
        if name in self._cells and self._cells[name].components:
            table = self._cells[name]
            mass = table.mass
            if isinstance(mass, str):
                mass = Law(self._key(name, "mass"), mass, self._numbers)
            return Inoculum(key, Start(table.components, self._domain, self._numbers), mass)
        text = getattr(self._tables[name], key.rpartition(".")[2])
        others = [other for other in formula.parse(text).names if other in self._tables]
        for other in others:
            if other in self._fields and self._fields[other].instant:
                raise ValueError(f"{key}: a start cannot read the instant field {other!r}, which follows from it")
        starts = {other: self._at_first(other, [*waiting, name]) for other in others}
        return Law(key, text, {**self._numbers, **starts, "t": 0.0})

    def _is_given(self, name: str) -> bool:
        return name in self._fields and self._fields[name].given is not None

    def _key(self, name: str, rest: str) -> str:
        return f"{'cells' if name in self._cells else 'fields'}.{name}.{rest}"


def _refuse_circle(key: str, name: str, waiting: Sequence[str]) -> None:
    if name in waiting:
        raise ValueError(f"{key}: is defined by itself: {' -> '.join([*waiting[waiting.index(name) :], name])}")
