"""Finding the wanted columns in a table, whatever its format."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import labels as meanings

Warn = Callable[[str], None]
Places = dict[str, int]  # of columns, by what they are wanted as
Picked = Mapping[str, str | int | None]  # a column's label or its number from 1, or None for no such column
LISTED = 40


class Table(NamedTuple):
    """Labelled columns. `where` starts a message about the labels."""

    labels: Sequence[str]
    where: str
    values: Callable[[int], np.ndarray]  # a column as it stands, which may be text
    numbers: Callable[[Places], dict[str, np.ndarray]]  # columns as finite numbers, or an error that names the row

    def varies(self, place: int) -> bool:
        values = self.values(place)
        return len(set(map(str, values)) if values.dtype.hasobject else np.unique(values)) > 1


@dataclass(frozen=True)
class Request:
    """What to read from the file `name`. A table without labels holds the `wanted` columns alone, in order."""

    name: str
    wanted: Sequence[str]
    warn: Warn
    optional: Sequence[str] = ()
    picked: Picked = field(default_factory=dict)
    sheet: str | None = None

    @property
    def least(self) -> int:
        """How many numbers a row of data has at least."""
        return max(len(self.wanted), 1)

    @property
    def picks_all(self) -> bool:
        return bool(self.picked) and all(self.picked.get(name) for name in self.wanted)

    def candidates(self, labels: Sequence[str], name: str) -> list[int]:
        """The columns that could be `name`."""
        if name not in self.picked:
            others = {*self.wanted, *self.optional, *self.picked.values()} - {name}
            return [place for place in meanings.matching(labels, name) if labels[place] not in others]
        pick = str(self.picked[name])
        for spelling in (str, str.lower, meanings.bare):
            if found := [place for place, label in enumerate(labels) if spelling(label) == spelling(pick) != ""]:
                return found
        return [int(pick) - 1] if pick.isdecimal() and 0 < int(pick[:9]) <= len(labels) else []

    def recognise(self, labels: Sequence[str]) -> list[int]:
        """Where the wanted columns are if these labels are a header, and otherwise nothing."""
        places = [found[0] for name in self.wanted or self.optional if (found := self.candidates(labels, name))]
        return places if len(set(places)) >= len(self.wanted) else []

    def places(self, table: Table) -> Places:
        """The place of each wanted column, and of each optional one that is there and is not blank."""
        places = {}
        for name in (*self.wanted, *self.optional):
            found = self.candidates(table.labels, name)
            if name in self.wanted or any(table.varies(at) or str(table.values(at)[0]) for at in found):
                places[name] = self.choose(table, name, found)
        return places

    def pick(self, table: Table, name: str) -> int | None:
        """The place of a column that was picked, unless it was picked as None."""
        return (
            None if self.picked[name] in (None, "") else self.choose(table, name, self.candidates(table.labels, name))
        )

    def choose(self, table: Table, name: str, found: Sequence[int]) -> int:
        """The only one of the columns `found` for `name`, or the one spelled just so, or the first of equal ones."""
        labels = table.labels
        if not found:
            raise self.missing(labels, table.where, name)
        first, *rest = [place for place in found if labels[place] == name] or found
        if not all(np.array_equal(table.values(first), table.values(place)) for place in rest):
            rivals = [labels[place] for place in (first, *rest)]
            raise InputError(f"{table.where}: each of {rivals} could be {name}; {self._remedy(name)}", "columns")
        return first

    def report(self, table: Table, places: Places) -> None:
        """Tell of the columns that were neither picked nor the only ones of their name."""
        labels = table.labels
        plain = [name for name in places if name in self.picked or meanings.exact(labels, name) == [places[name]]]
        if inferred := [(repr(labels[place]), name) for name, place in places.items() if name not in plain]:
            listed = ", ".join([" was taken for ".join(inferred[0]), *map(" for ".join, inferred[1:])])
            self.warn(f"{table.where}: the column {listed}")

    def missing(self, labels: Sequence[str], where: str, name: str | None = None) -> InputError:
        """The error for a header that lacks `name`, or else the first wanted column."""
        absent = (name for name in self.wanted if not self.candidates(labels, name))
        name = name or next(absent, " or ".join(self.wanted or self.optional))
        listed = f"{list(labels[:LISTED])}{' and more' if len(labels) > LISTED else ''}"
        pick = self.picked.get(name, name)
        return InputError(f"{where}: no column is named {pick} among {listed}; {self._remedy(name)}", "columns")

    def _remedy(self, name: str) -> str:
        if "x" not in self.wanted:
            return f"call just one column {name}"
        return f"pick the columns by label or by number, as in --columns {name}=LABEL"
