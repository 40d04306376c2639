"""Finds a sheet's header under any title, and gives the rows of data below it by column."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from itertools import chain, compress
from typing import NamedTuple

from agent.analysis.files.containers.sheet import Rows, Sheet
from agent.errors import InputError

_TOTAL = re.compile(
    r"\s*((grand|sub|daily|hourly|[ap]m)[ -]?)?(totals?|sum|summary|summe|gesamt|yhteensä|totaal|average|avg|mean|"
    r"median|min|max|minimum|maximum|peak|percent(age)?)\b",
    re.I,
)
_RULE = re.compile(r"\s*[-=_+]{2,}\s*")
_UNIT = re.compile(
    r"[(\[]?(s|sec|seconds|ms|m|ft|feet|mph|kph|km/?h|m/s|%|percent|veh\w*( ?/.*)?|vph|count|utc|"
    r"h+:mm.*|[dmy]+[-/.][dmy]+[-/.][dmy]+.*|units?|-|1/\w+|\d+ ?(s|min)|min|km|kg|cm|mm|no\.|#)[)\]]?",
    re.I,
)
_DIGIT_FIRST = re.compile(r"\s*[-+.]?\d")
_NO_DIGIT_FIRST = re.compile(r"\n(?!\d)")


class Block(NamedTuple):
    """Holds some rows, by column."""

    lines: Sequence[int]
    columns: list[Sequence[str]]

    def only(self, wanted: Sequence[object]) -> "Block":
        """Return the rows for which `wanted` is true."""
        return Block(list(compress(self.lines, wanted)), [list(compress(column, wanted)) for column in self.columns])


def find_header(sheets: Sequence[Sheet], recognised: Callable[[list[str]], int], name: str) -> tuple[Sheet, int]:
    """Return the sheet and the line with the most cells `recognised`. Of equals, the first and then the widest wins."""
    candidates = []
    for index, sheet in enumerate(sheets):
        rows = sheet.first_rows()
        for line, cells in rows[:1] if rows and not rows[0][0] else rows:
            candidates.append((recognised(cells), -line, len(cells), -index))
    if not candidates:
        raise InputError(name, "the file is empty", "Give a CSV file with the columns time, station, lane")
    _, line, _, index = max(candidates)
    return sheets[-index], -line


class Table:
    def __init__(self, sheet: Sheet, line: int, at: Callable[[int], str], header: Sequence[str] = ()) -> None:
        """The header is on this line. If a `header` is given, the sheet has none, and the data begins on this line."""
        self.header_line, self._sheet, self._at = line, sheet, at
        self.title = [cells for number, cells in sheet.first_rows() if number < line]
        self.units: list[str] = []
        self.time_positions: list[int] = []
        """These columns date a row. A row of totals is known by having a word, or nothing, in them."""
        self.short_widths: Sequence[int] = ()
        """A row may end after this many cells, if its layout leaves out the lanes that a station does not have."""
        self.required_position: int | None = None
        """A row of the wrong width that is empty in this column is a note, as controllers put first in their logs."""
        self.skipped: Counter[str] = Counter()
        """This counts the rows that were not data, once the table has been read to its end."""
        self._first_line, self.header = line, list(header)
        if not header:
            rows = chain.from_iterable(zip(*group, strict=True) for group in sheet.rows(line))
            self._first_line, self.header = line + 1, list(next(rows)[1])
            for number, cells in rows:
                self._first_line = number
                if _is_units(cells):
                    self._first_line, self.units = number + 1, list(cells)
                break
            else:
                self._first_line = line + 1 + "".join(self.header).count("\n")

    def blocks(self) -> Iterator[Block]:
        """Yield the rows of data. Blank rows, notes, totals and the repeated headers of joined files are left out."""
        skipped = Counter({"of units": 1} if self.units else {})
        for rows in self._sheet.rows(self._first_line):
            block = self._plain_block(rows) or self._checked_block(rows, skipped)
            if block.lines:
                yield block
        self.skipped = skipped

    def _plain_block(self, rows: Rows) -> Block | None:
        """Return the rows if it is quick to see that all of them are data."""
        if set(map(len, rows.cells)) != {len(self.header)}:
            return None
        columns: list[Sequence[str]] = list(zip(*rows.cells, strict=True))
        if self.header[-1] and self.header[-1] in columns[-1]:
            return None
        for position in self.time_positions:
            if _NO_DIGIT_FIRST.search("\n" + "\n".join(columns[position])):
                return None
        return Block(rows.lines, columns) if all(map(str.strip, columns[0])) else None

    def _checked_block(self, rows: Rows, skipped: Counter[str]) -> Block:
        width, lines, kept = len(self.header), [], []
        for line, row in zip(*rows, strict=True):
            filled = [cell for cell in row if cell.strip(" \t\x1a\xa0")]
            if not filled or [row[0].lstrip("\ufeff"), *row[1:]] == self.header:
                continue
            if reason := self._why_not_data(row, filled):
                skipped[reason] += 1
                continue
            if (len(row) < width and len(row) not in self.short_widths) or "".join(row[width:]).strip():
                fix = "Complete the row, and quote any cell that holds the separator"
                raise InputError(self._at(line), f"{len(row)} cells, where the header has {width}", fix)
            lines.append(line)
            kept.append([*row[:width], *[""] * (width - len(row))])
        return Block(lines, list(zip(*kept, strict=True)))

    def _why_not_data(self, row: Sequence[str], filled: list[str]) -> str | None:
        required = self.required_position
        if required is not None and len(self.header) < len(row) and not row[required].strip():
            return "of notes"
        times = [row[position] if position < len(row) else "" for position in self.time_positions]
        if all(map(_DIGIT_FIRST.match, times)):
            return None
        is_undated = any(_TOTAL.match(text) or not re.search(r"\d", text) for text in times)
        if is_undated and any(map(_TOTAL.match, filled)):
            return "of totals"
        if list(row) == self.units:
            return "of units"
        if all(map(_RULE.fullmatch, filled)):
            return "of notes"
        is_note = len(filled) == 1 and len(self.header) > 2 and (is_undated or len(row) == 1)
        return "of notes" if is_note or filled[0].startswith("#") and is_undated else None  # noqa: RUF021


def _is_units(cells: Sequence[str]) -> bool:
    """Tell whether the row under the header holds units. Any row of data has a number or a time."""
    has_unit = any(_UNIT.fullmatch(cell.strip()) for cell in cells)
    has_figure = any(_DIGIT_FIRST.match(cell) and not _UNIT.fullmatch(cell.strip()) for cell in cells)
    return has_unit and not has_figure
