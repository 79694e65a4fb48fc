"""Tables that give each track a block of rows under a caption such as `track # 3`, as Icy does."""

import re
from dataclasses import replace

import numpy as np

from surrogate.tables.naming import labels as meanings
from surrogate.tables.table import Row, Table

_CAPTION = re.compile(r"(track|trajectory|particle|cell)[ _]*(#|id|no\.?|nr\.?|number)?[ :=]*\d+:?", re.I)
_WIDEST = 5  # fields of a caption, as when white space splits `%% track # : 3`


def captions(rows: list[Row]) -> list[int]:
    """The lines of the captions. A single one is only a title."""
    found = [row.line for row in rows if len(row.fields) <= _WIDEST and _CAPTION.fullmatch(_text(row))]
    return found if len(found) > 1 else []


def with_tracks(table: Table, lines: list[int]) -> Table:
    """The table with a column that numbers its blocks, unless it has tracks, or has rows above the first caption."""
    if not lines or table.lines is None or table.lines[0] < lines[0] or meanings.tracks(table.labels):
        return table
    blocks = (np.searchsorted(lines, table.lines) - 1).astype(str).astype(object)
    last = len(table.labels)
    return replace(
        table, labels=[*table.labels, "track #"], values=lambda place: blocks if place == last else table.values(place)
    )


def _text(row: Row) -> str:
    return " ".join(row.fields).strip("#%!/ ")
