"""Reads the PeMS 30-second feed: station, lane count, each lane's flow, mph and occupancy, and a local time."""

import re
from collections.abc import Hashable, Iterator, Sequence
from itertools import chain, islice

from agent.analysis.files.containers.source import Source
from agent.analysis.files.context import Contents, ReadContext, in_batches
from agent.analysis.files.values.cells import Cells, lenient
from agent.analysis.files.values.times import Times
from agent.errors import InputError
from agent.units import MPH_KMH

SECONDS = 30
LONGEST_TITLE_CELLS = 2
_SEPARATOR = re.compile("[,;\t]")


def feed_begins(first_lines: Sequence[str]) -> int | None:
    """Return the number of the feed's first line, if this is the feed. Only a title may be above it, and no header."""
    rows = [
        (line, fields) for line, fields in enumerate(map(_fields, first_lines), 1) if len(fields) > LONGEST_TITLE_CELLS
    ]
    fitting = [line for line, fields in rows if _fits(fields) and lenient(fields[0]) is not None and ":" in fields[-1]]
    if not fitting:
        return None
    line, fields = rows[0]
    is_faulty_line = 2 * len(fitting) > len(rows) and fields[-1][:1].isdigit()
    return line if line == fitting[0] or is_faulty_line else None


def read_pems(source: Source, context: ReadContext, first_line: int) -> Contents:
    if not context.options.pems_time:
        context.warnings.append("PeMS leaves open whether a time starts or ends its 30 s. Assuming --pems-time start")
    context.understanding.kind = "the PeMS feed, read as intervals"
    context.understanding.units = ["counts", "occupancy in tenths of a percent", "speeds in mph"]
    return Contents(True, in_batches(_rows(source, context, first_line)))


def _rows(source: Source, context: ReadContext, first_line: int) -> Iterator[tuple[object, ...]]:
    def stamps() -> Iterator[tuple[str, Hashable, int]]:
        return ((fields[-1], fields[0], line) for line, fields in _lines(source, first_line))

    times = Times(context, stamps, has_intervals=True)
    flows, speeds = Cells(context, "count", "flow"), Cells(context, "speed_kmh", "speed", MPH_KMH)
    occupancies = Cells(context, "occupancy_pct", "occupancy", 0.1)
    for line, fields in _lines(source, first_line):
        time_s = times.one(fields[-1], fields[0], line)
        if time_s is None:
            continue
        start_s = time_s // SECONDS * SECONDS - (SECONDS if context.options.pems_time == "end" else 0)
        for number in range(1, len(fields) // 3):
            flow, speed, occupancy = fields[3 * number - 1 : 3 * number + 2]
            count, percent = flows.whole(flow, line), occupancies.number(occupancy, line)
            kmh = speeds.number(speed, line) if count else None
            lane = context.lane(fields[0], str(number), line)
            yield start_s, lane, line, None, SECONDS, count, None if percent is None else percent / 100, kmh, ()
    context.understanding.times = times.description("Unix seconds")


def _lines(source: Source, first_line: int) -> Iterator[tuple[int, list[str]]]:
    for line, text in islice(enumerate(chain.from_iterable(source.lines()), 1), first_line - 1, None):
        if fields := _fields(text):
            if not _fits(fields):
                fix = "A PeMS line has the station, the number of lanes, three fields for each, and the time"
                raise InputError(source.at(line), f"{len(fields)} fields do not fit its number of lanes", fix)
            yield line, fields


def _fields(text: str) -> list[str]:
    """A spreadsheet may have changed the separator, added quotes, and padded short lines."""
    text = text.strip(" ,;\t\r\n")
    return [field.strip(' "') for field in _SEPARATOR.split(text)] if text else []


def _fits(fields: list[str]) -> bool:
    return len(fields) >= 6 and len(fields) % 3 == 0 and lenient(fields[1]) == len(fields) // 3 - 1
