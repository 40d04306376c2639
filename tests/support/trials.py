"""The two long runs through the rig, which tests hold to their bars and a benchmark prints."""

import contextlib
import csv
from itertools import takewhile
from statistics import harmonic_mean
from typing import NamedTuple
from unittest import mock

from agent.estimation.lane import LaneEstimator
from hardware_sim.recorded import RecordedTraffic
from hardware_sim.traffic import simulated_lanes, traffic
from tests.support.rig import EPOCH, lane_rows, run_rig, weighted_speed_error


class Trial(NamedTuple):
    passed: int
    counted: int
    timed: int
    cycle_error: float
    """Count-weighted, against the harmonic mean of the vehicles that arrived in each lane and cycle."""
    unflagged_error: float
    """The same, over rows that have a speed and no flag."""
    overall_error: float
    """Of the harmonic mean of all vehicles."""


def recorded_day(path):
    with path.open() as file:
        vehicles = [(float(row["time"]), row["lane"], float(row["speed_kmh"])) for row in csv.DictReader(file)]
    with contextlib.ExitStack() as cleanup:
        recording = RecordedTraffic(str(path), cleanup)
        return _trial(recording.lanes, recording, vehicles, recording.first_s)


def queue_passages(seed, seconds):
    return list(takewhile(lambda passage: passage.arrival_s < seconds, traffic(simulated_lanes(3), seed, 60)))


def simulated_queue(passages):
    vehicles = [(EPOCH + passage.arrival_s, passage.lane.name, passage.speed_kmh) for passage in passages]
    return _trial(simulated_lanes(3), passages, vehicles, EPOCH)


def _trial(lanes, passages, vehicles, begins_s):
    timed = 0
    add_vehicle = LaneEstimator.add_vehicle

    def count_timed(lane, vehicle):
        nonlocal timed
        timed += vehicle.speed_kmh is not None
        add_vehicle(lane, vehicle)

    with mock.patch.object(LaneEstimator, "add_vehicle", count_timed):
        summaries = run_rig(lanes, passages, begins_s=begins_s)
    rows = [row for _, row in lane_rows(summaries) if row.count]
    with_speed = [row for row in rows if row.speed]
    overall = harmonic_mean([row.speed.kmh for row in with_speed], [row.count for row in with_speed])
    return Trial(
        passed=len(vehicles),
        counted=sum(row.count for row in rows),
        timed=timed,
        cycle_error=weighted_speed_error(summaries, vehicles),
        unflagged_error=weighted_speed_error(summaries, vehicles, unflagged_only=True),
        overall_error=abs(overall / harmonic_mean(kmh for _, _, kmh in vehicles) - 1),
    )
