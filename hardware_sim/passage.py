"""What really happened at the loops."""

from dataclasses import dataclass

SPACING_M = 6.0
LOOP_LENGTH_M = 2.0


@dataclass(frozen=True, slots=True)
class SimLane:
    station: str
    name: str
    loops: int = 2


@dataclass(frozen=True, slots=True)
class Passage:
    """One vehicle's way over a lane's loops, in seconds from the start of the traffic."""

    lane: SimLane
    on_loops: tuple[tuple[float, float], ...]
    """When it reached and when it left each loop, upstream first."""
    speed_kmh: float | None
    """The spacing, over the mean time that its front and its rear took to cover it."""
    length_m: float | None

    @property
    def arrival_s(self) -> float:
        return self.on_loops[0][0]

    @property
    def clear_s(self) -> float:
        return self.on_loops[-1][1]


def at_steady_speed(lane: SimLane, arrival_s: float, speed_kmh: float, length_m: float) -> Passage:
    mps = speed_kmh / 3.6
    arrivals = (arrival_s + loop * SPACING_M / mps for loop in range(lane.loops))
    return Passage(
        lane, tuple((on_s, on_s + (length_m + LOOP_LENGTH_M) / mps) for on_s in arrivals), speed_kmh, length_m
    )
