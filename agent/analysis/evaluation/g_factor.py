"""Caltrans's g-factor method, as PeMS runs it. It is a rival to compare with, and not a lane's method.

The g-factor is an effective length for each hour of the day, chosen so that free traffic comes out at an assumed speed.
It is worked out from the whole input first, so the method looks ahead.
"""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from statistics import fmean, median
from typing import NamedTuple

from agent.analysis.observations import Observation
from agent.units import MPH_KMH

FREE_SHARE = 0.6
"""Traffic is free in this share of the periods: those with the lowest occupancy."""
SMOOTHING_VEHICLES = 50
SLOWEST_KMH, FASTEST_KMH = 3 * MPH_KMH, 86.5 * MPH_KMH
CALTRANS_PERIOD_S = 300


class _Period(NamedTuple):
    cycles: list[Observation]
    vehicles: int
    on_time_s: float
    occupancy: float

    @property
    def hour(self) -> int:
        return int(self.cycles[0].hour)


def g_factor_speeds(cycles: Sequence[Observation], period_s: int, free_kmh: float | None = None) -> dict[int, float]:
    """Give each timed cycle the speed of its period in km/h, by the cycle's start.

    Without `free_kmh`, the speed of free traffic is taken from the true speeds, which favours the method.
    """
    periods = _periods(cycles, period_s)
    free = _free(periods)
    if not (free and (free_kmh := free_kmh or true_free_kmh(cycles, period_s))):
        return {}
    by_hour = defaultdict(list)
    for period in free:
        by_hour[period.hour].append(free_kmh * period.on_time_s / period.vehicles)
    hourly = {hour: fmean(factors) for hour, factors in by_hour.items()}
    factors = [_smoothed(hourly, hour) for hour in range(24)]
    speeds: dict[int, float] = {}
    kmh = free_kmh
    for period in periods:
        weight = period.vehicles / (period.vehicles + SMOOTHING_VEHICLES)
        kmh += weight * (factors[period.hour] * period.vehicles / period.on_time_s - kmh)
        speeds |= {cycle.start_s: min(max(kmh, SLOWEST_KMH), FASTEST_KMH) for cycle in period.cycles}
    return speeds


def best_g_factor_speeds(
    cycles: Sequence[Observation], cycle_s: int, free_kmh: float | None = None
) -> dict[int, float]:
    """Run the method by Caltrans's five minutes and by the cycle, and give whichever is nearer the true speeds."""
    true = {cycle.start_s: cycle.true_kmh for cycle in cycles if cycle.true_kmh}
    runs = (g_factor_speeds(cycles, period_s, free_kmh) for period_s in (CALTRANS_PERIOD_S, cycle_s))
    return min(runs, key=lambda run: (not run, sum(abs(kmh - true.get(start_s, kmh)) for start_s, kmh in run.items())))


def true_free_kmh(cycles: Sequence[Observation], period_s: int) -> float | None:
    """Give the median true speed in the periods that the method takes to be free."""
    free = _free(_periods(cycles, period_s))
    true_kmh = [cycle.true_kmh for period in free for cycle in period.cycles if cycle.true_kmh]
    return median(true_kmh) if true_kmh else None


def _free(periods: list[_Period]) -> list[_Period]:
    occupancies = sorted(period.occupancy for period in periods)
    return [period for period in periods if period.occupancy <= occupancies[int(FREE_SHARE * len(periods))]]


def _periods(cycles: Sequence[Observation], period_s: int) -> list[_Period]:
    """Gather the cycles into periods, leaving out those with no timed vehicle."""
    periods = []
    for _, grouped in groupby(cycles, lambda cycle: cycle.start_s // period_s):
        every = list(grouped)
        if timed := [cycle for cycle in every if cycle.is_timed]:
            sums = sum(cycle.count for cycle in timed), sum(cycle.on_time_s for cycle in timed)
            periods.append(_Period(timed, *sums, fmean(cycle.occupancy or 0.0 for cycle in every)))
    return periods


def _smoothed(hourly: dict[int, float], hour: int) -> float:
    """Give the mean over this hour and the two beside it, or over the day if none of them had free traffic."""
    near = [hourly[other % 24] for other in (hour - 1, hour, hour + 1) if other % 24 in hourly]
    return fmean(near or hourly.values())
