"""Naming the columns of a table of cells."""

from dataclasses import dataclass

from surrogate.errors import InputError
from surrogate.tables.columns import Places, Request
from surrogate.tables.naming import labels as meanings
from surrogate.tables.naming.choice import choose, picked
from surrogate.tables.naming.clock import find_clock
from surrogate.tables.table import Table


@dataclass(frozen=True)
class Roles:
    """The places of the columns. The lists hold guesses, which only the cells' paths can confirm."""

    axes: Places
    clock: int | None
    counts_frames: bool
    group: int | None
    tracks: list[int]  # picked, or labelled as tracks
    likely_groups: list[int]  # labelled like a well or a movie
    identities: list[int]  # labelled like a name or a number, which may be that of a track, or of a row
    others: list[int]


def name_cells(table: Table, request: Request) -> Roles:
    labels = table.labels
    axes = _axes(table, request)
    tracks = _named(table, request, "track", meanings.tracks(labels))
    group = next(iter(_named(table, request, "group", meanings.exact(labels, "group"))), None)
    clock = find_clock(table, request, next(iter(tracks), None))
    measured = axes if clock is None else axes | {"t": clock}
    if len(set(measured.values())) < len(measured):
        raise InputError(f"{table.where}: one column cannot stand for two of {', '.join(measured)}", "columns")

    counts_frames = clock is not None and (
        clock in meanings.image_axes(labels)
        or meanings.counts_frames(labels, clock, [row.field(clock) for row in table.subtitles])
    )
    clocks = [place for kind in meanings.times(labels) for place in kind]
    free = set(range(len(labels))) - {*measured.values(), *clocks, *tracks, group}
    likely_groups = free & set(meanings.groups(labels))
    identities = (free - likely_groups) & set(meanings.identities(labels))
    others = free - likely_groups - identities
    return Roles(axes, clock, counts_frames, group, tracks, sorted(likely_groups), sorted(identities), sorted(others))


def _axes(table: Table, request: Request) -> Places:
    """The coordinates. A constant z, as that of a flat picture is, may be left out."""
    labels = table.labels

    def varying(name: str) -> list[int]:
        return [] if request.picks_all else list(filter(table.varies, request.candidates(labels, name)))

    wanted = request.with_axes(3 if varying("z") else 2).wanted
    axes = {name: choose(table, request, name) for name in wanted}
    if unwanted := [place for name in "yz" if name not in axes for place in varying(name)]:
        raise InputError(
            f"{table.where}: the column {labels[unwanted[0]]!r} varies, but this model takes only {', '.join(axes)}; "
            f"choose another model, or pick the columns, as in --columns {','.join(f'{name}=LABEL' for name in axes)} "
            "(and t=LABEL if it is the time)",
            "columns",
        )
    if axes["x"] in meanings.image_axes(labels) and not request.picks_all:
        request.warn(f"{table.where}: the axis order is an image's, with x last; its y usually points down (--y-down)")
    if len(axes) == 2 and not request.picks_all and "z" not in request.picked:
        for place in filter(table.varies, meanings.hints_at_depth(labels)):
            request.warn(f"{table.where}: {labels[place]!r} was not taken for z; --columns picks the axes")
    if len(units := {unit for place in axes.values() if (unit := meanings.unit(labels[place]))}) > 1:
        request.warn(f"{table.where}: the axes have different units, {sorted(units)}, so each needs its own --scale")
    return axes


def _named(table: Table, request: Request, name: str, found: list[int]) -> list[int]:
    """The column that was picked for `name`, or else those that were `found` by their labels."""
    if name not in request.picked:
        return found
    return [] if (place := picked(table, request, name)) is None else [place]
