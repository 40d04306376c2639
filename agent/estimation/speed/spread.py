"""Space-mean speed from the time mean and any counts below reference speeds, by a posterior over their spread.

Speeds are a log-normal stream, as in Martínez-Díaz and Pérez (2015), plus a few stragglers far slower than it. One
straggler barely moves the time mean and can take a tenth off the space mean. What is estimated is the *gap*,
ln(time mean / space mean), which for the stream alone is its variance. docs/reference/methods.md has the model.
"""

import math
from bisect import bisect
from math import erfc, exp, log
from statistics import NormalDist

from msgspec import Struct

from agent.config.schema import SPREAD_KNOTS_KMH, Lane, Spread
from agent.estimation.speed.curves import at, place
from agent.estimation.speed.harmonic import Harmonic
from agent.estimation.speed.method import Beside, Estimate, SpeedMethod
from agent.estimation.speed.quantiles import Real
from agent.estimation.state import SpeedState, SpreadState
from agent.estimation.tally import SpeedSums, Tally
from agent.summary.model import Speed

USUAL_FREE_FLOW_KMH = 80.0
"""Of the roads that SPREAD_KNOTS_KMH are meant for."""
PRIOR_DEVIATION = 0.33
"""Of the logarithm of the stream's deviation, about its usual value."""
CHANGE_WEIGHT = 0.25
"""A change of the time mean since the last cycle is a sign that speeds changed within this one too."""
MOST_EVIDENCE = 200
"""Real speeds are not log-normal, so more vehicles than this say no more."""
STRAGGLERS_FROM, STRAGGLERS_TO = 0.1, 0.55
"""Their speeds as shares of the time mean. They are spread evenly over the logarithm."""
MOST_STRAGGLERS = 0.25
LEARNING_RATE, UNLEARNING_RATE = 0.04, 0.001
STRAGGLER_MEMORY_VEHICLES = 10_000.0
LARGEST_GAP = 3.0
NEGLIGIBLE = 0.01
STRAGGLERS_DEVIATION = 0.45
"""Of one straggler's part of the gap, as a share of the logarithmic span of its possible speeds."""

LOG_SIGMAS = [log(0.02) + step * log(50) / 15 for step in range(16)]
GRID = [(value, 1 / (exp(value) * math.sqrt(2)), exp(2 * value) / 2) for value in LOG_SIGMAS]
_SIDES = [(GRID[middle:], GRID[:middle][::-1]) for middle in range(len(GRID) + 1)]
_NORMAL = NormalDist()

Classes = list[tuple[float, int]]
"""Each class's upper speed and its number of vehicles, slowest first. The last has no upper speed."""


class _Account(Struct, frozen=True):
    """One way to explain the counts."""

    weight: float
    stragglers: int
    log_gap: float
    log_gap_deviation: float
    log_sigma: float


class SpreadSpeed:
    """Learns as it runs how wide this lane's free flow is, and how common its stragglers are."""

    def __init__(self, lane: Lane) -> None:
        self.model = lane.spread or Spread()
        self.to_knots = USUAL_FREE_FLOW_KMH / lane.free_flow_kmh if lane.free_flow_kmh else 1.0
        self.previous_kmh: float | None = None
        self.log_width = 0.0
        self._stragglers = 1.0
        self._vehicles = 1 / self.model.straggler_share

    def estimate(self, speeds: SpeedSums) -> Speed:
        n, vt = speeds.count, speeds.time_mean_kmh
        change = log(vt / self.previous_kmh) if self.previous_kmh else 0.0
        self.previous_kmh = vt
        if n == 1:
            return Speed(vt, vt, vt)
        index, share = place(vt * self.to_knots, SPREAD_KNOTS_KMH)
        freedom = (0.0, share, 1.0)[index]  # From a queue at the second knot to free flow at the third.
        usual = at(self.model.deviation, index, share) * exp(freedom * self.log_width)
        log_prior = log(usual * usual + (CHANGE_WEIGHT * change) ** 2) / 2
        accounts = self._accounts(n, vt, _classes(speeds), log_prior)
        total = found = 0.0
        for account in accounts:
            total += account.weight
            found += account.weight * account.stragglers
        self.learn(n, found / total, freedom * accounts[0].weight / total * (accounts[0].log_sigma - log_prior))
        gap, largest, least = _gap(accounts, 0.5 * total), _gap(accounts, 0.975 * total), _gap(accounts, 0.025 * total)
        kmh = vt * exp(-gap)
        return Speed(kmh, vt * exp(-largest) if largest > gap else kmh, vt * exp(-least) if least < gap else kmh)

    def save(self) -> SpreadState:
        return SpreadState(
            log_width=self.log_width,
            stragglers=self._stragglers,
            vehicles=self._vehicles,
            previous_kmh=self.previous_kmh,
        )

    def restore(self, state: SpreadState) -> None:
        self.log_width = state.log_width
        self._stragglers = state.stragglers
        self._vehicles = state.vehicles
        self.previous_kmh = state.previous_kmh

    @property
    def straggler_share(self) -> float:
        return self._stragglers / self._vehicles

    def learn(self, n: float, stragglers: float, wider_by: float) -> None:
        """Take a cycle's vehicles, its likely stragglers, and how much wider than expected its free flow was."""
        log_width = (self.log_width + LEARNING_RATE * wider_by) * (1.0 - UNLEARNING_RATE)
        if -1.0 < log_width < 1.0:
            self.log_width = log_width
        kept = STRAGGLER_MEMORY_VEHICLES / (STRAGGLER_MEMORY_VEHICLES + n)
        self._stragglers = kept * self._stragglers + (1.0 - kept) * 0.1 + stragglers  # Never quite none.
        self._vehicles = kept * self._vehicles + n

    def _accounts(self, n: int, vt: float, classes: Classes, log_prior: float) -> list[_Account]:
        """With no straggler, with one, and with nothing else in the slowest class that has vehicles."""
        power = MOST_EVIDENCE / n if n > MOST_EVIDENCE else 1.0
        weight, log_sigma, variance = _stream(vt, classes, log_prior, power)
        accounts = [_Account(weight, 0, 2 * log_sigma + log((n - 1) / n), gap_deviation(variance, n), log_sigma)]

        first = 0
        while not classes[first][1]:
            first += 1
        if first and classes[first - 1][0] >= STRAGGLERS_TO * vt:
            return accounts
        upper_kmh, slowest = classes[first]
        low = max(STRAGGLERS_FROM * vt, classes[first - 1][0] if first else 0.0)
        high = min(STRAGGLERS_TO * vt, upper_kmh)
        if low >= high:
            return accounts
        span, middle = log(high / low), math.sqrt(low * high)
        rate = self.straggler_share * span / log(STRAGGLERS_TO / STRAGGLERS_FROM)
        for k in (1, slowest) if slowest > 1 else (1,):
            if k > MOST_STRAGGLERS * n:
                break
            rest_kmh = (n * vt - k * middle) / (n - k)
            rest = [*classes[:first], (upper_kmh, slowest - k), *classes[first + 1 :]]
            weight, log_sigma, variance = _stream(rest_kmh, rest, log_prior, power)
            weight *= exp(power * (k * log(rate) + log(math.comb(slowest, k))))
            mean_pace = (1 / low - 1 / high) / span
            pace = mean_pace + (1 / middle - mean_pace) / k  # Near the median of the mean of k paces.
            theirs = log(vt * ((n - k) / rest_kmh + k * pace) / n)
            streams = exp(2 * log_sigma) * (n - k - 1) / n
            deviation = math.hypot(
                theirs * span * STRAGGLERS_DEVIATION / math.sqrt(k), streams * gap_deviation(variance, n - k)
            )
            accounts.append(_Account(weight, k, log(theirs + streams), deviation / (theirs + streams), log_sigma))
        return accounts


class SpreadPosterior(SpeedMethod):
    name = "spread"
    uses_classes = gives_way_to_edie = True

    def __init__(self, lane: Lane, cycle_s: float, *, feeds_a_blend: bool = False) -> None:
        super().__init__(lane, cycle_s)
        self.spread = SpreadSpeed(lane)

    def estimate(self, tally: Tally, speeds: SpeedSums, hour: float, beside: Beside) -> Estimate:
        return Estimate(self.spread.estimate(speeds), self.name) if speeds.count else Estimate()

    def amend(self, tally: Tally, speeds: SpeedSums, first: Estimate) -> Estimate:
        """Only single vehicles come late, so a cycle that had no speed can have their harmonic mean."""
        if first.speed or not speeds.paces:
            return first
        return Estimate(Speed(Harmonic.speed_kmh(speeds)), Harmonic.name)

    def save(self, state: SpeedState) -> None:
        state.spread = self.spread.save()

    def restore(self, state: SpeedState) -> None:
        if state.spread:
            self.spread.restore(state.spread)


def _classes(speeds: SpeedSums) -> Classes:
    classes, counted = [], 0
    for reference_kmh, slower in sorted(speeds.below.items()):
        classes.append((reference_kmh, slower - counted))
        counted = slower
    return [*classes, (math.inf, speeds.count - counted)]


def _stream(vt: float, classes: Classes, log_prior: float, power: float) -> tuple[float, float, float]:
    """The evidence for a log-normal stream, and the posterior mean and variance of the logarithm of its deviation."""
    edges = [(log(upper_kmh / vt), power * count) for upper_kmh, count in classes[:-1]]
    fastest = power * classes[-1][1]
    total = first = second = 0.0
    for side in _SIDES[bisect(LOG_SIGMAS, log_prior)]:  # Outwards from the prior, until nothing more can count.
        for log_sigma, scale, half_variance in side:
            z = (log_sigma - log_prior) / PRIOR_DEVIATION
            log_weight, below = -0.5 * z * z, 0.0
            for edge, count in edges:
                share = 0.5 * erfc(-(edge + half_variance) * scale)
                if count:
                    log_weight += count * log(share - below + 1e-12)
                below = share
            weight = exp(log_weight + fastest * log(1.000000000001 - below)) + 1e-300 / (1 + z * z)
            if weight < NEGLIGIBLE * total:
                break
            total += weight
            first += weight * log_sigma
            second += weight * log_sigma * log_sigma
    mean = first / total
    return total, mean, max(second / total - mean * mean, 0.0)


def gap_deviation(log_sigma_variance: Real, n: Real) -> Real:
    """Of the logarithm of the gap: doubt about the stream's spread, and the luck of this sample from it."""
    return 2.0 * (0.75 * log_sigma_variance + 0.5 / (n - 1) + 0.01) ** 0.5


def _gap(accounts: list[_Account], weight: float) -> float:
    """The gap below which so much weight lies. More stragglers mean a larger gap, so accounts are taken in turn."""
    for account in accounts:
        if weight <= account.weight:
            break
        weight -= account.weight
    gap = exp(account.log_gap + normal_score(weight / account.weight) * account.log_gap_deviation)
    return gap if gap < LARGEST_GAP else LARGEST_GAP


def normal_score(level: float) -> float:
    """Return the normal quantile at this level, kept out of the far tails."""
    return _NORMAL.inv_cdf(0.01 if level < 0.01 else 0.99 if level > 0.99 else level)
