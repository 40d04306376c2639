"""Edie's sums over a road section, by the iteration of Jamshidnejad and De Schutter (2015), equations 14 to 16.

A vehicle keeps the speed it was detected at, so its distance and time in every later cycle are known at once.
Adding them to a ring of sums equals the paper's four groups of vehicles, with no list of vehicles.
"""

import math
from array import array

from agent.summary.model import SectionFigures

SLOWEST_MPS = 2 / 3.6
"""Slower vehicles cross the section at this speed, which bounds the ring."""


class SectionRing:
    """Times are seconds from the start of the oldest open cycle."""

    def __init__(self, length_m: float, cycle_s: float, open_cycles: int = 1) -> None:
        self._length_m, self._cycle_s = length_m, cycle_s
        self._size = math.ceil(length_m / (SLOWEST_MPS * cycle_s)) + open_cycles
        self._distance_m = array("d", [0.0]) * self._size
        self._time_s = array("d", [0.0]) * self._size
        self._carried_m = array("d", [0.0]) * self._size
        self._carried_s = array("d", [0.0]) * self._size
        self._carried_exits = array("d", [0.0]) * self._size
        self._head = 0
        self._known_for_s = 0.0
        self._filled = False

    def add_vehicle(self, entry_s: float, kmh: float) -> None:
        mps = max(kmh / 3.6, SLOWEST_MPS)
        exit_s = entry_s + self._length_m / mps
        cycle = int(entry_s // self._cycle_s)
        edge_s = (cycle + 1) * self._cycle_s
        inside_s = (exit_s if exit_s < edge_s else edge_s) - entry_s
        self.add_sums(cycle, mps * inside_s, inside_s)
        while edge_s < exit_s and cycle + 1 < self._size:
            cycle += 1
            left_s = exit_s - edge_s
            self._carry(cycle, mps, min(left_s, self._cycle_s), left_s <= self._cycle_s)
            edge_s += self._cycle_s

    def add_stream(self, count: int, kmh: float) -> None:
        """Vehicles with no time or speed of their own enter evenly over the oldest open cycle."""
        mps = max(kmh / 3.6, SLOWEST_MPS)
        crossing_s, cycle_s = self._length_m / mps, self._cycle_s

        def spent_by(t: float) -> float:
            ramps = _ramp(t) - _ramp(t - cycle_s) - _ramp(t - crossing_s) + _ramp(t - cycle_s - crossing_s)
            return count * ramps / cycle_s

        spent_s = spent_by(cycle_s)
        self.add_sums(0, mps * spent_s, spent_s)
        for cycle in range(1, min(math.ceil(1 + crossing_s / cycle_s), self._size)):
            before_s, spent_s = spent_s, spent_by((cycle + 1) * cycle_s)
            inside_s = max(spent_s - before_s, 0.0)
            self._carry(cycle, mps, inside_s, count * max(1 - abs(cycle - crossing_s / cycle_s), 0.0))

    def add_sums(self, cycle: int, distance_m: float, time_s: float) -> None:
        slot = (self._head + cycle) % self._size
        self._distance_m[slot] += distance_m
        self._time_s[slot] += time_s

    def sums(self, cycle: int = 0) -> tuple[float, float]:
        """The distance travelled and the time spent in the section, by default during the oldest open cycle."""
        slot = (self._head + cycle) % self._size
        return self._distance_m[slot], self._time_s[slot]

    def carried(self) -> tuple[float, float, float]:
        """The part of those sums that is due to earlier cycles' vehicles, and how many of those will leave."""
        return self._carried_m[self._head], self._carried_s[self._head], self._carried_exits[self._head]

    def close(self, *, saw_every_entry: bool) -> tuple[SectionFigures, bool]:
        """The oldest cycle's figures, and whether all that entered unseen had left before it began."""
        distance_m, time_s = self.sums()
        for ring in (self._distance_m, self._time_s, self._carried_m, self._carried_s, self._carried_exits):
            ring[self._head] = 0.0
        self._head = (self._head + 1) % self._size
        if saw_every_entry:
            mps = distance_m / time_s if time_s else SLOWEST_MPS
            self._filled = self._filled or self._known_for_s * mps >= self._length_m
            self._known_for_s += self._cycle_s
        else:
            self._filled, self._known_for_s = False, 0.0
        return SectionFigures.from_sums(distance_m, time_s, self._length_m, self._cycle_s), self._filled

    def _carry(self, cycle: int, mps: float, inside_s: float, exits: float) -> None:
        slot = (self._head + cycle) % self._size
        self._distance_m[slot] += mps * inside_s
        self._time_s[slot] += inside_s
        self._carried_m[slot] += mps * inside_s
        self._carried_s[slot] += inside_s
        self._carried_exits[slot] += exits


def _ramp(x: float) -> float:
    return x * x / 2 if x > 0 else 0.0
