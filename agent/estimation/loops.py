"""Feeds a lane from the readings of its one or two loops."""

import math

from agent.config.schema import Lane
from agent.estimation.lane import LaneEstimator
from agent.estimation.pairing import LoopPair, untimed
from agent.summary.model import Flag
from drivers.readings import Actuation, Coverage, Gap, LoopReading, Missed, Vehicle


class LaneLoops:
    """The first loop gives the count and the occupancy. A second one only times."""

    def __init__(self, lane: Lane, estimator: LaneEstimator) -> None:
        self._counting_channel = lane.channels[0]
        self._estimator = estimator
        self._pair = LoopPair(lane.spacing_m, lane.loop_length_m) if lane.spacing_m else None
        self._downstream_covered_s = -math.inf

    def add(self, reading: LoopReading) -> None:
        counts = reading.channel == self._counting_channel
        match reading:
            case Coverage() if counts:
                self._estimator.watch(reading.start_s, reading.end_s)
            case Coverage() if self._pair:
                self._downstream_covered_s = reading.end_s
                self._count(self._pair.expire(reading.end_s))
            case Actuation() if counts:
                self._count(self._pair.upstream(reading) if self._pair else [untimed(reading)])
            case Actuation() if self._pair:
                vehicles = self._pair.downstream(reading)
                self._count(vehicles)
                if not vehicles:
                    self._estimator.flag(Flag.UNPAIRED, reading.time_s, reading.time_s)
            case Missed():
                self.release()
                if counts:
                    step_s = (reading.end_s - reading.start_s) / reading.count
                    self._count([Vehicle(reading.start_s + (n + 0.5) * step_s) for n in range(reading.count)])
            case Gap():
                self.release()
                self._estimator.flag(Flag.GAP, reading.start_s, reading.end_s)

    def before_close(self, start_s: float, end_s: float) -> None:
        """A vehicle between the loops will count in a later cycle, unless the line is down and it cannot be timed."""
        if self._downstream_covered_s < end_s:
            self.release()
        elif self._pair and self._pair.holds_vehicle_from(end_s):
            self._estimator.flag(Flag.LATE, start_s, start_s)

    def release(self) -> None:
        """Count the vehicles between the loops now, without a speed."""
        if self._pair:
            self._count(self._pair.release_all())

    def _count(self, vehicles: list[Vehicle]) -> None:
        for vehicle in vehicles:
            self._estimator.add_vehicle(vehicle)
