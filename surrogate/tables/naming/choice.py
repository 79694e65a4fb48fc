"""Choosing one column among those whose labels fit."""

from collections.abc import Sequence

import numpy as np

from surrogate.errors import InputError
from surrogate.tables.columns import Request
from surrogate.tables.table import Table


def choose(table: Table, request: Request, name: str, found: Sequence[int] | None = None) -> int:
    """The only column for `name`, or the one spelled just so, or the first of equal ones.

    The choice is among the request's candidates, unless others were `found`.
    """
    labels = table.labels
    found = request.candidates(labels, name) if found is None else found
    if not found:
        raise request.missing(labels, table.where, name)
    first, *rest = [place for place in found if labels[place] == name] or found

    def differ(places: Sequence[int]) -> bool:
        return not all(np.array_equal(table.values(first), table.values(place)) for place in places if place != first)

    if differ(rest):
        rivals = [labels[place] for place in (first, *rest)]
        raise InputError(f"{table.where}: each of {rivals} could be {name}; {request.remedy(name)}", "columns")
    if name not in request.picked and differ(found):
        request.warn(f"{table.where}: of {[labels[place] for place in found]}, {labels[first]!r} was taken for {name}")
    return first


def picked(table: Table, request: Request, name: str) -> int | None:
    """The place of a column that was picked, unless it was picked as none."""
    return None if request.picked[name] in (None, "") else choose(table, request, name)
