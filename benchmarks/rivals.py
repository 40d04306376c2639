"""Compares `auto` with the median of on-times and the g-factor, when all three are told the same of a lane."""

import statistics
from collections import defaultdict
from typing import NamedTuple

from agent.analysis.evaluation import g_factor, median
from agent.analysis.observations import Observation
from agent.config.roads import light_traffic_kmh
from agent.config.schema import Lane
from agent.estimation.tally import SpeedSums
from tests.support.commands import parse, start_of
from tests.support.reference_days import INTERVAL_COLUMNS, VEHICLE_COLUMNS, key_of, run, settings, true_speeds, write

CYCLE_S, SLOW_KMH = 30, 60


class Day(NamedTuple):
    """A day's input, which is intervals or vehicles, and its intervals with their true speeds."""

    rows: list
    intervals: list

    @property
    def columns(self):
        return INTERVAL_COLUMNS if "count" in self.rows[0] else VEHICLE_COLUMNS

    def cycles(self):
        """Give each lane's cycles as `evaluate` gathers them."""
        lanes = defaultdict(list)
        for row in self.intervals:
            start_s, occupancy = key_of(row)[0], float(row["occupancy_pct"] or 0) / 100
            timing = int(row["count"] or 0), occupancy * CYCLE_S, occupancy
            true_kmh = float(row["reference_kmh"] or 0) or None
            cycle = Observation(start_s, start_s / 3600 % 24, False, *timing, SpeedSums(), true_kmh)
            lanes[key_of(row)[1:]].append(cycle)
        return lanes

    def medians(self):
        """Give each lane's median on-times and true speeds, by cycle. A day of intervals has none."""
        vehicles = defaultdict(list)
        for row in self.rows if self.columns is VEHICLE_COLUMNS else ():
            vehicles[key_of(row)[1:]].append((float(row["time"]), float(row["on_time_s"])))
        found, cycles = {}, self.cycles()
        for key, own in vehicles.items():
            true = {cycle.start_s: cycle.true_kmh for cycle in cycles[key] if cycle.true_kmh}
            found[key] = median.median_on_times(*zip(*sorted(own), strict=True), true, CYCLE_S), true
        return found


def compare(folder, day, other, limit_kmh, zone):
    """Yield what the methods are told, and the errors of `auto`, the median and the g-factor."""
    cycles, medians = day.cycles(), day.medians()
    truth = true_speeds(r for r in day.intervals if float(r["occupancy_pct"] or 0) and int(r["count"]))
    path = write(folder / "day.csv", day.columns[:-1], day.rows)

    def errors(config, car_m, free_kmh):
        rows = parse(run(folder, config, "replay", path))
        ours = {(start_of(r), r["station"], r["lane"]): float(r["speed_kmh"]) for r in rows if r["speed_kmh"]}
        by_median = {key: median.median_speeds(own, car_m(key)) for key, (own, _) in medians.items()}
        by_g = {k: g_factor.best_g_factor_speeds(own, CYCLE_S, free_kmh(k)) for k, own in cycles.items() if free_kmh}
        rivals = ({(s, *key): kmh for key, own in each.items() for s, kmh in own.items()} for each in (by_median, by_g))
        return [_error(speeds, truth) if speeds else "" for speeds in (ours, *rivals)]

    free = {key: round(g_factor.true_free_kmh(own, CYCLE_S), 1) for key, own in other.cycles().items()}
    for told, keys in (
        ("Nothing", lambda _: {}),
        ("The limit", lambda _: {"speed_limit_kmh": limit_kmh}),
        ("Another day's free speed", lambda key: {"free_flow_kmh": free[key]}),
    ):
        lanes = {key: Lane(name=key[1], **keys(key)) for key in cycles}
        config = settings(list(cycles), zone, lambda k, keys=keys: "".join(f"{n} = {v}" for n, v in keys(k).items()))
        car_m = {key: median.car_m_as_set(own, cycles[key], lanes[key]) for key, (own, _) in medians.items()}
        free_kmh = {key: light_traffic_kmh(lane) for key, lane in lanes.items()}
        yield told, *errors(config, car_m.get, free_kmh.get if all(free_kmh.values()) else None)
    for told, known, free_kmh in (("Another day's speeds", other, free.get), ("This day's speeds", day, {}.get)):
        fitted_on = write(folder / "known.csv", known.columns, known.rows)
        config = run(folder, settings(list(cycles), zone), "calibrate", fitted_on)
        car_m = {key: median.fitted_car_m(*each) for key, each in known.medians().items()}
        yield told, *errors(config, car_m.get, free_kmh)


def _error(speeds, truth):
    pairs = [(abs(speeds[key] - kmh), kmh) for key, kmh in truth.items()]
    slow = statistics.fmean(error for error, kmh in pairs if kmh < SLOW_KMH)
    return f"{statistics.fmean(error for error, _ in pairs):.2f} / {slow:.1f}"
