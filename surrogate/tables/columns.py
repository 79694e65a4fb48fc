"""Which columns a caller asks for, and which of a table's they are."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import labels as meanings
from surrogate.tables import profile_labels
from surrogate.tables.table import Table

Warn = Callable[[str], None]
Picked = Mapping[str, Any]  # a column's label or its number from 1, or None for no such column
UNLINKED: Picked = {"track": None, "group": None}  # for a caller to whom each row is just a point
_LISTED = 40  # labels in a message


@dataclass(frozen=True)
class Request:
    """What to read from the file `name`. A table without labels holds the `wanted` columns alone, in order."""

    name: str
    wanted: Sequence[str]
    warn: Warn
    optional: Sequence[str] = ()
    picked: Picked = field(default_factory=dict)
    sheet: str | None = None
    any_dim: bool = False  # whether z is wanted too, if there is one
    profiles: bool = False  # whether the header of a table of profiles will do instead

    @classmethod
    def for_cells(
        cls, name: str, dim: int | None, columns: Picked | Sequence[str] | None, sheet: str | None, warn: Warn
    ) -> Self:
        """`columns` picks labels by what they hold, or lists those of x, y and z."""
        if not isinstance(columns, Mapping | None):
            if isinstance(columns, str) or len(columns) not in ((dim,) if dim else (2, 3)):
                count = dim or "2 or 3"
                raise InputError(f"columns = {columns!r:.80} must list {count} labels, one for each axis", "columns")
            columns = dict(zip("xyz", columns, strict=False))
        picked = columns or {}
        axes = "xyz"[: dim or (3 if picked.get("z") else 2)]
        known = {*axes, "t", "track", "group"} | {name for name in ("z", *profile_labels.KINDS) if not picked.get(name)}
        if unknown := set(picked) - known:
            listed = f"{', '.join(axes)}, t, track and group"
            raise InputError(f"columns: {min(unknown)!r:.60} is not one of {listed}", "columns")
        return cls(name, axes, warn, picked=picked, sheet=sheet, any_dim=dim is None)

    @property
    def least(self) -> int:
        """How many numbers a row of data has at least."""
        return max(len(self.wanted), 1)

    @property
    def picks_all(self) -> bool:
        return bool(self.picked) and all(self.picked.get(name) for name in self.wanted)

    def with_axes(self, count: int) -> Self:
        """The request for a table that has so many coordinates."""
        return replace(self, wanted="xyz") if self.any_dim and count == 3 and not self.picks_all else self

    def candidates(self, labels: Sequence[str], name: str) -> list[int]:
        """The columns that could be `name`."""
        if name not in self.picked:
            others = {*self.wanted, *self.optional, *map(str, self.picked.values())} - {name}
            return [place for place in meanings.matching(labels, name) if labels[place] not in others]
        return [] if self.picked[name] is None else called(labels, str(self.picked[name]))

    def choose(self, table: Table, name: str, found: Sequence[int] | None = None) -> int:
        """The only column for `name`, or the first of equal ones, among the candidates or those that were `found`."""
        found = self.candidates(table.labels, name) if found is None else found
        if not found:
            raise self.missing(table.labels, table.where, name)
        if len(found) > 1 and name in ("x", "y", "z"):  # R saves its row numbers under X.
            found = [place for place in found if not _numbers_rows(table.floats(place))] or found
        if any(not np.array_equal(table.floats(found[0]), table.floats(place), equal_nan=True) for place in found[1:]):
            raise self.ambiguous(table, [table.labels[place] for place in found], name)
        return found[0]

    def pick(self, table: Table, name: str) -> int | None:
        """The place of a column that was picked, unless it was picked as none."""
        return None if self.picked.get(name) in (None, "") else self.choose(table, name)

    def recognise(self, labels: Sequence[str]) -> list[int]:
        """Where the wanted columns are if these labels are a header, and otherwise nothing."""
        places = [found[0] for name in self.wanted or self.optional if (found := self.candidates(labels, name))]
        if len(set(places)) >= len(self.wanted):
            return places
        return profile_labels.header(labels) if self.profiles else []

    def missing(self, labels: Sequence[str], where: str, name: str | None = None) -> InputError:
        """The error for a header that lacks `name`, or else the first wanted column."""
        absent = (name for name in self.wanted if not self.candidates(labels, name))
        name = name or next(absent, " or ".join(self.wanted or self.optional))
        listed = f"{list(labels[:_LISTED])}{' and more' if len(labels) > _LISTED else ''}"
        pick = self.picked.get(name, name)
        return InputError(f"{where}: no column is named {pick} among {listed}; {self.remedy(name)}", "columns")

    def ambiguous(self, table: Table, rivals: list[str], name: str) -> InputError:
        return InputError(f"{table.where}: each of {rivals} could be {name}; {self.remedy(name)}", "columns")

    def remedy(self, name: str) -> str:
        if "x" not in self.wanted and not self.profiles:
            return f"call just one column {name}"
        return f"pick the columns by label or by number, as in --columns {name}=LABEL"


def called(labels: Sequence[str], pick: str) -> list[int]:
    """The columns with this label, as exactly as any has it, or else the one with this number from 1."""
    for spelling in (str, str.lower, meanings.bare):
        if found := [place for place, label in enumerate(labels) if spelling(label) == spelling(pick) != ""]:
            return found
    return [int(pick) - 1] if pick.isdecimal() and 0 < int(pick[:9]) <= len(labels) else []


def _numbers_rows(values: np.ndarray) -> bool:
    return len(values) > 2 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())
