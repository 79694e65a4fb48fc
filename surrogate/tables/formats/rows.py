"""Splitting text into rows of fields, with whichever delimiter it uses."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, compress, islice
from math import inf
from typing import Any

from surrogate.errors import InputError
from surrogate.tables import labels, numbers
from surrogate.tables.columns import Request
from surrogate.tables.table import Row

SAMPLE = 500  # How many rows decide the delimiter and the header.
_TITLES = 50  # Below so many other rows, a header no longer helps to choose the delimiter.
_DELIMITERS = ("\t", ";", ",", "|", " ")  # A space stands for any run of white space.
_HINT = re.compile(r'"?sep=([\t;,| ])"?[\t;, ]*(?=\n)')  # Excel's first line
_COMMENT = re.compile(r' *"?(#+|%+|!+|//+|```)')
_TRAILING_COMMENT = re.compile(r"(?<=[\d.])\s+[#!%]\s.*")
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def split(text: str, request: Request) -> tuple[Iterator[Row], str]:
    """The rows that are not blank, and the delimiter that best brings out the wanted columns."""
    if hint := _HINT.match(text):
        return _rows(text[hint.end() :], hint[1], request.name), hint[1]
    delimiter = max(_DELIMITERS, key=lambda delimiter: _merit(text, delimiter, request))
    return _rows(text, delimiter, request.name), delimiter


def of_sheet(grid: Sequence[Sequence[Any]]) -> Iterator[Row]:
    """The rows of a workbook's sheet that are not blank, as they would be in text."""
    for number, cells in enumerate(grid, start=1):
        texts = (repr(cell).removesuffix(".0") if type(cell) is float else str(cell) for cell in cells)
        fields = [" ".join(text.split()) for text in texts]
        yield from _row(number, fields, "\t".join(fields))


def _merit(text: str, delimiter: str, request: Request) -> tuple[bool, bool, int, bool, int]:
    """The best delimiter finds a header over data, turns the most characters into numbers, and gives even rows.

    Labels and text may hold spaces, so any other delimiter wins if its header spans all the data.
    """
    sample: list[Row] = []
    with suppress(InputError):  # If this is the delimiter all the same, reading the whole table reports the line.
        sample.extend(islice((row for row in _rows(text, delimiter, request.name) if row.comment is None), SAMPLE))
    found = [numbers.among(row.fields) for row in sample]
    is_data = [len(each) >= request.least for each in found]
    widths = {len(row.fields) for row in compress(sample, is_data)}
    others = (
        row.fields for row, data in zip(sample, is_data, strict=True) if not data and len(row.fields) >= request.least
    )
    headers = [fields for fields in islice(others, _TITLES) if request.recognise(fields)]
    spans = delimiter != " " and any(len(each) >= max(widths, default=inf) and all(each[1:]) for each in headers)
    named = any(all(labels.exact(each, name) for name in request.wanted) for each in headers)
    characters = sum(len(field) for fields in compress(found, is_data) for field in fields) or any(found)
    return spans, named and bool(widths), characters, named, -len({len(row.fields) for row in sample})


def _rows(text: str, delimiter: str, name: str) -> Iterator[Row]:
    numbered = enumerate((match[0] for match in re.finditer("^.*", text, re.M)), start=1)
    width = 0
    for number, line in numbered:
        is_comment = _COMMENT.match(line)
        if '"' not in line:
            kept = line
            if " " in line:  # In a line as wide as the one above, a mark before the last field is text, as in `7.5 %`.
                last = line.rfind(delimiter) + 1 if delimiter != " " and line.count(delimiter) + 1 == width else 0
                kept = line[:last] + _TRAILING_COMMENT.sub("", line[last:])
            fields = kept.split(None if delimiter == " " else delimiter)
        elif delimiter == " ":
            fields = [quoted or word for quoted, word in _WORD.findall(line)]
        else:
            unclosed = line.count('"') % 2 == 1 and not is_comment  # A quoted field may run over several lines.
            source = chain([line], (rest for _, rest in numbered)) if unclosed else [line]
            try:
                fields = next(csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=unclosed))
            except csv.Error as error:
                raise InputError(f"{name}, line {number}: a quoted field is not closed properly ({error})") from None
        if line and not is_comment:
            width = len(fields)
        yield from _row(number, [field.strip() for field in fields], line)


def _row(number: int, fields: list[str], line: str) -> Iterator[Row]:
    width = len(fields)
    while fields and not fields[-1]:
        fields.pop()
    if fields:
        mark = _COMMENT.match(line)
        comment = line[mark.end() :] if mark and not numbers.is_missing(fields[0]) else None
        yield Row(number, fields, comment, width - len(fields))
