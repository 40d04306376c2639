"""The median of on-times, after Coifman, Dhoorjaty and Lee. It is a rival to compare with, and not a lane's method."""

from bisect import bisect_left
from collections.abc import Iterable, Mapping, Sequence
from statistics import median

from agent.analysis.observations import Observation
from agent.config.roads import light_traffic_kmh
from agent.config.schema import Lane
from agent.estimation.speed.effective_length import LIGHT_BEFORE, VEHICLE_PER_CAR

FEWEST_VEHICLES = 11
"""A cycle with fewer vehicles is extended back to this many."""


def median_on_times(
    times_s: Sequence[float], on_times_s: Sequence[float], starts_s: Iterable[int], cycle_s: int
) -> dict[int, float]:
    """Give the median on-time of each of these cycles that has a timed vehicle."""
    medians_s = {}
    for start_s in starts_s:
        first, end = bisect_left(times_s, start_s), bisect_left(times_s, start_s + cycle_s)
        if first < end:
            medians_s[start_s] = median(on_times_s[max(min(first, end - FEWEST_VEHICLES), 0) : end])
    return medians_s


def fitted_car_m(medians_s: Mapping[int, float], true: Mapping[int, float]) -> float:
    """Give the car's effective length that best turns these medians into their cycles' true speeds."""
    return median(true[start_s] / 3.6 * on_time_s for start_s, on_time_s in medians_s.items())


def car_m_as_set(medians_s: Mapping[int, float], cycles: Sequence[Observation], lane: Lane) -> float:
    """Give the car's length that puts light traffic at the speed in the settings, or else their own length's car."""
    light_s = [medians_s[c.start_s] for c in cycles if c.start_s in medians_s and (c.occupancy or 1) < LIGHT_BEFORE]
    kmh = light_traffic_kmh(lane)
    return kmh / 3.6 * median(light_s) if kmh and light_s else lane.effective_length_m / VEHICLE_PER_CAR


def median_speeds(medians_s: Mapping[int, float], car_m: float) -> dict[int, float]:
    """Give each cycle's speed in km/h."""
    return {start_s: 3.6 * car_m / on_time_s for start_s, on_time_s in medians_s.items()}
