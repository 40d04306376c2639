"""One input file: checked and surveyed in a first pass, then read in order of time with flat memory."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import tzinfo

from agent.analysis.reader import Entry, Reader
from agent.analysis.spool import SortedSpool
from agent.analysis.table import Table
from agent.config.methods import Measures
from agent.config.schema import LONGEST_CYCLE_S, LONGEST_NAME, MOST_LANES
from agent.errors import InputError, shown
from agent.summary.model import WHOLE_STATION
from drivers.readings import Interval, Vehicle

BREAK_S = 3600
"""After a longer silence, a file is taken to cover a separate period."""


@dataclass(slots=True)
class LaneSurvey:
    first_line: int
    latest_s: float = -math.inf
    steps: int = 0
    shortest_step_s: int = LONGEST_CYCLE_S
    speed: bool = False
    length: bool = False
    occupancy: bool = False
    classes: bool = False


@dataclass(slots=True)
class Period:
    """A stretch of the file with no break in it, and the lanes that appear there."""

    first_s: float
    last_s: float
    lanes: set[tuple[str, str]] = field(default_factory=set)


class Recording:
    def __init__(self, name: str, zone: tzinfo, cleanup: contextlib.ExitStack) -> None:
        self.table = Table(name, cleanup)
        reader = Reader(self.table, zone)
        self.has_intervals, self.ignored_columns = reader.has_intervals, reader.ignored
        self._entries: Reader | SortedSpool = reader
        if not self._survey():
            self._entries = cleanup.enter_context(contextlib.closing(SortedSpool(reader)))
            self._survey()

    def __iter__(self) -> Iterator[Entry]:
        return iter(self._entries)

    def measures(self, key: tuple[str, str]) -> Measures:
        lane = self.lanes[key]
        found = {
            Measures.MEAN_SPEED if self.has_intervals else Measures.EACH_SPEED: lane.speed,
            Measures.SPEED_CLASSES: lane.classes,
            Measures.OCCUPANCY if self.has_intervals else Measures.EACH_ON_TIME: lane.occupancy,
            Measures.LENGTHS: lane.length,
        }
        measures = Measures.NOTHING
        for measure, present in found.items():
            if present:
                measures |= measure
        return measures

    def _survey(self) -> bool:
        """False, as soon as a row is found to be out of order."""
        self.lanes: dict[tuple[str, str], LaneSurvey] = {}
        self.periods: list[Period] = []
        self.steps: Counter[int] = Counter()
        """How often each number of seconds separates two intervals of one lane."""
        self.stated_seconds: set[int] = set()
        period = Period(-math.inf, -math.inf)
        for entry in self._entries:
            time_s, reading = entry.time_s, entry.reading
            if time_s < period.last_s:
                return False
            if time_s - period.last_s > BREAK_S:
                period = Period(time_s, time_s)
                self.periods.append(period)
            key = entry.station, entry.lane
            period.last_s = time_s
            period.lanes.add(key)
            lane = self.lanes.get(key) or self._new_lane(entry)
            if isinstance(reading, Vehicle):
                lane.speed |= reading.speed_kmh is not None
                lane.length |= reading.length_m is not None
                lane.occupancy |= reading.on_time_s is not None
            else:
                self._survey_interval(lane, reading)
        return True

    def _survey_interval(self, lane: LaneSurvey, interval: Interval) -> None:
        lane.speed |= interval.time_mean_kmh is not None
        lane.occupancy |= interval.occupancy is not None
        lane.classes |= bool(interval.below)
        if interval.seconds:
            self.stated_seconds.add(int(interval.seconds))
        elif 1 <= interval.time_s - lane.latest_s <= LONGEST_CYCLE_S:
            step_s = round(interval.time_s - lane.latest_s)
            self.steps[step_s] += 1
            lane.steps += 1
            lane.shortest_step_s = min(lane.shortest_step_s, step_s)
        lane.latest_s = interval.time_s

    def _new_lane(self, entry: Entry) -> LaneSurvey:
        where = self.table.at(entry.line)
        for column, name in (("station", entry.station), ("lane", entry.lane)):
            if not (0 < len(name) <= LONGEST_NAME and name.isprintable()):
                fix = f"Give it 1 to {LONGEST_NAME} printable characters"
                raise InputError(where, f"{column} {shown(name)} is not a usable name", fix)
        if entry.lane == WHOLE_STATION:
            raise InputError(where, f"lane {WHOLE_STATION!r} stands for a whole station", "Remove the station totals")
        if len(self.lanes) >= MOST_LANES:
            raise InputError(where, f"more than {MOST_LANES} lanes", "Split the file by station")
        return self.lanes.setdefault((entry.station, entry.lane), LaneSurvey(entry.line))
