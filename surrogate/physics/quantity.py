"""How a problem file writes a number of the physics: fixed, as `[low, high]`, or as a table with a range."""

from contextvars import ContextVar
from functools import partial
from typing import Annotated, Any, Self

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ModelWrapValidatorHandler,
    PlainSerializer,
    PlainValidator,
    WithJsonSchema,
    model_validator,
)

from surrogate.errors import InputError
from surrogate.physics import formula, names
from surrogate.physics.parameters import Sign

LONGEST_DESCRIPTION = 200
_is_stored = ContextVar("is_stored", default=False)


def is_stored() -> bool:
    """Whether the problem being read belongs to a trained model, which rules made since then must not refuse."""
    return _is_stored.get()


def any_case(*words: str) -> BeforeValidator:
    """Takes these words in capitals too."""
    return BeforeValidator(lambda text: text.lower() if isinstance(text, str) and text.lower() in words else text)


def computed(value: Any) -> Any:
    """Any number may be written as a formula of constants."""
    return formula.constant(value) if isinstance(value, str) else value


Number = Annotated[float, Field(strict=True), BeforeValidator(computed)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Count = Annotated[int, Field(strict=True, ge=1)]


class Record(BaseModel):
    """An immutable record that refuses unknown keys and non-finite numbers."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, serialize_by_alias=True)

    @model_validator(mode="wrap")
    @classmethod
    def _noting_a_stored_problem(cls, fields: Any, validate: ModelWrapValidatorHandler[Self]) -> Self:
        """A record that holds a problem describes a trained model."""
        token = _is_stored.set(_is_stored.get() or "problem" in cls.model_fields)
        try:
            return validate(fields)
        finally:
            _is_stored.reset(token)

    def model_copy(self, **options: Any) -> Self:
        """A copy without the cached properties, which belong to the original's fields."""
        copy = super().model_copy(**options)
        for name in copy.__dict__.keys() - type(self).model_fields.keys():
            del copy.__dict__[name]
        return copy

    def __getstate__(self) -> dict[Any, Any]:
        return BaseModel.__getstate__(self.model_copy())


class Keyed(dict[str, Any]):
    """A table of a problem file whose keys the user chose. It is never changed."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))


class Range(Record):
    """A range with a default, a name or a description. One with none of them is kept as the pair (low, high)."""

    range: tuple[Number, Number]
    default: Number | None = None
    name: str | None = None
    description: str | None = None


def as_range(value: Any) -> Range | None:
    """The range that a quantity stands for, or None if it is fixed."""
    return Range(range=value) if isinstance(value, tuple) else value if isinstance(value, Range) else None


def fixed(value: Any) -> Any:
    """The value, which must be no range."""
    if as_range(value):
        raise InputError("this depends on the problem's parameters: fix them first, with `problem.at(values)`")
    return value


def is_zero(value: Any) -> bool:
    """Whether a quantity is 0 for good. A range, a symbol or an array is not."""
    return isinstance(value, int | float) and value == 0


def least(value: Any) -> float:
    """The low end of a range, or a fixed number itself."""
    return span.range[0] if (span := as_range(value)) else value


def parse_quantity(sign: Sign, value: Any) -> float | tuple[float, float] | Range:
    if not isinstance(value, list | tuple | dict | Range):
        return _number(sign, value)
    table: dict[str, Any] = dict(value) if isinstance(value, dict | Range) else {"range": value}
    if unknown := table.keys() - Range.model_fields.keys():
        keys = "`range`, `default`, `name` and `description`"
        raise ValueError(f"unknown key {min(map(str, unknown))!r}: a range takes {keys}")
    ends, default, name = table.get("range"), table.get("default"), table.get("name")
    if not (isinstance(ends, list | tuple) and len(ends) == 2):
        raise ValueError(f"must be a number, or a range [low, high], not {value!r:.80}")
    low, high = (_number(sign, end) for end in ends)
    if low >= high:
        raise ValueError(f"must be a number, or a range [low, high] with low < high, not {list(ends)}")
    if default is not None and not low <= (default := _number(sign, default)) <= high:
        raise ValueError(f"the default, {default:g}, must lie in the range {low:g} to {high:g}")
    if name is not None:
        names.check_spelling(name)
    description = table.get("description")
    if description is not None and not (isinstance(description, str) and len(description) <= LONGEST_DESCRIPTION):
        raise ValueError(f"the description must be text in quotes, of up to {LONGEST_DESCRIPTION} characters")
    if default is None and name is None and description is None:
        return low, high
    return Range(range=(low, high), default=default, name=name, description=description)


def _number(sign: Sign, value: Any) -> float:
    number = computed(value)
    if isinstance(number, bool) or not hasattr(number, "__float__") or not abs(number) <= 1e300:
        raise ValueError(f"must be a finite number, or a range [low, high], not {value!r:.80}")
    if sign == "positive" and number <= 0:
        raise ValueError(f"Input should be greater than 0, not {value!r}")
    if sign == "non-negative" and number < 0:
        raise ValueError(f"must be 0 or more, not {value!r}")
    return float(number)


def dump_quantity(value: Any) -> Any:
    return value.model_dump(exclude_none=True) if isinstance(value, Range) else value


_PAIR = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
_TABLE = {"range": _PAIR, "default": {"type": "number"}, "name": {"type": "string"}, "description": {"type": "string"}}
_SCHEMA = WithJsonSchema(
    {"anyOf": [{"type": "number"}, _PAIR, {"type": "object", "properties": _TABLE, "required": ["range"]}]}
)
# Any, because `Problem.at` puts whatever it is given in a range's place: floats, arrays, tensors or symbols.
Quantity = Annotated[Any, PlainValidator(partial(parse_quantity, "any")), PlainSerializer(dump_quantity), _SCHEMA]
NonNegativeQuantity = Annotated[
    Any, PlainValidator(partial(parse_quantity, "non-negative")), PlainSerializer(dump_quantity), _SCHEMA
]
PositiveQuantity = Annotated[
    Any, PlainValidator(partial(parse_quantity, "positive")), PlainSerializer(dump_quantity), _SCHEMA
]


def _formula(value: Any) -> str:
    """A plain number is a formula too."""
    if isinstance(value, bool) or not isinstance(value, str | int | float):
        raise ValueError(
            f"must be a formula in quotes, not {value!r:.80}; a range in it gets a name under [parameters]"
        )
    return formula.parse(str(value)).text


FormulaText = Annotated[str, BeforeValidator(_formula)]
