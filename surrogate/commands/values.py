"""How the command line writes numbers: counts, sweeps and parameters by name."""

import math
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from typing import Any

import click
import numpy as np
from pydantic import TypeAdapter

from surrogate.physics.quantity import Number

LONGEST = 100_000  # values in one range


class Parsed(click.ParamType):
    """An option that `parse` reads. Its `ValueError` becomes a usage error."""

    def __init__(self, name: str, parse: Callable[[str], Any]) -> None:
        self.name, self.parse = name, parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        try:
            return self.parse(value) if isinstance(value, str) else value
        except ValueError as error:
            self.fail(str(error), param, ctx)


def count(text: str) -> int:
    """A whole number, which may be written as 1e6 or 1_000_000."""
    try:
        if 0 <= (value := Decimal(text)) < 2**63 and value == int(value):
            return int(value)
    except InvalidOperation:
        pass
    raise ValueError(f"{text!r} is not a whole number, 0 <= n < 2^63")


def number(text: str) -> float:
    """A number or, as in a problem file, a multiple of pi."""
    try:
        return TypeAdapter(Number).validate_python(text) if text.rstrip().endswith(("pi", "π")) else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number") from None


def numbers(text: str) -> list[float]:
    """Numbers and ranges, joined by commas. A range is FIRST:LAST:COUNT or log:FIRST:LAST:COUNT, ends included."""
    return [value for part in text.split(",") for value in _expand(part.strip())]


def grid(text: str) -> list[list[float]]:
    """The coordinates along each axis, joined by commas: a range, or one number for a slice."""
    return [_expand(part.strip()) for part in text.split(",")]


def box(text: str) -> list[list[float]]:
    ends = [[number(end) for end in part.split(":")] for part in text.split(",")]
    if set(map(len, ends)) != {2}:
        raise ValueError(f"{text!r} is not LOW:HIGH for each axis, joined by commas")
    return ends


def named(parse: Callable[[str], Any]) -> Callable[[str], tuple[str, Any]]:
    """A reader of NAME=VALUE."""

    def pair(text: str) -> tuple[str, Any]:
        name, equals, value = text.partition("=")
        if not (name.strip() and equals):
            raise ValueError(f"{text!r} is not NAME=VALUE, such as chi=0.6")
        return name.strip(), parse(value)

    return pair


def _expand(part: str) -> list[float]:
    try:
        if ":" not in part:
            return [number(part)]
        start, stop, steps = part.removeprefix("log:").split(":")
        first, last, size = number(start), number(stop), int(steps)
    except ValueError:
        raise ValueError(f"{part!r} is not a number, FIRST:LAST:COUNT or log:FIRST:LAST:COUNT") from None
    if not (2 <= size <= LONGEST and math.isfinite(last - first)):
        raise ValueError(f"{part!r} needs finite ends and a COUNT from 2 to {LONGEST}")
    if (logarithmic := part.startswith("log:")) and min(first, last) <= 0:
        raise ValueError(f"{part!r} is logarithmic, so its ends must be positive")
    values = (np.geomspace if logarithmic else np.linspace)(first, last, size)
    return [float(f"{value:.14g}") for value in values]  # 0.015 rather than 0.015000000000000001
