"""The filters of a single loop's counts and occupancy, for several lanes and a block of cycles at a time."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from agent.analysis.blocks.grid import Array
from agent.analysis.blocks.recurrence import Latest, run_filter
from agent.estimation.speed import car_time, quantiles
from agent.estimation.speed.li_filter import FIRST_ALPHA, FIRST_MU


class LiFilters:
    """Stands for each lane's `RecursiveSpeed`."""

    def __init__(self, forgetting: Sequence[float], diffusion: Sequence[float]) -> None:
        self._delta, self._gamma = np.array(forgetting), np.array(diffusion)
        self._states = np.outer([FIRST_ALPHA, FIRST_MU], np.ones(len(forgetting)))
        """These are as of each lane's last measurement."""
        self._alpha = self._mu = np.empty(0)

    def update(self, latest: Latest, count: Array, classical: Array) -> None:
        """Take the measured rows of a block."""
        lanes = latest.lanes
        given = self._delta[lanes] ** latest.steps, count * self._gamma[lanes], classical
        found = run_filter(_li_step, self._states, lanes, *given) if len(lanes) else np.empty((2, 0))
        states = latest.carried(found, self._states)
        self._states, self._alpha, self._mu = states[:, -1], states[0] * self._delta**latest.age, states[1]

    @property
    def mean(self) -> Array:
        return np.where(self._alpha >= 1, self._mu, np.nan)

    def forecast(self, next_count: Array, scale: Array) -> Array:
        prior, evidence = self._delta * self._alpha, next_count * self._gamma
        is_known = np.minimum(prior, evidence) >= quantiles.SMALLEST_SHAPE
        evidence = evidence[is_known]
        (a1, a2, a3, a4, a5), (b1, b2, b3, b4, b5) = _log_cumulants(prior[is_known]), _log_cumulants(evidence)
        low, high = quantiles.interval_from(a1 - b1, a2 + b2, a3 - b3, a4 + b4, a5 - b5)
        mu, forecast = (scale * self._mu)[is_known], np.full((3, *prior.shape), np.nan)
        forecast[:, is_known] = mu * evidence / (evidence - 1), mu * low, mu * high
        return forecast


def _li_step(alpha: Array, mu: Array, forgetting: Array, evidence: Array, classical: Array) -> tuple[Array, Array]:
    prior = alpha * forgetting
    alpha = prior + evidence
    theta = prior / alpha
    return alpha, 1 / (theta / mu + (1 - theta) / classical)


def _log_cumulants(shapes: Array) -> Array:
    cumulants, all_steps = np.array(quantiles.asymptotic_cumulants(shapes)), np.ceil(quantiles.ASYMPTOTIC_FROM - shapes)
    for steps in range(1, int(all_steps.max(initial=0)) + 1):
        small = shapes[all_steps == steps]
        cumulants[:, all_steps == steps] = quantiles.stepped_cumulants(small, steps, np.log1p(steps / small))
    return cumulants


class CarTimeFilters:
    """Stands for each lane's `IntervalFilter`."""

    def __init__(self, lanes: int, cycle_s: float) -> None:
        self._cycles = cycle_s / 30
        self._states = np.outer([np.log(car_time.FREE_CAR_TIME_S), car_time.UNKNOWN_VARIANCE], np.ones(lanes))

    def update(self, latest: Latest, count: Array, on_time_s: Array) -> tuple[Array, Array]:
        """Take the measured rows of a block. Return their car times, and the variances of the logarithms of those."""
        if not len(count):
            return np.empty(0), np.empty(0)
        counts, of_row = np.unique(count, return_inverse=True)
        explanations = np.array([_explanations(each) for each in counts.tolist()]).T.take(of_row, axis=-1)
        log_on_time = np.log(np.maximum(on_time_s / count, car_time.SHORTEST_ON_TIME_S))
        given = log_on_time, latest.steps * self._cycles, explanations
        found = run_filter(_belief_step, self._states, latest.lanes, *given)
        self._states = latest.carried(found[:2], self._states)[:, -1]
        return np.exp(found[2]), found[3]


@lru_cache(maxsize=128)
def _explanations(count: int) -> list[car_time.Explanation]:
    """Here the vehicles' own variance includes the jump's. The last is a jump, whose probability varies."""
    steady, (length, length_variance, own) = car_time.explanations_of(count)
    jumped = np.nan, length, length_variance, car_time.JUMP_VARIANCE, own
    return [(*each[:4], each[3] + each[4]) for each in (*steady, jumped)]


def _belief_step(mean: Array, variance: Array, log_on_time: Array, elapsed: Array, explanations: Array) -> list[Array]:
    """Return the new belief's mean and variance, and then those of the vehicles' own car time."""
    (probability, length, length_variance), added = explanations[:3], explanations[3:]
    slowness = np.square(np.minimum(np.exp(mean) / car_time.FREE_CAR_TIME_S, car_time.SLOWEST_RATIO))
    drift = elapsed * (car_time.FREE_DRIFT + car_time.SLOW_DRIFT * slowness * slowness)
    probability[-1] = np.minimum(car_time.JUMP_CHANCE * slowness * elapsed, car_time.MOST_JUMP_CHANCE)
    priors = np.minimum(variance + drift, car_time.UNKNOWN_VARIANCE) + added  # Of the stream, and of the vehicles.
    surprise, spread = log_on_time - mean - length, priors[1] + length_variance
    pull = surprise / spread
    weight = probability * np.exp(-0.5 * pull * surprise) / np.sqrt(spread) + car_time.TINY_WEIGHT
    total, weighted, bend = np.add.reduce(weight), weight * priors, pull * pull - np.reciprocal(spread)
    shifts = np.add.reduce(weighted * pull, 1) / total
    means, variances = mean + shifts, np.add.reduce(weighted + weighted * priors * bend, 1) / total - shifts * shifts
    return [means[0], variances[0], means[1], variances[1]]
