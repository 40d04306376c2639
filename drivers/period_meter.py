"""Measures how long a device's periods really are, from the times at which its totals change."""

import math
from collections import deque
from itertools import combinations
from typing import NamedTuple

JITTER_S = 0.75
"""A device may show new totals this much earlier or later than usual."""
CLOCK_ERROR = 0.005
MOST_ENDS = 6
NEAR_EDGE_S = 2.0


class _End(NamedTuple):
    number: int
    earliest_s: float
    latest_s: float


class PeriodMeter:
    """Keeps the latest ends that one length of period can explain, and prefers that length to the stated one."""

    def __init__(self, stated_s: int | None) -> None:
        self.stated_s = stated_s
        self.period_s: float | None = stated_s
        self.is_contradicted = False
        """Whether the latest ends show that the last period was not `period_s` long."""
        self.has_been_confirmed = False
        """Whether `period_s` has ever been seen between two ends."""
        self._ends: deque[_End] = deque(maxlen=MOST_ENDS)

    @property
    def advice(self) -> str:
        """Return what to change in the settings, if the stated period has proved wrong."""
        if self.stated_s is None or self.period_s in (None, self.stated_s):
            return ""
        return (
            f"its totals change every {self.period_s:g} s, not every {self.stated_s} s, and the measured period is"
            f" used. Set interval_seconds = {self.period_s:.0f}, and cycle.seconds to a multiple of it"
        )

    @property
    def is_poorly_seen(self) -> bool:
        """Return whether the newest period's end, or the only sign of its start, was seen unusually vaguely."""
        widths_s = [end.latest_s - end.earliest_s for end in self._ends]
        bounding_s = widths_s if len(widths_s) == 2 else widths_s[-1:]
        return any(width_s > min(widths_s) + NEAR_EDGE_S for width_s in bounding_s)

    def add(self, earliest_s: float, latest_s: float, steps: int, *, ends_needed: int = 3) -> None:
        """Note that a period ended between these times, `steps` periods after the last one that was noted.

        Another length is adopted once `ends_needed` ends in a row agree on it.
        """
        was_steady = len(self._ends) >= ends_needed and not self.is_contradicted
        if steps <= 0:
            self._ends.clear()
        self._ends.append(_End(self._ends[-1].number + steps if self._ends else 0, earliest_s, latest_s))
        shortest_s, longest_s = self._bounds()
        while shortest_s > longest_s and len(self._ends) > 2:
            self._ends.popleft()
            shortest_s, longest_s = self._bounds()
        fitting = [each for each in (self.stated_s, self.period_s) if each and shortest_s <= each <= longest_s]
        if len(self._ends) >= ends_needed and (fitting or self.is_contradicted):
            self.period_s = fitting[0] if fitting else _only_length(shortest_s, longest_s) or self.period_s
        self.is_contradicted = not (self.period_s and shortest_s <= self.period_s <= longest_s)
        self.has_been_confirmed |= len(self._ends) > 1 and not self.is_contradicted
        if was_steady and self.is_contradicted:  # One odd period must not be averaged into a new length.
            self._ends = deque([self._ends[-1]], maxlen=MOST_ENDS)

    def _bounds(self) -> tuple[float, float]:
        """Return the shortest and the longest period that fit every two of the ends."""
        shortest_s, longest_s = 0.0, math.inf
        for first, second in combinations(self._ends, 2):
            steps = second.number - first.number
            shortest_s = max(shortest_s, (second.earliest_s - first.latest_s - JITTER_S) / steps)
            longest_s = min(longest_s, (second.latest_s - first.earliest_s + JITTER_S) / steps)
        return shortest_s * (1 - CLOCK_ERROR), longest_s * (1 + CLOCK_ERROR)


def _only_length(shortest_s: float, longest_s: float) -> float | None:
    """Return the one whole number of seconds between these bounds, or their middle if they hold none."""
    first_s, last_s = math.ceil(shortest_s), math.floor(longest_s)
    if shortest_s < 0.5 or shortest_s > longest_s or last_s > first_s:
        return None
    return first_s if first_s == last_s else round((shortest_s + longest_s) / 2, 1)


def is_near_edge(end_s: float, period_s: float) -> bool:
    """Return whether a period ended close to a multiple of its length, as those of a device with a set clock do."""
    return min(end_s % period_s, -end_s % period_s) <= min(NEAR_EDGE_S, period_s / 4)
