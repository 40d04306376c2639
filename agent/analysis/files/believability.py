"""Warns when what was read is not believable traffic, which usually means a wrong column or a wrong unit."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress

from agent.analysis.files.recording import Recording

MOST_LANE_VPH = 4000
"""A lane carries about 2,400 vehicles an hour at the most, and little more in a short burst."""
SHORTEST_BURST_S = 30
FEWEST_VEHICLES = 20
MEANS = {"speed": (3.0, 160.0, "km/h"), "length": (2.0, 14.0, "m"), "on-time": (0.09, 120.0, "s")}
"""The mean of each figure over a whole file is believed between these limits."""
SHORTEST_OCCUPIED_S = 0.125
"""An interval's occupancy that gives each vehicle less than this would take over 185 km/h."""
ALL_LANES = ("all", "total", "totals", "sum")


def unbelievable(recording: Recording) -> list[str]:
    """Return a warning for each thing that real traffic would not do."""
    if not recording.survey.rows:
        return []
    found = list(_of_intervals(recording) if recording.has_intervals else _of_vehicles(recording))
    warnings = [f"this is not believable traffic: {cause}" for cause in found]
    if totals := total_lanes(recording.context.keys):
        warnings.append(f"lane {totals[0][1]!r} is counted beside the others. If it is their sum, remove its rows")
    return warnings


def total_lanes(keys: Sequence[tuple[str, str]]) -> list[tuple[str, str]]:
    """Return the lanes that are named like a total, at stations that have single lanes too."""
    with_lanes = {station for station, lane in keys if lane.lower() not in ALL_LANES}
    return [(station, lane) for station, lane in keys if lane.lower() in ALL_LANES and station in with_lanes]


def _of_vehicles(recording: Recording) -> Iterator[str]:
    sums = {name: [0, 0.0] for name in MEANS}
    peak_vph, whole_minutes = 0.0, True
    for times, lanes, _, _, *figures in recording.batches():
        span_s = max(times[-1] - times[0], SHORTEST_BURST_S)
        if 3600 * len(lanes) / span_s > MOST_LANE_VPH:
            peak_vph = max(peak_vph, 3600 * max(Counter(lanes).values()) / span_s)
        whole_minutes = whole_minutes and not any(time_s % 60 for time_s in times)
        for total, values in zip(sums.values(), figures, strict=True):
            known = list(filter(None, values))
            total[:] = total[0] + len(known), total[1] + sum(known)
    if peak_vph > MOST_LANE_VPH:
        yield f"one lane reaches {peak_vph:,.0f} vehicles an hour. Check the columns of the time and the lane"
    elif whole_minutes and recording.survey.rows >= FEWEST_VEHICLES:
        yield "every vehicle comes on a whole minute. If the rows are intervals, map their count with --column"
    for name, (number, total_value) in sums.items():
        yield from _of_mean(name, number, total_value)


def _of_intervals(recording: Recording) -> Iterator[str]:
    survey = recording.survey
    seconds = max(survey.stated_seconds, default=0) or min(survey.steps, default=0)
    most = MOST_LANE_VPH * max(seconds, SHORTEST_BURST_S) / 3600
    single = [lane.lower() not in ALL_LANES for _, lane in recording.context.keys]
    too_many = peak = timed = occupying = 0
    speed_sum = occupied = 0.0
    for _, lanes, _, _, _, counts, occupancies, speeds, *_ in recording.batches():
        if seconds and max(filter(None, counts), default=0) > most:
            over = [count for count, lane in zip(counts, lanes, strict=True) if count and count > most and single[lane]]
            too_many, peak = too_many + len(over), max([peak, *over])
        known = list(filter(None, speeds))
        timed, speed_sum = timed + len(known), speed_sum + sum(known)
        occupying += sum(filter(None, compress(counts, occupancies)))
        occupied += sum(filter(None, compress(occupancies, counts)))
    if too_many > survey.rows / 200:
        yield (
            f"{too_many:,} intervals have up to {3600 * peak / seconds:,.0f} vehicles an hour in one lane. "
            "If the counts are flows per hour, map them with --column flow_vph="
        )
    elif seconds and occupying >= FEWEST_VEHICLES and occupied * seconds / occupying < SHORTEST_OCCUPIED_S:
        yield (
            f"each vehicle is on the loop for {occupied * seconds / occupying:.3f} s. "
            "Check the units of the count and the occupancy, and that the detector is not in pulse mode"
        )
    if not survey.all_vehicles and not any(0 in batch[5] for batch in recording.batches()):
        yield "no interval has a count. Check that column. If it holds formulas, save the workbook from a spreadsheet"
    elif not survey.all_vehicles and survey.rows >= FEWEST_VEHICLES:
        yield "no interval has a vehicle. Check the column of the count"
    yield from _of_mean("speed", timed, speed_sum)


def _of_mean(name: str, number: float, total: float) -> Iterator[str]:
    least, most, unit = MEANS[name]
    if number >= FEWEST_VEHICLES and not least <= total / number <= most:
        yield f"the mean {name} is {total / number:.3g} {unit}. Check that column's unit"
