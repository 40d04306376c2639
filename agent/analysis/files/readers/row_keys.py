"""Gives each row of a table its time, its station and its lane."""

import contextlib
import re
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from datetime import UTC
from pathlib import Path
from zoneinfo import ZoneInfo

from agent.analysis.files.containers.table import Block
from agent.analysis.files.context import MOST_SPELLINGS, ReadContext
from agent.analysis.files.layouts.column_names import plain_name
from agent.analysis.files.layouts.hints import Unused
from agent.analysis.files.layouts.known import PLAIN
from agent.analysis.files.layouts.matching import Column, Columns, Matched
from agent.analysis.files.layouts.recognition import Recognised
from agent.analysis.files.layouts.time_columns import TimeColumns
from agent.analysis.files.readers.figures import counts_name
from agent.analysis.files.values.times import Times
from agent.config.schema import LONGEST_NAME
from agent.errors import InputError, shown

MOST_DIRECTIONS = 8
MOSTLY_ONE_WAY = 0.9
"""A lane with this share of its rows in one direction has only the odd vehicle that overtakes the other way."""


class RowKeys:
    def __init__(self, found: Recognised, context: ReadContext, *, is_export: bool) -> None:
        """An export that names no station is named after its file. Any other table must say."""
        self._table, self._layout, matched = found
        self._context, self._is_export = context, is_export
        options, columns = context.options, matched.columns
        self._time = TimeColumns(self._table, columns, context)
        self._is_wide = bool(matched.lanes)
        self._positions = self._name_positions(found)
        self._station = options.station or (self._default_station() if is_export else None)
        only_lane = "all" if self._layout is PLAIN and "detector" not in self._positions else self._layout.only_lane
        self._lane = options.lane or (only_lane if is_export else None)
        named = {"station", "lane"} if "detector" in self._positions else self._positions.keys()
        given = {"time": self._time.used, "station": self._station, "lane": self._lane}
        if missing := [name for name, value in given.items() if not value and name not in named]:
            cause = f"no column {' or '.join(missing)} in the header {shown(','.join(self._table.header))}"
            raise InputError(context.at(self._table.header_line), cause, self._how_to_give(missing, matched))
        if self._time.says_utc:
            context.options = replace(options, zone=UTC)
        elif self._layout.zone and not options.zone_is_given:
            context.options = replace(options, zone=ZoneInfo(self._layout.zone))
        listed = options.settings.station if options.settings and is_export else ()
        self._listed = {station.name for station in listed}
        self._detectors = {lane.name: station.name for station in listed for lane in station.lane}
        self.first_block = next(self._table.blocks(), None)
        if (direction := columns.get("direction")) and self._parts_stations(direction, columns):
            self._positions["direction"] = direction.position
        if self.first_block and not self._layout.is_simulated:
            self._time.settle(self.first_block, self._lanes_as_written(self.first_block))
        self._times = self._new_times(context, has_intervals=False)

    def _how_to_give(self, missing: list[str], matched: Matched) -> str:
        first = None
        with contextlib.suppress(InputError):
            first = next(self._table.blocks(), None)
        time = Unused(self._table.header, first, matched.positions()).time()
        mappings = " ".join(f"--column {name}={time if name == 'time' else 'NAME'}" for name in missing)
        options = " and ".join(f"--{name}" for name in missing if name != "time")
        fix = f"Name {'its column' if len(missing) == 1 else 'their columns'}, as in {mappings}"
        return f"{fix}. If the file has no such column, give {options}" if options else fix

    def _parts_stations(self, direction: Column, columns: Columns) -> bool:
        """Tell whether lanes are numbered afresh in each direction, which makes each direction a station."""
        if direction.source == "user":
            return True
        is_ours = "station" in columns and columns["station"].source != "usual" and not counts_name(columns)
        if self._layout is not PLAIN or is_ours or not self.first_block:
            return False
        ways: dict[tuple[str, str], Counter[str]] = {}
        for block in self._table.blocks():
            pairs = Counter(zip(self._lanes_as_written(block), block.columns[direction.position], strict=True))
            for (lane, way), rows in pairs.items():
                if way.strip():
                    ways.setdefault(lane, Counter())[way.strip()] += rows
            if len(ways) > MOST_SPELLINGS or max(map(len, ways.values()), default=0) > MOST_DIRECTIONS:
                return False
        if (settings := self._context.options.settings) and settings.station:
            names = {f"{self._context.station_name(key[0])} {way}" for key, each in ways.items() for way in each}
            return any(station.name in names for station in settings.station)
        return any(max(each.values()) < MOSTLY_ONE_WAY * each.total() for each in ways.values())

    def _name_positions(self, found: Recognised) -> dict[str, int]:
        """Return the columns that name things. In a plain table, an option wins over a heading that is only usual."""
        options = self._context.options
        given = {"station": options.station, "lane": options.lane, "detector": options.station and options.lane}
        positions = {
            name: column.position
            for name, column in found.matched.columns.items()
            if name in given and (self._is_export or column.source != "usual" or not given[name])
        }
        if "detector" in positions and (self._is_wide or "lane" in positions):
            positions.setdefault("station", positions["detector"])
            del positions["detector"]
        elif "detector" in positions and "station" in positions:
            positions["lane"] = positions.pop("detector")
        return positions

    def _default_station(self) -> str:
        if self._layout.station_in_title and (name := _in_title(self._table.title, self._layout.station_in_title)):
            return name
        return re.sub(r"(\.[A-Za-z]\w{1,6})+$", "", Path(self._context.name).name)[:LONGEST_NAME] or "1"

    def positions(self) -> set[int]:
        return {*self._positions.values(), *(column.position for column in self._time.used.values())}

    @property
    def times_are_ends(self) -> bool:
        return self._time.are_ends

    @property
    def names_station(self) -> bool:
        return "station" in self._positions

    def set_kind(self, *, has_intervals: bool) -> None:
        """Say what the rows are, before reading them."""
        if has_intervals:
            self._time.round_to_seconds()
        order = self._times.order
        self._times = self._new_times(self._context, has_intervals=has_intervals)
        self._times.order = order

    def sample(self) -> tuple[Sequence[float | None], Sequence[Hashable]]:
        """Return the times and the lanes of the first rows, without noting anything about them."""
        if not (block := self.first_block):
            return (), ()
        lanes = self._lanes_as_written(block)
        times = self._new_times(
            ReadContext(self._context.name, self._context.options, self._context.line_word), has_intervals=True
        )
        times.order = self._times.order
        column = times.column(self._time.texts(block), lanes, block.lines)
        self._times.order = times.order  # Finding it may have taken a pass over the whole file.
        return column, lanes

    def blocks(self) -> Iterator[Block]:
        """Yield the rows that are wanted, and then note how they were read. Settings pick stations out of an export."""
        skipped = self._context.skipped_rows
        for block in self._table.blocks():
            if totals := self._context.options.total_lanes:
                keys = zip(
                    map(self._context.station_name, self.stations(block)),
                    map(str.strip, self.lane_names(block)),
                    strict=True,
                )
                wanted = [key not in totals for key in keys]
                skipped["of totals"] += wanted.count(False)
                block = block.only(wanted)
            if self._listed and not self._listed.issuperset(stations := self.stations(block)):
                wanted = [self._context.station_name(name) in self._listed for name in stations]
                skipped["of stations that the settings do not list"] += wanted.count(False)
                block = block.only(wanted)
            yield block
        skipped.update(self._table.skipped)
        numbers = "seconds of the simulation" if self._layout.is_simulated else self._time.kind
        self._context.understanding.times = self._times.description(numbers)

    def times(self, block: Block) -> Sequence[float | None]:
        lanes = zip(self.stations(block), self.lane_names(block), strict=True)
        times = self._times.column(self._time.texts(block), lanes, block.lines)
        if self._layout.stamp_may_be_end and self._context.options.pems_time == "end":
            return [time_s and time_s - (self._layout.seconds or 0) for time_s in times]
        return times

    def stations(self, block: Block) -> Sequence[str]:
        if "direction" in self._positions:
            ways = block.columns[self._positions["direction"]]
            names = map(self._context.station_name, self._sites(block))
            return [f"{name} {way.strip()}".strip() for name, way in zip(names, ways, strict=True)]
        return self._sites(block)

    def _sites(self, block: Block) -> Sequence[str]:
        if "station" in self._positions:
            return block.columns[self._positions["station"]]
        if "detector" in self._positions and not self._context.options.station:
            return [self._detectors.get(name.strip(), name) for name in block.columns[self._positions["detector"]]]
        return [str(self._station)] * len(block.lines)

    def lanes(self, block: Block) -> list[int]:
        """Return the number of each row's lane."""
        return self._context.lanes(self.stations(block), self.lane_names(block), block.lines)

    def lane_names(self, block: Block) -> Sequence[str]:
        """A detector is a lane if --station or the settings give it a station. If not, it is a station of one lane."""
        if "lane" in self._positions:
            return block.columns[self._positions["lane"]]
        if "detector" not in self._positions:
            return [str(self._lane)] * len(block.lines)
        detectors, options = block.columns[self._positions["detector"]], self._context.options
        return [name if options.station or name.strip() in self._detectors else self._lane or "1" for name in detectors]

    def _lanes_as_written(self, block: Block) -> Sequence[tuple[str, str]]:
        return list(zip(self.stations(block), self.lane_names(block), strict=True))

    def _new_times(self, context: ReadContext, *, has_intervals: bool) -> Times:
        def stamps() -> Iterator[tuple[str, Hashable, int]]:
            for block in self._table.blocks():
                yield from zip(self._time.texts(block), self._lanes_as_written(block), block.lines, strict=True)

        return Times(
            context,
            stamps,
            has_intervals=has_intervals,
            factor=self._time.factor,
            usual_order=self._layout.date_order,
            lists_every_hour=has_intervals and str(context.options.zone) == self._layout.zone,
        )


def _in_title(title: Sequence[Sequence[str]], label: str) -> str | None:
    """Return what follows the label, or the number below it if the label is one of a row of headings."""
    for cells, below in zip(title, [*title[1:], []], strict=False):
        for n, cell in enumerate(cells):
            words, colon, rest = cell.partition(":")
            if re.fullmatch(label, plain_name(words)):
                beside, under = "".join(cells[n + 1 : n + 2]).strip(), "".join(below[n : n + 1]).strip()
                return rest.strip() or (under if under.isdecimal() and not colon else beside)
    return None
