"""Made-up traffic on one lane, whose true speeds are known."""

import math
import random
import statistics
from collections import defaultdict

from drivers.readings import Vehicle
from tests.support.commands import parse, start_of

CAR_M, START_S = 6.0, 1_700_006_400


def with_queue(time_s):
    """90 km/h, but for a queue at 25 km/h in the third quarter of each hour."""
    return 25 if 1800 <= time_s % 3600 < 2700 else 90


def traffic(seconds, stream_kmh=with_queue, *, seed=1, lorries=0.1, headway_s=4.0, car_m=lambda _: CAR_M):
    """Times run from 0. Here `length_m` is the effective length."""
    rng, time_s, vehicles = random.Random(seed), 0.0, []
    while (time_s := time_s + 1 + rng.expovariate(1 / (headway_s - 1))) < seconds:
        kmh = stream_kmh(time_s) * math.exp(rng.gauss(0, 0.04))
        length_m = car_m(time_s) * (rng.uniform(2, 3) if rng.random() < lorries else math.exp(rng.gauss(0, 0.05)))
        vehicles.append(Vehicle(time_s, kmh, length_m, 3.6 * length_m / kmh))
    return vehicles


def by_cycle(vehicles, cycle_s=30):
    cycles = defaultdict(list)
    for vehicle in vehicles:
        cycles[int(vehicle.time_s // cycle_s) * cycle_s].append(vehicle)
    return cycles


def space_mean(vehicles):
    return statistics.harmonic_mean([vehicle.speed_kmh for vehicle in vehicles])


def vehicle_file(vehicles, lane="1", speed="reference_kmh"):
    rows = (f"{START_S + v.time_s:.3f},north,{lane},{v.on_time_s:.3f},{v.speed_kmh:.2f}\n" for v in vehicles)
    return f"time,station,lane,on_time_s,{speed}\n" + "".join(rows)


def interval_file(vehicles, lane="1", speed="reference_kmh", cycle_s=30):
    cycles, text = by_cycle(vehicles, cycle_s), f"time,station,lane,count,occupancy_pct,{speed}\n"
    for start_s in range(0, max(cycles) + 1, cycle_s):
        group = cycles.get(start_s, [])
        percent = min(100 * sum(vehicle.on_time_s for vehicle in group) / cycle_s, 100)
        text += f"{START_S + start_s},north,{lane},{len(group)},{percent:.2f},{space_mean(group) if group else ''}\n"
    return text


def error_kmh(output, vehicles, lane="1", cycle_s=30):
    speeds = {start_of(row) - START_S: row["speed_kmh"] for row in parse(output) if row["lane"] == lane}
    cycles = by_cycle(vehicles, cycle_s).items()
    return statistics.fmean(abs(float(speeds[start_s]) - space_mean(group)) for start_s, group in cycles)
