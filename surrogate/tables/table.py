"""Labelled columns, as any format is read into and before anything is known of what they hold."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from surrogate.tables import numbers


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
    """The fields after `values` are only for a table that was text."""

    labels: Sequence[str]
    where: str  # starts a message about the labels
    values: Callable[[int], np.ndarray]  # the column at a place, as it stands
    lines: np.ndarray | None = None  # of each row
    subtitles: Sequence[Row] = ()  # rows of units or of other names, below the labels
    marked: Sequence[Row] = ()  # comments that are as wide as the table, and so may be rows
    joints: Sequence[int] = ()  # the rows above which the header is repeated
    decimal_commas: bool = False

    def varies(self, place: int) -> bool:
        """Whether a column holds two different values. One that is missing does not count."""
        seen: set[float | str] = set()
        spelled: set[str] = set()
        values = self.values(place)
        for field in map(str, values if values.dtype.hasobject else np.unique(values)):
            if field not in spelled and not numbers.is_absent(field):
                number = numbers.parse(field)
                seen.add(field if number is None else number)
            if len(seen) > 1:
                return True
            spelled.add(field)
        return False
