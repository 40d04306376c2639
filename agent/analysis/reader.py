"""Vehicle and interval files, told apart by their columns."""

import re
from collections.abc import Iterator
from datetime import tzinfo
from typing import NamedTuple

from agent.analysis.cells import CellError, number, unix_time, whole
from agent.analysis.table import Table
from agent.errors import InputError, shown
from agent.units import to_metric
from drivers.readings import Interval, Vehicle

KEY_COLUMNS = ("time", "station", "lane")
VEHICLE_COLUMNS = ("speed_kmh", "length_m", "on_time_s")
INTERVAL_COLUMNS = ("count", "occupancy_pct", "speed_kmh", "seconds")
MOST_CLASSES = 32
MOST_IN_INTERVAL = 100_000
LIMITS = {"speed_kmh": (0.01, 400), "length_m": (0.01, 200), "on_time_s": (0, 3600), "occupancy_pct": (0, 100)}
UNSTATED = 0.0
"""An interval's `seconds` when the file has no such column."""

_BELOW = re.compile(r"below_(\d+(?:\.\d+)?)_kmh")


class Entry(NamedTuple):
    """One row."""

    time_s: float
    station: str
    lane: str
    reading: Vehicle | Interval
    line: int


class _Column(NamedTuple):
    position: int
    written: str
    factor: float


class Reader:
    def __init__(self, table: Table, zone: tzinfo) -> None:
        self.table, self._zone = table, zone
        line, header = next(table.rows(), (1, []))
        if not header:
            raise InputError(table.name, "the file is empty", "Give a CSV file with the columns time, station, lane")
        self._width = len(header)
        self._columns = _columns_of(header, table.at(line))
        self._below = [
            (float(match[1]) * column.factor, column)
            for name, column in self._columns.items()
            if (match := _BELOW.fullmatch(name)) and float(match[1])
        ]
        if len(self._below) > MOST_CLASSES:
            raise InputError(table.at(line), f"more than {MOST_CLASSES} speed classes", "Remove some")
        self._below.sort()
        self.has_intervals = "count" in self._columns
        if not self.has_intervals and (self._below or "occupancy_pct" in self._columns):
            raise InputError(table.at(line), "the column count is missing", "An interval file needs it: add it")
        used = (*KEY_COLUMNS, *(INTERVAL_COLUMNS if self.has_intervals else VEHICLE_COLUMNS), "reference_kmh")
        classes = [column for _, column in self._below]
        self.ignored = [c.written for name, c in self._columns.items() if name not in used and c not in classes]
        """Columns that mean nothing to us."""

    def __iter__(self) -> Iterator[Entry]:
        rows = self.table.rows()
        next(rows)
        time_at, station_at, lane_at = (self._columns[name].position for name in KEY_COLUMNS)
        parse = self._interval if self.has_intervals else self._vehicle
        decimal_commas = self.table.delimiter != ","
        for line, cells in rows:
            try:
                if len(cells) != self._width and (len(cells) < self._width or "".join(cells[self._width :]).strip()):
                    cause = f"{len(cells)} cells, where the header has {self._width}"
                    raise CellError(cause, "Complete the row, and quote any cell that holds the separator")
                station, lane = cells[station_at].strip(), cells[lane_at].strip()
                if decimal_commas:
                    cells = [cell.replace(",", ".") for cell in cells]
                time_s = unix_time(cells[time_at], self._zone)
                reading = parse(time_s, cells)
            except CellError as error:
                raise InputError(self.table.at(line), error.cause, error.fix) from None
            yield Entry(time_s, station, lane, reading, line)

    def _number(self, cells: list[str], name: str) -> float | None:
        column = self._columns.get(name)
        return number(cells[column.position], column.written, *LIMITS[name], column.factor) if column else None

    def _vehicle(self, time_s: float, cells: list[str]) -> Vehicle:
        value = self._number
        return Vehicle(time_s, value(cells, "speed_kmh"), value(cells, "length_m"), value(cells, "on_time_s"))

    def _interval(self, time_s: float, cells: list[str]) -> Interval:
        count = whole(cells[self._columns["count"].position], "count", 0, MOST_IN_INTERVAL)
        stated = self._columns.get("seconds")
        seconds = (whole(cells[stated.position], "seconds", 1, 3600) if stated else None) or UNSTATED
        percent = self._number(cells, "occupancy_pct")
        occupancy = None if percent is None else percent / 100
        if not count:  # Detectors write 0 or -1 for the mean speed of no vehicles.
            return Interval(time_s, seconds, count, occupancy)
        below: list[tuple[float, int]] = []
        for kmh, column in self._below:
            slower = whole(cells[column.position], column.written, 0, count)
            if slower is not None:
                if below and slower < below[-1][1]:
                    cause = f"{column.written} is less than the count below a lower speed"
                    raise CellError(cause, "Each such column must count all the slower vehicles, not one class")
                below.append((kmh, slower))
        return Interval(time_s, seconds, count, occupancy, self._number(cells, "speed_kmh"), tuple(below))


def _columns_of(header: list[str], where: str) -> dict[str, _Column]:
    columns: dict[str, _Column] = {}
    for position, cell in enumerate(header):
        name, factor = to_metric("_".join(cell.lower().split()))
        if name in columns:
            raise InputError(where, f"column {shown(cell)} repeats {shown(columns[name].written)}", "Keep one of them")
        if name:
            columns[name] = _Column(position, cell.strip(), factor)
    if missing := [name for name in KEY_COLUMNS if name not in columns]:
        cause = f"no column {' or '.join(missing)} in the header {shown(','.join(header))}"
        raise InputError(where, cause, "Begin the file with a header that has time, station and lane")
    return columns
