"""Splitting text into rows of fields, with whichever delimiter it uses."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain, compress, islice
from math import inf
from typing import Any

import numpy as np

from surrogate.errors import InputError
from surrogate.tables import numbers
from surrogate.tables.columns import Request
from surrogate.tables.naming import labels
from surrogate.tables.table import Row, Table

SAMPLE = 500  # How many rows decide the delimiter and may hold the header.
_DELIMITERS = ("\t", ";", ",", "|", " ")  # A space stands for any run of white space.
_COMMENT = re.compile(r'"?(#+|%+|!+|//+|```)')
_TRAILING_COMMENT = re.compile(r"(?<=[\d.])\s+[#!%]\s.*")
_WORD = re.compile(r'"([^"]*)"|(\S+)')


def split(text: str, request: Request) -> tuple[list[Row], str]:
    """The rows that are not blank, and the delimiter that best brings out the wanted columns."""
    lines = text.split("\n")
    if hint := re.fullmatch(r'"?sep=([\t;,| ])"?[\t;, ]*', lines[0]):  # Excel's first line
        delimiter, lines[0] = hint[1], ""
    else:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _merit(lines, delimiter, request))
    return list(_rows(lines, delimiter, request.name)), delimiter


def of_sheet(grid: Sequence[Sequence[Any]]) -> list[Row]:
    """The rows of a workbook's sheet that are not blank, as they would be in text."""
    found: list[Row] = []
    for number, cells in enumerate(grid, start=1):
        fields = [repr(cell).removesuffix(".0") if type(cell) is float else _plain(str(cell)) for cell in cells]
        found += _row(number, fields, "\t".join(fields))
    return found


def tabulate(header: Sequence[str], data: list[Row], where: str, **details: Any) -> Table:
    """The table of these rows. The `details` are further fields of `Table`."""

    @cache
    def values(place: int) -> np.ndarray:
        return np.array([row.field(place) for row in data], object)

    return Table(header, where, values, np.array([row.line for row in data]), **details)


def _plain(text: str) -> str:
    """With a single plain space for any run of white space, as a cell of a workbook shows it."""
    return " ".join(text.split())


def _merit(lines: list[str], delimiter: str, request: Request) -> tuple[bool, bool, int, bool, int]:
    """The best delimiter finds a header over data, turns the most characters into numbers, and gives even rows.

    Labels and text may hold spaces, so any other delimiter wins if its header spans all the data.
    """
    sample: list[Row] = []
    with suppress(InputError):  # If this is the delimiter all the same, reading the whole table reports the line.
        sample.extend(islice((row for row in _rows(lines, delimiter, request.name) if row.comment is None), SAMPLE))
    found = [numbers.among(row.fields) for row in sample]
    is_data = [len(each) >= request.least for each in found]
    widths = {len(row.fields) for row in compress(sample, is_data)}
    headers = [
        row.fields for row, data in zip(sample, is_data, strict=True) if not data and request.recognise(row.fields)
    ]
    spans = delimiter != " " and any(len(each) >= max(widths, default=inf) and all(each[1:]) for each in headers)
    named = any(all(labels.exact(each, name) for name in request.wanted) for each in headers)
    characters = sum(len(field) for fields in compress(found, is_data) for field in fields) or any(found)
    return spans, named and bool(widths), characters, named, -len({len(row.fields) for row in sample})


def _rows(lines: list[str], delimiter: str, name: str) -> Iterator[Row]:
    numbered, width = enumerate(lines, start=1), 0
    for number, line in numbered:
        mark = _COMMENT.match(line.lstrip(" "))
        if '"' not in line:
            text = line
            if " " in line:  # In a line as wide as the one above, a mark before the last field is text, as in `7.5 %`.
                last = line.rfind(delimiter) + 1 if delimiter != " " and line.count(delimiter) + 1 == width else 0
                text = line[:last] + _TRAILING_COMMENT.sub("", line[last:])
            fields = text.split(None if delimiter == " " else delimiter)
        elif delimiter == " ":
            fields = [quoted or word for quoted, word in _WORD.findall(line)]
        else:
            unclosed = line.count('"') % 2 == 1 and not mark  # A quoted field may run over several lines.
            source = chain([line], (rest for _, rest in numbered)) if unclosed else [line]
            try:
                fields = next(csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=unclosed))
            except csv.Error as error:
                raise InputError(f"{name}, line {number}: a quoted field is not closed properly ({error})") from None
        if line and not mark:
            width = len(fields)
        yield from _row(number, [field.strip() for field in fields], line)


def _row(number: int, fields: list[str], line: str) -> Iterator[Row]:
    width = len(fields)
    while fields and not fields[-1]:
        fields.pop()
    if fields:
        mark = _COMMENT.match(text := line.lstrip(" "))
        comment = text[mark.end() :] if mark and not numbers.is_missing(fields[0]) else None
        yield Row(number, fields, comment, width - len(fields))
