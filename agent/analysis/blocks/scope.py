"""Decides which replays are done in blocks. It does not import numpy, which the cabinet's package leaves out."""

import importlib.util
from itertools import pairwise
from operator import attrgetter

from agent.analysis.files.recording import Recording
from agent.analysis.files.survey import BREAK_S
from agent.analysis.plan import Plan
from agent.config.methods import resolve

METHODS = (None, "blend", "spread")
"""These are what `auto` gives for counts alone, for counts with occupancy, and for mean speeds."""
FEWEST_ROWS = 2500
"""Fewer rows are replayed in less time than numpy takes to load."""
FEWEST_ROWS_IN_SPAN = 300
"""Each break begins a block, and even the smallest takes as long as this many rows do without."""


def gains_from_blocks(plan: Plan) -> bool:
    rows = sum(recording.survey.rows for recording in plan.recordings)
    is_long = rows >= max(FEWEST_ROWS, FEWEST_ROWS_IN_SPAN * len(unbroken_spans(plan)))
    return is_long and fits_blocks(plan) and importlib.util.find_spec("numpy") is not None


def fits_blocks(plan: Plan) -> bool:
    """Tell whether each row of the input is one lane's whole cycle, and only speeds at the loop are asked for."""
    stations, cycle_s = plan.settings.station, plan.settings.cycle.seconds
    return (
        all(station.lane and not station.section_m for station in stations)
        and all(
            resolve(lane, plan.measures[each.name, lane.name]) in METHODS for each in stations for lane in each.lane
        )
        and all(_has_whole_cycles(*pair, cycle_s) for pair in zip(plan.recordings, plan.interval_s, strict=True))
        and not _may_repeat_a_cycle(plan)
    )


def unbroken_spans(plan: Plan) -> list[list[int]]:
    """Return the start and the end of each stretch of the whole input that has no break in it."""
    spans: list[list[int]] = []
    periods = (period for recording in plan.recordings for period in recording.survey.periods)
    for period in sorted(periods, key=attrgetter("first_s")):
        start_s, end_s = int(period.first_s), int(period.last_s) + plan.settings.cycle.seconds
        if spans and start_s - spans[-1][1] <= BREAK_S:
            spans[-1][1] = max(spans[-1][1], end_s)
        else:
            spans.append([start_s, end_s])
    return spans


def _has_whole_cycles(recording: Recording, interval_s: int, cycle_s: int) -> bool:
    survey = recording.survey
    if not survey.rows:
        return True
    if not recording.has_intervals or survey.is_untidy or {interval_s, *survey.stated_seconds} != {cycle_s}:
        return False
    return not any(time_s % cycle_s for batch in recording.batches() for time_s in set(batch[0]))


def _may_repeat_a_cycle(plan: Plan) -> bool:
    """Tell whether two files that have the same lane overlap in time."""
    spans = sorted(
        (key, periods[0].first_s, periods[-1].last_s)
        for recording in plan.recordings
        if (periods := recording.survey.periods)
        for key in recording.lanes
    )
    return any(key == other and first_s <= last_s for (key, _, last_s), (other, first_s, _) in pairwise(spans))
