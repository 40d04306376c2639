"""Runs recorded files through the service's own estimators."""

import heapq
import math
from collections import deque
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain
from operator import itemgetter

from agent.analysis.files.context import Outage
from agent.analysis.files.interval_grid import REPEATED_INTERVALS
from agent.analysis.files.recording import Entry, Recording
from agent.analysis.files.survey import BREAK_S
from agent.analysis.plan import Plan, lane_name
from agent.analysis.progress import Progress
from agent.analysis.pulse_survey import pulse_mode_lanes
from agent.config.rules import local_hours
from agent.errors import InputError
from agent.estimation.health.pulse_mode import PulseModeTest
from agent.estimation.site import LaneKey, SiteEstimator
from agent.summary.model import Summary
from agent.summary.rows import start_text
from drivers.readings import Interval, Vehicle

SLACK_S = 120
"""A vehicle file is taken to watch its lanes this far beyond its first and last rows, so that files can abut."""


def replay(plan: Plan, progress: Progress, doing: str = "replaying") -> Iterator[Summary]:
    return (site.close() for site in full_cycles(plan, progress, doing))


def full_cycles(plan: Plan, progress: Progress, doing: str) -> Iterator[SiteEstimator]:
    """Yield the site each time its oldest cycle has all its readings. Close that cycle before taking the next."""
    watch = VehicleWatch(plan.recordings, plan.measures)
    rows = sum(recording.survey.rows for recording in plan.recordings)
    in_pulse_mode = pulse_mode_lanes(plan)
    site: SiteEstimator | None = None
    input_ends_s = cycle_ends_s = -math.inf
    lane_ends_s: dict[LaneKey, float] = {}
    for done, (time_s, key, reading, _, line, recording) in enumerate(entries(plan)):
        if site is None or time_s >= cycle_ends_s:
            progress.show(doing, done / rows)
            if site and time_s - input_ends_s > BREAK_S:
                yield watch.mark(site)
                site = None
            if site is None:
                site = new_site(plan, in_pulse_mode, time_s)
            while time_s >= site.end_s:
                yield watch.mark(site)
            cycle_ends_s = site.end_s
        if isinstance(reading, Vehicle):
            site.lanes[key].add_vehicle(reading)
        else:
            if time_s < lane_ends_s.get(key, time_s) or time_s + reading.seconds > cycle_ends_s:
                if recording.is_export and lane_ends_s.get(key) == time_s + reading.seconds:
                    recording.context.skipped_rows[REPEATED_INTERVALS] += 1  # An agency's daily files may overlap.
                    recording.survey.all_vehicles -= reading.count or 0
                    continue
                raise InputError(recording.context.at(line), *_misplaced(reading, key, site))
            site.lanes[key].add_interval(reading)
            time_s = lane_ends_s[key] = time_s + reading.seconds
        if time_s > input_ends_s:
            input_ends_s = time_s
    if site:
        yield watch.mark(site)


def new_site(plan: Plan, in_pulse_mode: Mapping[LaneKey, PulseModeTest], time_s: float) -> SiteEstimator:
    """Return estimators that have learnt nothing yet, but which lanes start in pulse mode."""
    site = SiteEstimator(plan.settings, plan.measures, local_hours(plan.settings), time_s)
    for key, found in in_pulse_mode.items():
        if test := site.lanes[key].on_times.pulse_mode:
            test.start_as(found)
    return site


def entries(plan: Plan) -> Iterator[Entry]:
    """Yield all rows in order of time. Only files that overlap are open together, so memory stays flat."""
    groups: list[list[Iterator[Entry]]] = []
    ends_s = -math.inf
    pairs = [pair for pair in zip(plan.recordings, plan.interval_s, strict=True) if pair[0].survey.periods]
    for recording, interval_s in sorted(pairs, key=lambda pair: pair[0].survey.periods[0].first_s):
        if recording.survey.periods[0].first_s >= ends_s:
            groups.append([])
        groups[-1].append(recording.entries(interval_s))
        ends_s = max(ends_s, recording.survey.periods[-1].last_s)
    return chain.from_iterable(g[0] if len(g) == 1 else heapq.merge(*g, key=itemgetter(0)) for g in groups)


def _misplaced(interval: Interval, key: LaneKey, site: SiteEstimator) -> tuple[str, str]:
    if interval.time_s + interval.seconds > site.end_s:
        cause = f"the {interval.seconds:g} s from {start_text(interval.time_s)} cross the edge of a cycle"
        return cause, f"Cycles start at multiples of {site.cycle_s} s: align the times, or change cycle.seconds"
    cause = f"{lane_name(key)} already has an interval that covers {start_text(interval.time_s)}"
    return cause, "Remove the repeated row, or correct its time"


class VehicleWatch:
    """A lane of a vehicle file counts as watched while a file that has it runs, but for the outages that it marks."""

    def __init__(self, recordings: Sequence[Recording], lanes: Collection[LaneKey]) -> None:
        """`lanes` are those of the sites that will be marked."""
        wanted = set(lanes)
        periods = [
            (
                period.first_s - SLACK_S,
                period.last_s + SLACK_S,
                {recording.context.keys[n] for n in period.lanes} & wanted,
            )
            for recording in recordings
            if not recording.has_intervals
            for period in recording.survey.periods
        ]
        self._coming = deque(sorted(periods, key=itemgetter(0)))
        self._current: list[tuple[float, float, set[LaneKey]]] = []
        self._coming_outages = deque(sorted(outage for recording in recordings for outage in recording.context.outages))
        self._outages: list[Outage] = []

    def mark(self, site: SiteEstimator) -> SiteEstimator:
        """Tell the site's lanes how much of its oldest cycle was watched, and return the site."""
        if not (self._coming or self._current):
            return site
        start_s, end_s = site.start_s, site.end_s
        while self._coming and self._coming[0][0] < end_s:
            self._current.append(self._coming.popleft())
        while self._coming_outages and self._coming_outages[0].start_s < end_s:
            self._outages.append(self._coming_outages.popleft())
        self._current = [period for period in self._current if period[1] >= start_s]
        self._outages = [outage for outage in self._outages if outage.end_s > start_s]
        unwatched_to_s: dict[LaneKey, float] = {key: start_s for period in self._current for key in period[2]}
        for outage in self._outages:
            if (from_s := unwatched_to_s.get(outage.key)) is not None:
                if from_s < outage.start_s:
                    site.lanes[outage.key].watch(from_s, outage.start_s)
                unwatched_to_s[outage.key] = max(from_s, outage.end_s)
        for key, from_s in unwatched_to_s.items():
            if from_s < end_s:
                site.lanes[key].watch(from_s, end_s)
        return site
