"""Which rows of text are titles, the header and the data. Each is read, skipped for a reason, or refused."""

import re
from itertools import takewhile
from statistics import mode

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import numbers
from surrogate.tables.columns import Request
from surrogate.tables.naming import labels as meanings
from surrogate.tables.reading import blocks, rows
from surrogate.tables.table import Row, Table

_INDEX_LABELS = ("", "unnamed: 0", "index", "id")
_SUMMARY = re.compile(r"(grand |sub)?totals?:?|(sum|mean|average|median|min|max|std|sd|count):?", re.I)
_PHRASE = re.compile(r"[A-Z][a-z]*( [a-z0-9]+)+[.:]?")
_FOOTER_ROWS = 10
_TELLING_ROWS = 10  # Fewer may be points that someone typed.
_SUBHEADERS = 3  # TrackMate puts names, short names and units below its header.


def read(table: list[Row], delimiter: str, request: Request) -> Table:
    if captions := blocks.captions(table):
        skipped = set(captions)
        table = [row for row in table if row.line not in skipped]
    subtitles: list[Row] = []
    if header := find_header(table, delimiter, request):
        data, header, subtitles = _by_name(table, header, request)
    else:
        data, header = _by_position(table, delimiter, request)
    _check_widths(data, header, delimiter, request)

    comments = (row for row in table if row.comment and not row.comment[0].isspace())
    repeats = [row.line for row in table if _repeats(row, header)]
    found = rows.tabulate(
        header.fields,
        data,
        f"{request.name}, line {header.line}",
        subtitles=subtitles,
        marked=[row for row in comments if len(row.fields) == len(header.fields)],
        joints=[place for place in np.searchsorted([row.line for row in data], repeats).tolist() if place],
        decimal_commas=delimiter == ";",
    )
    return blocks.with_tracks(found, captions)


def _check_widths(data: list[Row], header: Row, delimiter: str, request: Request) -> None:
    """A field too many or too few puts all those after it under the wrong labels."""
    width = len(header.fields)
    for row in data:
        # Where white space separates the columns, a gap leaves no trace.
        if len(row.fields) > width or (len(row.fields) < width and delimiter == " "):
            raise InputError(
                f"{request.name}, line {row.line}: {len(row.fields)} fields, but the table has {width} columns"
                + ("; a decimal comma needs semicolons between the columns" if delimiter == "," else "")
            )
    short = [row for row in data if len(row.fields) < width and len(row.fields) + row.spare < width + header.spare]
    if len(short) == len(data):
        raise InputError(
            f"{request.name}, line {header.line}: the header names {width} columns, but no row has more than "
            f"{max(len(row.fields) for row in data)} values, so it is not known which is which; mend the header"
        )
    if short:
        request.warn(
            f"{request.name}: {len(short)} rows, the first at line {short[0].line}, have fewer fields than the header; "
            "their last columns were taken to be the empty ones"
        )


def find_header(table: list[Row], delimiter: str, request: Request) -> Row | None:
    """The last row above the data that names the wanted columns anew. It may be a comment, as NumPy writes it."""
    header, table = None, table[: rows.SAMPLE]
    for index, row in enumerate(table):
        count = len(numbers.among(row.fields))
        if row.comment is None and count >= request.least and (header or count == len(row.fields)):
            break
        labels = _labels(row, delimiter)
        if not (places := request.recognise(labels)):
            continue
        if delimiter == " " or row.comment is not None:
            # A sentence can mention x and y too, but it seldom has a word for each column.
            below = next((other.fields for other in table[index + 1 :] if other.comment is None), [])
            is_header = len(below) - len(labels) in (0, 1) and not numbers.among(labels)
        else:
            is_header = count < request.least
        if header and header.comment is None:
            repeats = len(labels) == len(header.fields) and places == request.recognise(header.fields)
            is_header &= row.comment is None and not (repeats and len(labels) > len(places))
        if is_header:
            header = row._replace(fields=labels, spare=row.spare if row.comment is None else 0)
    return header


def _labels(row: Row, delimiter: str) -> list[str]:
    labels = row.fields
    if row.comment is not None:
        text = re.sub(r"^[\w ]+: ", "", row.comment).strip(" ").rstrip("\t,; ")
        labels = [label.strip('" ') for label in re.split(r"[\t,;|]" if re.search(r"[\t,;|]", text) else " +", text)]
    if delimiter == " " or row.comment is not None:
        labels = [label for label in labels if not meanings.UNIT.fullmatch(label)]
    return labels


def _by_name(table: list[Row], header: Row, request: Request) -> tuple[list[Row], Row, list[Row]]:
    """The rows of data, a header with a label for each of their columns, and the rows of units or names below it."""
    content = [row for row in table if row.comment is None]
    titles = [row for row in content if row.line < header.line]
    if any(numbers.among(row.fields) for row in titles):  # Words above a header leave no doubt.
        _report_titles(titles, request)
    data = [row for row in content if row.line > header.line and not _repeats(row, header)]
    if below := list(takewhile(lambda row: all(map(_is_unit, row.fields)), data[:_SUBHEADERS])):
        if not all(request.recognise(row.fields) or _in_brackets(row) for row in below):
            request.warn(f"{request.name}, {_lines(below)}: skipped as a row of units or of other names")
        repeated = [row.fields for row in below]
        data = [row for row in data if row.fields not in repeated]
    if not data:
        raise InputError(f"{request.name}, line {header.line}: there are no rows below this header")
    for place in request.recognise(header.fields)[:1]:
        label = header.fields[place].lower()
        if other := next((row for row in data if row.field(place).lower() == label), None):
            raise InputError(
                f"{request.name}, line {other.line}: this header differs from the one at line {header.line}; "
                "give the joined tables the same columns"
            )
    for row in data[-_FOOTER_ROWS:]:
        if _SUMMARY.fullmatch(row.fields[0]):
            raise InputError(f"{request.name}, line {row.line}: {row.fields[0]!r} marks a summary; remove the row")
    if all(len(row.fields) == len(header.fields) + 1 for row in data) and _counts(data):
        header = header._replace(fields=["", *header.fields])  # R gives its row numbers no label.
    return data, header, below


def _repeats(row: Row, header: Row) -> bool:
    """Whether a row is the header again, in any case, as it is where files were joined."""
    if row.fields[-1].lower() != header.fields[-1].lower():  # This settles nearly every row, at little cost.
        return False
    return [field.lower() for field in row.fields] == [label.lower() for label in header.fields]


def _by_position(table: list[Row], delimiter: str, request: Request) -> tuple[list[Row], Row]:
    """Without names, the table must hold the wanted columns alone, in order, after an optional index."""
    content = [row for row in table if row.comment is None]
    width = mode([len(row.fields) for row in content[: rows.SAMPLE] if numbers.among(row.fields)] or [0])
    start = next((index for index, row in enumerate(content) if _is_data(row, width)), None)
    if start is None:
        where = f"{request.name}, line {content[0].line}" if content else request.name
        raise InputError(f"{where}: found no rows of numbers for {', '.join(request.wanted)}")
    titles, data = content[:start], content[start:]
    if request.picks_all and request.recognise([""] * width):
        _report_titles(titles, request)
        return data, Row(data[0].line, [""] * width)
    for row in takewhile(lambda row: row is not data[0], table):
        if _names_others(row, width, delimiter, request):
            raise request.missing(_labels(row, delimiter), f"{request.name}, line {row.line}")
    if not request.wanted:
        raise request.missing([], request.name)

    if _is_lineage(data):
        raise InputError(
            f"{request.name}, line {data[0].line}: this looks like a lineage (track, first frame, last frame, parent), "
            "which holds no positions; if it does, name its columns in a header row"
        )

    labels = titles[-1].fields if titles else []
    places = [place for place in range(width) if any(row.field(place) for row in data)]
    has_index = places[:1] == [0] and len(labels) == width and labels[0].lower() in _INDEX_LABELS
    counts = len(data) > 2 and _counts(data)
    request = request.with_axes(len(places) - (has_index or counts))
    size, first, names = len(request.wanted), data[0].fields, ",".join(request.wanted)
    where = f"{request.name}, line {data[0].line}"
    if len(data) > 1 and first[-size:] == [str(column) for column in range(size)]:  # pandas numbers unnamed columns.
        if len(first) == size + 1 and first[0].lower() in _INDEX_LABELS and data[1].fields[0]:
            has_index, data = True, data[1:]
        elif len(first) == size > 1 and all("." in field or "e" in field for row in data[1:] for field in row.fields):
            raise InputError(
                f"{where}: this may be a row or pandas' column numbers; put a header {names} above it or in its place"
            )
    _report_titles(titles, request)

    if len(places) == size + 1 and (has_index or counts):
        if not has_index:
            request.warn(f"{where}: the first column counts the rows, so it was taken for an index")
        del places[0]
    if len(places) != size:
        other_remedy = "" if request.any_dim else ", or choose another model"
        raise InputError(
            f"{where}: expected the {size} column(s) {names}, but found {len(places)}; "
            f"name the columns in a header row{other_remedy}"
        )
    named = dict(zip(places, request.wanted, strict=True))
    if names.startswith("x,y") and _is_whole(data, places[0]) and not _is_whole(data, places[-1]):
        doubt = "the first column was taken for x, but its whole numbers may be frames or tracks"
        request.warn(f"{where}: {doubt}; name the columns in a header row")
    return data, Row(data[0].line, [named.get(place, "") for place in range(width)])


def _names_others(row: Row, width: int, delimiter: str, request: Request) -> bool:
    """Whether a row above the data is a header without the wanted columns, rather than a title or a remark."""
    labels = _labels(row, delimiter)
    if meanings.are_placeholders(labels):
        return False
    if any(request.candidates(labels, name) for name in request.wanted) and len(labels) in (width - 1, width):
        return True
    if row.comment is not None:
        return len(labels) == width > 1 and " " not in row.comment.strip()
    if delimiter == " " or width == 1:  # Here only its spelling tells a phrase, such as `Observed cells`, from labels.
        return len(request.wanted) <= len(labels) <= width and not _PHRASE.fullmatch(" ".join(labels))
    if len(labels) == width > len(request.wanted):
        return True
    return len(labels) >= len(request.wanted) and not any(len(label.split()) > 4 for label in labels)


def _is_data(row: Row, width: int) -> bool:
    """Whether a row is data, however damaged, and so must not pass for a title."""
    values = [numbers.parse(field) is not None or numbers.is_missing(field) for field in row.fields]
    return bool(numbers.among(row.fields[:1])) or all(values) or (any(values) and len(values) == width)


def _is_unit(field: str) -> bool:
    return field == "-" or not (re.match(r"[+-]?[.,]?\d(?!/)", field) or numbers.is_missing(field))


def _in_brackets(row: Row) -> bool:
    return all(meanings.UNIT.fullmatch(field) for field in row.fields if field)


def _is_lineage(data: list[Row]) -> bool:
    """Whether each row is a track, its first and last frame, and its parent or 0, as in the Cell Tracking Challenge."""
    if not all(len(row.fields) == 4 and all(field.isdecimal() for field in row.fields) for row in data):
        return False
    tracks, first, last, parents = np.array([list(map(float, row.fields)) for row in data]).T
    return len(set(tracks)) == len(data) and bool((first <= last).all()) and set(parents) <= {0, *tracks}


def _is_whole(data: list[Row], place: int) -> bool:
    """Whether a column starts with more whole numbers than chance would round."""
    values = [numbers.parse(row.field(place)) for row in data[: rows.SAMPLE]]
    return len(values) >= _TELLING_ROWS and all(value is not None and value.is_integer() for value in values)


def _counts(data: list[Row]) -> bool:
    """Whether the first column numbers the rows, from 0 or from 1."""
    return any(all(row.fields[0] == str(count) for count, row in enumerate(data, start)) for start in (0, 1))


def _report_titles(titles: list[Row], request: Request) -> None:
    if titles:
        request.warn(f"{request.name}, {_lines(titles)}: skipped as a title ({' '.join(titles[0].fields)[:40]!r})")


def _lines(some: list[Row]) -> str:
    return f"line {some[0].line}" if len(some) == 1 else f"lines {some[0].line} to {some[-1].line}"
