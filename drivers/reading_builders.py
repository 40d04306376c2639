"""Builds the readings that several drivers give, and drops values that cannot be true."""

from collections.abc import Iterable, Sequence
from itertools import accumulate

from drivers.readings import FASTEST_KMH, Coverage, Fault, Gap, Reading, Totals

FOOT_M, MPH_KMH = 0.3048, 1.609344
SLOWEST_KMH = 0.01
LONGEST_VEHICLE_M = 60.0
MOST_PER_S = 10
"""Not even a chattering loop counts more."""
OVERTAKEN_S = 5.0
"""A late reply can come this long after a newer one."""
OUTAGE_S = 2.0
"""A longer silence is a gap, even if a counter tells how many passed."""


def speed_or_none(kmh: float | None) -> float | None:
    """Return the speed if it is real. Devices write 0, or their largest number, for one that they did not measure."""
    return kmh if kmh is not None and SLOWEST_KMH <= kmh <= FASTEST_KMH else None


def length_or_none(metres: float | None) -> float | None:
    return metres if metres is not None and 0 < metres <= LONGEST_VEHICLE_M else None


def fits_within(on_time_s: float, quiet_s: float) -> bool:
    """Return whether a stop fits in the time since the vehicle before left. The device's clock may run 1 % fast."""
    return on_time_s <= 1.01 * quiet_s + 1.0


def covered(channels: Iterable[int], start_s: float, end_s: float) -> list[Reading]:
    """Return readings that say that every vehicle of the span has been reported."""
    kinds = (Gap, Coverage) if end_s - start_s > OUTAGE_S else (Coverage,)
    return [kind(channel, start_s, end_s) for channel in channels for kind in kinds]


def lost(channels: Iterable[int], start_s: float, end_s: float) -> list[Reading]:
    """Return readings that say that vehicles of the span may have been missed."""
    return [Gap(channel, start_s, end_s) for channel in channels]


def flagged_if_bad(totals: Totals, detail: str, *, bad: bool) -> list[Reading]:
    """Return the totals, followed by a Fault if a bad value had to be left out of them."""
    middle_s = totals.interval.time_s + totals.interval.seconds / 2
    return [totals, Fault(totals.channel, middle_s, "bad_value", detail)] if bad else [totals]


def from_classes(classes: Sequence[tuple[float, int]]) -> tuple[tuple[tuple[float, int], ...], int | None]:
    """Turn each class's lowest speed and count, in rising order, into an Interval's `below` and a Totals' `classed`."""
    slower = list(accumulate(count for _, count in classes))
    below = tuple((edge_kmh, n) for (edge_kmh, _), n in zip(classes[1:], slower, strict=False))
    return below, slower[-1] if slower else None
