"""Runs the speed method that a lane has been given."""

from collections.abc import Mapping

from msgspec import Struct

from agent.config.methods import SINGLE_LOOP_METHODS, resolve
from agent.config.schema import Lane
from agent.estimation import speed_classes
from agent.estimation.loop_speed import LoopSpeed
from agent.estimation.spread import SpreadSpeed
from agent.estimation.tally import SpeedSums, Tally
from agent.summary.model import Flag, Speed
from drivers.readings import Measures

TRANSIENT_CV = 0.25
TRANSIENT_BELOW_KMH = 60.0
IMPLAUSIBLE_KMH = 250.0
REFERENCE_SHARES = (0.90, 0.98)
"""Of the usual mean speed, as Martínez-Díaz and Pérez advise."""
USUAL_MEAN_VEHICLES = 200
"""Roughly how many of the latest vehicles make up the usual mean."""
TEACHING_ABOVE_KMH = 20.0
TAUGHT_VEHICLES = 30


class Estimate(Struct):
    speed: Speed | None = None
    method: str = ""
    flags: tuple[Flag, ...] = ()
    forecast: Speed | None = None


class LaneSpeed:
    KEPT = ("loop", "_standby", "_spread", "_usual_kmh", "references_kmh")

    def __init__(self, lane: Lane, measures: Measures, cycle_s: float, *, feeds_a_blend: bool) -> None:
        self._lane = lane
        self._each_speed = Measures.VEHICLE_SPEEDS in measures
        self._method = method = resolve(lane, measures)
        self.loop = None
        if method and method in SINGLE_LOOP_METHODS:
            self.loop = LoopSpeed(lane, method, cycle_s, feeds_a_blend=feeds_a_blend)
        self._standby = None
        """For a pair: what carries on if one of its loops fails."""
        if self.loop is None and Measures.DEVICE_TIMES in measures:
            alone = Lane(name=lane.name, effective_length_m=lane.effective_length_m)
            self._standby = LoopSpeed(alone, "length_filter", cycle_s, feeds_a_blend=False)
        either = self.loop or self._standby
        self.vehicle_filter = either.vehicle_filter if either else None
        self._spread = SpreadSpeed(lane) if method == "spread" else None
        uses_classes = method in ("spread", "lognormal", "normal")
        self._follows_mean = uses_classes and self._each_speed and not lane.reference_speeds_kmh
        self._usual_kmh = 0.0
        self.references_kmh = lane.reference_speeds_kmh
        """What to count individual speeds against."""

    def close(self, tally: Tally, speeds: SpeedSums, hour: float, beside: Mapping[str, float | None]) -> Estimate:
        """Call once for every cycle, observed or not, and after updating `loop`."""
        if self._standby:
            self._standby.update(tally)
            self._teach(self._standby, tally, speeds)
        if self.loop:
            estimate = self._from_occupancy(self.loop, tally, hour, beside)
        elif self._standby and Flag.SINGLE_LOOP in tally.flags and 2 * speeds.count <= tally.count:
            estimate = self._from_occupancy(self._standby, tally, hour, beside)
            if self._standby.lengths.light_vehicles < TAUGHT_VEHICLES and estimate.speed:
                estimate.flags += (Flag.LEARNING,)
        elif self._method and speeds.count:
            estimate = self._from_speeds(self._method, tally, speeds)
        else:
            return Estimate()
        if estimate.speed and estimate.speed.kmh > IMPLAUSIBLE_KMH:
            estimate.flags += (Flag.IMPLAUSIBLE,)
        if speeds.count and speeds.time_mean_kmh < TRANSIENT_BELOW_KMH and self._is_widely_spread(speeds):
            estimate.flags += (Flag.TRANSIENT,)
        return estimate

    @staticmethod
    def _teach(standby: LoopSpeed, tally: Tally, speeds: SpeedSums) -> None:
        """From cycles in which both loops timed every vehicle, and none is likely to have stopped."""
        if not 0 < tally.count == speeds.count == tally.filtered or tally.flags & {Flag.FAILED, Flag.SINGLE_LOOP}:
            return
        if (kmh := speed_classes.harmonic(speeds)) > TEACHING_ABOVE_KMH:
            standby.lengths.learn_at(kmh / 3.6, tally.count, tally.on_time_s, tally.car_time_s / tally.count)

    def _from_occupancy(
        self, loop: LoopSpeed, tally: Tally, hour: float, beside: Mapping[str, float | None]
    ) -> Estimate:
        speed, forecast = loop.estimate(tally, hour, beside)
        if speed is None:
            return Estimate()
        estimate = Estimate(speed, loop.method, (Flag.FALLBACK,) if loop.falls_back else (), forecast)
        if loop.lengths.is_learning:
            estimate.flags += (Flag.LEARNING,)
        return estimate

    def _from_speeds(self, method: str, tally: Tally, speeds: SpeedSums) -> Estimate:
        if method == "harmonic":
            return Estimate(Speed(speed_classes.harmonic(speeds)), method)
        if self._follows_mean:
            self._follow_usual_mean(speeds)
        if self._spread:
            return Estimate(self._spread.estimate(speeds), method)
        groups = [group for group in tally.speeds if group.count] if self._lane.by_length_class else [speeds]
        answers = [(group, speed_classes.METHODS[method](group)) for group in groups]
        kmh = speed_classes.combined((group.count, answer or group.time_mean_kmh) for group, answer in answers)
        answered = [answer is not None for _, answer in answers]
        return Estimate(Speed(kmh), method if any(answered) else "time_mean", () if all(answered) else (Flag.FALLBACK,))

    def _follow_usual_mean(self, speeds: SpeedSums) -> None:
        weight = speeds.count / (speeds.count + USUAL_MEAN_VEHICLES) if self._usual_kmh else 1.0
        self._usual_kmh += weight * (speeds.time_mean_kmh - self._usual_kmh)
        self.references_kmh = tuple(share * self._usual_kmh for share in REFERENCE_SHARES)

    def _is_widely_spread(self, speeds: SpeedSums) -> bool:
        """In slow traffic, that means the cycle straddles a shock wave."""
        cv = speed_classes.measured_cv(speeds) if self._each_speed else speed_classes.lognormal_cv(speeds)
        return cv is not None and cv > TRANSIENT_CV
