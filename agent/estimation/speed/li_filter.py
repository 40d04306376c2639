"""Speed from count and occupancy.

B. Li, "On the recursive estimation of vehicular speed using data from a single inductance loop detector:
a Bayesian approach".
"""

from agent.estimation.speed.quantiles import SMALLEST_SHAPE, f_interval, gamma_interval
from agent.estimation.state import RecursiveState
from agent.summary.model import Speed

FIRST_ALPHA, FIRST_MU = 1e-6, 10.0
"""Section 4.2: any mean will do, since alpha starts so small."""


def classical_kmh(count: int, on_time_s: float, effective_length_m: float) -> float | None:
    """Equation 2-2, s = mL/(TO), in which TO is the vehicles' total on-time."""
    return 3.6 * count * effective_length_m / on_time_s if count and on_time_s else None


class RecursiveSpeed:
    """The algorithm of section 3.3. Belief about the speed is a gamma distribution of shape alpha and mean mu."""

    __slots__ = ("_alpha", "_delta", "_gamma", "_mu")

    def __init__(self, forgetting: float, diffusion: float) -> None:
        self._delta, self._gamma = forgetting, diffusion
        self._alpha, self._mu = FIRST_ALPHA, FIRST_MU

    def update(self, count: int, classical: float | None) -> None:
        """Take one cycle. One with no measurement only forgets."""
        self._alpha *= self._delta
        if classical is not None:
            theta = self._alpha / (self._alpha + count * self._gamma)
            self._mu = 1 / (theta / self._mu + (1 - theta) / classical)
            self._alpha += count * self._gamma

    @property
    def mean(self) -> float | None:
        """None until something is known, and once it is forgotten."""
        return self._mu if self._alpha >= 1 else None

    def estimate(self, scale: float = 1.0) -> Speed | None:
        """With the credible interval of section 3.1. Fed speeds per metre of length, `scale` is the length."""
        mu = scale * self._mu
        if self._alpha < SMALLEST_SHAPE:
            return Speed(mu) if self.mean else None
        low, high = gamma_interval(self._alpha)
        return Speed(mu, mu * low, mu * high)

    def forecast(self, next_count: int, scale: float = 1.0) -> Speed | None:
        """Theorem 4: the next cycle's classical measurement, if that many vehicles come."""
        prior, evidence = self._delta * self._alpha, next_count * self._gamma
        if prior < SMALLEST_SHAPE or evidence < SMALLEST_SHAPE:
            return None
        low, high = f_interval(prior, evidence)
        mu = scale * self._mu
        return Speed(mu * evidence / (evidence - 1), mu * low, mu * high)

    def save(self) -> RecursiveState:
        return RecursiveState(alpha=self._alpha, mu=self._mu)

    def restore(self, state: RecursiveState) -> None:
        self._alpha = state.alpha
        self._mu = state.mu
