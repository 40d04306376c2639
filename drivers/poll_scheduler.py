"""Decides which device to poll next on a shared line."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field

from drivers.contract import Driver
from drivers.request_rest import RequestRest

SILENT_AFTER = 2
"""Timeouts in a row."""
OTHERS_SHARE = 2.0
"""For each second lost waiting for a silent device, those that answer get this many to themselves."""
GIVE_WAY_S = 1.0
"""A silent device whose turn has come waits up to this long for a moment when no other has anything to ask."""
LATE_REPLY_S, LATELY_S, LONG_DEAD_S = 1.5, 10.0, 60.0


@dataclass(slots=True, eq=False)
class Contact:
    """Records how the exchanges with one device have gone."""

    name: str
    driver: Driver
    answered_s: float | None = None
    problem: str = ""
    """Why the last exchange failed. Empty after a good one."""
    complaint: str = ""
    """The last refusal or fault that the device itself gave."""
    complained_s: float = -math.inf
    silences: int = 0
    replies: int = 0
    timeouts: int = 0
    damaged: int = 0
    timed_out_s: float = -math.inf
    was_late_s: float = -math.inf
    rest: RequestRest = field(init=False)

    def __post_init__(self) -> None:
        self.rest = RequestRest(self.driver.setup.rest_s)


class PollScheduler:
    """Polls devices in turn, and retries silent ones seldom enough that they do not starve the rest."""

    def __init__(self, contacts: Iterable[Contact]) -> None:
        self._waiting = deque(contacts)
        self._retry_s = -math.inf

    def next_request(self, now_s: float) -> tuple[Contact, bytes] | None:
        """Return the request of the device that has waited longest, among those that have something to ask."""
        contacts: Iterable[Contact] = self._waiting
        if now_s < self._retry_s + GIVE_WAY_S:
            silent = [contact for contact in contacts if contact.silences >= SILENT_AFTER]
            contacts = [contact for contact in contacts if contact not in silent] + silent * (now_s >= self._retry_s)
        for contact in contacts:
            if request := contact.driver.request(now_s):
                self._waiting.remove(contact)
                self._waiting.append(contact)
                return contact, request
        return None

    def heard_stray_bytes(self, now_s: float, *, may_be_unlisted: bool) -> None:
        """Take bytes that nobody awaits for the late reply of whichever device has just timed out.

        If they may come from a device that is not in the settings, they are not put down to one that is long dead.
        """
        for contact in self._waiting:
            is_long_dead = contact.answered_s is None or now_s - contact.answered_s > LONG_DEAD_S
            if now_s - contact.timed_out_s < LATE_REPLY_S and not (may_be_unlisted and is_long_dead):
                contact.was_late_s = now_s

    def is_reply_overdue(self, now_s: float) -> bool:
        """Return whether a request that timed out may yet be answered. That is not expected of a dead device."""
        return any(
            now_s - contact.timed_out_s < LATE_REPLY_S
            and (contact.silences < SILENT_AFTER or now_s - contact.was_late_s < LATELY_S)
            for contact in self._waiting
        )

    def answered(self, contact: Contact) -> None:
        if contact.silences >= SILENT_AFTER:  # The whole line may be back.
            self._retry_s = -math.inf
        contact.silences = 0

    def timed_out(self, contact: Contact, waited_s: float, now_s: float) -> None:
        contact.silences, contact.timed_out_s = contact.silences + 1, now_s
        if contact.silences >= SILENT_AFTER and any(not other.silences for other in self._waiting):
            self._retry_s = now_s + OTHERS_SHARE * waited_s
