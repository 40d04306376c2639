"""Follows the detector's queue of records by its lifetime counter, and dates the vehicles."""

import math
from collections.abc import Sequence

from drivers.reading_builders import OUTAGE_S, OVERTAKEN_S, covered, lost
from drivers.readings import Detection, Fault, Missed, Occupied, Reading, Vehicle
from drivers.tls.frames import FULL_TIME, MOST_RECORDS, Record, Reply
from drivers.tls.status_bits import QUEUE_BIT, Trouble

CHANNEL = 1
COUNTER_WRAP = 2**32
MOST_PER_S = 2.0
FORGET_AFTER_S = 240.0
"""After a longer outage, the vehicles that the counter shows are too many to put in one cycle."""
FULL_ON_TIME_S = FULL_TIME / 100
LONGEST_STOP_S = 86_400.0


class VehicleQueue:
    def __init__(self) -> None:
        self._covered_s: float | None = None
        """None until the queue has been seen empty: until then its vehicles may be old."""
        self._heard_s = self._unsent_after_s = 0.0
        """Vehicles that we have not had left after this."""
        self._counter: int | None = None
        self._counted_s = -math.inf
        self._last_left_s: float | None = None
        self._missed_s: float | None = None
        self._needs_counter = False
        self._newest: tuple[int, float] | None = None
        """The counter of the last vehicle that was dated, and when it left. This outlasts an outage."""
        self._standing_since_s: float | None = None
        """Since this time every reply has had the queue bit, and no vehicle."""

    def may_have_been_emptied(self) -> None:
        self._needs_counter = True

    def reply_missed(self, asked_s: float) -> list[Reading]:
        """The counter will tell how many vehicles were in it, but only when the next one comes."""
        if self._covered_s is None:
            return []
        self._missed_s = min(self._covered_s, asked_s)
        return lost([CHANNEL], self._missed_s, asked_s)

    def take(self, reply: Reply, trouble: Trouble, made_after_s: float, now_s: float) -> list[Reading]:
        if self._was_overtaken(reply, now_s):
            return []
        since_s, readings = self._covered_s, list[Reading]()
        faults = trouble.faults
        new = None if since_s is None or faults else self._new_vehicles(reply, since_s, now_s)
        self._needs_counter, self._heard_s = False, now_s
        if faults:
            readings.append(Fault(CHANNEL, now_s, "device_fault", f"fault in: {', '.join(faults)}"))
        elif trouble.doubt:
            readings.append(Fault(CHANNEL, now_s, "bad_value", trouble.doubt))
        if new is None or since_s is None:
            readings += lost([CHANNEL], since_s, now_s) if since_s is not None else []
            self._counter, self._last_left_s, self._covered_s = reply.counter, None, None
        elif new:
            first, *rest = reply.records[-new:]
            if first.on_time_is_full:
                first = first._replace(on_time_s=self._long_stop_s(first, rest, reply.counter, now_s))
            readings += self._vehicles([first, *rest], max(new - len(reply.records), 0), now_s)
            self._counter, self._counted_s = reply.counter, now_s
            if reply.counter is not None and self._last_left_s is not None:
                self._newest = reply.counter, self._last_left_s
        if not reply.status & QUEUE_BIT or reply.records or faults:
            self._standing_since_s = None
        elif self._standing_since_s is None:
            self._standing_since_s = now_s
        elif self._covered_s is not None and now_s - self._covered_s <= OUTAGE_S:
            readings.append(Occupied(CHANNEL, self._covered_s, now_s))
        if len(reply.records) < MOST_RECORDS and not faults:
            readings += covered([CHANNEL], self._covered_s, now_s) if self._covered_s is not None else []
            self._covered_s, self._unsent_after_s = now_s, made_after_s
        return readings

    def _was_overtaken(self, reply: Reply, now_s: float) -> bool:
        """Return whether a reply is older than the one just taken. Going back would count vehicles twice."""
        if not reply.counter or self._counter is None or now_s - self._counted_s > OVERTAKEN_S:
            return False
        return 0 < (self._counter - reply.counter) % COUNTER_WRAP <= MOST_PER_S * OVERTAKEN_S

    def _long_stop_s(self, record: Record, later: Sequence[Record], counter: int | None, now_s: float) -> float | None:
        """Work out an on-time that is too long for its field, or return None if nothing shows that it was.

        The vehicle arrived its gap after the one before had left. Failing that, the queue bit gives a lower bound.
        """
        later_s = sum((each.gap_s or 0.0) + (each.on_time_s or 0.0) for each in later)
        left_s = max(min((self._unsent_after_s + now_s) / 2, now_s - later_s), self._unsent_after_s)
        if self._newest and record.gap_s and counter == (self._newest[0] + 1 + len(later)) % COUNTER_WRAP:
            on_time_s = left_s - self._newest[1] - record.gap_s
            return on_time_s if FULL_ON_TIME_S - OUTAGE_S < on_time_s <= LONGEST_STOP_S else None
        if self._standing_since_s is None:
            return None
        return min(max(left_s - self._standing_since_s, FULL_ON_TIME_S), LONGEST_STOP_S)

    def _new_vehicles(self, reply: Reply, since_s: float, now_s: float) -> int | None:
        """Return how many vehicles are new, or None if that cannot be known."""
        if (elapsed_s := now_s - since_s) > FORGET_AFTER_S:
            return None
        if reply.counter is None or self._counter is None:
            # With no step of the counter to go by, an outage or a reset of the link may hide vehicles.
            return None if self._needs_counter or now_s - self._heard_s > 2 * OUTAGE_S else len(reply.records)
        step = (reply.counter - self._counter) % COUNTER_WRAP
        return step if step <= len(reply.records) + MOST_RECORDS + MOST_PER_S * elapsed_s else None

    def _vehicles(self, records: Sequence[Record], missed: int, now_s: float) -> list[Reading]:
        """Date the vehicles. The newest left between two polls; the gaps narrow that down, and date the others."""
        after_s, steps_s = self._unsent_after_s, [(r.gap_s or 0.0) + (r.on_time_s or 0.0) for r in records]
        if self._last_left_s is not None and not missed and all(record.gap_s for record in records):
            left_s = self._last_left_s + sum(steps_s)
        else:
            left_s = (after_s + sum(steps_s[1:]) + now_s) / 2
        known_s = self._last_left_s
        self._last_left_s = left_s = min(max(left_s, after_s), now_s)
        readings: list[Reading] = []
        for record, step_s in zip(reversed(records), reversed(steps_s), strict=True):
            arrival_s = left_s - (record.on_time_s or 0.0)
            readings.append(Detection(CHANNEL, Vehicle(arrival_s, record.speed_kmh, record.length_m, record.on_time_s)))
            left_s = max(left_s - step_s, after_s)
        missed_s, self._missed_s = self._missed_s, None
        if missed and missed_s is None and known_s is not None and left_s <= after_s:
            # They left while the polls seemed sound, so late replies had been taken for the answers to later ones.
            readings += lost([CHANNEL], known_s, now_s)
        if missed:
            readings.append(Missed(CHANNEL, missed_s or after_s, missed_s or left_s, missed))
        return readings[::-1]
