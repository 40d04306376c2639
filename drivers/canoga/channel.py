"""Turns one channel's records into readings.

The checksum is too weak to trust one reply, so a changed record is believed only when a second poll agrees.
"""

from typing import NamedTuple

from drivers.canoga.clock import CardClock
from drivers.canoga.frames import RESET, Record
from drivers.canoga.records import arrived_after, headway_ms, missed_between
from drivers.reading_builders import OVERTAKEN_S, covered, fits_within, lost
from drivers.readings import Actuation, Coverage, Missed, Reading

FORGET_AFTER_S = 240.0
"""After this long the vehicle counter may have lapped."""
LONG_STOP_MS = 120_000
"""A longer duration is believed only if it began after the vehicle before had left."""
CLOCK_SLACK_S = 60.0


class Sighting(NamedTuple):
    """The card held this record at some moment between request and reply."""

    record: Record
    asked_s: float
    answered_s: float


class Channel:
    def __init__(self, number: int, clock: CardClock) -> None:
        self._number = number
        self._clock = clock
        self._accepted: Sighting | None = None
        self._unconfirmed: Sighting | None = None
        self._before_reset: Record | None = None
        self._still_since_s = self._changed_s = 0.0
        self._saw_it_leave = False

    @property
    def wants_second_poll(self) -> bool:
        return self._unconfirmed is not None

    def trusted_record(self, now_s: float) -> Record | None:
        if self._accepted is None or now_s - self._accepted.answered_s > FORGET_AFTER_S:
            return None
        return self._accepted.record

    def has_accepted(self, record: Record, now_s: float) -> bool:
        accepted = self._accepted
        return (
            accepted is not None and (accepted.record, accepted.answered_s) == (record, now_s) and not self._unconfirmed
        )

    def unchanged(self, asked_s: float, answered_s: float) -> Reading:
        """Return what `update` gives for the record that it accepted a moment ago."""
        last = self._accepted
        assert last
        self._accepted = Sighting(last.record, asked_s, answered_s)
        return Coverage(self._number, last.answered_s, answered_s)

    def update(self, seen: Sighting) -> list[Reading]:
        if self._was_overtaken(seen):
            return []
        first, self._unconfirmed = self._unconfirmed, None
        if first and seen.answered_s - first.answered_s > FORGET_AFTER_S:
            first = None
        if self._accepted and self.trusted_record((first or seen).answered_s) is None:
            self._accepted = self._before_reset = None
        readings = self._accept(first) if first and self._confirms(seen.record, first.record) else []
        if self._accepted and seen.record == self._accepted.record:
            readings += self._advance(self._accepted, seen, count_known=True)
        elif not self._is_corrupt(seen):
            self._unconfirmed = seen
        return readings

    def _was_overtaken(self, seen: Sighting) -> bool:
        """Return whether this record is older than the one just accepted. Going back would count vehicles twice."""
        if self._accepted is None or seen.record == RESET or seen.answered_s - self._changed_s > OVERTAKEN_S:
            return False
        return missed_between(seen.record, self._accepted.record) is not None

    def _confirms(self, second: Record, first: Record) -> bool:
        """Return whether `second` is the same record again, or a next vehicle that does not fit better without it."""
        if second == first:
            return True
        if missed_between(first, second) is None:
            return False
        if self._accepted is None:
            return first != RESET
        known = self._accepted.record
        fits_without = second == known or missed_between(known, second) is not None
        return not fits_without or (second != known and missed_between(known, first) is not None)

    def _is_corrupt(self, seen: Sighting) -> bool:
        if self._accepted is None or seen.record == RESET:
            return False
        old, new = self._accepted.record, seen.record
        if old != RESET and (new.start_ms == old.start_ms or new.counter == old.counter):
            return True
        if new.duration_ms <= LONG_STOP_MS or fits_within(
            new.duration_ms / 1000, seen.answered_s - self._still_since_s
        ):
            return False
        # It may have been on the loop since before the baseline. Only the card's own clock can tell.
        return self._saw_it_leave or not arrived_after(old, new)

    def _accept(self, seen: Sighting) -> list[Reading]:
        last, new = self._accepted, seen.record
        if last is None:  # An old vehicle, of use only as the baseline.
            self._accepted, self._still_since_s, self._saw_it_leave = seen, seen.asked_s, False
            return []
        old = last.record
        before_reset, self._before_reset = self._before_reset, old if new == RESET else None
        if new in (RESET, before_reset):
            return self._advance(last, seen, count_known=False)
        # A line held low reads as a reset card. If the old run of records carries on, there was no reset.
        was_no_reset = before_reset and new.counter != 1 and missed_between(before_reset, new) is not None
        missed = missed_between(old, new)
        if was_no_reset or (missed and self._clock_leapt(old, seen)):
            missed = None
        arrival_s, device_time_s = self._clock.arrival(new, last.asked_s, seen.answered_s)
        readings = self._advance(last, seen, count_known=missed is not None)
        if missed:
            readings.append(Missed(self._number, min(last.asked_s, arrival_s), arrival_s, missed))
        readings.append(Actuation(self._number, arrival_s, new.duration_ms / 1000, device_time_s))
        self._still_since_s, self._changed_s, self._saw_it_leave = last.asked_s, seen.answered_s, True
        return readings

    def _clock_leapt(self, old: Record, seen: Sighting) -> bool:
        """Return whether the card's clock gained too much for a wrap, as after a reset just before one was due."""
        headway = headway_ms(old, seen.record)
        if headway is None or not self._saw_it_leave:
            return False
        on_card_s = (headway + seen.record.duration_ms - old.duration_ms) / 1000
        return on_card_s > (seen.answered_s - self._still_since_s) * 1.01 + CLOCK_SLACK_S

    def _advance(self, last: Sighting, seen: Sighting, *, count_known: bool) -> list[Reading]:
        self._accepted = seen
        return (covered if count_known else lost)((self._number,), last.answered_s, seen.answered_s)
