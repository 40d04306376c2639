"""Finds the table in a file's sheets, and tells its layout by its header, or by its rows if it has no header."""

import math
import re
from collections.abc import Callable, Sequence
from itertools import chain, repeat
from typing import NamedTuple

from agent.analysis.files.containers.sheet import NumberedRow, Sheet
from agent.analysis.files.containers.summed import SummedSheet
from agent.analysis.files.containers.table import Table, find_header
from agent.analysis.files.context import ReadContext
from agent.analysis.files.layouts.column_names import is_known, is_own, plain_name, usual_meaning
from agent.analysis.files.layouts.known import EVENT_LOG, LAYOUTS, PLAIN
from agent.analysis.files.layouts.layout import Layout
from agent.analysis.files.layouts.matching import COUNTS, Column, Matched, match_columns, split_lane
from agent.analysis.files.values.cells import lenient
from agent.errors import InputError, shown

LONGEST_HEADING = 200
LONGEST_BARE_ROW = 2000
_ROUND_TIME = re.compile(r"(^|[ T_])\d\d?:\d\d(:\d0(\.0+)?)?(?![\d:.])")
_INDEX_HEADINGS = ("", "__index_level_0__", "Unnamed: 0")
_NUMBERED_TWIN = re.compile(r"\.\d+$")


class Recognised(NamedTuple):
    table: Table
    layout: Layout
    matched: Matched


def recognise(sheets: Sequence[Sheet], context: ReadContext) -> Recognised:
    score = _scorer({plain_name(theirs) for _, theirs in context.options.columns})
    sheet, line = find_header(sheets, score, context.name)
    header = dict(sheet.first_rows())[line]
    if not context.options.columns and not _is_whole_header(header) and (found := _without_header(sheets, context)):
        return found
    for other in sheets:
        title = getattr(other, "title", None)
        if (
            title
            and other is not sheet
            and any(score(cells) >= max(score(header), 2) for _, cells in other.first_rows())
        ):
            context.warnings.append(f"sheet {shown(title)} seems to hold traffic too, and is not read. Save it apart")
    if summed := _layout_of(header).summed:
        names = list(map(plain_name, header))
        first = next(n for n, name in enumerate(names) if re.fullmatch(summed, name))
        sheet = SummedSheet(sheet, line, [n for n in range(first, len(names)) if names[n] not in ("", "total")])
    table = Table(sheet, line, context.at)
    if len(set(filled := list(filter(None, header)))) < len(filled):
        table.header = _under_lanes(table)
    if not context.options.columns:
        _refuse_repeated_counts(table.header, context.at(line))
    found = _matched(table, _layout_of(table.header), context)
    if not found.matched.columns.keys() & {"time", "hour"}:
        _take_index_for_time(found, sheet)
    return found


def _take_index_for_time(found: Recognised, sheet: Sheet) -> None:
    """A data frame's index has no heading of its own. If it holds dates with times, it is the time."""
    table = found.table
    below = next((cells for line, cells in sheet.first_rows() if line > table.header_line), [])
    for n, (heading, cell) in enumerate(zip(table.header, below, strict=False)):
        if heading in _INDEX_HEADINGS and re.match(r"\d{4}-\d\d-\d\d[ T]\d\d:", cell):
            found.matched.columns["time"] = Column(n, heading, 1.0, "time", "usual")
            return


def _under_lanes(table: Table) -> list[str]:
    """Return the header with the lanes' names that a row above it has, each over the first of that lane's columns."""
    above = [cell[:LONGEST_HEADING].strip() for cell in table.title[-1]] if table.title else []
    if sum(bool(split and not split[1]) for split in map(split_lane, above)) < 2:
        return table.header
    header, lane = [], ""
    for cell, over in zip(table.header, chain(above, repeat("")), strict=False):
        lane = over or lane
        header.append(f"{lane} {cell}" if split_lane(lane) else cell)
    return header


def _refuse_repeated_counts(header: Sequence[str], where: str) -> None:
    """Only one of them would be read. A data frame gives the second such heading the ending `.1`."""
    bare = [_NUMBERED_TWIN.sub("", cell.strip()) for cell in header]
    for n, cell in enumerate(bare):
        if usual_meaning(plain_name(cell)) in COUNTS and cell in map(str.strip, header[:n]) and not is_own(cell):
            cause = f"column {shown(header[n].strip())} repeats {shown(cell)}"
            raise InputError(where, cause, f"Give each its lane, as in {shown(f'Lane 1 {cell}')}, or keep one of them")


def _matched(table: Table, layout: Layout, context: ReadContext) -> Recognised:
    where = context.at(table.header_line)
    return Recognised(table, layout, match_columns(table.header, table.units, layout, context.options, where))


def _layout_of(header: Sequence[str]) -> Layout:
    names = [plain_name(cell[:LONGEST_HEADING]) for cell in header]
    if {"time", "station", "lane"} <= set(names):
        return PLAIN
    return next((layout for layout in LAYOUTS if layout.fits(names)), PLAIN)


def _scorer(mapped: set[str]) -> Callable[[list[str]], int]:
    """Return a function that says how much a row looks like a header."""

    def score(cells: list[str]) -> int:
        words = {cell for cell in cells if len(cell) <= LONGEST_HEADING and re.search(r"[^\W\d]", cell)}
        names = {plain_name(cell) for cell in words}
        known = sum(2 if is_own(name) else is_known(name) for name in names)
        known += 2 * len(mapped.intersection(plain_name(cell[:LONGEST_HEADING]) for cell in cells)) if mapped else 0
        known += sum(is_known(split[1] or "count") for split in map(split_lane, words) if split)
        return known + 10 * (len(names) > 1 and _layout_of(list(words)) is not PLAIN)

    return score


def _is_whole_header(header: list[str]) -> bool:
    """Tell whether the header leaves no doubt. Under any other, the rows may yet have a layout that is known."""
    known = sum(_is_known_heading(cell[:LONGEST_HEADING]) for cell in header)
    return _layout_of(header) is not PLAIN or known >= max(0.7 * len(header), 2)


def _is_known_heading(cell: str) -> bool:
    if is_known(plain_name(cell)):
        return True
    split = split_lane(cell) if cell[:1].isalpha() else None
    return bool(split and is_known(split[1] or "count"))


def _without_header(sheets: Sequence[Sheet], context: ReadContext) -> Recognised | None:
    for sheet in sheets:
        first_rows = sheet.first_rows()
        rows = [(line, list(map(_plain_cell, cells))) for line, cells in first_rows if line]
        for layout in LAYOUTS:
            for form in layout.no_header:
                fitting = [row for row in rows if _fits(form.pattern, row[1])]
                if not fitting or 2 * len(fitting) < sum(line >= fitting[0][0] for line, _ in rows):
                    continue
                header = form.header(max(len(cells) for _, cells in fitting))
                if layout is EVENT_LOG and fitting[0][0] != first_rows[0][0] and not _show_events(fitting, header):
                    continue
                table = Table(sheet, _first_data_line(rows, fitting[0]), context.at, header)
                table.short_widths = form.short_widths(len(header))
                return _matched(table, layout, context)
    return None


def _plain_cell(cell: str) -> str:
    """Return a number in its simplest spelling, so that patterns need not allow for 7.0 or 7e0."""
    text = cell.strip()
    if text.isascii() and text.isdecimal() or (value := lenient(text)) is None:  # noqa: RUF021
        return text
    return f"{value:f}".rstrip("0").rstrip(".") if math.isfinite(value) else ""


def _fits(pattern: str, cells: list[str]) -> bool:
    """A spreadsheet may have added empty cells at the row's end."""
    text = "|".join(cells)
    bare = text.rstrip("|")
    ends = (text, *(bare + "|" * n for n in range(min(len(text) - len(bare), 4) + 1)))
    return len(text) <= LONGEST_BARE_ROW and any(re.fullmatch(pattern, each) for each in ends)


def _first_data_line(rows: list[NumberedRow], first_fitting: NumberedRow) -> int:
    """Rows of figures that come before the first one that fits are data too, so that their faults are reported."""
    line, cells = first_fitting
    alike = (n for n, other in rows if len(other) == len(cells) and 2 * _figures(other) > _figures(cells))
    return min(line, next(alike, line))


def _figures(cells: list[str]) -> int:
    return sum(cell[:1].isdigit() for cell in cells)


def _show_events(rows: list[NumberedRow], header: list[str]) -> bool:
    """Many tables have a time and a few whole numbers. Under an unknown heading, the codes and the times must show."""
    code, time = header.index("code"), header.index("time")
    return any(cells[code] in ("81", "82") and not _ROUND_TIME.search(cells[time]) for _, cells in rows)
