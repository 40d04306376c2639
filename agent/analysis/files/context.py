"""Holds what every reader gathers about one input: its lanes, how it was understood, and what was left out."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from agent.analysis.files.options import ReadOptions
from agent.config.schema import LONGEST_NAME, MOST_LANES
from agent.errors import InputError, shown
from agent.summary.model import WHOLE_STATION

MOST_OUTAGES = 200_000
MOST_SPELLINGS = 32 * MOST_LANES
ROWS_IN_BATCH = 512

Batch = Sequence[Sequence[Any]]
"""Holds rows, by column. The first four are the time, the lane's index in `keys`, the line, and the reference speed.
The rest are the fields of a Vehicle or an Interval after its time. An interval's `seconds` is None if unstated."""


class Contents(NamedTuple):
    has_intervals: bool
    batches: Iterator[Batch]
    exact_on_times: bool = True
    """An on-time is fine enough to say something of that one vehicle."""
    occupancy_unit_is_open: bool = False
    is_export: bool = False
    """Intervals may be stamped off their boundaries, or repeated, and are then put right."""
    counts_are_hourly: bool = False
    """The counts are flows in vehicles an hour."""
    times_are_ends: bool = False
    """Each interval's time says when it ends."""


@dataclass
class Understanding:
    """Says in words how an input was read."""

    kind: str = "a table of single vehicles"
    units: list[str] = field(default_factory=list)
    times: str = "times in Unix seconds"


class Outage(NamedTuple):
    """Holds a span in which a lane of a vehicle file was not watched."""

    start_s: float
    end_s: float
    key: tuple[str, str]


@dataclass(slots=True)
class _Skipped:
    first: str
    count: int = 0


class ReadContext:
    def __init__(self, name: str, options: ReadOptions, line_word: str = "line") -> None:
        """`line_word` is what messages call one line of this input."""
        self.name, self.options, self.line_word = name, options, line_word
        self.keys: list[tuple[str, str]] = []
        self.outages: list[Outage] = []
        self.warnings: list[str] = []
        """These are given before the work."""
        self.understanding = Understanding()
        self.skipped_rows: Counter[str] = Counter()
        """This counts the rows that were left out, by words that follow "rows", such as "of totals"."""
        stations = options.settings.station if options.settings else ()
        self._station_names = {_bare(station.name): station.name for station in stations}
        self._lane_names = {(s.name, _bare(lane.name).lstrip("0")): lane.name for s in stations for lane in s.lane}
        self._listed = {(station.name, lane.name) for station in stations for lane in station.lane}
        self._listed_stations = {station.name for station in stations}
        self._written: dict[tuple[str, str], int] = {}
        self._numbers: dict[tuple[str, str], int] = {}
        self._skipped: dict[str, _Skipped] = {}

    def at(self, line: int) -> str:
        """Line 0 stands for data that has no lines."""
        return f"{self.name}, {self.line_word} {line}" if line else self.name

    def station_name(self, written: str) -> str:
        """Return the one spelling of a station that is written both as 7 and as 7.0: the settings', or the first."""
        name = written.strip().replace("\xa0", " ")
        if name in self._listed_stations or len(self._station_names) > MOST_SPELLINGS:
            return name
        return self._station_names.setdefault(_bare(name), name)

    def lane(self, station: str, lane: str, line: int) -> int:
        """Return the lane's number. Unless the settings list both, 1, 01 and 1.0 are one lane."""
        if (number := self._written.get((station, lane))) is not None:
            return number
        key = self.station_name(station), lane.strip().replace("\xa0", " ")
        if key not in self._listed and (bare := _bare(key[1])).isdecimal():
            key = key[0], self._lane_names.setdefault((key[0], bare.lstrip("0")), bare)
        if key not in self._numbers:
            for column, name in zip(("station", "lane"), key, strict=True):
                if not (0 < len(name) <= LONGEST_NAME and name.isprintable()):
                    fix = f"Give it 1 to {LONGEST_NAME} printable characters"
                    fix = fix if name else "Fill it in on every row, and leave no cells merged"
                    raise InputError(self.at(line), f"{column} {shown(name)} is not a usable name", fix)
            if key[1] == WHOLE_STATION:
                cause = f"lane {WHOLE_STATION!r} stands for a whole station"
                raise InputError(self.at(line), cause, "Remove the station totals")
            if len(self.keys) >= MOST_LANES:
                fix = "Give fewer stations at once. From an agency's file, --config picks those that it lists"
                raise InputError(self.at(line), f"more than {MOST_LANES} lanes", fix)
            self._numbers[key] = len(self.keys)
            self.keys.append(key)
        if len(self._written) < MOST_SPELLINGS:
            self._written[station, lane] = self._numbers[key]
        return self._numbers[key]

    def lanes(self, stations: Sequence[str], lanes: Sequence[str], lines: Sequence[int]) -> list[int]:
        try:
            return list(map(self._written.__getitem__, zip(stations, lanes, strict=True)))
        except KeyError:
            return list(map(self.lane, stations, lanes, lines))

    def outage(self, lane: int, start_s: float, end_s: float) -> None:
        if len(self.outages) >= MOST_OUTAGES:
            raise InputError(self.name, f"more than {MOST_OUTAGES} outages", "Give fewer detectors or days at once")
        self.outages.append(Outage(start_s, end_s, self.keys[lane]))

    def skip(self, column: str, value: object, where: str, count: int = 1) -> None:
        if column not in self._skipped:
            self._skipped[column] = _Skipped(f"{shown(value)} {where}")
        self._skipped[column].count += count

    def skipped_warning(self) -> str | None:
        total = sum(skipped.count for skipped in self._skipped.values())
        parts = (f"{s.count} in {shown(column)} (the first is {s.first})" for column, s in self._skipped.items())
        noun = "value" if total == 1 else "values"
        return f"{self.name}: skipped {total} impossible {noun}: {', '.join(parts)}" if total else None


def _bare(name: str) -> str:
    """Return a name without the .0 that a spreadsheet or a data frame puts after a whole number."""
    match = re.fullmatch(r"(\d+)([.,]0+)?", name)
    return unicodedata.normalize("NFKC", match[1]) if match else name


def in_batches(rows: Iterable[Sequence[Any]]) -> Iterator[Batch]:
    each = iter(rows)
    while batch := list(islice(each, ROWS_IN_BATCH)):
        yield list(zip(*batch, strict=True))
