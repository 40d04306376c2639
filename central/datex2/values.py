"""Turns a station's rows into DATEX II's values, so that what is unknown or faulty is never given as zero."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from agent.summary.model import WHOLE_STATION, Flag

Cells = Mapping[str, str]

COLUMNS = ("count", "flow_vph", "occupancy_pct", "speed_kmh", "density_vpkm", "method", "flags")
"""These are the figures that are read, beside the lane's name."""
NO_DATA = "noDataValuesAvailable"
INTERMITTENT = "intermittentDataValues"
UNRELIABLE = "spuriousUnreliableDataValues"
UNSPECIFIED = "unspecifiedOrUnknownFault"
HARMONIC_MEAN = "harmonicAverageOfSamplesInATimePeriod"
ARITHMETIC_MEAN = "arithmeticAverageOfSamplesInATimePeriod"

WITHHELD = {Flag.FAILED: UNRELIABLE, Flag.SUSPECTED_DEAD: UNSPECIFIED}
"""A row with one of these flags has this fault in place of its values."""
DOUBTED = {Flag.GAP: INTERMITTENT, Flag.PARTIAL: INTERMITTENT, Flag.CLOCK_UNSYNCED: "other"}
"""A row with one of these flags has this fault beside its values."""


class LaneValues(NamedTuple):
    """One row's values as text. An empty one is unknown."""

    fault: str = ""
    flags: str = ""
    vehicles: str = ""
    flow_vph: str = ""
    speed_kmh: str = ""
    mean: str = HARMONIC_MEAN
    density_vpkm: str = ""
    occupancy_pct: str = ""
    is_standing: bool = False


def values_of(rows: Sequence[Cells]) -> dict[str, LaneValues]:
    """Return the values of each of a station's rows, by lane."""
    values = {row["lane"]: _values_of_row(row) for row in rows}
    whole = values.get(WHOLE_STATION)
    if whole and whole.vehicles and not all(lane.vehicles for lane in values.values()):
        # The station's sums leave a lane out, so they are not those of the carriageway.
        values[WHOLE_STATION] = LaneValues(NO_DATA, whole.flags, is_standing=whole.is_standing)
    return values


def _values_of_row(row: Cells) -> LaneValues:
    flags = row["flags"].split()
    is_standing = Flag.STANDSTILL in flags
    if fault := next((WITHHELD[flag] for flag in WITHHELD if flag in flags), "" if row["count"] else NO_DATA):
        return LaneValues(fault, row["flags"], is_standing=is_standing)
    has_speed = Flag.IMPLAUSIBLE not in flags
    return LaneValues(
        next((DOUBTED[flag] for flag in DOUBTED if flag in flags), ""),
        row["flags"],
        _whole_number(row["count"]),
        _whole_number(row["flow_vph"]),
        row["speed_kmh"] if has_speed else "",
        ARITHMETIC_MEAN if row["method"] == "time_mean" else HARMONIC_MEAN,
        _whole_number(row["density_vpkm"]) if has_speed else "",
        row["occupancy_pct"],
        is_standing,
    )


def _whole_number(cell: str) -> str:
    return str(round(float(cell))) if cell and float(cell) >= 0 else ""
