"""The continuous tests of one loop, on bins of 30 s. The first five follow MnDOT's IRIS.

A bin may be longer if the detector's own interval is. A missing bin neither advances nor resets a timer.
"""

from agent.config.health_thresholds import Thresholds
from agent.estimation.state import TimersState, TimerState
from agent.summary.model import Flag

BIN_S = 30
STEP = 0.00005
"""Occupancies are compared to 0.01 %."""
FULL = 1 - STEP
SPIKE_STEP, CALM = 0.25, 0.24
SURELY_SEEN = 3
"""Fewer vehicles than this may round to no occupancy on a device that reports whole percentages."""
QUEUE_OCCUPANCY = 0.3
QUEUE_MEMORY_S = 300.0
"""For this long after another sign of a queue, a full loop and a leap in occupancy are taken for traffic."""
NO_FAULTS = frozenset[Flag]()


class FaultTimer:
    """Trips when its condition has held for more than one time, and clears when it has been absent for another."""

    __slots__ = ("absent_s", "clear_s", "flag", "held_s", "is_running", "tripped")

    def __init__(self, flag: Flag, clear_s: float) -> None:
        self.flag, self.clear_s = flag, clear_s
        self.held_s = self.absent_s = 0.0
        self.tripped = self.is_running = False
        """A timer that is not running needs no update while its condition is absent."""

    def update(self, holds: bool, seconds: float, trip_s: float) -> None:
        if holds and trip_s:
            self.held_s, self.absent_s = self.held_s + seconds, 0.0
            self.tripped = self.tripped or self.held_s > trip_s + 0.5
        else:
            self.held_s, self.absent_s = 0.0, self.absent_s + seconds
            self.tripped = self.tripped and self.absent_s < self.clear_s - 0.5
        self.is_running = self.tripped or self.held_s > 0.0

    def save(self) -> TimerState:
        return TimerState(held_s=self.held_s, absent_s=self.absent_s, tripped=self.tripped)

    def restore(self, state: TimerState) -> None:
        self.held_s = state.held_s
        self.absent_s = state.absent_s
        self.tripped = state.tripped
        self.is_running = self.tripped or self.held_s > 0.0


class HealthTimers:
    def __init__(self, limits: Thresholds) -> None:
        self._limits, self._chatter_rate = limits, limits.chatter_count / BIN_S
        self._no_hits, self._no_change = FaultTimer(Flag.NO_HITS, 0), FaultTimer(Flag.NO_CHANGE, 0)
        self._chatter = FaultTimer(Flag.CHATTER, limits.chatter_clear_seconds)
        self._locked_on = FaultTimer(Flag.LOCKED_ON, limits.locked_on_clear_seconds)
        self._spike = FaultTimer(Flag.OCCUPANCY_SPIKE, limits.spike_clear_seconds)
        self._no_occupancy = FaultTimer(Flag.NO_OCCUPANCY, limits.clear_seconds)
        self._no_count = FaultTimer(Flag.NO_COUNT, limits.clear_seconds)
        self._all = [timer for timer in vars(self).values() if isinstance(timer, FaultTimer)]
        self.faults = NO_FAULTS
        self.is_at_rest = True
        self._previous: float | None = None
        self._spike_timer_s = 0.0
        self._last_moving = self._before_that = 0.0
        """The occupancies of the last two bins in which vehicles were counted."""
        self._queue_s = self.excused_s = 0.0
        """For how much longer a queue is expected, and leaps in occupancy are excused."""

    def expect_queue(self) -> None:
        self._queue_s = QUEUE_MEMORY_S
        self.excuse_spikes()

    def excuse_spikes(self) -> None:
        self.excused_s = QUEUE_MEMORY_S
        if self._spike_timer_s or self._spike.tripped:
            self._spike_timer_s, self._spike.tripped, self._spike.is_running = 0.0, False, self._spike.held_s > 0.0
            self._find_faults()

    def add(self, count: float | None, occupancy: float | None, seconds: float) -> frozenset[Flag]:
        """Take one bin. Gives the tests that are now tripped."""
        previous, self._previous = self._previous, occupancy
        chatters = count is not None and count >= self._chatter_rate * seconds - 3e-8
        is_plain = occupancy is None or (0.0 < occupancy < FULL and STEP <= abs(occupancy - (previous or 0.0)) < CALM)
        if not (self.is_at_rest and count and is_plain and not chatters):
            if count is not None:
                if not count or self._no_hits.is_running:
                    self._no_hits.update(not count, seconds, self._limits.no_hits_seconds)
                if chatters or self._chatter.is_running:
                    self._chatter.update(chatters, seconds, self._limits.chatter_seconds)
            if occupancy is not None:
                self._test_occupancy(count, occupancy, previous, seconds)
            self._find_faults()
        if self.excused_s:
            self._run_down(seconds)
        if count and occupancy is not None and occupancy < FULL:
            self._before_that, self._last_moving = self._last_moving, occupancy
        return self.faults

    def add_plain(self, bins: int) -> None:
        """While at rest, take this many bins that have a believable count and no occupancy. They change no timer."""
        self._previous = None
        self._run_down(bins * BIN_S)

    def _run_down(self, seconds: float) -> None:
        self._queue_s = self._queue_s - seconds if self._queue_s > seconds else 0.0
        self.excused_s = self.excused_s - seconds if self.excused_s > seconds else 0.0

    def _find_faults(self) -> None:
        """At rest, a plain bin can change no timer, and replay has millions of those."""
        self.is_at_rest, self.faults = not self._spike_timer_s, NO_FAULTS
        for timer in self._all:
            if timer.is_running:
                self.is_at_rest = False
                if timer.tripped:
                    self.faults |= {timer.flag}

    def save(self) -> TimersState:
        return TimersState(
            no_hits=self._no_hits.save(),
            no_change=self._no_change.save(),
            chatter=self._chatter.save(),
            locked_on=self._locked_on.save(),
            spike=self._spike.save(),
            no_occupancy=self._no_occupancy.save(),
            no_count=self._no_count.save(),
            previous=self._previous,
            spike_timer_s=self._spike_timer_s,
            last_moving=self._last_moving,
            before_that=self._before_that,
            queue_s=self._queue_s,
            excused_s=self.excused_s,
        )

    def restore(self, state: TimersState) -> None:
        self._no_hits.restore(state.no_hits)
        self._no_change.restore(state.no_change)
        self._chatter.restore(state.chatter)
        self._locked_on.restore(state.locked_on)
        self._spike.restore(state.spike)
        self._no_occupancy.restore(state.no_occupancy)
        self._no_count.restore(state.no_count)
        self._previous = state.previous
        self._spike_timer_s = state.spike_timer_s
        self._last_moving = state.last_moving
        self._before_that = state.before_that
        self._queue_s = state.queue_s
        self.excused_s = state.excused_s
        self._find_faults()

    def _test_occupancy(self, count: float | None, occupancy: float, previous: float | None, seconds: float) -> None:
        limits, change = self._limits, None if previous is None else abs(occupancy - previous)
        if (is_full := occupancy >= FULL) or self._locked_on.is_running:
            self._locked_on.update(is_full, seconds, self._extended(limits.locked_on_seconds))
        if (is_same := change is not None and change < STEP and occupancy > 0.0) or self._no_change.is_running:
            self._no_change.update(is_same, seconds, limits.no_change_seconds)
        if change is not None and change >= CALM and not self.excused_s:
            self._spike_timer_s += BIN_S * int(change / SPIKE_STEP + 1e-9)
        if self._spike_timer_s or self._spike.is_running:
            self._spike.update(0 < limits.spike_seconds < self._spike_timer_s, seconds, 1e-9)
            self._spike_timer_s = max(self._spike_timer_s - seconds, 0.0)
        if count is None:
            return
        if count and (self._no_occupancy.is_running if occupancy else count * BIN_S >= SURELY_SEEN * seconds):
            self._no_occupancy.update(not occupancy, seconds, limits.no_occupancy_seconds)
        if self._no_count.is_running if count else 0.0 < occupancy < FULL:
            self._no_count.update(not count, seconds, self._extended(limits.no_count_seconds))

    def _extended(self, trip_s: float) -> float:
        """Return the time after which a test trips, which is longer in a queue."""
        # The very last bin with vehicles may be the one in which the loop stuck, so it cannot show a queue alone.
        is_queue = self._queue_s or min(self._before_that, self._last_moving) >= QUEUE_OCCUPANCY
        return max(trip_s, self._limits.queue_seconds) if trip_s and is_queue else trip_s
