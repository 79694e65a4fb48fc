"""Numbers as programs and people spell them."""

import math
import re
from collections.abc import Callable

import numpy as np

from surrogate.errors import InputError

# Fortran writes D or Q for E, and leaves the letter out of a three-digit exponent.
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]\d+|\d+\.?|[.,]\d+))(?:[EeDdQq]([+-]?\d+)|(?<=\d{3})([+-]\d{3}))?", re.ASCII)
# Thousands separators that cannot be anything else: spaces, apostrophes, and those ahead of a different decimal mark.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:[ ']\d{3})+(?:[.,]\d+)?|(?:,\d{3})+\.\d+|(?:\.\d{3})+,\d+)", re.ASCII)
# Typeset minus signs and full-width characters, in ASCII.
_PLAIN = {0x2212: "-", 0x2013: "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity)|<?n/?a>?|null|none|missing|[-?*.]+|#(n/a|[a-z/0]+[!?]|#{3,}$)", re.I)


def parse(field: str) -> float | None:
    """The value of a field with a decimal point or a decimal comma, or None if it is not a number."""
    if field.isascii() and field.isdigit():  # as most labels are
        return float(field)
    match = _NUMBER.fullmatch(field.translate(_PLAIN))
    return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}") if match else None


def among(fields: list[str]) -> list[str]:
    """The fields that are numbers."""
    return [field for field in fields if parse(field) is not None]


def is_number(field: str) -> bool:
    """Whether a field is a number, with or without separators between its thousands."""
    return parse(_ungroup(field)) is not None


def is_missing(field: str) -> bool:
    """Whether a field stands where a number should be, as NaN, NA and a spreadsheet's #DIV/0! do."""
    return _MISSING.fullmatch(field) is not None


def is_absent(field: str) -> bool:
    """Whether a field is empty, or says that its value is missing."""
    return not field or (not field[-1].isdigit() and is_missing(field))


def convert(fields: list[str], locate: Callable[[int], str], commas_are_decimal: bool) -> np.ndarray:
    """The fields as finite numbers. `locate` says where the field of some index is, for messages."""
    joined = "".join(fields)
    if joined.isascii() and "_" not in joined:  # NumPy is quick, but would take 1_0 for 10.
        try:
            if np.isfinite(values := np.array(fields, np.float64)).all():
                return values
        except ValueError:
            pass

    values, fields = np.empty(len(fields)), [_ungroup(field) for field in fields]
    for index, field in enumerate(fields):
        if (value := parse(field)) is None or not math.isfinite(value):
            cause = f"{field[:40]!r} is not a finite number" if field else "the value is missing"
            raise InputError(f"{locate(index)}: {cause}; mend or remove the row")
        values[index] = value

    if commas := [index for index, field in enumerate(fields) if "," in field]:
        where = f"{locate(commas[0])}: {fields[commas[0]]!r}"
        if point := next((field for field in fields if "." in field), None):
            raise InputError(
                f"{where} has a comma, but {point!r} has a point; use one decimal mark and no thousands separators"
            )
        if not commas_are_decimal and all(_THOUSANDS.fullmatch(fields[index]) for index in commas):
            raise InputError(f"{where} may have a decimal comma or a thousands separator; write it with neither")
    return values


def _ungroup(field: str) -> str:
    return re.sub(r"[ ']|[.,](?=.*[.,])", "", field) if _GROUPED.fullmatch(field) else field
