"""Which rows of text are titles, the header and the data. Each is read, skipped for a reason, or refused."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import chain, takewhile
from statistics import mode

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import labels as meanings
from surrogate.tables import numbers, profile_labels
from surrogate.tables.columns import Request
from surrogate.tables.formats.rows import SAMPLE
from surrogate.tables.table import Row, Table

_INDEX_LABELS = ("", "unnamed: 0", "index", "id")
_CAPTION = re.compile(r"[#%!/ ]*(track|trajectory|particle|cell)[ _]*(#|id|no\.?|nr\.?|number)?[ :=]*\d+:?", re.I)
_SUMMARY = re.compile(r"((?:grand |sub)?totals?|sum|mean|average|avg|median|min|max|std|sd|sem|count):?", re.I)
_PHRASE = re.compile(r"[A-Z][a-z]*( [a-z0-9]+)+[.:]?")
_TELLING_ROWS = 10  # Fewer may be points that someone typed.
_SUBHEADERS = 3  # TrackMate puts names, short names and units below its header.


def read(rows: Iterator[Row], delimiter: str, request: Request) -> Table:
    """The first rows settle the layout, and all then pass through it once."""
    head: list[Row] = []
    for _ in range(SAMPLE):
        for row in rows:
            head.append(row)
            if row.comment is None:
                break
    sample = [row for row in head if not _is_caption(row)]
    header = find_header(sample, delimiter, request)
    body = _by_name(sample, header, delimiter, request) if header else _by_position(sample, delimiter, request)
    return body.table(chain(head, rows))


@dataclass
class _Body:
    """The rows from the line `start` on, under a header that has a label for each column."""

    header: Row
    start: int
    subtitles: list[Row]
    delimiter: str
    request: Request
    captions: list[int] = field(default_factory=list)  # the lines of those such as `track # 3`
    joints: list[int] = field(default_factory=list)  # the lines at which the header is repeated
    summaries: dict[int, str] = field(default_factory=dict)  # the labels such as `total`, by line
    shortest: Row | None = None  # of the rows with fewer fields than the header

    def table(self, rows: Iterable[Row]) -> Table:
        labels, name = self.header.fields, self.request.name
        details = {"subtitles": self.subtitles, "joints": self.joints, "decimal_commas": self.delimiter == ";"}
        table = Table.of_rows(labels, self._data(rows), name, header=self.header.line, **details)
        counts = Counter(self.summaries.values())  # A label that recurs names a group, such as the mouse Max.
        lines = [line for line, label in self.summaries.items() if counts[label] == 1 or "total" in label]
        table = table.without(np.isin(table.lines, lines), "that sum up the others", self.request.warn)
        if self.shortest:
            self._check_lacking(table, self.shortest)
        if len(self.captions) < 2 or table.lines[0] < self.captions[0] or meanings.tracks(labels):
            return table
        blocks = np.searchsorted(self.captions, table.lines) - 1
        return replace(
            table, labels=[*labels, "track #"], values=lambda at: blocks if at == len(labels) else table.values(at)
        )

    def _data(self, rows: Iterable[Row]) -> Iterator[Row]:
        width = len(self.header.fields)
        places = self.request.recognise(self.header.fields)
        for row in rows:
            is_plain = row.fields[0][:1].isdigit() and row.line >= self.start  # This settles most, at little cost.
            if not (is_plain or self._is_data(row, places)):
                continue
            if row.line in self.summaries:
                yield row
                continue
            # Where white space separates the columns, a gap leaves no trace.
            if len(row.fields) > width or (len(row.fields) < width and self.delimiter == " "):
                hint = "; a decimal comma needs semicolons between the columns" if self.delimiter == "," else ""
                raise InputError(f"{self._at(row)}: {len(row.fields)} fields, but the table has {width} columns{hint}")
            is_short = len(row.fields) < width and len(row.fields) + row.spare < width + self.header.spare
            if is_short and numbers.among(row.fields) and len(row.fields) < len((self.shortest or self.header).fields):
                self.shortest = row
            yield row

    def _is_data(self, row: Row, places: list[int]) -> bool:
        labels = self.header.fields
        if _is_caption(row):
            self.captions.append(row.line)
        elif row.comment is not None:
            is_marked = row.comment[:1].strip() and len(row.fields) == len(labels) and 0 not in places
            if is_marked and len(numbers.among([row.fields[place] for place in places])) == len(places) > 0:
                remedy = "remove the mark to keep the row, or put a space after the mark to skip it"
                raise InputError(f"{self._at(row)}: {row.fields[0]!r} may start a comment or a row; {remedy}")
        elif row.line < self.start or any(row.fields == each.fields for each in self.subtitles):
            pass
        elif self.header.line < self.start and places and row.field(places[0]).lower() == labels[places[0]].lower():
            if list(map(str.lower, row.fields)) != list(map(str.lower, labels)):
                cause = f"this header differs from the one at line {self.header.line}"
                raise InputError(f"{self._at(row)}: {cause}; give the joined tables the same columns")
            self.joints.append(row.line)
        else:
            if summary := _SUMMARY.fullmatch(next(filter(None, row.fields))):
                self.summaries[row.line] = summary[1].lower()
            return True
        return False

    def _check_lacking(self, table: Table, row: Row) -> None:
        """A field too few may have put those after it under the wrong labels, unless only remarks are lacking."""
        lacking = range(len(row.fields), len(table.labels))
        has_remarks = any((table.values(place) != "").any() for place in lacking)
        if not has_remarks or any(np.isfinite(table.floats(place)).any() for place in lacking):
            raise InputError(
                f"{self._at(row)}: {len(row.fields)} fields, but the header names {len(table.labels)} columns, so it "
                "is not known which is which; mend the header, or give each empty field its delimiter"
            )

    def _at(self, row: Row) -> str:
        return f"{self.request.name}, line {row.line}"


def find_header(head: list[Row], delimiter: str, request: Request) -> Row | None:
    """The last row above the data that names the wanted columns anew. It may be a comment, as NumPy writes it."""
    header = None
    for index, row in enumerate(head):
        count = len(numbers.among(row.fields))
        labels = _labels(row, delimiter)
        if request.profiles and profile_labels.header(labels):  # A wide table's labels may be numbers.
            count = 0
        if row.comment is None and count >= request.least and (header or count == len(row.fields)):
            break
        if not (places := request.recognise(labels)):
            continue
        is_header = count < request.least
        if delimiter == " " or row.comment is not None:
            # A sentence can mention x and y too, but it seldom has a word for each column.
            below = next((other.fields for other in head[index + 1 :] if other.comment is None), [])
            is_header = len(below) - len(labels) in (0, 1) and not (count and numbers.among(labels))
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


def _by_name(head: list[Row], header: Row, delimiter: str, request: Request) -> _Body:
    content = [row for row in head if row.comment is None]
    titles = [row for row in content if row.line < header.line]
    if any(numbers.among(row.fields) for row in titles):  # Words above a header leave no doubt.
        _report(titles, "a title", request)
    data = [row for row in content if row.line > header.line]
    subtitles = list(takewhile(lambda row: all(map(_is_unit, row.fields)), data[:_SUBHEADERS]))
    if not all(request.recognise(row.fields) or all(map(_is_bracketed, row.fields)) for row in subtitles):
        _report(subtitles, "a row of units or of other names", request)
    if not (data := data[len(subtitles) :]):
        raise InputError(f"{request.name}, line {header.line}: there are no rows below this header")
    if all(len(row.fields) == len(header.fields) + 1 for row in data) and _counts(data):
        header = header._replace(fields=["", *header.fields])  # R gives its row numbers no label.
    return _Body(header, data[0].line, subtitles, delimiter, request)


def _by_position(head: list[Row], delimiter: str, request: Request) -> _Body:
    """Without names, the table must hold the wanted columns alone, in order, after an optional index."""
    content = [row for row in head if row.comment is None]
    width = mode([len(row.fields) for row in content if numbers.among(row.fields)] or [0])
    titles = list(takewhile(lambda row: not _holds_values(row, width), content))
    if not (data := content[len(titles) :]):
        where = f"{request.name}, line {content[0].line}" if content else request.name
        raise InputError(f"{where}: found no rows of numbers for {', '.join(request.wanted)}")
    labels = [""] * width
    if not (request.picks_all and request.recognise(labels)):
        for row in head[: head.index(data[0])]:
            if _names_others(row, width, delimiter, request):
                raise request.missing(_labels(row, delimiter), f"{request.name}, line {row.line}")
        if not request.wanted:
            raise request.missing([], request.name)
        data, labels = _named_in_order(data, width, titles[-1].fields if titles else [], request)
    _report(titles, "a title", request)
    return _Body(Row(data[0].line, labels), data[0].line, [], delimiter, request)


def _named_in_order(data: list[Row], width: int, above: list[str], request: Request) -> tuple[list[Row], list[str]]:
    """The rows of data, and the labels that they would have. `above` is the row above them."""
    where = f"{request.name}, line {data[0].line}"
    remedy = "name the columns in a header row, or pick them by number with --columns"
    if _is_lineage(data):
        cause = "this looks like a lineage (track, first frame, last frame, parent), which holds no positions"
        raise InputError(f"{where}: {cause}; if it does, {remedy}")
    places = [place for place in range(width) if any(row.field(place) for row in data)]
    has_index = places[:1] == [0] and len(above) == width and above[0].lower() in _INDEX_LABELS
    counts = len(data) > 2 and _counts(data)
    wanted = request.with_axes(len(places) - (has_index or counts)).wanted
    size, first, names = len(wanted), data[0].fields, ",".join(wanted)
    if len(data) > 1 and first[-size:] == [str(column) for column in range(size)]:  # pandas numbers unnamed columns.
        if len(first) == size + 1 and first[0].lower() in _INDEX_LABELS and data[1].fields[0]:
            has_index, data = True, data[1:]
        elif len(first) == size > 1 and all("." in each or "e" in each for row in data[1:] for each in row.fields):
            cause = "this may be a row or pandas' column numbers"
            raise InputError(f"{where}: {cause}; put a header {names} above it or in its place")

    if len(places) == size + 1 and (has_index or counts):
        if not has_index:
            request.warn(f"{where}: the first column counts the rows, so it was taken for an index")
        del places[0]
    if len(places) != size:
        raise InputError(f"{where}: expected the {size} column(s) {names}, but found {len(places)}; {remedy}")
    if names.startswith("x,y") and _is_whole(data, places[0]) and not _is_whole(data, places[-1]):
        raise InputError(f"{where}: the first column may be x, but its whole numbers may be frames or tracks; {remedy}")
    named = dict(zip(places, wanted, strict=True))
    return data, [named.get(place, "") for place in range(width)]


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


def _holds_values(row: Row, width: int) -> bool:
    """Whether a row is data, however damaged, and so must not pass for a title."""
    values = [numbers.parse(each) is not None or numbers.is_missing(each) for each in row.fields]
    return bool(numbers.among(row.fields[:1])) or all(values) or (any(values) and len(values) == width)


def _is_caption(row: Row) -> bool:
    return _CAPTION.fullmatch(" ".join(row.fields).strip()) is not None


def _is_unit(text: str) -> bool:
    return text == "-" or not (re.match(r"[+-]?[.,]?\d(?!/)", text) or numbers.is_missing(text))


def _is_bracketed(text: str) -> bool:
    return not text or meanings.UNIT.fullmatch(text) is not None


def _is_lineage(data: list[Row]) -> bool:
    """Whether each row is a track, its first and last frame, and its parent or 0, as in the Cell Tracking Challenge."""
    if not all(len(row.fields) == 4 and all(each.isdecimal() for each in row.fields) for row in data):
        return False
    tracks, first, last, parents = np.array([list(map(float, row.fields)) for row in data]).T
    is_cut = len(data) > SAMPLE / 2  # The parents may then be among the later rows.
    return len(set(tracks)) == len(data) and bool((first <= last).all()) and (is_cut or set(parents) <= {0, *tracks})


def _is_whole(data: list[Row], place: int) -> bool:
    """Whether a column starts with more whole numbers than chance would round."""
    values = [numbers.parse(row.field(place)) for row in data]
    return len(values) >= _TELLING_ROWS and all(value is not None and value.is_integer() for value in values)


def _counts(data: list[Row]) -> bool:
    """Whether the first column numbers the rows, from 0 or from 1."""
    return any(all(row.fields[0] == str(count) for count, row in enumerate(data, start)) for start in (0, 1))


def _report(skipped: list[Row], kind: str, request: Request) -> None:
    if skipped:
        lines = f"line {skipped[0].line}" if len(skipped) == 1 else f"lines {skipped[0].line} to {skipped[-1].line}"
        request.warn(f"{request.name}, {lines}: skipped as {kind} ({' '.join(skipped[0].fields)[:40]!r})")
