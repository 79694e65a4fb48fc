"""Naming the columns of a sweep, which are the time and the model's parameters."""

from surrogate.errors import InputError
from surrogate.tables.columns import Places, Request
from surrogate.tables.naming import labels as meanings
from surrogate.tables.naming.choice import choose
from surrogate.tables.table import Table


def name_sweep(table: Table, request: Request) -> Places:
    """The place of each wanted column, and of each optional one that is there and is not blank."""
    labels = table.labels
    taken = (*request.wanted, *request.optional)
    places = {}
    for name in taken:
        if name in request.wanted or any(any(map(str, table.values(at))) for at in request.candidates(labels, name)):
            places[name] = choose(table, request, name)
            if places[name] not in meanings.exact(labels, name):
                request.warn(f"{table.where}: the column {labels[places[name]]!r} was taken for {name}")

    others = [place for place in range(len(labels)) if place not in places.values()]
    for place in meanings.exact(labels, "A"):
        if place in others and table.varies(place):
            raise InputError(
                f"{table.where}: the column {labels[place]!r} varies, but this sweep takes only "
                f"{', '.join(taken)}; choose another model or remove the column"
            )
    if ignored := [labels[place] for place in others if not meanings.are_placeholders([labels[place]])]:
        request.warn(f"{table.where}: {ignored} ignored, as the sweep takes only {', '.join(taken)}")
    return places
