"""Numbers as programs and people spell them."""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from surrogate.errors import InputError

# Fortran writes D or Q for E, and leaves the letter out of a three-digit exponent.
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]\d+|\d+\.?|[.,]\d+))(?:[EeDdQq]([+-]?\d+)|(?<=\d{3})([+-]\d{3}))?", re.ASCII)
# Thousands separators that cannot be anything else: spaces, apostrophes, and those ahead of a different decimal mark.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:(?:[ ']\d{3})+(?:[.,]\d+)?|(?:,\d{3})+\.\d+|(?:\.\d{3})+,\d+)", re.ASCII)
# Typeset minus signs and full-width characters, in ASCII.
_PLAIN = {0x2212: "-", 0x2013: "-"} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# TrackMate writes ø.
_MISSING = re.compile(
    r"[+-]?(nan|inf|infinity)|<?n/?a[t>]?|null|none|missing|[-?*.ø∅—]+|#(n/a|[a-z/0]+[!?]|#{3,}$)", re.I
)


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


def floats(column: np.ndarray) -> np.ndarray:
    """A column of text as numbers, with NaN for each field that is none."""
    if not (np.strings.find(column, "_") >= 0).any():  # NumPy is quick, but would take 1_0 for 10.
        with suppress(ValueError):
            return np.where(column == "", "nan", column).astype(np.float64)
    return np.array([parse(_ungroup(field)) for field in column], np.float64)


def check_marks(fields: np.ndarray, locate: Callable[[int], str], commas_are_decimal: bool) -> None:
    """Refuse numbers whose commas may not be decimal ones. `locate` says where the field of some index is."""
    places = np.flatnonzero(np.strings.find(fields, ",") >= 0)
    commas = [place for place in places.tolist() if "," in _ungroup(fields[place])]
    if not commas:
        return
    where = f"{locate(commas[0])}: {fields[commas[0]]!r}"
    if point := next((field for field in fields if "." in _ungroup(field) and is_number(field)), None):
        remedy = "use one decimal mark and no thousands separators"
        raise InputError(f"{where} has a comma, but {point!r} has a point; {remedy}")
    if not commas_are_decimal and all(_THOUSANDS.fullmatch(fields[place]) for place in commas):
        raise InputError(f"{where} may have a decimal comma or a thousands separator; write it with neither")


def _ungroup(field: str) -> str:
    return re.sub(r"[ ']|[.,](?=.*[.,])", "", field) if _GROUPED.fullmatch(field) else field
