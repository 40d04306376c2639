"""The method `blend`, for several lanes and a block of cycles at a time. It follows `OccupancyBlend`."""

from collections.abc import Mapping, Sequence
from itertools import cycle

import numpy as np

from agent.analysis.blocks.figures import FLAG_BITS, METHOD_BITS, Estimates, has_flag
from agent.analysis.blocks.filters import CarTimeFilters, LiFilters
from agent.analysis.blocks.grid import Array, Block
from agent.analysis.blocks.health import Findings
from agent.analysis.blocks.recurrence import Latest
from agent.config.schema import BLEND_KNOTS_PCT, Blend, BlendWeights
from agent.estimation.site import LaneKey, LocalHours
from agent.estimation.speed import blend
from agent.estimation.speed.effective_length import FITTED_DOUBT
from agent.estimation.speed.quantiles import Z
from agent.estimation.speed.single_loop import MOST_STALE_CYCLES, NO_TIME_S, STALE_WIDENING
from agent.summary.model import Flag, Speed

_NO_SPEED = Speed(np.nan, np.nan, np.nan)


class Blends:
    def __init__(self, methods: Mapping[LaneKey, blend.OccupancyBlend], cycle_s: int, hours: LocalHours | None) -> None:
        self._methods, self._hours = list(methods.values()), hours
        self._numbers = {key: number for number, key in enumerate(methods)}
        lanes = [method.lane for method in self._methods]
        self._li = LiFilters([lane.forgetting for lane in lanes], [lane.diffusion for lane in lanes])
        self._robust = CarTimeFilters(len(lanes), cycle_s)
        self._fast, self._slow = (
            LiFilters([forgetting] * len(lanes), [blend.BLEND_DIFFUSION] * len(lanes))
            for forgetting in (blend.FAST_FORGETTING, blend.SLOW_FORGETTING)
        )
        self._fitted = {key: method.lane.blend for key, method in methods.items() if method.lane.blend}
        self._age = np.zeros(len(lanes), int)
        self._latest_speed = np.full((3, len(lanes)), np.nan)

    def estimate(self, block: Block, health: Findings) -> Estimates:
        """Take a block of these lanes alone, with what the health tests found in it."""
        on_time_s = np.where(block.is_counted & (health.occupied_s >= NO_TIME_S), health.occupied_s, 0.0)
        is_measured = (block.count > 0) & (on_time_s > 0)
        latest, classical = Latest(is_measured, self._age), 3.6 * block.count / on_time_s
        count = block.count[latest.rows]
        for filters in (self._li, self._fast, self._slow) if self._fitted else (self._li,):
            filters.update(latest, count, classical[latest.rows])
        car = np.zeros((2, *is_measured.shape))
        car[:, *latest.rows] = self._robust.update(latest, count, on_time_s[latest.rows])
        found = Estimates.unknown(is_measured.shape)
        filtered = car[0], car[1], np.where(np.isnan(self._li.mean), classical, self._li.mean), classical
        length_m, is_learning, has_changed, own = self._learn(block, health, on_time_s, filtered, found)
        if self._fitted:
            self._put_fitted(own, length_m, health, 3.6 / car[0])

        speed = latest.carried(own[:, *latest.rows], self._latest_speed)
        self._age, self._latest_speed = latest.age[-1], speed[:, -1].copy()
        widening = 1 + STALE_WIDENING * latest.age
        speed[1] /= widening
        speed[2] *= widening

        is_pulse_mode = has_flag(health.flags, Flag.PULSE_MODE)
        has_speed = (block.count > 0) & (latest.age <= MOST_STALE_CYCLES) & ~np.isnan(speed[0]) & ~is_pulse_mode
        found.speed = np.where(has_speed, speed, np.nan)
        found.forecast = self._li.forecast(block.count * has_speed, length_m)
        found.method[has_speed] = METHOD_BITS["blend"]
        found.flags[has_speed & ~is_measured] |= FLAG_BITS[Flag.FALLBACK]
        found.flags[has_speed & is_learning] |= FLAG_BITS[Flag.LEARNING]
        found.flags[has_changed & ~is_pulse_mode] |= FLAG_BITS[Flag.SENSITIVITY_CHANGE]
        return found

    def _learn(
        self, block: Block, health: Findings, on_time_s: Array, filtered: Sequence[Array], found: Estimates
    ) -> tuple[Array, Array, Array, Array]:
        """Give each row to its lane's own method, which learns its lengths from it.

        Return the effective length, whether that is still being learnt, whether the loop's sensitivity has changed,
        and the speed of a lane that has no fitted weights.
        """
        hours = [self._hours(start_s + block.cycle_s / 2) if self._hours else 0.0 for start_s in block.starts_s]
        occupancy = health.occupancy.astype(object)
        occupancy[np.isnan(health.occupancy)] = None
        known = np.repeat(hours, len(self._methods)), health.has_failed, health.is_held, block.count, on_time_s
        rows = zip(cycle(self._methods), *(each.ravel().tolist() for each in (*known, occupancy, *filtered)))
        said: list[float | None] = []
        held = []
        for method, hour, has_failed, is_held, count, total_s, share, car_time_s, variance, smooth, classical in rows:
            lengths, has_changed, speed = method.lengths, method.sensitivity.has_changed, _NO_SPEED
            if has_failed:
                method.learn_nothing()
            else:
                method.learn(count, total_s, car_time_s, share)
            length_m = lengths.effective_m(hour) if method.lane.daily_length else lengths.mean_m
            if car_time_s and not method.lane.blend:
                speed = method.unfitted(count, share, car_time_s, variance, length_m * smooth, length_m * classical)
            said += length_m, lengths.is_learning, has_changed, speed.kmh, speed.low_kmh, speed.high_kmh
            if is_held:
                held.append((lengths.mean_m, *lengths.doubt))
        found.lengths[:, health.is_held] = np.reshape(held, (-1, 3)).T
        figures = np.fromiter(said, float, len(said)).reshape(*occupancy.shape, -1).transpose(2, 0, 1)
        return figures[0], figures[1] > 0, figures[2] > 0, figures[3:]

    def _put_fitted(self, speed: Array, lengths_m: Array, health: Findings, robust: Array) -> None:
        """Replace the speeds of the lanes that have fitted weights."""
        fast, slow = self._fast.mean, self._slow.mean
        offered = np.where(health.has_failed, np.nan, np.where(np.isnan(fast), slow, fast))
        for (station, name), model in self._fitted.items():
            own = self._numbers[station, name]
            beside = [self._numbers.get((station, other), -1) for other in model.lanes_beside]
            neighbours = offered[:, beside].mean(axis=1) if beside and -1 not in beside else None
            constant_m = self._methods[own].lane.effective_length_m
            length_m = lengths_m[:, own] if model.uses_daily_length else constant_m
            filters = np.array([robust[:, own], fast[:, own], slow[:, own]])
            speed[..., own] = _blended(model, length_m, 100 * health.occupancy[:, own], filters, neighbours)


def _blended(model: Blend, length_m: Array | float, percent: Array, filters: Array, neighbours: Array | None) -> Array:
    """`filters` holds the robust, the fast and the slow filter's speeds."""
    level = filters[:2].max(axis=0)
    inputs = [*filters, level / level.clip(model.fitted_range[0], model.fitted_range[1])]

    def at(values: Sequence[float]) -> Array:
        return np.interp(percent, BLEND_KNOTS_PCT, values)

    def weighted(weights: BlendWeights, beside: Array | float) -> Array:
        curves = weights.robust, weights.fast, weights.slow, weights.constant, weights.neighbours
        return np.sum([at(curve) * each for curve, each in zip(curves, [*inputs, beside], strict=True)], axis=0)

    def with_interval(weights: BlendWeights, kmh: Array) -> Array:
        below, above = (np.hypot(at(ends), Z * FITTED_DOUBT * kmh) for ends in (weights.below_kmh, weights.above_kmh))
        return np.array([kmh, np.maximum(kmh - below, blend.LOWEST_SHARE * kmh), kmh + above])

    least, most = filters.min(axis=0) / blend.FURTHEST, filters.max(axis=0) * blend.FURTHEST
    alone = with_interval(model.alone, length_m * weighted(model.alone, 0.0).clip(least, most))
    if not model.together or neighbours is None:
        return alone
    kmh = (length_m * weighted(model.together, neighbours)).clip(alone[1], alone[2])
    return np.where(np.isnan(neighbours), alone, with_interval(model.together, kmh))
