"""Speed from count and occupancy, as a blend of filters whose weights depend on the occupancy.

Light traffic needs heavy smoothing and dense traffic little, the effective length changes with occupancy, and the
lanes beside see the same waves with other noise. `loopside calibrate` fits the weights.
"""

from math import exp, hypot, log, sqrt

from msgspec import Struct

from agent.config.schema import BLEND_KNOTS_PCT, Blend, BlendWeights, Lane
from agent.estimation.speed.car_time import IntervalFilter
from agent.estimation.speed.curves import at, place
from agent.estimation.speed.effective_length import FITTED_DOUBT
from agent.estimation.speed.li_filter import RecursiveSpeed, classical_kmh
from agent.estimation.speed.light_traffic import LightTraffic
from agent.estimation.speed.method import Beside
from agent.estimation.speed.quantiles import Z
from agent.estimation.speed.single_loop import SingleLoopMethod
from agent.estimation.state import BlendState, SpeedState
from agent.estimation.tally import Tally
from agent.summary.model import Flag, Speed

FAST_FORGETTING, SLOW_FORGETTING = 0.15, 0.7
BLEND_DIFFUSION = 15.0
"""It has no bearing on a filter's mean, only on how soon an idle filter counts as having forgotten."""
LOWEST_SHARE = 0.1
"""Of the speed, for the interval's lower end."""
FURTHEST = 2.5
"""A blend stays within this factor of the filters it blends, whatever traffic its weights never met."""
DENSE_DOUBT = 0.8
"""Dense traffic makes vehicles merge and lengths seem longer, so the doubt above grows by this times the occupancy."""


class Inputs(Struct, frozen=True):
    """Speeds are in km/h for each metre of effective length."""

    occupancy_pct: float
    robust: float
    fast: float
    slow: float
    robust_variance: float
    """Of its logarithm."""

    def constant(self, fitted_range: tuple[float, ...]) -> float:
        """1, but outside the speeds that were fitted it follows the filters, so a first queue or a new limit shows."""
        level = max(self.robust, self.fast)  # Lorries only ever make a filter read low.
        return level / min(max(level, fitted_range[0]), fitted_range[1])


class BlendFilters:
    __slots__ = ("_fast", "_slow", "robust")

    def __init__(self, cycle_s: float) -> None:
        self.robust = IntervalFilter(cycle_s)
        self._fast = RecursiveSpeed(FAST_FORGETTING, BLEND_DIFFUSION)
        self._slow = RecursiveSpeed(SLOW_FORGETTING, BLEND_DIFFUSION)

    @property
    def fast(self) -> float | None:
        """What the lanes beside use. It outlasts an empty cycle or two."""
        return self._fast.mean or self._slow.mean

    def update(self, count: int, on_time_s: float, occupancy: float | None) -> Inputs | None:
        """Call for every cycle. None if it measured nothing."""
        classical = classical_kmh(count, on_time_s, 1.0)
        self._fast.update(count, classical)
        self._slow.update(count, classical)
        car = self.robust.add(count, on_time_s)
        fast, slow = self._fast.mean, self._slow.mean
        if car is None or fast is None or slow is None:
            return None
        return Inputs(100 * (occupancy or 0.0), 3.6 / car[0], fast, slow, car[1])

    def save(self) -> BlendState:
        return BlendState(self.robust.save(), self._fast.save(), self._slow.save())

    def restore(self, state: BlendState) -> None:
        self.robust.restore(state.robust)
        self._fast.restore(state.fast)
        self._slow.restore(state.slow)


class OccupancyBlend(SingleLoopMethod):
    name = "blend"

    def __init__(self, lane: Lane, cycle_s: float, *, feeds_a_blend: bool = False) -> None:
        """`feeds_a_blend` says that this lane or one beside it has fitted weights, which need all the filters."""
        super().__init__(lane, cycle_s)
        self._filters, self._feeds_a_blend = BlendFilters(cycle_s), feeds_a_blend
        self._inputs: Inputs | None = None
        self._car: tuple[float, float] | None = None
        """The closing cycle's car time, and the variance of its logarithm."""
        self._light = LightTraffic()

    def update(self, tally: Tally) -> float | None:
        super().update(tally)
        return None if tally.flags and Flag.FAILED in tally.flags else self._filters.fast

    def learn(self, count: int, on_time_s: float, car_time_s: float | None, occupancy: float | None) -> None:
        SingleLoopMethod.learn(self, count, on_time_s, car_time_s, occupancy)  # super() takes as long as the rest.
        lengths = self.lengths
        if lengths.light_kmh and lengths.is_flowing and car_time_s:
            self._light.add(count, 3.6 * lengths.car_m / car_time_s / lengths.light_kmh)

    def filter_cycle(self, tally: Tally, on_time_s: float) -> float | None:
        if self._feeds_a_blend:
            self._inputs = inputs = self._filters.update(tally.on_time_count, on_time_s, tally.occupancy)
            self._car = (3.6 / inputs.robust, inputs.robust_variance) if inputs else None
        else:
            self._car = self._filters.robust.add(tally.on_time_count, on_time_s)
        return self._car[0] if self._car else None

    def own_speed(self, tally: Tally, length_m: float, beside: Beside) -> Speed | None:
        if self._inputs and (model := self.lane.blend):
            known = [speed for name in model.lanes_beside if (speed := beside.get(name))]
            neighbours = sum(known) / len(known) if known and len(known) == len(model.lanes_beside) else None
            length_m = length_m if model.uses_daily_length else self.lane.effective_length_m
            return blended(model, length_m, self._inputs, neighbours)
        if self._car and self.classical:
            speeds_kmh = length_m * (self.li_filter.mean or self.classical), length_m * self.classical
            return self.unfitted(tally.on_time_count, tally.occupancy or 0.0, *self._car, *speeds_kmh)
        return None

    def save(self, state: SpeedState) -> None:
        super().save(state)
        if state.loop:
            state.loop.blend_filters = self._filters.save()
            state.loop.blend_filters.light_level = self._light.level

    def restore(self, state: SpeedState) -> None:
        super().restore(state)
        if state.loop and state.loop.blend_filters:
            self._filters.restore(state.loop.blend_filters)
            self._light.level = state.loop.blend_filters.light_level

    def unfitted(
        self, count: int, occupancy: float, car_time_s: float, variance: float, smooth_kmh: float, classical_kmh: float
    ) -> Speed:
        """With nothing fitted, nothing says whether lorries or noise disturb this loop more, so both count alike."""
        lengths = self.lengths
        robust_kmh = 3.6 * lengths.car_m / car_time_s
        half_apart = log(robust_kmh / smooth_kmh) * 0.5
        variance += half_apart * half_apart
        kmh = sqrt(robust_kmh * smooth_kmh)
        if lengths.light_kmh and lengths.is_flowing:
            highest = lengths.lately if lengths.lately and lengths.lately > occupancy else occupancy
            kmh = self._light.steadied(kmh, robust_kmh, classical_kmh, lengths.light_kmh, count, highest)
        below, above = lengths.doubt
        above += DENSE_DOUBT * occupancy
        return Speed(kmh, kmh / exp(Z * sqrt(variance + below * below)), kmh * exp(Z * sqrt(variance + above * above)))


def blended(model: Blend, length_m: float, inputs: Inputs, neighbours: float | None) -> Speed:
    """A faulty loop beside this one cannot take the speed outside the interval that this lane alone gives."""
    where = place(inputs.occupancy_pct, BLEND_KNOTS_PCT)
    constant, filters = inputs.constant(model.fitted_range), (inputs.robust, inputs.fast, inputs.slow)
    unit = _weighted(model.alone, where, inputs, constant, 0.0)
    kmh = length_m * min(max(unit, min(filters) / FURTHEST), max(filters) * FURTHEST)
    low_kmh, high_kmh = _interval(model.alone, where, kmh)
    if model.together and neighbours:
        kmh = min(max(length_m * _weighted(model.together, where, inputs, constant, neighbours), low_kmh), high_kmh)
        low_kmh, high_kmh = _interval(model.together, where, kmh)
    return Speed(kmh, low_kmh, high_kmh)


def _weighted(
    weights: BlendWeights, where: tuple[int, float], inputs: Inputs, constant: float, neighbours: float
) -> float:
    return (
        at(weights.robust, *where) * inputs.robust
        + at(weights.fast, *where) * inputs.fast
        + at(weights.slow, *where) * inputs.slow
        + at(weights.constant, *where) * constant
        + at(weights.neighbours, *where) * neighbours
    )


def _interval(weights: BlendWeights, where: tuple[int, float], kmh: float) -> tuple[float, float]:
    """The margins are in km/h, since from day to day the errors keep their size better than their share."""
    drift_kmh = Z * FITTED_DOUBT * kmh
    below_kmh, above_kmh = (hypot(at(ends, *where), drift_kmh) for ends in (weights.below_kmh, weights.above_kmh))
    return max(kmh - below_kmh, LOWEST_SHARE * kmh), kmh + above_kmh
