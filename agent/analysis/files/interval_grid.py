"""Puts an export's intervals on their boundaries, once each, and turns flows per hour into counts."""

from collections.abc import Iterator
from typing import Any

from agent.analysis.files.context import Contents, in_batches
from agent.analysis.files.recording import Recording
from agent.analysis.files.spool import Spool
from agent.errors import InputError

REPEATED_INTERVALS = "that repeat a lane's interval"
MOST_DIFFERING, FEW_REPEATS = 0.15, 2
"""If more than this share of the rows contradict another, they are the rows of several places."""


def on_grid(recording: Recording, contents: Contents, spool: Spool) -> Recording:
    """Return the recording with its intervals put right, or as it is if they need nothing."""
    survey = recording.survey
    must_change = contents.counts_are_hourly or contents.times_are_ends
    if not (contents.has_intervals and survey.rows and (contents.is_export or must_change)):
        return recording
    usual_s = survey.steps.most_common(1)[0][0] if survey.steps else 0
    if not survey.stated_seconds and not (usual_s and 2 * min(survey.steps) > usual_s):
        if must_change:
            change = (
                "flows per hour cannot become counts" if contents.counts_are_hourly else "ends cannot become starts"
            )
            cause = f"{change}, as the intervals' length is unclear"
            raise InputError(recording.name, cause, "Add a column `seconds` with each interval's length")
        return recording
    is_off_grid = usual_s and (survey.periods[0].first_s % usual_s or any(step % usual_s for step in survey.steps))
    if not (survey.is_untidy or is_off_grid or must_change):
        return recording
    rows = _rows(recording, usual_s, contents)
    return Recording(recording.context, contents._replace(batches=in_batches(rows)), spool)


def _rows(recording: Recording, usual_s: int, contents: Contents) -> Iterator[tuple[Any, ...]]:
    context, latest_s, moved_s = recording.context, dict[int, float](), 0.0
    ends_s: dict[int, tuple[float, float, int]] = {}  # Each lane's last end, as stamped and as moved, and its length.
    counts, differing = dict[int, int | None](), 0
    for batch in recording.batches():
        for time_s, lane, line, reference, stated_s, count, *rest in zip(*batch, strict=True):
            seconds = stated_s or usual_s or max(recording.survey.stated_seconds)
            # A stamp that falls just short of a boundary has lost a fraction to rounding.
            start_s = (time_s + 0.5) // seconds * seconds if contents.is_export else time_s
            if contents.times_are_ends:  # An end may also be stamped with the last minute or second that it covers.
                start_s = -((0.5 - time_s) // seconds) * seconds - seconds
            if (ends := ends_s.get(lane)) and ends[0] == time_s and stated_s and ends[2] > stated_s:
                start_s = ends[1]  # A last interval that was cut short follows on from the one before.
            ends_s[lane] = time_s + seconds, start_s + seconds, seconds
            if contents.is_export and latest_s.get(lane) == start_s:
                context.skipped_rows[REPEATED_INTERVALS] += 1
                differing += counts[lane] != count
                continue
            latest_s[lane], counts[lane], moved_s = start_s, count, max(moved_s, time_s - start_s)
            vehicles = round(count * seconds / 3600) if count and contents.counts_are_hourly else count
            yield start_s, lane, line, reference, seconds, vehicles, *rest
    if differing > max(MOST_DIFFERING * recording.survey.rows, FEW_REPEATS):
        cause = f"{differing:,} rows have the time, station and lane of another row, but a different count"
        raise InputError(recording.name, cause, "Map the column that tells them apart, with --column station=NAME")
    if contents.times_are_ends:
        context.understanding.times += ", each the end of its interval"
    elif moved_s >= 1:
        context.understanding.times += f", each moved back by up to {moved_s:.0f} s to the start of its interval"
