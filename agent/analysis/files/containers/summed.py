"""Adds a column to a sheet that holds the sum of others, for layouts that count vehicles only by class."""

import math
from collections.abc import Iterator, Sequence

from agent.analysis.files.containers.sheet import NumberedRow, Rows, Sheet
from agent.analysis.files.values.cells import lenient


class SummedSheet:
    """The new column, `count`, comes first. It is empty if a class is unknown, and holds any text that is no number."""

    def __init__(self, sheet: Sheet, header_line: int, positions: Sequence[int]) -> None:
        self._sheet, self._header_line, self._positions = sheet, header_line, positions

    def first_rows(self) -> list[NumberedRow]:
        return [(line, self._row(line, cells)) for line, cells in self._sheet.first_rows()]

    def rows(self, first_line: int) -> Iterator[Rows]:
        return (Rows(lines, list(map(self._row, lines, cells))) for lines, cells in self._sheet.rows(first_line))

    def _row(self, line: int, cells: Sequence[str]) -> list[str]:
        if line < self._header_line:
            return list(cells)
        return ["count" if line == self._header_line else self._sum(cells), *cells]

    def _sum(self, cells: Sequence[str]) -> str:
        total = 0.0
        for position in self._positions:
            text = cells[position].strip() if position < len(cells) else ""
            value = lenient(text) if text not in ("", "*") else math.nan
            if value is None or value < 0:
                return text
            total += value
        return "" if math.isnan(total) else f"{total:.10g}"
