"""Reads an IRIS vehicle log. Each line has a duration, a headway, and now and then the time at which it left."""

import math
import re
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta
from typing import NamedTuple

from agent.analysis.files.context import ReadContext
from agent.analysis.files.values.times import candidates
from agent.errors import InputError, shown
from agent.units import FOOT_M, MPH_KMH

MOST_UNDATED = 200_000
SLACK_S = 120
"""A log is taken to have run on this long after its last vehicle."""
BACKWARD_S = 5
"""Times lose their milliseconds and come from the host, so they may seem to run back a little."""
_NUMBER = r"(\?|-?\d{1,9}|)"
_LINE = re.compile(rf"{_NUMBER},{_NUMBER}(?:,(\d\d:\d\d:\d\d)?(?:,{_NUMBER}(?:,{_NUMBER})?)?)?,*")
_AS_LOGGED = str.maketrans(";\t", ",,", ' "')
"""This undoes what a spreadsheet may have done to a line."""
_FIELDS = (
    ("duration", 1, 120_000, 0.001),
    ("headway", 1, 3_600_000, 0.001),
    ("speed", 1, 120, MPH_KMH),
    ("length", 1, 255, FOOT_M),
)


class _Logged(NamedTuple):
    line: int
    on_time_s: float | None
    headway_s: float | None
    kmh: float | None
    length_m: float | None


class VehicleLog:
    def __init__(self, context: ReadContext, name: str, lane: int, day: date) -> None:
        self._context, self._name, self._lane = context, name, lane
        self._midnight = datetime.combine(day, time())
        self._day_s = [
            (self._midnight + timedelta(days)).replace(tzinfo=context.options.zone).timestamp() for days in (0, 1)
        ]
        self._undated: list[_Logged] = []
        self._latest_s: float | None = None
        self._in_gap = False

    def rows(self, lines: Iterable[str]) -> Iterator[tuple[object, ...]]:
        for number, written in enumerate(lines, 1):
            text = written.translate(_AS_LOGGED)
            if (bare := text.strip().rstrip(",")) == "*":
                self._break_off()
            elif bare:
                match = _LINE.fullmatch(text.strip())
                if not text.endswith(("\n", "\r")) and not (match and (match[3] or text.count(",") == 1)):
                    self._context.skip("line", text, f"at {self._name}:{number}, which is unfinished")
                elif match is None:
                    fix = "A line of a vehicle log is duration,headway[,HH:MM:SS[,mph[,feet]]] or *"
                    raise InputError(f"{self._name}, line {number}", f"{shown(written.strip())} is not understood", fix)
                else:
                    yield from self._take(self._logged(match, number), match[3])
        self._drop_undated()
        watched_s = self._day_s[0] if self._latest_s is None else self._latest_s + SLACK_S * (not self._in_gap)
        if watched_s < self._day_s[1]:
            self._context.outage(self._lane, watched_s, self._day_s[1])

    def _logged(self, match: re.Match[str], line: int) -> _Logged:
        values: list[float | None] = []
        for text, (name, least, most, factor) in zip(match.group(1, 2, 4, 5), _FIELDS, strict=True):
            possible = text not in (None, "", "?") and least <= int(text) <= most
            if text not in (None, "", "?") and not possible:
                self._context.skip(name, text, f"at {self._name}:{line}")
            values.append(int(text) * factor if possible else None)
        return _Logged(line, *values)

    def _take(self, vehicle: _Logged, stamp: str | None) -> Iterator[tuple[object, ...]]:
        chained_s = None
        if self._latest_s is not None and vehicle.headway_s and not (self._undated or self._in_gap):
            chained_s = self._latest_s + vehicle.headway_s
        arrival_s = self._stamped(vehicle, stamp, chained_s) if stamp else chained_s
        if len(self._undated) >= MOST_UNDATED:
            self._break_off()
        self._undated.append(vehicle)
        if arrival_s is not None:
            yield from self._date(arrival_s)

    def _stamped(self, vehicle: _Logged, stamp: str, chained_s: float | None) -> float | None:
        """Return the arrival that the headways give, moved just enough for the vehicle to leave in that second."""
        hours, minutes, seconds = map(int, stamp.split(":"))
        wall = self._midnight + timedelta(hours=hours, minutes=minutes, seconds=seconds)
        found = candidates(wall, self._context.options.zone) if hours < 24 and max(minutes, seconds) < 60 else ()
        if not found:
            self._context.skip("time", stamp, f"at {self._name}:{vehicle.line}")
            return chained_s
        starts = [left_s - (vehicle.on_time_s or 0.0) for left_s in found]
        if self._latest_s is None:
            return starts[-1 if self._context.options.repeated_hour == "second" else 0] + 0.5
        start_s = next((start_s for start_s in starts if start_s > self._latest_s - BACKWARD_S), None)
        if start_s is None:  # The clock was set back.
            self._break_off()
            return starts[-1] + 0.5
        return start_s + 0.5 if chained_s is None else min(max(chained_s, start_s), start_s + 0.999)

    def _date(self, arrival_s: float) -> Iterator[tuple[object, ...]]:
        """The last undated vehicle arrived then. Work back by headways, and share out the time that is left."""
        vehicles, self._undated = self._undated, []
        known_s = sum(vehicle.headway_s or 0.0 for vehicle in vehicles)
        unknown = sum(vehicle.headway_s is None for vehicle in vehicles)
        follows_on = self._latest_s is not None and not self._in_gap
        room_s = max(arrival_s - self._latest_s, 0.0) if follows_on and self._latest_s is not None else math.inf
        scale = min(room_s / known_s, 1.0) if known_s and len(vehicles) > 1 else 1.0
        share_s = (room_s - scale * known_s) / max(unknown, 1)
        dated, time_s = [], arrival_s
        while vehicles and time_s > -math.inf:
            vehicle = vehicles.pop()
            dated.append((time_s, self._lane, vehicle.line, None, vehicle.kmh, vehicle.length_m, vehicle.on_time_s))
            time_s -= share_s if vehicle.headway_s is None else scale * vehicle.headway_s
        self._undated = vehicles
        if self._in_gap or vehicles:
            self._drop_undated()
            ends = sorted((self._day_s[0] if self._latest_s is None else self._latest_s, dated[-1][0]))
            self._context.outage(self._lane, *ends)
        self._latest_s, self._in_gap = arrival_s, False
        yield from reversed(dated)

    def _break_off(self) -> None:
        self._drop_undated()
        self._in_gap = True

    def _drop_undated(self) -> None:
        if self._undated:
            where = f"at {self._name}:{self._undated[0].line}"
            self._context.skip("time", "a vehicle that no time places", where, len(self._undated))
            self._undated, self._in_gap = [], True
