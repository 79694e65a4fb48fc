"""Columns of numbers from a text table. Each row of text is read, reported as a title, or refused by its line."""

import re
from statistics import mode
from typing import NamedTuple

import numpy as np

from surrogate.errors import InputError
from surrogate.files import columns, numbers, rows
from surrogate.files.columns import Request
from surrogate.files.rows import Row

_INDEX_LABELS = ("", "unnamed: 0", "index", "id")
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|(sum|mean|average|median|min|max|std|sd|count):?", re.I)
_FOOTER_ROWS = 10


class Layout(NamedTuple):
    data: list[Row]
    places: list[int]  # of the wanted columns
    width: int


def read(text: str, request: Request) -> np.ndarray:
    """The wanted columns, of shape (rows, len(wanted))."""
    table, delimiter = rows.split(text, request.name, request.wanted)
    header = _find_header(table[: rows.SAMPLE], delimiter, request)
    data, places, width = _by_name(table, header, request) if header else _by_position(table, request)

    for row in data:
        # Where white space separates the columns, a gap shifts all the fields after it.
        if len(row.fields) > width or (len(row.fields) < width and delimiter == " "):
            raise InputError(
                f"{request.name}, line {row.line}: {len(row.fields)} fields, but the table has {width} columns"
                + ("; a decimal comma needs semicolons between the columns" if delimiter == "," else "")
            )
    for row in table:
        is_data_like = row.comment and not row.comment[0].isspace() and len(row.fields) == width and 0 not in places
        if is_data_like and all(numbers.parse(row.field(place)) is not None for place in places):
            raise InputError(
                f"{request.name}, line {row.line}: {row.fields[0]!r} may start a comment or a row; "
                "remove the mark to keep the row, or put a space after the mark to skip it"
            )

    def locate(index: int) -> str:
        row, column = divmod(index, len(places))
        return f"{request.name}, line {data[row].line}, column {request.wanted[column]}"

    fields = [row.field(place) for row in data for place in places]
    return numbers.convert(fields, locate, commas_are_decimal=delimiter == ";").reshape(-1, len(places))


def _find_header(table: list[Row], delimiter: str, request: Request) -> Row | None:
    """The last row above the data that names the wanted columns. It may be a comment, as NumPy writes it."""
    header = None
    for index, row in enumerate(table):
        count = len(numbers.among(row.fields))
        if row.comment is None and count >= len(request.wanted) and (header or count == len(row.fields)):
            break
        labels = row.fields
        if row.comment is not None:
            text = re.sub(r"^[\w ]+: ", "", row.comment).strip(" ").rstrip("\t,; ")
            labels = [
                label.strip('" ') for label in re.split(r"[\t,;|]" if re.search(r"[\t,;|]", text) else " +", text)
            ]
        if loose := delimiter == " " or row.comment is not None:
            labels = [label for label in labels if not columns.UNIT.fullmatch(label)]
        found = [columns.matching(labels, name) for name in request.wanted]
        if not all(found) or len({places[0] for places in found}) < len(found):
            continue
        if loose:  # A sentence can mention x and y too, but it seldom has a word for each column.
            below = next((other.fields for other in table[index + 1 :] if other.comment is None), [])
            is_header = len(below) - len(labels) in (0, 1) and not numbers.among(labels)
        else:
            is_header = count < len(request.wanted)
        if is_header and (row.comment is None or header is None or header.comment is not None):
            header = row._replace(fields=labels)
    return header


def _by_name(table: list[Row], header: Row, request: Request) -> Layout:
    where, labels = f"{request.name}, line {header.line}", header.fields
    content = [row for row in table if row.comment is None]
    _report_titles([row for row in content if row.line < header.line], request)
    data = [row for row in content if row.line > header.line and row.fields != labels]  # Joined files repeat it.
    if data and all(_is_unit(field) for field in data[0].fields):
        request.warn(f"{request.name}, line {data.pop(0).line}: skipped as a row of units")
    if not data:
        raise InputError(f"{where}: there are no rows below this header")
    for row in data[-_FOOTER_ROWS:]:
        if _SUMMARY.fullmatch(row.fields[0]):
            raise InputError(f"{request.name}, line {row.line}: {row.fields[0]!r} marks a summary; remove the row")
    if all(len(row.fields) == len(labels) + 1 for row in data) and _counts(data):
        labels = ["", *labels]  # R gives its row numbers no label.
    places = request.places(labels, where)
    request.refuse_unwanted(labels, where, lambda place: len({row.field(place) for row in data}) > 1)
    return Layout(data, places, len(labels))


def _by_position(table: list[Row], request: Request) -> Layout:
    """Without names, the table must hold the wanted columns alone, in order, after an optional index."""
    content = [row for row in table if row.comment is None]
    width = mode([len(row.fields) for row in content[: rows.SAMPLE] if numbers.among(row.fields)] or [0])
    start = next((index for index, row in enumerate(content) if _is_data(row, width)), None)
    if start is None:
        where = f"{request.name}, line {content[0].line}" if content else request.name
        raise InputError(f"{where}: found no rows of numbers for {', '.join(request.wanted)}")
    titles, data = content[:start], content[start:]
    labels = titles[-1].fields if titles else []
    if any(columns.exact(labels, name) for name in request.wanted) and len(labels) in (width - 1, width):
        request.places(labels, f"{request.name}, line {titles[-1].line}")  # This names the missing column.

    size, first, names = len(request.wanted), data[0].fields, ",".join(request.wanted)
    where = f"{request.name}, line {data[0].line}"
    if len(data) > 1 and first[-size:] == [str(column) for column in range(size)]:  # pandas numbers unnamed columns.
        if len(first) == size + 1 and first[0].lower() in _INDEX_LABELS and data[1].fields[0]:
            labels, data = first, data[1:]
        elif len(first) == size > 1 and all("." in field or "e" in field for row in data[1:] for field in row.fields):
            raise InputError(
                f"{where}: this may be a row or pandas' column numbers; put a header {names} above it or in its place"
            )
    _report_titles(titles, request)

    places = [place for place in range(width) if any(row.field(place) for row in data)]
    if len(places) == size + 1:
        if len(labels) == width and labels[0].lower() in _INDEX_LABELS and places[0] == 0:
            del places[0]
        elif len(data) > 2 and _counts(data):
            request.warn(f"{where}: the first column counts the rows, so it was taken for an index")
            del places[0]
    if len(places) != size:
        raise InputError(
            f"{where}: expected the {size} column(s) {names}, but found {len(places)}; "
            "name the columns in a header row, or choose another model"
        )
    return Layout(data, places, width)


def _is_data(row: Row, width: int) -> bool:
    """Whether a row is data, however damaged, and so must not pass for a title."""
    values = [numbers.parse(field) is not None or numbers.is_missing(field) for field in row.fields]
    return bool(numbers.among(row.fields[:1])) or all(values) or (any(values) and len(values) == width)


def _is_unit(field: str) -> bool:
    return field == "-" or not (re.match(r"[+-]?[.,]?\d(?!/)", field) or numbers.is_missing(field))


def _counts(data: list[Row]) -> bool:
    """Whether the first column numbers the rows, from 0 or from 1."""
    return any(all(row.fields[0] == str(count) for count, row in enumerate(data, start)) for start in (0, 1))


def _report_titles(titles: list[Row], request: Request) -> None:
    if titles:
        lines = f"line {titles[0].line}" if len(titles) == 1 else f"lines {titles[0].line} to {titles[-1].line}"
        request.warn(f"{request.name}, {lines}: skipped as a title ({' '.join(titles[0].fields)[:40]!r})")
