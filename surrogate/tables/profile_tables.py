"""The profiles in a table: a long one with a row for each bin and time, or a wide one with a column for each time."""

from collections.abc import Sequence
from dataclasses import replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import labels as meanings
from surrogate.tables import profile_labels
from surrogate.tables.cell_tables import counted, counts_frames, find_clock
from surrogate.tables.cells import Cells, joined
from surrogate.tables.columns import Picked, Request, Warn, called
from surrogate.tables.linking import Linker
from surrogate.tables.profile_labels import KINDS, kind_of, time_of
from surrogate.tables.profiles import Profiles
from surrogate.tables.table import Table

_NAMES = ("x", "y", "z", "r", "t", *KINDS, "width", "group")
_FILLED = 0.25  # Bins fill at least this share of their lattice in each frame, and cells at whole pixels far less.
_SINGLES = 0.05  # If this share of the counts are 1, then some bins were empty.


def is_asked_for(columns: Picked | None) -> bool:
    return any((columns or {}).get(name) for name in (*KINDS, "r", "width"))


def request_for(name: str, columns: Picked | None, sheet: str | None, warn: Warn) -> Request:
    picked = dict(columns or {})
    if unknown := set(picked) - {*_NAMES}:
        raise InputError(f"columns: {min(unknown)!r:.60} is not one of {', '.join(_NAMES)}", "columns")
    wanted = [axis for axis in "xyzr" if picked.get(axis)]
    if not wanted:  # Then a value that was picked by its label tells the header.
        wanted = [kind for kind in KINDS if isinstance(picked.get(kind), str) and not {*"*+"} & {*picked[kind]}][:1]
    return Request(name, wanted or "x", warn, picked=picked, sheet=sheet, profiles=True)


def holds_profiles(table: Table, request: Request) -> bool:
    """Whether a table that was read for cells holds bins instead. If it may hold either, that is an error."""
    labels = table.labels
    if not all(request.candidates(labels, axis) for axis in request.wanted):
        return bool(profile_labels.header(labels))
    if any(kind in request.picked for kind in KINDS) or request.picked.get("track") or meanings.tracks(labels):
        return False
    measured = [label for label in labels if kind_of(label)]
    if not (measured or profile_labels.header(labels)):
        return False
    if not measured or _is_lattice(table, request):
        return True
    for label in measured:
        kind = kind_of(label)
        remedy = f'use --columns "{kind}={label}" if the rows are bins, or {kind}= if each is one cell'
        if kind != "intensity" and profile_labels.is_plain(label):
            raise InputError(f"{table.where}: it has a column {label!r}, but no even bins; {remedy}", "columns")
        if kind == "count" or "density" in label.lower() or label.lower() == kind:
            request.warn(f"{table.where}: the positions are scattered, so {label!r} was ignored; {remedy}")
    return False


def profiles_in(table: Table, request: Request, dim: int | None) -> tuple[Profiles, str]:
    """The profiles, and a line that says how they were read."""
    axes = _axes(table, request, dim)
    widths = _widths(table, request, axes)
    kind, columns = _values(table, request, {*axes.values(), *widths.values()})
    # Labels such as `t=12` head values, and must not be taken for a column of times.
    others = replace(table, labels=["" if at in columns else label for at, label in enumerate(table.labels)])
    clock = find_clock(others, request)
    places = axes | widths | ({} if clock is None else {"t": clock})
    unplaced = np.any([table.absent(place) for place in axes.values()], axis=0)
    table = table.without(unplaced, "for lack of a position", request.warn)
    numbers = table.as_numbers(places)
    values = table.as_numbers({str(place + 1): place for place in columns}, may_lack=True)

    x = np.column_stack([numbers[axis] for axis in axes]).astype(float)
    t = None if clock is None else numbers["t"]
    positions = profile_labels.axis(table.labels, "x")  # Among cells, `Position` would be that of the stage.
    linker = Linker(table, Cells(x, t), request, {*places.values(), *columns, *positions})
    groups = linker.named_groups(linker.loose)
    if "group" not in request.picked:
        _refuse_repeats(table, x, t, groups.labels if groups else None)

    times, replicates, in_frames = _layout([table.labels[place] for place in columns], clock is not None, table.where)
    labels = None if groups is None else np.tile(groups.labels, len(columns))
    if len(set(replicates)) > 1:
        each = np.repeat(replicates, len(table))
        labels = each if labels is None else joined(labels, each)
    try:
        found = Profiles(
            np.tile(x, (len(columns), 1)),
            np.repeat(times, len(table)) if times else None if t is None else np.tile(t, len(columns)),
            groups=labels,
            width=_tiled_widths(numbers, axes, len(columns)),
            axes="".join(axes),
            counts_frames=in_frames if clock is None else counts_frames(table, clock),
            **_of_kind(kind, np.concatenate(list(values.values())), table, request),
        )
    except InputError as error:
        raise InputError(f"{table.name}: {error}", error.field) from None
    if found.kind == "count" and len(found.x) == len(table) * len(columns):
        _refuse_unlisted_zeros(found, table)
    sources = table.column(columns[0]) + (f" to {table.column(columns[-1])}" if len(columns) > 1 else "")
    return found, f"{found.kind} from {sources} at {', '.join(map(table.column, axes.values()))}; {describe(found)}"


def describe(found: Profiles) -> str:
    size = " x ".join(f"{width:.4g}" for width in np.median(found.width, axis=0))
    told = [f"{counted(len(found.x), 'value')} in bins of {size}"]
    for labels, name in ((found.t, "frame" if found.counts_frames else "time"), (found.groups, "group")):
        if labels is not None:
            told.append(counted(len(np.unique(labels)), name))
    return "; ".join(told)


def _is_lattice(table: Table, request: Request) -> bool:
    nodes = 1.0
    for name in "xyz":
        for place in request.candidates(table.labels, name)[:1]:
            values = np.unique(table.floats(place)[np.isfinite(table.floats(place))]).astype(float)
            gaps = np.diff(values)
            if len(gaps):
                nodes *= np.ptp(values) / gaps[gaps > 1e-6 * np.ptp(values)].min(initial=np.inf) + 1
    clock = find_clock(table, request)
    frames = 1 if clock is None else len(np.unique(table.floats(clock)))
    return len(table) > 3 and len(table) >= _FILLED * nodes * frames


def _axes(table: Table, request: Request, dim: int | None) -> dict[str, int]:
    """Those that were picked, or else those that vary. A table that has positions has no use for a radius."""
    axes = {name: request.choose(table, name) for name in "xyzr" if request.picked.get(name)}
    if not axes:
        for name in (name for name in "xyzr" if name not in request.picked):
            found = [place for place in profile_labels.axis(table.labels, name) if "width" not in table.labels[place]]
            found = list(filter(table.varies, found))
            if found and not (name == "r" and axes):
                axes[name] = request.choose(table, name, found)
    if not axes:
        raise request.missing(table.labels, table.where, "x")
    if dim and (beyond := [name for name in axes if name in "xyz"[dim:]]):
        cause = f"{table.column(axes[beyond[0]])} varies, but the model is {dim}D"
        raise InputError(f"{table.where}: {cause}; average over it, or pick the axes with --columns", "columns")
    return axes


def _widths(table: Table, request: Request, axes: dict[str, int]) -> dict[str, int]:
    """The columns that give the bins' size along each axis: `width` for all of them, or `width_x` and so on."""
    labels = table.labels
    if "width" in request.picked:
        place = request.pick(table, "width")
        return {} if place is None else {f"width_{axis}": place for axis in axes}
    words = [set(meanings.words(label)) - {"bin"} for label in labels]
    found = {f"width_{axis}": place for axis in axes for place, each in enumerate(words) if each - {axis} == {"width"}}
    return found if len(found) == len(axes) else {}


def _tiled_widths(numbers: dict[str, np.ndarray], axes: dict[str, int], count: int) -> np.ndarray | None:
    widths = [numbers[f"width_{axis}"] for axis in axes if f"width_{axis}" in numbers]
    return np.tile(np.column_stack(widths), (count, 1)) if widths else None


def _values(table: Table, request: Request, taken: set[int]) -> tuple[str | None, list[int]]:
    """The kind of the values, unless a wide table does not say, and their columns."""
    labels = table.labels
    free = [place for place in range(len(labels)) if place not in taken]
    if picked := [kind for kind in KINDS if request.picked.get(kind)]:
        if len(picked) > 1:
            raise InputError(f"columns: pick only one of {' and '.join(picked)}", "columns")
        found = _picked(table, request, picked[0])
        return picked[0], [place for place in found if place in free] or found
    named = [place for place in free if kind_of(labels[place]) and kind_of(labels[place]) not in request.picked]
    # A cell's count or a frame's number may be called `n`, so any other label goes before it.
    named = [place for place in named if len(labels[place]) > 1] or named
    found = named or [place for place in free if time_of(labels[place])]
    if not found:
        raise request.missing(labels, table.where, "density, count or intensity")
    # Replicates and times differ only in their numbers.
    if named and len({tuple(meanings.words(labels[place])) for place in found}) > 1:
        remedy = "use --columns density=LABEL, count=LABEL or intensity=LABEL, with * for replicates, as in count=Well*"
        cause = f"each of {[labels[place] for place in found]} could hold the values"
        raise InputError(f"{table.where}: {cause}; {remedy}", "columns")
    return kind_of(labels[found[0]]), found


def _picked(table: Table, request: Request, kind: str) -> list[int]:
    """One column, or several as a list, as `a+b`, or as a pattern with `*`."""
    pick = request.picked[kind]
    if not isinstance(pick, list | tuple):
        pick = [pick] if called(table.labels, str(pick)) else str(pick).split("+")
    places = []
    for each in map(str, pick):
        pattern = each.lower().replace("[", "[[]")
        found = called(table.labels, each)[:1]
        found = found or [at for at, label in enumerate(table.labels) if fnmatchcase(label.lower(), pattern)]
        if not found:
            raise replace(request, picked={kind: each}).missing(table.labels, table.where, kind)
        places += found
    return list(dict.fromkeys(places))


def _layout(labels: Sequence[str], has_clock: bool, where: str) -> tuple[list[float], list[str], bool]:
    """Each column's time, if the labels give them, and its replicate, and whether those times count frames."""
    parts = [part for label in labels if (part := time_of(label))]
    if has_clock or len(parts) < len(labels):
        return [], list(labels), False
    stems, times, units = map(list, zip(*parts, strict=True))
    is_bare = (
        all(stems) and not any(units) and not any({"t", "time", "day"} & {*meanings.words(each)} for each in labels)
    )
    if is_bare and (len(labels) == 1 or times == list(range(1, len(times) + 1))):  # as in `count1, count2`, or `OD600`
        return [], list(labels), False
    if len({unit if unit == "ms" else unit[0] for unit in units if unit}) > 1:
        raise InputError(f"{where}: the times have different units, {sorted(set(units) - {''})}; write them in one")
    # A time that recurs under the same stem is that of the next replicate.
    repeats = [parts[:place].count(part) for place, part in enumerate(parts)]
    replicates = [f"{stem} {repeat + 1}".strip() for stem, repeat in zip(stems, repeats, strict=True)]
    return times, replicates, "frame" in units


def _of_kind(kind: str | None, values: np.ndarray, table: Table, request: Request) -> dict[str, Any]:
    if kind is None:
        known = values[np.isfinite(values)]
        kind = "density" if (known % 1).any() or (known < 0).any() else "count"
        remedy = "--columns density=*, count=* or intensity=* says which they are"
        request.warn(f"{table.where}: the labels name only times, and the values were read as {kind}; {remedy}")
    return {kind: values}


def _refuse_repeats(table: Table, x: np.ndarray, t: np.ndarray | None, groups: np.ndarray | None) -> None:
    """Two values for one bin may be replicates, but also other populations or conditions."""
    bins = joined(*x.T, *(each for each in (t, groups) if each is not None))
    if bins.max() + 1 < len(bins):
        row = np.setdiff1d(np.arange(len(bins)), np.unique(bins, return_index=True)[1])[0]
        remedy = (
            f"if the rows are replicates, use --columns group=LABEL with one of {list(table.labels)[:40]}, or group="
        )
        raise InputError(f"{table.name}, {table.row(row)}: this bin and time have a value already; {remedy}", "columns")


def _refuse_unlisted_zeros(found: Profiles, table: Table) -> None:
    """Counting by groups of rows, as data frames do, lists no empty bins. Without those the counts are too high."""
    frames = joined(np.zeros(len(found.x)), *(each for each in (found.t, found.groups) if each is not None))
    nodes = np.prod(np.round(np.ptp(found.x, axis=0) / found.width.max(axis=0).clip(1e-300)) + 1)
    if found.values.min() == 1 and np.mean(found.values == 1) > _SINGLES and len(found.x) < nodes * (frames.max() + 1):
        remedy = "list them too, with a count of 0, or with an empty field where nothing was counted"
        raise InputError(f"{table.name}: no count is 0 and some bins are not listed, so those may be empty; {remedy}")
