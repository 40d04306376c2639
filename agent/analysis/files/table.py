"""A CSV file's header and cells, under any title and with any usual separator."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple

from agent.analysis.files.source import LINES_AT_ONCE, Source
from agent.errors import InputError

DELIMITERS = ",;\t|"
HEADER_WITHIN_LINES = 100
_LINE_END = re.compile(r"\r\n?|\n")


class Block(NamedTuple):
    """Some rows, by column."""

    lines: Sequence[int]
    columns: list[Sequence[str]]


class Table:
    def __init__(self, source: Source, recognised: Callable[[list[str]], int]) -> None:
        """The header is the line with most cells `recognised`, and of those the first."""
        self.source = source
        first = enumerate(islice(chain.from_iterable(source.lines()), HEADER_WITHIN_LINES))
        candidates = [
            (recognised(_split(line, delimiter)), -number, line.count(delimiter), delimiter == ",", delimiter)
            for number, line in first
            if line.strip(DELIMITERS + " \r\n")
            for delimiter in DELIMITERS
        ]
        if not candidates:
            raise InputError(source.name, "the file is empty", "Give a CSV file with the columns time, station, lane")
        _, before, _, _, self._delimiter = max(candidates)
        self.header_line = 1 - before
        self.header = next(self._rows())[1][0]

    def blocks(self) -> Iterator[Block]:
        """The rows below the header. Blank rows are left out, and so is the header where joined files repeat it."""
        width = len(self.header)
        blocks = self._rows()
        next(blocks)
        for lines, rows in blocks:
            if set(map(len, rows)) == {width}:
                columns: list[Sequence[str]] = list(zip(*rows, strict=True))
                if all(map(str.strip, columns[0])) and self.header[-1] not in columns[-1]:
                    yield Block(lines, columns)
                    continue
            kept = [(line, row) for line, row in zip(lines, rows, strict=True) if self._is_data(line, row)]
            if kept:
                yield Block([line for line, _ in kept], list(zip(*(row[:width] for _, row in kept), strict=True)))

    def _is_data(self, line: int, row: list[str]) -> bool:
        width = len(self.header)
        if not "".join(row).strip(" \t\x1a\xa0") or [row[0].lstrip("\ufeff"), *row[1:]] == self.header:
            return False
        if len(row) < width or "".join(row[width:]).strip():
            fix = "Complete the row, and quote any cell that holds the separator"
            raise InputError(self.source.at(line), f"{len(row)} cells, where the header has {width}", fix)
        return True

    def _rows(self) -> Iterator[tuple[Sequence[int], list[list[str]]]]:
        """The header as a block of its own, and then the rest."""
        before, size = self.header_line - 1, 1
        lines = islice(chain.from_iterable(self.source.lines()), before, None)
        reader = csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=True)
        while True:
            first, rows = before + reader.line_num + 1, list[list[str]]()
            try:
                rows.extend(islice(reader, size))
            except csv.Error as error:  # Read leniently, an unclosed quote would swallow the rows after it.
                where = self.source.at(_line_numbers(first, [*rows, []])[-1])
                fix = "Close the quote right before the separator, or remove it"
                raise InputError(where, f"a quoted cell does not end properly ({error})", fix) from None
            if not rows:
                return
            one_line_each = before + reader.line_num + 1 == first + len(rows)
            yield range(first, first + len(rows)) if one_line_each else _line_numbers(first, rows), rows
            size = LINES_AT_ONCE


def _split(line: str, delimiter: str) -> list[str]:
    return next(csv.reader([line.rstrip("\r\n")], delimiter=delimiter, skipinitialspace=True), [])


def _line_numbers(first: int, rows: list[list[str]]) -> list[int]:
    numbers = []
    for row in rows:
        numbers.append(first)
        first += 1 + len(_LINE_END.findall(",".join(row)))
    return numbers
