"""Provides the base class for drivers of devices that total up their own periods."""

import math
from abc import abstractmethod
from collections import deque

from drivers.contract import DeviceError, Driver, Exchange, Setup
from drivers.period_timing import PeriodTiming
from drivers.reading_builders import OUTAGE_S
from drivers.readings import Gap, Reading, Totals
from drivers.silence import Silence

POLLS_PER_PERIOD = 4
PERIODS_COMPARED = 4
SHARP_FALL = 2.0
"""This is four standard deviations of the square root of a random count."""
LITTLE_DRIFT_S = 7200.0
"""A clock that was set this lately is still within a second, so that setting it again changes no period much."""


class PeriodDriver(Driver):
    """Flags the totals of a period in which the device may have restarted or had its clock set, and so missed some."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.period_s = setup.interval_s
        """This is the period that the device or the settings state. `timing` has the one that is used."""
        self.timing: PeriodTiming | None = None
        self._recent: deque[tuple[int, float]] = deque(maxlen=PERIODS_COMPARED)
        """The latest periods' counts and occupancies, each summed over the channels."""
        self._is_lost = False
        self._silence = Silence()
        self.disturbed_s = -math.inf
        """This is when the device last showed a sign of a restart, which puts the periods then under way in doubt."""
        self._clock_set_s = self._clock_moved_s = -math.inf

    def request(self, now_s: float) -> bytes:
        if (request := super().request(now_s)) and self.period_s:
            self.next_poll_s = min(self.next_poll_s, now_s + self.period_s / POLLS_PER_PERIOD)
        return request

    def read(self, exchange: Exchange) -> list[Reading]:
        readings = self.read_periods(exchange)
        self._silence.answered(exchange.answered_s, self.period_s or 0, was_lost=self._is_lost)
        self._is_lost = False
        return self.with_doubts_flagged(readings)

    def overheard(self, request: bytes, now_s: float) -> None:
        if self.sets_clock(request):
            if now_s - self._clock_set_s > LITTLE_DRIFT_S:
                self._clock_moved_s = now_s
            self._clock_set_s = now_s

    @abstractmethod
    def sets_clock(self, request: bytes) -> bool:
        """Return whether another master's request sets this device's clock."""

    def with_doubts_flagged(self, readings: list[Reading]) -> list[Reading]:
        """Add a Gap for the totals of a period that the device may not have watched in full."""
        found = [reading for reading in readings if isinstance(reading, Totals)]
        if not found:
            return readings
        has_fallen = self._has_fallen_sharply(found)
        is_unwatched = self.timing is not None and not self.timing.was_watched
        is_doubtful = (self.timing and self.timing.is_doubtful) or (has_fallen and is_unwatched)
        disturbed_s = max(self.disturbed_s, self._clock_moved_s) if is_unwatched else self.disturbed_s
        start_s, end_s = self._silence.span_s
        for totals in found:
            began_s, seconds = totals.interval.time_s, totals.interval.seconds
            was_silent = start_s < began_s + seconds - OUTAGE_S / 2 and end_s > began_s + OUTAGE_S / 2
            if was_silent and not totals.interval.count:  # As a restart would leave it.
                readings.remove(totals)
            if was_silent or is_doubtful or began_s < disturbed_s:
                readings.append(Gap(totals.channel, began_s + seconds / 2, began_s + seconds / 2))
        return readings

    def _has_fallen_sharply(self, found: list[Totals]) -> bool:
        """Return whether the count is far below every recent period's, with no rise in occupancy to show a queue."""
        if len(found) < len(self.setup.channels):
            return False
        count = sum(totals.interval.count or 0 for totals in found)
        occupancy = sum(totals.interval.occupancy or 0.0 for totals in found)
        recent = list(self._recent)
        self._recent.append((count, occupancy))
        return len(recent) == PERIODS_COMPARED and all(
            math.sqrt(earlier) - math.sqrt(count) > SHARP_FALL and occupancy < share for earlier, share in recent
        )

    def follow_timing(self, timing: PeriodTiming | None) -> None:
        """Use this timing from now on, and pass on its advice if the period that it contradicts is in the settings."""
        self.timing = timing
        is_from_settings = timing and timing.meter.stated_s == self.setup.interval_s
        self.advice = timing.meter.advice if timing and is_from_settings else ""

    @abstractmethod
    def read_periods(self, exchange: Exchange) -> list[Reading]: ...

    def abandon(self, exchange: Exchange) -> list[Reading]:
        self._is_lost |= not exchange.reply
        return []

    def reopened(self, now_s: float) -> list[Reading]:
        self._is_lost = True
        return []

    def usable_period_s(self) -> int:
        """Return the period's length. Raise DeviceError if it is unknown, or does not divide the cycle."""
        period_s, cycle_s = self.period_s, self.setup.cycle_s
        if not period_s:
            raise DeviceError("it has not said how long its interval is. Set interval_seconds")
        if cycle_s % period_s:
            cause = f"its interval of {period_s} s does not divide the cycle of {cycle_s} s"
            raise DeviceError(f"{cause}. Set cycle.seconds to a multiple of {period_s}")
        return period_s
