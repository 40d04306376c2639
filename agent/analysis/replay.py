"""Recorded files through the service's own estimators."""

import heapq
import math
from collections import deque
from collections.abc import Iterator, Sequence

from msgspec.structs import replace

from agent.analysis.plan import Plan, lane_name
from agent.analysis.reader import Entry
from agent.analysis.recording import BREAK_S, Period, Recording
from agent.config.rules import local_hours
from agent.errors import InputError
from agent.estimation.site import LaneKey, SiteEstimator
from agent.summary.model import Summary
from agent.summary.rows import start_text
from drivers.readings import Interval, Vehicle

SLACK_S = 120
"""A vehicle file is taken to watch its lanes this far beyond its first and last rows, so that files can abut."""


def replay(recordings: Sequence[Recording], plan: Plan) -> Iterator[Summary]:
    watch = _VehicleWatch(recordings)
    site: SiteEstimator | None = None
    input_ends_s = -math.inf
    lane_ends_s: dict[LaneKey, float] = {}
    sources = [_entries(recording, index) for index, recording in enumerate(recordings)]
    for time_s, index, entry in heapq.merge(*sources, key=lambda e: e[:2]):
        if site is None or time_s - input_ends_s > BREAK_S:
            if site:
                yield watch.close(site)
            site = SiteEstimator(plan.settings, plan.measures, local_hours(plan.settings), time_s)
        while time_s >= site.end_s:
            yield watch.close(site)
        key, reading = (entry.station, entry.lane), entry.reading
        if isinstance(reading, Vehicle):
            site.lanes[key].add_vehicle(reading)
            input_ends_s = max(input_ends_s, time_s)
            continue
        reading = replace(reading, seconds=reading.seconds or plan.interval_s[index])
        if problem := _misplaced(reading, key, site, lane_ends_s.get(key, -math.inf)):
            raise InputError(recordings[index].table.at(entry.line), *problem)
        site.lanes[key].add_interval(reading)
        lane_ends_s[key] = time_s + reading.seconds
        input_ends_s = max(input_ends_s, lane_ends_s[key])
    if site:
        yield watch.close(site)


def _entries(recording: Recording, index: int) -> Iterator[tuple[float, int, Entry]]:
    return ((entry.time_s, index, entry) for entry in recording)


def _misplaced(interval: Interval, key: LaneKey, site: SiteEstimator, free_from_s: float) -> tuple[str, str] | None:
    if interval.time_s < free_from_s:
        cause = f"{lane_name(key)} already has an interval that covers {start_text(interval.time_s)}"
        return cause, "Remove the repeated row, or correct its time"
    if interval.time_s + interval.seconds > site.end_s:
        cause = f"the {interval.seconds:g} s from {start_text(interval.time_s)} cross the edge of a cycle"
        return cause, f"Cycles start at multiples of {site.cycle_s} s: align the times, or change cycle.seconds"
    return None


class _VehicleWatch:
    """A vehicle file does not say when its detector was on. A lane counts as watched while a file that has it runs."""

    def __init__(self, recordings: Sequence[Recording]) -> None:
        periods = (period for recording in recordings if not recording.has_intervals for period in recording.periods)
        self._coming = deque(sorted(periods, key=lambda period: period.first_s))
        self._current: list[Period] = []

    def close(self, site: SiteEstimator) -> Summary:
        while self._coming and self._coming[0].first_s - SLACK_S < site.end_s:
            self._current.append(self._coming.popleft())
        self._current = [period for period in self._current if period.last_s + SLACK_S >= site.start_s]
        for key in set[LaneKey]().union(*(period.lanes for period in self._current)):
            site.lanes[key].watch(site.start_s, site.end_s)
        return site.close()
