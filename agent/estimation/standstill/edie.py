"""Edie's speed and density at the loop itself, for cycles in which a vehicle crawled or stood on it.

While a vehicle covers the loop it moves by its effective length. That distance and that time are shared among the
cycles that it covered, in proportion. Speed is the distance over the time, and density is the occupancy over the mean
effective length. In flowing traffic the lane's own method gives much the same, and is used instead.
"""

import math

from msgspec import Struct

from agent.estimation.speed.effective_length import Doubt
from agent.estimation.speed.quantiles import Z
from agent.summary.model import Speed

SLOW_S = 3.0
"""A longer on-time is shared among cycles. It is a car under 8 km/h, or the longest lorry under 25."""
STANDING_S = 12.0
"""A longer on-time means that the vehicle stopped. It is a car under 2 km/h."""
SHORTEST_M = 4.0
"""The least effective length of a car, and the least room that it takes in a queue."""
JAM_VPKM = 1000 / SHORTEST_M
LENGTH_DEVIATION = 0.35
"""Of the effective length of a vehicle that was not measured, as a share of the mean."""
SHARING_DEVIATION = 0.5
"""Of the distance that a standing vehicle moved in one of its cycles, as a share of its length."""
LOWEST_SHARE = 0.01
"""Of the speed, for the interval's lower end."""


class Passage(Struct, frozen=True, gc=False):
    """One vehicle's time on the loop."""

    start_s: float
    seconds: float
    length_m: float
    """Its effective length, measured or assumed."""
    variance: float
    """Of that length."""
    is_steady: bool = True
    """If not, it was braking or pulling away in a queue, so no speed of the stream or of a pair describes it."""

    @property
    def end_s(self) -> float:
        return self.start_s + self.seconds


def unmeasured(start_s: float, seconds: float, mean_length_m: float, *, is_steady: bool = False) -> Passage:
    """Return the passage of a vehicle whose length is assumed."""
    deviation_m = LENGTH_DEVIATION * mean_length_m
    return Passage(start_s, seconds, mean_length_m, deviation_m * deviation_m, is_steady)


class LoopCover(Struct, omit_defaults=True):
    """One cycle's sums over whatever covered the loop. They are stored, as part of a tally."""

    vehicles: float = 0.0
    seconds: float = 0.0
    metres: float = 0.0
    variance: float = 0.0
    """Of `metres`."""
    standing_s: float = 0.0
    """The part of `seconds` that is due to on-times over STANDING_S."""
    has_queue: bool = False
    """Whether any of the vehicles was slow or unsteady, so that these sums give the cycle's figures."""

    def add(self, passage: Passage, inside_s: float) -> None:
        """Add the part of a passage that falls in this cycle."""
        share = inside_s / passage.seconds
        self.vehicles += share
        self.seconds += inside_s
        self.metres += share * passage.length_m
        self.variance += share * share * passage.variance
        if passage.seconds > SLOW_S or not passage.is_steady:
            self.has_queue = True
            self.variance += 4 * share * (1 - share) * (SHARING_DEVIATION * passage.length_m) ** 2
        if passage.seconds >= STANDING_S:
            self.standing_s += inside_s

    def add_whole(self, passage: Passage) -> None:
        """Add all of a passage that is not slow, as `add` would. Nearly every vehicle's is such."""
        self.vehicles += 1.0
        self.seconds += passage.seconds
        self.metres += passage.length_m
        self.variance += passage.variance
        if not passage.is_steady:
            self.has_queue = True

    def speed(self, doubt: Doubt | None) -> Speed:
        """Return Edie's speed. It has an interval if the lengths were assumed, and are in this much doubt."""
        kmh = 3.6 * self.metres / self.seconds
        if doubt is None:
            return Speed(kmh)
        below_kmh, above_kmh = (
            3.6 * Z * math.sqrt(self.variance + (side * self.metres) ** 2) / self.seconds for side in doubt
        )
        return Speed(kmh, max(kmh - below_kmh, LOWEST_SHARE * kmh), kmh + above_kmh)

    def density_vpkm(self, occupancy: float, usual_length_m: float) -> float:
        length_m = self.metres / self.vehicles if self.metres else usual_length_m
        return min(1000 * occupancy / length_m, JAM_VPKM)
