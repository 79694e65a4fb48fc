"""Columns as finite numbers, or an error that names the row."""

from numbers import Number

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import numbers
from surrogate.tables.columns import Places, Request
from surrogate.tables.table import Table

Rows = np.ndarray | slice  # which rows of a table are kept
ALL = slice(None)


def placed_rows(table: Table, axes: Places, request: Request) -> Rows:
    """The rows that have a position. Tools list the objects that they could not measure, with neither x nor y.

    A bare list of points has no objects, so there a gap is an error.
    """
    if len(table.labels) == len(axes):
        return ALL
    unplaced = np.all([_absent(table.values(axes[name])) for name in axes.keys() & "xy"], axis=0)
    if unplaced.all() or not unplaced.any():
        return ALL
    first = _row(table, int(unplaced.argmax()))
    count = f"{unplaced.sum()} of {len(unplaced)} rows"
    request.warn(f"{request.name}: left out {count} for having no position, the first at {first}")
    return np.flatnonzero(~unplaced)


def as_numbers(table: Table, places: Places, request: Request, rows: Rows = ALL) -> dict[str, np.ndarray]:
    if table.lines is None:
        return {name: _of_array(table, place, rows, f"{request.name}, column {name}") for name, place in places.items()}
    _refuse_marked(table, list(places.values()), request)
    if not (names := list(places)):
        return {}
    lines = table.lines[rows]

    def locate(index: int) -> str:
        row, column = divmod(index, len(names))
        return f"{request.name}, line {lines[row]}, column {names[column]}"

    fields = np.column_stack([table.values(place)[rows] for place in places.values()]).ravel().tolist()
    found = numbers.convert(fields, locate, table.decimal_commas).reshape(-1, len(names))
    return dict(zip(names, found.T, strict=True))


def _row(table: Table, row: int) -> str:
    return f"row {row} (counting from 0)" if table.lines is None else f"line {table.lines[row]}"


def _absent(column: np.ndarray) -> np.ndarray:
    if column.dtype.hasobject:
        return np.fromiter(map(numbers.is_absent, map(str, column)), bool, len(column))
    return np.isnan(column) if column.dtype.kind == "f" else np.zeros(len(column), bool)


def _refuse_marked(table: Table, places: list[int], request: Request) -> None:
    for row in table.marked:
        if 0 not in places and all(numbers.parse(row.field(place)) is not None for place in places):
            raise InputError(
                f"{request.name}, line {row.line}: {row.fields[0]!r} may start a comment or a row; "
                "remove the mark to keep the row, or put a space after the mark to skip it"
            )


def _of_array(table: Table, place: int, rows: Rows, where: str) -> np.ndarray:
    whole = table.values(place)
    values = column = whole[rows]
    if column.dtype.hasobject:  # as a nullable column is
        values = np.array([each if isinstance(each, Number) and type(each) is not bool else np.nan for each in column])
        values = values.astype(float) if values.dtype.hasobject else values
    if values.dtype.kind not in "fiu":
        raise InputError(f"{where} must hold real numbers, not {values.dtype}")
    if not (finite := np.isfinite(values)).all():
        row = int(np.arange(len(whole))[rows][finite.argmin()])
        shown = whole[row : row + 1].tolist()[0]
        raise InputError(f"{where}, {_row(table, row)}: {shown!r:.40} is not finite, or is not a number")
    return values
