"""Columns as labels, which tell rows apart and measure nothing."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from surrogate.tables.cells import joined, track_labels
from surrogate.tables.converting.values import Rows
from surrogate.tables.table import Table

_GLANCE = 100  # So many rows show that a column holds measurements, at little cost in a wide table.


class Split(NamedTuple):
    """A label for each row, of its track or of its group."""

    labels: np.ndarray
    source: str  # ends a phrase such as "6 groups ..."
    is_guess: bool = False


@dataclass(frozen=True, eq=False)
class Labelling:
    """The kept `rows` of a table."""

    table: Table
    rows: Rows
    _labels: dict[int, np.ndarray] = field(default_factory=dict)
    _codes: dict[int, np.ndarray] = field(default_factory=dict)

    def name(self, place: int) -> str:
        return repr(self.table.labels[place]) if self.table.labels[place] else f"column {place + 1}"

    def labels(self, place: int) -> np.ndarray:
        if place not in self._labels:
            self._labels[place] = track_labels(self.table.values(place)[self.rows])
        return self._labels[place]

    def split(self, place: int) -> Split:
        return Split(self.labels(place), f"by {self.name(place)}")

    def filled(self, place: int) -> Split | None:
        """If each label is written only once, above blanks, as in merged cells, then it holds for those too."""
        labels = self.labels(place)
        is_written = labels == labels if labels.dtype.kind in "fiu" else labels != ""  # NaN differs from itself.
        written = labels[is_written]
        if not is_written[0] or 2 * len(written) > len(labels) or len(np.unique(written)) < len(written):
            return None
        return Split(written[np.cumsum(is_written) - 1], f"by {self.name(place)}, filled down")

    def blocks(self) -> Split | None:
        """The runs of rows between lines that hold no cell, such as blank ones, captions and repeated headers."""
        if self.table.lines is None:
            return None
        lines = self.table.lines[self.rows]
        blocks = np.cumsum(np.diff(lines, prepend=lines[0]) > 1)
        return Split(blocks, "by blocks of rows") if blocks.any() else None

    def codes(self, place: int) -> np.ndarray:
        """A number from 0 for each label, in their order."""
        if place not in self._codes:
            self._codes[place] = joined(self.labels(place))
        return self._codes[place]

    def discrete(self, places: list[int]) -> list[int]:
        """Those of the columns that vary, and hold text or whole numbers."""
        return [place for place in places if self._is_discrete(place)]

    def _is_discrete(self, place: int) -> bool:
        try:
            column = self.table.values(place)
        except ValueError:  # A variable beside the table need not have a value for each row.
            return False
        if _has_fractions(track_labels(column[:_GLANCE])) or not self.table.varies(place):
            return False
        return not _has_fractions(self.labels(place))


def _has_fractions(labels: np.ndarray) -> bool:
    return labels.dtype.kind == "f" and bool((labels[np.isfinite(labels)] % 1).any())
