"""Runs the speed method that a lane has been given."""

from typing import NamedTuple

from agent.config.methods import Measures, resolve
from agent.config.schema import Lane
from agent.estimation import speed_classes
from agent.estimation.single_loop import RecursiveSpeed, classical_kmh
from agent.estimation.tally import SpeedSums, Tally
from agent.summary.model import Flag, Speed

TRANSIENT_CV = 0.25
TRANSIENT_BELOW_KMH = 60.0
IMPLAUSIBLE_KMH = 250.0
REFERENCE_SHARES = (0.90, 0.98)
"""Of the usual mean speed, as Martínez-Díaz and Pérez advise."""
USUAL_MEAN_VEHICLES = 200
"""Roughly how many of the latest vehicles make up the usual mean."""


class Estimate(NamedTuple):
    speed: Speed | None = None
    method: str = ""
    flags: tuple[Flag, ...] = ()
    forecast: Speed | None = None


class LaneSpeed:
    def __init__(self, lane: Lane, measures: Measures) -> None:
        self._lane = lane
        self._each_speed = Measures.VEHICLE_SPEEDS in measures
        self._method = resolve(lane.method, measures)
        self._filter = RecursiveSpeed(lane.forgetting, lane.diffusion)
        self._usual_kmh = 0.0
        self.references_kmh = lane.reference_speeds_kmh
        """What to count individual speeds against."""

    def close(self, tally: Tally, speeds: SpeedSums) -> Estimate:
        """Call once for every cycle, observed or not."""
        if self._method in ("recursive", "moments"):
            estimate = self._from_occupancy(tally)
        elif self._method and speeds.count:
            estimate = self._from_speeds(self._method, tally, speeds)
        else:
            return Estimate()
        if estimate.speed and estimate.speed.kmh > IMPLAUSIBLE_KMH:
            estimate = estimate._replace(flags=(*estimate.flags, Flag.IMPLAUSIBLE))
        if self._is_transient(speeds):
            estimate = estimate._replace(flags=(*estimate.flags, Flag.TRANSIENT))
        return estimate

    def _from_occupancy(self, tally: Tally) -> Estimate:
        classical = classical_kmh(tally.on_time_count, tally.on_time_s, self._lane.effective_length_m)
        if self._method == "moments":
            return Estimate(Speed(classical), "moments") if classical else Estimate()
        self._filter.update(tally.on_time_count, classical)
        speed = self._filter.estimate() if tally.count else None
        if speed is None:
            return Estimate()
        return Estimate(speed, "recursive", () if classical else (Flag.FALLBACK,), self._filter.forecast(tally.count))

    def _from_speeds(self, method: str, tally: Tally, speeds: SpeedSums) -> Estimate:
        if method in ("lognormal", "normal") and self._each_speed and not self._lane.reference_speeds_kmh:
            self._follow_usual_mean(speeds)
        groups = [group for group in tally.speeds if group.count] if self._lane.by_length_class else [speeds]
        answers = [(group, speed_classes.METHODS[method](group)) for group in groups]
        kmh = speed_classes.combined((group.count, answer or group.time_mean_kmh) for group, answer in answers)
        answered = [answer is not None for _, answer in answers]
        return Estimate(Speed(kmh), method if any(answered) else "time_mean", () if all(answered) else (Flag.FALLBACK,))

    def _follow_usual_mean(self, speeds: SpeedSums) -> None:
        weight = speeds.count / (speeds.count + USUAL_MEAN_VEHICLES) if self._usual_kmh else 1.0
        self._usual_kmh += weight * (speeds.time_mean_kmh - self._usual_kmh)
        self.references_kmh = tuple(share * self._usual_kmh for share in REFERENCE_SHARES)

    def _is_transient(self, speeds: SpeedSums) -> bool:
        """Widely spread speeds in slow traffic: the cycle straddles a shock wave."""
        if not speeds.count or speeds.time_mean_kmh >= TRANSIENT_BELOW_KMH:
            return False
        cv = speed_classes.measured_cv(speeds) if self._each_speed else speed_classes.lognormal_cv(speeds)
        return cv is not None and cv > TRANSIENT_CV
