"""Speed from each vehicle's on-time: a car's effective length, over the time that a car would take to pass."""

import math

from agent.config.schema import Lane
from agent.estimation.speed.car_time import GENERAL_MIX, VehicleFilter
from agent.estimation.speed.effective_length import CAR_BODY_M, FITTED_DOUBT
from agent.estimation.speed.method import Beside, Estimate
from agent.estimation.speed.quantiles import Z
from agent.estimation.speed.single_loop import SingleLoopMethod
from agent.estimation.standstill.edie import SLOW_S, Passage, unmeasured
from agent.estimation.state import SpeedState
from agent.estimation.tally import SpeedSums, Tally
from agent.summary.model import Speed

SHARED_ERROR = 0.2
"""The correlation between the errors in the car times of one cycle's vehicles."""
TRUST_BEFORE_QUEUE, TRUST_IN_QUEUE = 0.2, 0.5
"""Braking and pulling away often fool the filter, so only this share of a length's difference from the mean counts."""
HEADROOM, FLOWING_KMH = 1.25, 50.0
"""After a cycle above FLOWING_KMH, the interval reaches at most HEADROOM times the higher of the two speeds."""
MISFIT_SHARE = 0.03
"""With more vehicles than this too short for a car, the general mix is not this lane's, and Li's filter does better."""


class LengthFilter(SingleLoopMethod):
    name = "length_filter"
    gives_way_to_edie = True

    def __init__(self, lane: Lane, cycle_s: float, *, feeds_a_blend: bool = False) -> None:
        super().__init__(lane, cycle_s)
        self._filter = VehicleFilter(lane.vehicle_mix or GENERAL_MIX)
        self.latest_length_m: float | None = None
        """This is the length of the latest vehicle given to `add_on_time`, if the stream was steady enough to tell."""

    def add_on_time(self, tally: Tally, time_s: float, on_time_s: float) -> Passage | None:
        if on_time_s > SLOW_S:
            self._filter.add_slow(time_s + on_time_s)
            self.latest_length_m = None
            return None
        car_time_s, variance = self._filter.add(time_s, on_time_s)
        tally.filtered += 1
        tally.car_time_s += car_time_s
        tally.car_time_variance += variance
        # These lengths are used only in the cycles of a queue. If it has only just formed, what looked like lorries
        # were more likely cars that braked.
        is_steady, mean_m = not self._filter.is_stop_and_go, self.lengths.mean_m
        filtered_m, self.latest_length_m = mean_m, None
        if not self._misfits():
            car_m = self._car_m()
            filtered_m = car_m * on_time_s / car_time_s if on_time_s > car_time_s else car_m
            # What a sensitive loop adds to a car, it adds to every vehicle, so only the excess over a car counts.
            self.latest_length_m = CAR_BODY_M + filtered_m - car_m if is_steady else None
        trust = TRUST_BEFORE_QUEUE if is_steady else TRUST_IN_QUEUE
        return unmeasured(time_s, on_time_s, mean_m + trust * (filtered_m - mean_m), is_steady=is_steady)

    def filter_cycle(self, tally: Tally, on_time_s: float) -> float | None:
        return tally.car_time_s / tally.filtered if tally.filtered else None

    def own_speed(self, tally: Tally, length_m: float, beside: Beside) -> Speed | None:
        if not tally.filtered or self._misfits():
            return None
        return self._from_car_times(tally, self.latest if self.stale_cycles == 1 else None)

    def amend(self, tally: Tally, speeds: SpeedSums, first: Estimate) -> Estimate:
        if not tally.filtered or self._misfits():
            return super().amend(tally, speeds, first)
        return self.flagged(self._from_car_times(tally, None), self.name, first.forecast)

    def save(self, state: SpeedState) -> None:
        super().save(state)
        if state.loop:
            state.loop.vehicle_filter = self._filter.save()

    def restore(self, state: SpeedState) -> None:
        super().restore(state)
        if state.loop and state.loop.vehicle_filter:
            self._filter.restore(state.loop.vehicle_filter)

    def _misfits(self) -> bool:
        return self._filter.too_short > MISFIT_SHARE and not self.lane.vehicle_mix

    def _car_m(self) -> float:
        mix = self.lane.vehicle_mix
        return self.lane.effective_length_m * mix.relative_length[0] if mix else self.lengths.car_m

    def _from_car_times(self, tally: Tally, previous: Speed | None) -> Speed:
        n, mix = tally.filtered, self.lane.vehicle_mix
        variance = car_time_variance(n, tally.car_time_s, tally.car_time_variance)
        below, above = (FITTED_DOUBT, FITTED_DOUBT) if mix else self.lengths.doubt
        if mix:
            variance *= mix.interval_scale**2
        kmh = 3.6 * self._car_m() / (tally.car_time_s / n)
        # Doubt over one long on-time is lopsided: if it was a lorry, the rest kept the stream's speed and no more.
        spread = math.sqrt(variance)
        ceiling = math.inf
        if previous and previous.kmh > FLOWING_KMH:
            ceiling = math.log(HEADROOM * max(kmh, previous.kmh) / kmh)
        low = Z * math.hypot(spread, below)
        high = min(Z * math.hypot(spread, above), math.hypot(ceiling, Z * (above - FITTED_DOUBT)))
        return Speed(kmh, kmh / math.exp(low), kmh * math.exp(high))


def car_time_variance(n: int, total_s: float, total_variance: float) -> float:
    """Return the variance of the logarithm of n vehicles' mean car time, from the sums of their means and variances."""
    return total_variance * (1 + SHARED_ERROR * (n - 1)) / total_s**2
