"""Labelled columns, as any format is read into, and the numbers in them."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from numbers import Real
from typing import Any, NamedTuple, Self

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import numbers

_TEXT = np.dtypes.StringDType()  # 16 bytes for a field, where a Python string takes 60
_STRETCH = 10_000  # rows that are Python objects at one time


class Row(NamedTuple):
    """A line of text, or a row of a workbook."""

    line: int
    fields: list[str]  # without the empty ones at the end
    comment: str | None = None  # the text after the mark, if the line starts like a comment
    spare: int = 0  # how many empty fields end it

    def field(self, place: int) -> str:
        return self.fields[place] if place < len(self.fields) else ""


@dataclass(frozen=True, eq=False)
class Table:
    """The table in the file `name`. The fields after that are only for one that was text."""

    labels: Sequence[str]
    values: Callable[[int], np.ndarray]  # the column at a place, as it stands
    lines: np.ndarray  # each row's number in the file
    name: str
    is_text: bool = False
    header: int | None = None  # its line
    subtitles: Sequence[Row] = ()  # rows of units or of other names, below the labels
    joints: Sequence[int] = ()  # the lines at which the header is repeated
    decimal_commas: bool = False
    _floats: dict[int, np.ndarray] = field(default_factory=dict, init=False)

    @classmethod
    def of_rows(cls, labels: Sequence[str], rows: Iterable[Row], name: str, **details: Any) -> Self:
        rows, width = iter(rows), len(labels)
        grids: list[np.ndarray] = [np.empty((0, width), _TEXT)]
        lines = [np.empty(0, int)]
        while stretch := list(islice(rows, _STRETCH)):
            grids.append(np.array([row.fields[:width] + [""] * (width - len(row.fields)) for row in stretch], _TEXT))
            lines.append(np.array([row.line for row in stretch]))

        def values(place: int) -> np.ndarray:
            return np.concatenate([grid[:, place] for grid in grids])

        return cls(labels, values, np.concatenate(lines), name, is_text=True, **details)

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def where(self) -> str:
        """The start of a message about the labels."""
        return self.name if self.header is None else f"{self.name}, line {self.header}"

    def row(self, index: int | np.integer) -> str:
        return f"line {self.lines[index]}" if self.is_text else f"row {self.lines[index]} (counting from 0)"

    def column(self, place: int) -> str:
        return repr(self.labels[place]) if self.labels[place] else f"column {place + 1}"

    def without(self, rows: np.ndarray, reason: str, warn: Callable[[str], None]) -> Self:
        """The table less the rows of a mask, of which the user is told."""
        if not rows.any():
            return self
        if rows.all():
            raise InputError(f"{self.name}: all its rows, from {self.row(0)}, would be left out {reason}")
        warn(f"{self.name}: left out {rows.sum()} of {len(rows)} rows {reason}, the first at {self.row(rows.argmax())}")
        return replace(self, values=lambda place: self.values(place)[~rows], lines=self.lines[~rows])

    def varies(self, place: int) -> bool:
        """Whether a column holds two different values. One that is missing does not count."""
        known = self.floats(place)[np.isfinite(self.floats(place))]
        if len(known):
            return bool(known.min() < known.max())
        return sum(not numbers.is_absent(each) for each in set(map(str, self.values(place)))) > 1

    def floats(self, place: int) -> np.ndarray:
        """A column with NaN for whatever is no real number."""
        if place not in self._floats:
            column = self.values(place)
            if self.is_text and column.dtype.kind == "T":
                column = numbers.floats(column)
            elif column.dtype.kind not in "fiu":  # as a nullable column is
                is_real = [isinstance(each, Real) and not isinstance(each, bool | np.timedelta64) for each in column]
                column = np.where(is_real, column.astype(object), np.nan).astype(float)
            self._floats[place] = column
        return self._floats[place]

    def absent(self, place: int) -> np.ndarray:
        """Which fields are empty, or say that their value is missing."""
        absent = ~np.isfinite(self.floats(place))
        if absent.any():
            absent[absent] = [numbers.is_absent(str(each)) for each in self.values(place)[absent]]
        return absent

    def as_numbers(self, places: Mapping[str, int], may_lack: bool = False) -> dict[str, np.ndarray]:
        """Columns as finite numbers, or an error that names the row. If they `may_lack` values, those are NaN."""
        found = {}
        for name, place in places.items():
            is_finite = np.isfinite(self.floats(place))
            wrong = ~is_finite & ~self.absent(place) if may_lack else ~is_finite
            if wrong.any():
                shown = str(self.values(place)[wrong.argmax()])[:40]
                cause = f"{shown!r} is not a finite number" if shown else "the value is missing"
                raise InputError(f"{self.name}, {self._field(int(wrong.argmax()), name)}: {cause}; mend the row")
            found[name] = self.floats(place) if is_finite.all() else np.where(is_finite, self.floats(place), np.nan)

        def locate(index: int) -> str:
            return f"{self.name}, {self._field(index % len(self), list(places)[index // len(self)])}"

        if self.is_text and any((np.strings.find(self.values(place), ",") >= 0).any() for place in places.values()):
            numbers.check_marks(np.concatenate(list(map(self.values, places.values()))), locate, self.decimal_commas)
        return found

    def _field(self, row: int, name: str) -> str:
        return f"{self.row(row)}, column {name}" if self.is_text else f"column {name}, {self.row(row)}"
