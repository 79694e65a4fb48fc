"""Columns as labels, which tell rows apart and measure nothing."""

from dataclasses import dataclass, field

import numpy as np

from surrogate.tables.cells import joined, track_labels
from surrogate.tables.converting.values import Rows
from surrogate.tables.table import Table

_GLANCE = 100  # So many rows show that a column holds measurements, at little cost in a wide table.


@dataclass(frozen=True, eq=False)
class Labelling:
    """The kept `rows` of a table."""

    table: Table
    rows: Rows
    _known: dict[int, np.ndarray] = field(default_factory=dict)

    def name(self, place: int) -> str:
        return repr(self.table.labels[place]) if self.table.labels[place] else f"column {place + 1}"

    def labels(self, place: int) -> np.ndarray:
        if place not in self._known:
            self._known[place] = track_labels(self.table.values(place)[self.rows])
        return self._known[place]

    def codes(self, place: int) -> np.ndarray:
        """A number from 0 for each label, in their order."""
        return joined(self.labels(place))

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
