"""The method `spread`, for several lanes and a block of cycles at a time. It follows `SpreadSpeed.estimate`.

The likelihoods before each cycle's posterior, and the gaps after it, are worked out in arrays. The posterior itself
goes row by row, since its prior depends on what the lane has learnt, which is forgotten too slowly for `run_filter`.
"""

import struct
from bisect import bisect
from collections.abc import Iterator, Sequence
from itertools import chain, islice
from math import exp, log
from typing import NamedTuple

import numpy as np

from agent.analysis.blocks.error_function import erfc
from agent.analysis.blocks.figures import METHOD_BITS, Estimates
from agent.analysis.blocks.grid import Array, Block
from agent.config.schema import SPREAD_KNOTS_KMH
from agent.estimation.speed import spread
from agent.estimation.speed.spread import GRID, LOG_SIGMAS, NEGLIGIBLE, PRIOR_DEVIATION, SpreadSpeed

ROWS_AT_ONCE = 1024
"""The tables have a column for each deviation, so they are made for fewer rows than a block has."""

_, _SCALES, _HALF_VARIANCES = np.array(GRID).T
_POINTS = list(enumerate(LOG_SIGMAS))
_SIDES = [(_POINTS[middle:], _POINTS[:middle][::-1]) for middle in range(len(_POINTS) + 1)]


class _Accounts(NamedTuple):
    """Holds the ways to explain some cycles' counts, cycle after cycle, each with more stragglers than the last."""

    row: Array
    place: Array
    """This is 0 for a cycle's account with no straggler, 1 for that with one, and 2 for that with more."""
    stragglers: Array
    stream_kmh: Array
    slowest: Array
    """This is the index of the class that the stragglers are in."""
    low_kmh: Array
    high_kmh: Array


def estimate_spreads(block: Block, lanes: Sequence[SpreadSpeed]) -> Estimates:
    """Take a block of these lanes alone."""
    found = Estimates.unknown(block.count.shape)
    has_speed = ~np.isnan(block.time_mean_kmh)
    found.method[has_speed] = METHOD_BITS["spread"]
    found.speed[:] = block.time_mean_kmh  # That of one vehicle is exact.
    priors = np.full((3, *has_speed.shape), np.nan)
    for number, lane in enumerate(lanes):
        cycles = has_speed[:, number]
        priors[:, cycles, number] = _priors(lane, block.time_mean_kmh[cycles, number])
    all_cycles, all_numbers = np.nonzero(has_speed & (block.count > 1))
    for first in range(0, len(all_cycles), ROWS_AT_ONCE):
        rows = all_cycles[first : first + ROWS_AT_ONCE], all_numbers[first : first + ROWS_AT_ONCE]
        n, vt = block.count[rows], block.time_mean_kmh[rows]
        uppers_kmh, counts = _classes([interval.below for interval in block.intervals[rows].tolist()], n)
        accounts = _accounts(n, vt, uppers_kmh, counts)
        own_lanes = map(lanes.__getitem__, rows[1].tolist())
        posteriors = _weigh(own_lanes, n, priors[:, *rows], accounts, uppers_kmh, counts)
        found.speed[:, *rows] = _speeds(n, vt, accounts, *posteriors)
    return found


def _priors(lane: SpreadSpeed, vt: Array) -> tuple[Array, Array, Array]:
    """Return the usual deviation at each speed, how free the flow is, and the variance that a change of speed adds."""
    speeds_kmh = np.concatenate([[lane.previous_kmh] if lane.previous_kmh else vt[:1], vt])
    if len(vt):
        lane.previous_kmh = float(vt[-1])
    usual = np.interp(vt * lane.to_knots, SPREAD_KNOTS_KMH, lane.model.deviation)
    freedom = np.interp(vt * lane.to_knots, SPREAD_KNOTS_KMH, (0.0, 0.0, 1.0, 1.0))
    return usual, freedom, (spread.CHANGE_WEIGHT * np.log(vt / speeds_kmh[:-1])) ** 2


def _classes(belows: list[tuple[tuple[float, int], ...]], n: Array) -> tuple[Array, Array]:
    """Return each row's classes' upper speeds and counts. A row that has fewer begins with empty ones at 0 km/h."""
    sizes = np.fromiter(map(len, belows), int, len(belows))
    table = np.zeros((len(n), sizes.max(), 2))
    given = np.fromiter(chain.from_iterable(chain.from_iterable(belows)), float)
    table[np.arange(sizes.max())[::-1] < sizes[:, None]] = given.reshape(-1, 2)
    uppers_kmh = np.column_stack([table[..., 0], np.full(len(n), np.inf)])
    return uppers_kmh, np.diff(np.column_stack([table[..., 1], n]), prepend=0.0)


def _accounts(n: Array, vt: Array, uppers_kmh: Array, counts: Array) -> _Accounts:
    rows, first = np.arange(len(n)), np.argmax(counts > 0, axis=1)
    low = np.maximum(spread.STRAGGLERS_FROM * vt, np.where(first, uppers_kmh[rows, first - 1], 0.0))
    high = np.minimum(spread.STRAGGLERS_TO * vt, uppers_kmh[rows, first])
    slowest, most = counts[rows, first], np.where(low < high, spread.MOST_STRAGGLERS * n, 0.0)
    row, place = np.nonzero(np.column_stack([np.ones(len(n), bool), most >= 1, (most >= slowest) & (slowest > 1)]))
    k = np.where(place < 2, place, slowest[row])
    n, vt, low, high = n[row], vt[row], low[row], high[row]
    return _Accounts(
        row, place, k, np.where(k, (n * vt - k * np.sqrt(low * high)) / (n - k), vt), first[row], low, high
    )


def _log_likelihoods(accounts: _Accounts, uppers_kmh: Array, counts: Array, power: Array) -> Array:
    """Return the logarithm of the likelihood of each account's stream, at each deviation of the grid."""
    counts = counts[accounts.row]
    counts[np.arange(len(counts)), accounts.slowest] -= accounts.stragglers
    *slower, fastest = (power[:, None] * counts).T[..., None]
    edges = np.log(uppers_kmh[accounts.row, :-1].T / accounts.stream_kmh)[..., None]
    total, below = np.zeros((2, len(counts), len(GRID)))
    for edge, count in zip(edges, slower, strict=True):
        share = 0.5 * erfc(-(edge + _HALF_VARIANCES) * _SCALES)
        total += count * np.log(share - below + 1e-12)
        below = share
    return total + fastest * np.log(1.000000000001 - below)


def _weigh(
    lanes: Iterator[SpreadSpeed], n: Array, priors: Array, accounts: _Accounts, uppers_kmh: Array, counts: Array
) -> Array:
    """Teach each row to its lane. Return each account's weight, and its log deviation's mean and variance."""
    power = np.minimum(spread.MOST_EVIDENCE / n, 1.0)[accounts.row]
    tables = struct.iter_unpack(f"{len(GRID)}d", _log_likelihoods(accounts, uppers_kmh, counts, power).tobytes())
    # The odds of k stragglers are (the lane's share of them, times their class's part of that) ** k, times the ways
    # to pick them. There are as many ways as the class has vehicles to pick one, and there is one way to pick all.
    part = np.log(accounts.high_kmh / accounts.low_kmh) / log(spread.STRAGGLERS_TO / spread.STRAGGLERS_FROM)
    ways = np.where(accounts.place == 1, counts[accounts.row, accounts.slowest], 1.0)
    exponent = power * accounts.stragglers
    odds = np.array([accounts.stragglers, exponent, exponent * np.log(part) + power * np.log(ways)])
    others = zip(*odds[:, accounts.place > 0].tolist(), strict=True)
    given = n.astype(float).tolist(), (np.bincount(accounts.row) - 1).tolist(), *priors.tolist()
    found: list[float] = []
    for lane, vehicles, more, usual, freedom, change in zip(lanes, *given, strict=True):
        usual *= exp(freedom * lane.log_width)
        log_prior = 0.5 * log(usual * usual + change)
        table = next(tables)
        plain_weight, plain_log_sigma, _ = stream = _posterior(table, log_prior)
        found += stream
        total, stragglers = plain_weight, 0.0
        for k, times, log_odds in islice(others, more) if more else ():
            if (own_table := next(tables)) != table:  # With no speed classes, they are all the same.
                table, stream = own_table, _posterior(own_table, log_prior)
            weight = stream[0] * exp(times * log(lane.straggler_share) + log_odds)
            found += weight, stream[1], stream[2]
            total += weight
            stragglers += weight * k
        lane.learn(vehicles, stragglers / total, freedom * plain_weight / total * (plain_log_sigma - log_prior))
    return np.fromiter(found, float, len(found)).reshape(-1, 3).T


def _posterior(log_likelihoods: Sequence[float], log_prior: float) -> tuple[float, float, float]:
    """This is `_stream`, with the likelihoods at hand."""
    total = first = second = 0.0
    for side in _SIDES[bisect(LOG_SIGMAS, log_prior)]:
        for index, log_sigma in side:
            z = (log_sigma - log_prior) / PRIOR_DEVIATION
            weight = exp(log_likelihoods[index] - 0.5 * z * z)
            if weight < 1e-280:
                weight += 1e-300 / (1 + z * z)
            if weight < NEGLIGIBLE * total:
                break
            total += weight
            weight *= log_sigma
            first += weight
            second += weight * log_sigma
    mean = first / total
    return total, mean, second / total - mean * mean


def _speeds(n: Array, vt: Array, accounts: _Accounts, weight: Array, log_sigma: Array, variance: Array) -> Array:
    weights, log_gaps, deviations = table = np.zeros((3, 3, len(n)))
    table[:, accounts.place, accounts.row] = weight, *_log_gaps(n, vt, accounts, log_sigma, variance.clip(min=0.0))
    total = weights.sum(axis=0)
    gap, largest, least = (_gap(weights, log_gaps, deviations, share * total) for share in (0.5, 0.975, 0.025))
    return vt * np.exp(-np.array([gap, np.maximum(largest, gap), np.minimum(least, gap)]))


def _log_gaps(n: Array, vt: Array, accounts: _Accounts, log_sigma: Array, variance: Array) -> tuple[Array, Array]:
    """Return the logarithm of each account's gap, and the deviation of that."""
    n, vt, k, low, high = n[accounts.row], vt[accounts.row], accounts.stragglers, accounts.low_kmh, accounts.high_kmh
    span = np.log(high / low)
    mean_pace = (1 / low - 1 / high) / span
    pace = mean_pace + (1 / np.sqrt(low * high) - mean_pace) / k
    theirs = np.where(k, np.log(vt * ((n - k) / accounts.stream_kmh + k * pace) / n), 0.0)
    their_deviation = np.where(k, theirs * span * spread.STRAGGLERS_DEVIATION / np.sqrt(k), 0.0)
    streams = np.exp(2 * log_sigma) * (n - k - 1) / n
    deviation = np.hypot(their_deviation, streams * spread.gap_deviation(variance, n - k))
    return np.log(theirs + streams), deviation / (theirs + streams)


def _gap(weights: Array, log_gaps: Array, deviations: Array, weight: Array) -> Array:
    """Return the gap below which so much weight lies. The first three have a row for each place of an account."""
    left = np.array([weight, weight - weights[0], weight - weights[0] - weights[1]])
    chosen = np.argmax(left <= weights, axis=0), np.arange(len(weight))
    levels, of_row = np.unique(left[chosen] / weights[chosen], return_inverse=True)
    scores = np.fromiter(map(spread.normal_score, levels.tolist()), float)[of_row]
    return np.minimum(np.exp(log_gaps[chosen] + scores * deviations[chosen]), spread.LARGEST_GAP)
