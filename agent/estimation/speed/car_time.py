"""Tells a long vehicle from a slow one.

An on-time is an effective length over a speed. Lengths cluster tightly around a car's with a long tail of lorries, and
speeds change little from one vehicle to the next. The filter tracks the *car time*: how long an ordinary car would
cover the loop at the stream's speed. That needs no length, and speed is a car's effective length over it.

Belief about the logarithm of the car time is one normal distribution. Each observation is explained in several ways
(a car, a van, a lorry, a jump in the stream's speed, one vehicle out of step), each gives a Kalman update, and their
weighted mixture is matched by a normal again. docs/reference/methods.md says where the constants come from.
"""

from functools import lru_cache
from math import exp, log, sqrt

from agent.config.schema import VehicleMix
from agent.estimation.state import NEVER_S, BeliefState, IntervalFilterState, VehicleFilterState

GENERAL_MIX = VehicleMix(share=(0.76, 0.16, 0.08), relative_length=(1.0, 1.16, 2.1), deviation=(0.06, 0.14, 0.38))
SHORTEST_ON_TIME_S = 0.02
FREE_CAR_TIME_S = 0.3
"""About 72 km/h. The stream is less steady the more the car time exceeds this."""
QUEUE_CAR_TIME_S, QUEUE_VARIANCE = 1.3, 0.15
"""The belief about the vehicle behind one that crawled or stood on the loop: about 18 km/h."""
FAR = 0.4
"""A surprise, in the logarithm of the on-time, that no car or van explains."""
TOO_SHORT_VEHICLES = 1000.0
STOP_AND_GO_S, STOP_AND_GO_DRIFT = 600.0, 0.02
_LOG_UNHINDERED = log(1.15 * FREE_CAR_TIME_S)
RUN_DISCOUNT, LONGEST_RUN = 0.5, 20
"""Lorries travel together, so one after another is less odd than chance would make it."""
LONG_SHARE, EXTRA_LENGTH = 0.04, 1.1
"""For intervals: how many vehicles are long, and by how many car lengths."""
FREE_DRIFT, SLOW_DRIFT, JUMP_CHANCE = 0.0001, 0.0002, 0.001
"""For intervals, in 30 s: the variance that any stream and a slow one gain, and the chance that a free one jumps."""
MOST_JUMP_CHANCE, JUMP_VARIANCE = 0.5, 0.25
SLOWEST_RATIO = 5.0
UNKNOWN_VARIANCE = 1.0
"""The variance of a belief that knows nothing."""
TINY_WEIGHT = 1e-200

Explanation = tuple[float, float, float, float, float]
"""Its probability; the mean and variance of log length; the variance of a jump; and that of the own speed."""


class _Belief:
    __slots__ = ("mean", "variance")

    def __init__(self) -> None:
        self.mean, self.variance = log(FREE_CAR_TIME_S), UNKNOWN_VARIANCE

    def slowness(self) -> float:
        """The square of the car time over a free car's, up to a limit."""
        ratio = exp(self.mean) / FREE_CAR_TIME_S
        return ratio * ratio if ratio < SLOWEST_RATIO else SLOWEST_RATIO * SLOWEST_RATIO

    def update(self, on_time_s: float, drift: float, explanations: tuple[Explanation, ...]) -> tuple[float, float]:
        """The mean and variance of the logarithm of the observed vehicles' own car time."""
        prior = self.variance + drift
        if prior > UNKNOWN_VARIANCE:
            prior = UNKNOWN_VARIANCE
        surprise = log(on_time_s if on_time_s > SHORTEST_ON_TIME_S else SHORTEST_ON_TIME_S) - self.mean
        total = shift = shift_squared = own_shift = own_squared = 0.0
        for probability, length, length_variance, jump, own in explanations:
            stream = prior + jump
            vehicles = stream + own
            precision = 1.0 / (vehicles + length_variance)
            unexplained = surprise - length
            pull = unexplained * precision
            weight = probability * exp(-0.5 * pull * unexplained) * sqrt(precision) + TINY_WEIGHT
            bend = pull * pull - precision
            total += weight
            weighted = weight * stream
            shift += weighted * pull
            shift_squared += weighted * (1.0 + stream * bend)
            weighted = weight * vehicles
            own_shift += weighted * pull
            own_squared += weighted * (1.0 + vehicles * bend)
        shift /= total
        own_shift /= total
        own_mean = self.mean + own_shift
        self.mean += shift
        self.variance = shift_squared / total - shift * shift
        return own_mean, own_squared / total - own_shift * own_shift

    def save(self) -> BeliefState:
        return BeliefState(mean=self.mean, variance=self.variance)

    def restore(self, state: BeliefState) -> None:
        self.mean = state.mean
        self.variance = state.variance


class VehicleFilter:
    """For a loop that reports each vehicle's on-time."""

    __slots__ = ("_belief", "_kinds", "_latest_s", "_run", "_slow_s", "is_stop_and_go", "too_short")

    def __init__(self, mix: VehicleMix) -> None:
        self._belief = _Belief()
        self._latest_s = self._slow_s = NEVER_S
        self._run = 0
        """How many vehicles in a row have been far too long for a car, or if negative too short."""
        self.is_stop_and_go = self._stops_and_goes()
        """Whether the stream is slow, at a loop on which a vehicle has lately crawled or stood."""
        self.too_short = 0.0
        """The recent share that were too short. Nothing is, if what the filter takes for cars are cars."""
        self._kinds = tuple(
            (share / sum(mix.share), log(length / mix.relative_length[0]), deviation**2)
            for share, length, deviation in zip(mix.share, mix.relative_length, mix.deviation, strict=True)
        )

    def _stops_and_goes(self) -> bool:
        return self._latest_s - self._slow_s < STOP_AND_GO_S and self._belief.mean > _LOG_UNHINDERED

    def add_slow(self, left_s: float) -> None:
        """Take a vehicle that crawled or stood. Its on-time says little of the next, but that the stream is slow."""
        self._belief.mean, self._belief.variance = log(QUEUE_CAR_TIME_S), QUEUE_VARIANCE
        self._latest_s, self._slow_s, self._run = left_s, left_s, 0
        self.is_stop_and_go = self._stops_and_goes()

    def add(self, time_s: float, on_time_s: float) -> tuple[float, float]:
        """The mean and variance of this vehicle's car time."""
        headway_s = abs(time_s - self._latest_s)
        self._latest_s = time_s
        slowness = self._belief.slowness()
        drift = 0.002 + 0.00016 * slowness * slowness + 4e-6 * headway_s
        has_stood_lately = time_s - self._slow_s < STOP_AND_GO_S
        is_stop_and_go = has_stood_lately and self._stops_and_goes()
        if is_stop_and_go:
            drift += STOP_AND_GO_DRIFT
        own = 0.0016 + 0.0003 * (headway_s if headway_s < 6.0 else 6.0)  # A follower keeps its leader's speed.
        (car, _, car_variance), (van, van_length, van_variance), (lorry, lorry_length, lorry_variance) = self._kinds
        jump, jump_variance = 0.0015 * slowness, 0.16
        surprise = log(on_time_s) - self._belief.mean
        if not is_stop_and_go:  # There the stream itself jumps that far.
            self.too_short += ((1.0 if surprise <= -FAR else 0.0) - self.too_short) / TOO_SHORT_VEHICLES
        if -FAR < surprise < FAR:
            self._run = 0
        else:
            # One normal belief forgets that the last few could also have been cars in a new stream, and would take
            # a sudden queue for an endless convoy. So the odds of a jump carry their evidence.
            earlier = min(max(self._run if surprise > 0 else -self._run, 0), LONGEST_RUN)
            self._run = earlier + 1 if surprise > 0 else -earlier - 1
            if earlier:
                jump, jump_variance = jump * max(RUN_DISCOUNT * car / lorry, 1.5) ** earlier, max(0.16, surprise**2)
        explanations = (
            (car, 0.0, car_variance, 0.0, own),
            (van, van_length, van_variance, 0.0, own),
            (lorry, lorry_length, lorry_variance, 0.0, own),
            (jump, 0.0, car_variance, jump_variance, own),
            (0.002, 0.0, car_variance, 0.0, 1.5),
        )
        mean, variance = self._belief.update(on_time_s, drift, explanations)
        self.is_stop_and_go = has_stood_lately and self._stops_and_goes()
        car_time_s = exp(mean + 0.5 * variance)
        return car_time_s, car_time_s * car_time_s * variance

    def save(self) -> VehicleFilterState:
        return VehicleFilterState(self.too_short, self._belief.save(), self._latest_s, self._slow_s, self._run)

    def restore(self, state: VehicleFilterState) -> None:
        self.too_short, self._run = state.too_short, state.run
        self._latest_s, self._slow_s = state.latest_s, state.slow_s
        if state.belief:
            self._belief.restore(state.belief)
        self.is_stop_and_go = self._stops_and_goes()


class IntervalFilter:
    """For a loop that reports only a count and an occupancy. The cycle held no, one or several long vehicles."""

    __slots__ = ("_belief", "_cycles", "_elapsed")

    def __init__(self, cycle_s: float) -> None:
        self._belief = _Belief()
        self._cycles = cycle_s / 30
        self._elapsed = 0.0

    def add(self, count: int, on_time_s: float) -> tuple[float, float] | None:
        """Call for every cycle. Gives its car time, and the variance of the logarithm of that."""
        self._elapsed += self._cycles
        if not (count and on_time_s):
            return None
        slowness = self._belief.slowness()
        drift = self._elapsed * (FREE_DRIFT + SLOW_DRIFT * slowness * slowness)
        jump = JUMP_CHANCE * slowness * self._elapsed
        self._elapsed = 0.0
        steady, (length, length_variance, own) = explanations_of(count)
        jumped = jump if jump < MOST_JUMP_CHANCE else MOST_JUMP_CHANCE, length, length_variance, JUMP_VARIANCE, own
        mean, variance = self._belief.update(on_time_s / count, drift, (*steady, jumped))
        return exp(mean), variance

    def save(self) -> IntervalFilterState:
        return IntervalFilterState(self._belief.save(), self._elapsed)

    def restore(self, state: IntervalFilterState) -> None:
        self._belief.restore(state.belief)
        self._elapsed = state.elapsed


@lru_cache(maxsize=128)
def explanations_of(count: int) -> tuple[tuple[Explanation, ...], tuple[float, float, float]]:
    """Of a cycle in a steady stream. Also its usual log length, that length's variance, and its own speed's."""

    def mean_length(long: float, long_variance: float) -> tuple[float, float]:
        each = EXTRA_LENGTH / count
        mean = 1 + long * each
        return log(mean), (0.008 / count + (0.3 * long + long_variance) * each * each) / (mean * mean)

    own, expected = 0.0006 + 0.0016 / count, LONG_SHARE * count
    none = exp(-expected)
    one = expected * none
    several = 1 - none - one
    steady = (
        (none, *mean_length(0.0, 0.0), 0.0, own),
        (one, *mean_length(1.0, 0.0), 0.0, own),
        (several, *mean_length((expected - one) / several, expected / 2), 0.0, own),
        (0.003, *mean_length(expected, expected), 0.0, 0.5),
    )
    return steady, (*mean_length(expected, expected), own)
