"""Splitting text into rows of fields, with whichever delimiter it uses."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple

from surrogate.errors import InputError
from surrogate.files import columns, numbers

SAMPLE = 500  # How many rows decide the delimiter and may hold the header.
_DELIMITERS = ("\t", ";", ",", "|", " ")  # A space stands for any run of white space.
_COMMENT = re.compile(r'"?(#+|%+|!+|//+|```)')
_TRAILING_COMMENT = re.compile(r"(?<=[\d.])\s+[#!%]\s.*")
_WORD = re.compile(r'"([^"]*)"|(\S+)')


class Row(NamedTuple):
    line: int
    fields: list[str]  # without the empty ones at the end
    comment: str | None = None  # the text after the mark, if the line starts like a comment

    def field(self, place: int) -> str:
        return self.fields[place] if place < len(self.fields) else ""


def split(text: str, name: str, wanted: Sequence[str]) -> tuple[list[Row], str]:
    """The rows that are not blank, and the delimiter that best brings out the columns `wanted`."""
    lines = text.split("\n")
    if hint := re.fullmatch(r'"?sep=([\t;,| ])"?[\t;, ]*', lines[0]):  # Excel's first line
        delimiter, lines[0] = hint[1], ""
    else:
        delimiter = max(_DELIMITERS, key=lambda delimiter: _merit(_rows(lines, delimiter, name), wanted))
    return list(_rows(lines, delimiter, name)), delimiter


def _merit(rows: Iterator[Row], wanted: Sequence[str]) -> tuple[bool, int, bool, int]:
    """The best delimiter finds a header over data, turns the most characters into numbers, and gives even rows."""
    sample: list[Row] = []
    with suppress(InputError):  # If this is the delimiter all the same, reading the whole table reports the line.
        sample.extend(islice((row for row in rows if row.comment is None), SAMPLE))
    data = [found for row in sample if len(found := numbers.among(row.fields)) >= len(wanted)]
    named = any(all(columns.exact(row.fields, name) for name in wanted) for row in sample)
    characters = sum(len(field) for fields in data for field in fields)
    return named and bool(data), characters, named, -len({len(row.fields) for row in sample})


def _rows(lines: list[str], delimiter: str, name: str) -> Iterator[Row]:
    numbered = enumerate(lines, start=1)
    for number, line in numbered:
        mark = _COMMENT.match(line.lstrip(" "))
        if '"' not in line:
            text = _TRAILING_COMMENT.sub("", line) if " " in line else line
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
        fields = [field.strip() for field in fields]
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            is_comment = mark and not numbers.is_missing(fields[0])
            yield Row(number, fields, line.lstrip(" ")[mark.end() :] if mark and is_comment else None)
