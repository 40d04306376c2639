"""One loop's health. Its readings are gathered into bins of 30 s, whatever the cycle, and each bin is tested."""

from math import floor

from msgspec import Struct

from agent.config.health_thresholds import Thresholds
from agent.estimation.health.timers import BIN_S, NO_FAULTS, HealthTimers
from agent.estimation.state import LoopHealthState
from agent.summary.model import Flag
from drivers.readings import Interval

HARMLESS = frozenset({Flag.OCCUPANCY_SPIKE})
"""Stop-and-go traffic with no other sign of a queue trips this, so it fails nothing."""
NEARLY_S = 1.0
"""A bin that lacks no more than this still counts."""
LEAST_BIN_S = BIN_S - NEARLY_S
POLL_JITTER_S = 0.25
"""By this much, a polled counter of on-time may fall short of our clock though the loop is locked on."""
MOST_BINS = 256


class _Bin(Struct):
    count: int = 0
    occupied_s: float = 0.0
    held_s: float = 0.0
    """Time under something that had not yet left."""
    watched_s: float = 0.0
    has_occupancy: bool = True


class LoopHealth:
    def __init__(self, limits: Thresholds, start_s: float) -> None:
        self._timers = HealthTimers(limits)
        self._bins: dict[int, _Bin] = {}
        self._first = floor(start_s) // BIN_S
        """The oldest bin that has not been tested."""
        self._seen = NO_FAULTS
        self._totals = _Bin()
        self._totals_end_s = 0.0

    @property
    def faults(self) -> frozenset[Flag]:
        """The tests that are tripped now."""
        return self._timers.faults

    @property
    def has_failed(self) -> bool:
        return not self._timers.faults <= HARMLESS

    @property
    def excuses_spikes(self) -> bool:
        return self._timers.excused_s > 0

    @property
    def is_at_rest(self) -> bool:
        """Whether every bin has been tested, and no test is tripped or on its way to tripping."""
        return self._timers.is_at_rest and not (self._bins or self._seen)

    def skip(self, bins: int) -> None:
        """While at rest, pass over this many bins that have a believable count and no occupancy."""
        self._timers.add_plain(bins)
        self._first += bins

    def excuse_spikes(self) -> None:
        """Take the leap in occupancy for a standstill, which has its own flag. The loop may still prove stuck."""
        self._timers.excuse_spikes()
        if self._seen:
            self._seen -= HARMLESS

    def expect_queue(self) -> None:
        """Take a sign of a queue from outside these tests: slow vehicles here, or dense traffic beside."""
        self._timers.expect_queue()
        if self._seen:
            self._seen -= HARMLESS

    def add_vehicle(self, arrival_s: float, on_time_s: float | None) -> None:
        index = floor(arrival_s) // BIN_S  # Dividing a Unix time as a float is far slower.
        if index >= self._first:
            held = self._bins.get(index) or self._bin(index)
            held.count += 1
            if on_time_s is None:
                held.has_occupancy = False
                return
            if arrival_s + on_time_s <= (index + 1) * BIN_S:
                held.occupied_s += on_time_s
                return
        elif arrival_s + (on_time_s or 0.0) > self._first * BIN_S:
            self._bin(self._first).count += 1  # It stood on the loop, and its own bin has been tested.
        for held, seconds in self._shares(arrival_s, arrival_s + (on_time_s or 0.0)):
            held.occupied_s += seconds
            held.held_s = 0.0

    def occupy(self, start_s: float, end_s: float) -> None:
        for held, seconds in self._shares(start_s, end_s):
            held.held_s += seconds

    def watch(self, start_s: float, end_s: float, *, measures_occupancy: bool = True) -> None:
        for held, seconds in self._shares(start_s, end_s):
            held.watched_s += seconds
            held.has_occupancy &= measures_occupancy
        if end_s - NEARLY_S >= (self._first + 1) * BIN_S:
            self._test_until(end_s - NEARLY_S)

    def add_interval(self, interval: Interval) -> frozenset[Flag]:
        """Gives the tests that are tripped after it."""
        seconds = interval.seconds
        if seconds >= LEAST_BIN_S:
            return self._timers.add(interval.count, interval.occupancy, seconds)
        held, end_s = self._totals, interval.time_s + seconds
        if interval.count is None or abs(interval.time_s - self._totals_end_s) > max(seconds, BIN_S):
            held = self._totals = _Bin()
        self._totals_end_s = end_s
        if interval.count is not None:
            held.count += interval.count
            held.watched_s += seconds
            held.occupied_s += (interval.occupancy or 0.0) * seconds
            held.has_occupancy &= interval.occupancy is not None
        if seconds < 2 or BIN_S % round(seconds) == 0:
            is_last = (end_s + seconds / 2) // BIN_S != (end_s - seconds / 2) // BIN_S
        else:
            is_last = held.watched_s >= LEAST_BIN_S
        if is_last:
            self._totals = _Bin()
            if not held.count and held.occupied_s > held.watched_s - POLL_JITTER_S > 0:
                held.occupied_s = held.watched_s
            self._test(held, held.watched_s)
        return self._timers.faults

    def close(self, end_s: float) -> frozenset[Flag]:
        """The tests that were tripped at any time in the cycle that ends now."""
        if self._bins:
            self._test_until(end_s)
        elif end_s >= self._first * BIN_S:
            self._first = floor(end_s) // BIN_S
        faults = self._timers.faults
        if self._seen:
            faults, self._seen = faults | self._seen, NO_FAULTS
        return faults

    def save(self) -> LoopHealthState:
        return LoopHealthState(self._timers.save())

    def restore(self, state: LoopHealthState) -> None:
        self._timers.restore(state.timers)

    def _test_until(self, time_s: float) -> None:
        if (first := floor(time_s) // BIN_S) > self._first:
            self._first = first
        for index in sorted(self._bins):
            if index < self._first and (faults := self._test(self._bins.pop(index), BIN_S)):
                self._seen |= faults

    def _test(self, held: _Bin, seconds: float) -> frozenset[Flag]:
        if held.watched_s < LEAST_BIN_S:
            return self._timers.faults
        occupancy = min((held.occupied_s + held.held_s) / held.watched_s, 1.0) if held.has_occupancy else None
        return self._timers.add(held.count, occupancy, seconds)

    def _bin(self, index: int) -> _Bin:
        """One too far ahead to keep is thrown away."""
        return self._bins.setdefault(index, _Bin()) if index < self._first + MOST_BINS else _Bin()

    def _shares(self, start_s: float, end_s: float) -> list[tuple[_Bin, float]]:
        index = floor(start_s) // BIN_S
        if index >= self._first and start_s < end_s <= (index + 1) * BIN_S:
            return [(self._bins.get(index) or self._bin(index), end_s - start_s)]
        first = max(index, self._first)
        last = min(floor(end_s) // BIN_S, self._first + MOST_BINS)
        return [
            (self._bins.get(index) or self._bin(index), seconds)
            for index in range(first, last + 1)
            if (seconds := min(end_s, (index + 1) * BIN_S) - max(start_s, index * BIN_S)) > 0
        ]
