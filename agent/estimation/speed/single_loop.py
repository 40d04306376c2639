"""What the single-loop methods have in common: an effective length, and Li's filter for forecasts and fallbacks."""

import math

from agent.config.schema import Lane
from agent.estimation.health.sensitivity import SensitivityTest
from agent.estimation.speed.effective_length import EffectiveLengths
from agent.estimation.speed.li_filter import RecursiveSpeed, classical_kmh
from agent.estimation.speed.method import Beside, Estimate, SpeedMethod
from agent.estimation.speed.quantiles import Z
from agent.estimation.state import SingleLoopState, SpeedState
from agent.estimation.tally import SpeedSums, Tally
from agent.summary.model import Flag, Speed

STALE_WIDENING = 0.1
"""A speed's interval widens by this share for each cycle that the speed is carried over."""
MOST_STALE_CYCLES = 20
NO_TIME_S = 1e-6


class SingleLoopMethod(SpeedMethod):
    """A method that turns occupancy or on-times into a speed. A subclass writes `own_speed`."""

    def __init__(self, lane: Lane, cycle_s: float, *, feeds_a_blend: bool = False) -> None:
        super().__init__(lane, cycle_s)
        self.lengths = EffectiveLengths(lane, cycle_s)
        self.sensitivity = SensitivityTest()
        self.li_filter = RecursiveSpeed(lane.forgetting, lane.diffusion)
        self.classical: float | None = None
        """The closing cycle's classical speed for each metre of effective length, if it measured anything."""
        self.latest: Speed | None = None
        self.stale_cycles = 0
        """The last speed that `own_speed` gave, and how many cycles ago that was."""

    def filter_cycle(self, tally: Tally, on_time_s: float) -> float | None:
        """Run the method's own filters over a cycle. Return how long a car took to pass, if they can tell."""
        return None

    def own_speed(self, tally: Tally, length_m: float, beside: Beside) -> Speed | None:
        """Return the speed of a cycle that has vehicles, or None to fall back on an earlier one or on Li's filter."""
        raise NotImplementedError

    def update(self, tally: Tally) -> float | None:
        count, on_time_s = tally.on_time_count, tally.on_time_s if tally.on_time_s >= NO_TIME_S else 0.0
        self.classical = classical_kmh(count, on_time_s, 1.0)
        self.li_filter.update(count, self.classical)
        car_time_s = self.filter_cycle(tally, on_time_s)
        if count > tally.filtered > 0 or tally.cover.has_queue or (tally.flags and Flag.FAILED in tally.flags):
            self.learn_nothing()
        else:
            self.learn(count, on_time_s, car_time_s, tally.occupancy)
        self.stale_cycles += 1
        return None

    def learn(self, count: int, on_time_s: float, car_time_s: float | None, occupancy: float | None) -> None:
        """Take a cycle that may teach the lane's lengths."""
        self.lengths.learn(count, on_time_s, car_time_s, occupancy)
        if car_time_s and self.lengths.is_flowing:
            self.sensitivity.add(count, car_time_s)

    def learn_nothing(self) -> None:
        """Take a cycle that must not, such as one of a queue or of a failed loop."""
        self.lengths.is_light = self.lengths.is_flowing = False

    def estimate(self, tally: Tally, speeds: SpeedSums, hour: float, beside: Beside) -> Estimate:
        if not tally.count:
            return Estimate()
        length_m, name = self.lengths.effective_m(hour), self.name
        if speed := self.own_speed(tally, length_m, beside):
            self.latest, self.stale_cycles = speed, 0
        elif self.latest and not self.classical:
            speed = self._carried_over(self.latest)
        else:
            speed, name = self.li_filter.estimate(length_m), "recursive"
            if speed and self.name != name and not self.lane.has_fitted_length:
                speed = self._with_doubt(speed)
        forecast = self.li_filter.forecast(tally.count, length_m)
        return self.flagged(speed, name, forecast, is_stale=self.classical is None)

    def amend(self, tally: Tally, speeds: SpeedSums, first: Estimate) -> Estimate:
        """A filter that runs on whole cycles cannot go back, so only a cycle that had no speed gets a new one."""
        if first.speed or not (tally.cover.seconds and tally.count):
            return first
        return self.flagged(tally.cover.speed(self.lengths.doubt), "moments", first.forecast)

    def flagged(self, speed: Speed | None, name: str, forecast: Speed | None, *, is_stale: bool = False) -> Estimate:
        """Make an estimate of a speed that the method with this name gave."""
        if speed is None:
            return Estimate()
        flags: tuple[Flag, ...] = (Flag.FALLBACK,) if is_stale or name != self.name else ()
        return Estimate(speed, name, (*flags, Flag.LEARNING) if self.lengths.is_learning else flags, forecast)

    def save(self, state: SpeedState) -> None:
        state.loop = SingleLoopState(self.lengths.save(), recursive=self.li_filter.save())
        state.loop.sensitivity = self.sensitivity.save()

    def restore(self, state: SpeedState) -> None:
        if state.loop:
            self.lengths.restore(state.loop.lengths)
            if state.loop.sensitivity:
                self.sensitivity.restore(state.loop.sensitivity)
            if state.loop.recursive:
                self.li_filter.restore(state.loop.recursive)

    def _with_doubt(self, speed: Speed) -> Speed:
        """Widen an interval that takes the length as known."""
        if not (speed.low_kmh and speed.high_kmh):
            return speed
        kmh, (below, above) = speed.kmh, self.lengths.doubt
        low = math.hypot(math.log(speed.low_kmh / kmh), Z * below)
        high = math.hypot(math.log(speed.high_kmh / kmh), Z * above)
        return Speed(kmh, kmh / math.exp(low), kmh * math.exp(high))

    def _carried_over(self, speed: Speed) -> Speed | None:
        if self.stale_cycles > MOST_STALE_CYCLES or not (speed.low_kmh and speed.high_kmh):
            return None
        widening = 1 + STALE_WIDENING * self.stale_cycles
        return Speed(speed.kmh, speed.low_kmh / widening, speed.high_kmh * widening)
