"""All the lanes of a site, and the cycles they share. Both `run` and `replay` drive this."""

import math
from collections.abc import Callable, Collection, Mapping

from agent.config.health_thresholds import thresholds
from agent.config.schema import Settings
from agent.estimation.health.pulse_faults import PERIOD_S, SAMPLE_S, PulseFaults
from agent.estimation.lane import LaneEstimator
from agent.estimation.section.station import StationSection, section_end, with_standstill
from agent.estimation.speed.effective_length import EffectiveLengths
from agent.estimation.standstill.judge import StandstillJudge
from agent.estimation.station import station_row
from agent.summary.model import Row, Summary
from drivers.readings import Measures

LaneKey = tuple[str, str]
"""The names of a station and of a lane in it."""
LocalHours = Callable[[float], float]
"""From Unix time to the hours since the site's midnight."""
LANES_COMPARED = 3
"""A lane's sensitivity is compared with that of this many lanes on each side of it."""


class SiteEstimator:
    def __init__(
        self,
        settings: Settings,
        measures: Mapping[LaneKey, Measures],
        local_hours: LocalHours,
        now_s: float,
        grace_s: float = 0.0,
    ) -> None:
        """Opens the cycle that holds `now_s`. A live site keeps each cycle open for `grace_s` after its end."""
        self.cycle_s = settings.cycle.seconds
        self.start_s = int(now_s // self.cycle_s) * self.cycle_s
        """Of the oldest open cycle."""
        self._grace_s = grace_s
        open_cycles = 1 + math.ceil(grace_s / self.cycle_s)
        self.lanes = {
            (station.name, lane.name): LaneEstimator(
                station,
                lane,
                measures[station.name, lane.name],
                self.start_s,
                self.cycle_s,
                open_cycles,
                thresholds(settings.health, lane.health),
                is_live=grace_s > 0,
            )
            for station in settings.station
            for lane in station.lane
        }
        self._tables = {station.name: station for station in settings.station}
        self._in_corridors = [station for station in settings.station if station.corridor and station.lane]
        self._group_lanes()
        lanes = [lane for station in settings.station for lane in station.lane]
        self.local_hours = local_hours if any(lane.daily_length for lane in lanes) else None
        self.downstream = {station.name: station.downstream for station in settings.station if station.section_m}

    def _group_lanes(self) -> None:
        self._stations = {
            name: [self.lanes[name, lane.name] for lane in station.lane] for name, station in self._tables.items()
        }
        for lanes in self._stations.values():
            EffectiveLengths.join([lane.lengths for lane in lanes if lane.lengths])
            tests = [lane.on_times.sensitivity for lane in lanes if lane.on_times.sensitivity]
            for index, test in enumerate(tests):
                test.beside = tests[max(index - LANES_COMPARED, 0) : index] + tests[index + 1 :][:LANES_COMPARED]
        self._sampled = [
            lanes for lanes in self._stations.values() if any(lane.on_times.pulse_faults for lane in lanes)
        ]
        self.sections = {
            name: StationSection(
                station, self.cycle_s, self._stations[name], self._stations.get(station.downstream or "", [])
            )
            for name, station in self._tables.items()
            if station.section_m and station.lane
        }

    def adopt(self, other: "SiteEstimator", keys: Collection[LaneKey]) -> None:
        """Go on with these lanes of another site, and its sections of only such lanes. Other sections start afresh."""
        self.lanes.update({key: other.lanes[key] for key in keys})
        self._group_lanes()
        for name in self.sections.keys() & other.sections.keys():
            if self._ends(name) == other._ends(name):
                self.sections[name] = other.sections[name]

    def _ends(self, name: str) -> list[list[LaneEstimator] | None]:
        return [self._stations.get(end or "") for end in (name, self._tables[name].downstream)]

    @property
    def end_s(self) -> int:
        return self.start_s + self.cycle_s

    @property
    def closes_at_s(self) -> float:
        return self.end_s + self._grace_s

    def close(self, not_running_s: float = 0.0) -> Summary:
        """Close the oldest open cycle, due or not."""
        hour = self.local_hours(self.start_s + self.cycle_s / 2) if self.local_hours else 0.0
        if self._sampled and -(self.start_s + 1 - SAMPLE_S) % PERIOD_S < self.cycle_s:  # A sample ends in this cycle.
            for lanes in self._sampled:
                PulseFaults.judge([lane.on_times.pulse_faults for lane in lanes])
        closed = {}
        for name, lanes in self._stations.items():
            beside = {lane.name: lane.prepare_close() for lane in lanes}
            StandstillJudge.judge([lane.standstill for lane in lanes])
            lane_rows = [lane.close(not_running_s, hour, beside) for lane in lanes]
            closed[name] = [*lane_rows, station_row(name, lane_rows)]
        rows: list[Row] = []
        for name, own in closed.items():
            if name in self.sections:
                own = with_standstill(
                    self.sections[name].complete(own), closed.get(self.downstream[name] or "", [])[:-1]
                )
            rows += own
        ends = (
            tuple(section_end(each, self._stations[each.name]) for each in self._in_corridors)
            if self._in_corridors
            else ()
        )
        summary = Summary(self.start_s, self.cycle_s, tuple(rows), False, ends)
        self.start_s += self.cycle_s
        return summary
