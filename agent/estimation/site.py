"""All the lanes of a site, and the cycles they share. Both `run` and `replay` drive this."""

import math
from collections.abc import Mapping

from agent.config.methods import Measures
from agent.config.schema import Settings
from agent.estimation.lane import LaneEstimator
from agent.estimation.station import station_row
from agent.summary.model import Row, Summary

LaneKey = tuple[str, str]
"""The names of a station and of a lane in it."""


class SiteEstimator:
    def __init__(
        self, settings: Settings, measures: Mapping[LaneKey, Measures], now_s: float, grace_s: float = 0.0
    ) -> None:
        """Opens the cycle that holds `now_s`. Each cycle stays open for `grace_s` after its end."""
        self.cycle_s = settings.cycle.seconds
        self.start_s = int(now_s // self.cycle_s) * self.cycle_s
        """Of the oldest open cycle."""
        self._grace_s = grace_s
        self._stations = settings.station
        open_cycles = 1 + math.ceil(grace_s / self.cycle_s)
        self.lanes = {
            (station.name, lane.name): LaneEstimator(
                station, lane, measures[station.name, lane.name], self.start_s, self.cycle_s, open_cycles
            )
            for station in settings.station
            for lane in station.lane
        }

    @property
    def end_s(self) -> int:
        return self.start_s + self.cycle_s

    @property
    def closes_at_s(self) -> float:
        return self.end_s + self._grace_s

    def close(self, not_running_s: float = 0.0) -> Summary:
        """Close the oldest open cycle, due or not."""
        rows: list[Row] = []
        for station in self._stations:
            lanes = [self.lanes[station.name, lane.name].close(not_running_s) for lane in station.lane]
            rows += [*lanes, station_row(station.name, lanes)]
        summary = Summary(self.start_s, self.cycle_s, tuple(rows))
        self.start_s += self.cycle_s
        return summary
