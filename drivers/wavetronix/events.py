"""Follows a sensor's queue of single vehicles. Each read removes one, so a lost reply may lose a vehicle."""

import math
from collections import deque

from drivers.contract import Exchange
from drivers.reading_builders import OUTAGE_S, covered, fits_within, lost
from drivers.readings import Detection, Reading, Vehicle
from drivers.wavetronix.fields import Event
from drivers.wavetronix.intervals import clock_fault
from drivers.wavetronix.units import Units

MOST_LOST_REPLIES = 2
LONGEST_BACKLOG_S = 30.0
"""Past either of these the queue is too incomplete to use, and it is emptied unread."""
LONG_STOP_S = 600.0
"""The checksum is weak, so a longer on-time is believed only if it began after the lane's last vehicle had left."""
FULL_ON_TIME_S = 0xFFFFFF / 1000
CLOCK_FAULT_S = 60.0


class Events:
    def __init__(self, channels: tuple[int, ...]) -> None:
        self._channels = channels
        self._empty: Exchange | None = None
        """When the queue was last seen empty. Until then its vehicles may be old."""
        self._lost_replies, self._lost_s = 0, -math.inf
        self._offset_s = 0.0
        self._recent: deque[tuple[float, int]] = deque(maxlen=8)
        self._left_after_s: dict[int, float] = {}
        """For each lane, which is one byte, the earliest that its last vehicle can have left."""

    def take(self, event: Event | None, exchange: Exchange, units: Units) -> list[Reading]:
        now_s, readings = exchange.answered_s, list[Reading]()
        if self._empty and now_s - self._empty.answered_s > LONGEST_BACKLOG_S:
            readings, self._empty = lost(self._channels, self._empty.answered_s, now_s), None
        if event is None:
            readings += covered(self._channels, self._empty.answered_s, now_s) if self._empty else []
            if abs(self._offset_s) > CLOCK_FAULT_S:
                readings += (clock_fault(channel, now_s, -self._offset_s) for channel in self._channels)
            self._empty, self._lost_replies = exchange, 0
        elif self._empty and event[:2] not in self._recent:
            self._recent.append(event[:2])
            on_time_s = self._believed_on_time_s(event, now_s)
            self._left_after_s[event.lane] = self._empty.asked_s
            # It left after the queue was last empty. The offset between the clocks moves just enough to fit that.
            dated_s = event.time_s + (on_time_s or 0.0)
            left_s = min(max(dated_s + self._offset_s, self._empty.asked_s), now_s)
            self._offset_s = left_s - dated_s
            vehicle = Vehicle(
                left_s - (on_time_s or 0.0), units.kmh(event.speed), units.metres(event.length), on_time_s
            )
            readings.append(Detection(event.lane + 1, vehicle))
            if now_s - self._lost_s < OUTAGE_S:  # The replies may be running late, and then its date is too.
                readings += lost([event.lane + 1], self._lost_s, now_s)
        return readings

    def _believed_on_time_s(self, event: Event, now_s: float) -> float | None:
        quiet_s = now_s - self._left_after_s.get(event.lane, -math.inf)
        is_possible = event.on_time_s <= LONG_STOP_S or fits_within(event.on_time_s, quiet_s)
        return event.on_time_s if is_possible and 0 < event.on_time_s < FULL_ON_TIME_S else None

    def reply_lost(self, now_s: float) -> list[Reading]:
        if self._empty is None:
            return []
        readings = lost(self._channels, self._empty.answered_s, now_s)
        self._lost_replies, self._lost_s = self._lost_replies + 1, now_s
        if self._lost_replies > MOST_LOST_REPLIES:
            self._empty = None
        return readings
