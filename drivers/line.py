"""Follows the exchanges on one serial line, one at a time and whoever asked. It does no I/O.

Bytes that are no part of an awaited reply are searched for requests. That is how a listening line follows the agency's
master, and how a polling line notices one.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from drivers.contract import BadReplyError, DeviceError, Driver, Exchange
from drivers.echo import LateEchoes, echo_size
from drivers.other_master import OtherMaster
from drivers.poll_scheduler import Contact, PollScheduler
from drivers.reading_validation import is_valid
from drivers.readings import Fault, Reading

QUIET_S = 0.1
"""Silence required after a failure or stray bytes, so that a late reply is not taken for the next one."""
AFTER_PUSH_S = 0.03
"""Silence required after a whole frame that came unasked, since more may follow."""
LISTEN_FIRST_S, LISTEN_BEFORE_CONSUMING_S = 0.3, 1.5
STALE_S = 1.0
LONGEST_REQUEST, LONGEST_REPLY = 600, 8192
NO_REPLY = "no whole reply"


class DriverError(Exception):
    """A driver broke its contract."""


class Report(NamedTuple):
    """Holds the readings that one device has just given."""

    device: str
    readings: list[Reading]


@dataclass(slots=True)
class _Awaited:
    contact: Contact
    request: bytes
    asked_s: float
    ours: bool
    size: int
    """The reply's, as far as it is known."""
    echoed: bool | None
    """None until the first bytes show it."""
    rested_s: float = math.inf
    """How long the line had been silent when we asked."""


def find_request(drivers: Sequence[Driver], data: bytes) -> tuple[int, int]:
    """Return where the first request starts and ends. An end beyond `data` means that it is too soon to say."""
    return _find_frame([driver.request_size for driver in drivers], data)


def _find_frame(sizers: Sequence[Callable[[bytes], int]], data: bytes) -> tuple[int, int]:
    for start in range(len(data)):
        rest = data[start : start + LONGEST_REQUEST]
        sizes = [size for sizer in sizers if 0 < (size := sizer(rest)) <= LONGEST_REQUEST]
        if sizes:
            return start, start + min(sizes)
    return len(data), len(data) + 1


class Line:
    """Chooses what to send to a line's devices, and hands each reply to its device's driver."""

    def __init__(self, drivers: Mapping[str, Driver], byte_s: float) -> None:
        """Take the drivers by device name, and the time that one character needs on the wire."""
        self.contacts = [Contact(name, driver) for name, driver in drivers.items()]
        self._drivers = list(drivers.values())
        self._by_identity = {contact.driver.identity: contact for contact in self.contacts}
        self._allowed = {contact.name: frozenset(contact.driver.allowed) for contact in self.contacts}
        self.byte_s = byte_s
        self.is_passive = self._drivers[0].setup.listen_only or self._drivers[0].streams
        self.other_master = OtherMaster()
        self.stray_bytes = 0
        self._scheduler, self._late_echoes = PollScheduler(self.contacts), LateEchoes()
        self._awaited: _Awaited | None = None
        self._buffer = b""
        self._sizers = [sizer for driver in self._drivers for sizer in (driver.request_size, driver.pushed_size)]
        self._held: tuple[Contact, bytes] | None = None
        """A request that is waiting for its device's rest."""
        self.heard_s = self._quiet_until_s = self._stray_until_s = -math.inf
        self._has_listened = False
        self._reports: list[Report] = []

    @property
    def is_idle(self) -> bool:
        return self._awaited is None

    @property
    def reply_due_s(self) -> float | None:
        """Return when the reply to our request will have had its time on the wire."""
        awaited = self._awaited
        if awaited is None or not awaited.ours:
            return None
        return awaited.asked_s + (len(awaited.request) + awaited.size) * self.byte_s

    @property
    def request_due_s(self) -> float:
        """Return the time before which nothing will be transmitted."""
        if self.is_passive:
            return math.inf
        if self._held:
            next_s = self.heard_s + self._held[0].rest.seconds
        else:
            next_s = min([driver.next_poll_s for driver in self._drivers])
        return max(next_s, self._quiet_until_s, self._stray_until_s, self.other_master.quiet_until_s)

    def opened(self, now_s: float) -> None:
        """Note that the port has been opened, so that bytes may have been lost."""
        if self._awaited:
            self._fail(self._awaited, "the port was closed", now_s)
        self._buffer, self._held = b"", None
        self._late_echoes.reopened()
        for contact in self.contacts:
            self._report(contact, contact.driver.reopened(now_s), now_s)
        if not self._has_listened:
            consumes = any(driver.consumes for driver in self._drivers)
            self._quiet_until_s = now_s + (LISTEN_BEFORE_CONSUMING_S if consumes else LISTEN_FIRST_S)
            self._has_listened = True

    def learn_from(self, other: "Line") -> None:
        """Let each driver learn from its predecessor on `other`, which is this line under the old settings."""
        for identity, contact in self._by_identity.items():
            if known := other._by_identity.get(identity):
                contact.driver.learn_from(known.driver)

    def take_over(self, other: "Line") -> None:
        """Become the master in its place. What it asked of devices that are not ours must not count as noise."""
        self.other_master, self._late_echoes = other.other_master, other._late_echoes
        self._quiet_until_s, self.stray_bytes = max(other._quiet_until_s, other._stray_until_s), other.stray_bytes
        for identity, contact in self._by_identity.items():
            known = other._by_identity.get(identity)
            if known and known.driver.setup.rest_s == contact.driver.setup.rest_s:
                contact.rest = known.rest

    def _is_clear(self, now_s: float) -> bool:
        """Return whether we may transmit."""
        must_wait = now_s < max(self._quiet_until_s, self._stray_until_s, self.other_master.quiet_until_s)
        return not (self.is_passive or self._awaited or must_wait)

    def is_noisy(self, now_s: float) -> bool:
        """Return whether stray bytes are what keeps us from transmitting."""
        return not (self.is_passive or self._awaited) and now_s < self.heard_s + QUIET_S

    def transmit(self, now_s: float) -> bytes:
        """Return what to write to the port now, if anything."""
        if not self._is_clear(now_s) or (turn := self._held or self._scheduler.next_request(now_s)) is None:
            return b""
        contact, request = turn
        self._held = turn if (rest_s := contact.rest.seconds) and now_s < self.heard_s + rest_s else None
        if self._held:
            return b""
        if request not in self._allowed[contact.name]:
            raise DriverError(f"{contact.name}: the request {request.hex(' ')} is not on the allow-list")
        self._buffer = b""
        self._await(contact, request, now_s, ours=True)
        return request

    def sent(self, request: bytes, now_s: float) -> None:
        """Await the reply to a request that a capture or the probe chose. Call this in place of `transmit`."""
        if self._awaited:
            self._fail(self._awaited, NO_REPLY, now_s)
        self._buffer = b""
        if find_request(self._drivers, request) == (0, len(request)) and (contact := self._addressee(request)):
            self._await(contact, request, now_s, ours=True)

    def receive(self, data: bytes, now_s: float) -> list[Report]:
        """Return the readings that these bytes complete. Call it with none as time passes, too."""
        if self._drivers[0].streams:
            self._stream(data, now_s)
        elif data:
            self._buffer, self.heard_s = self._buffer + data, now_s
            self._digest(now_s)
        if (awaited := self._awaited) and now_s >= self._deadline_s(awaited):
            awaited.contact.timeouts += 1
            self._scheduler.timed_out(awaited.contact, now_s - awaited.asked_s + QUIET_S, now_s)
            if awaited.ours and not self._buffer:
                awaited.contact.rest.ignored(awaited.rested_s, awaited.contact.silences)
            self._fail(awaited, NO_REPLY, now_s)
            if len(self.contacts) > 1 and self._scheduler.is_reply_overdue(now_s):
                self._quiet_until_s += awaited.contact.driver.drain_s
            self._digest(now_s)
        elif not awaited and now_s - self.heard_s > STALE_S:
            self._buffer = b""
        reports, self._reports = self._reports, []
        return reports

    def _deadline_s(self, awaited: _Awaited) -> float:
        size = len(awaited.request) + awaited.size
        return awaited.asked_s + size * self.byte_s + awaited.contact.driver.setup.timeout_s

    def _await(self, contact: Contact, request: bytes, now_s: float, *, ours: bool) -> None:
        size = contact.driver.reply_size(request, b"")
        self._awaited = _Awaited(contact, request, now_s, ours, size, None if ours else False, now_s - self.heard_s)

    def _addressee(self, request: bytes) -> Contact | None:
        identities = (driver.addressee(request) for driver in self._drivers if driver.request_size(request))
        return next((self._by_identity[found] for found in identities if found in self._by_identity), None)

    def _digest(self, now_s: float) -> None:
        while self._buffer and (self._take_reply(self._awaited, now_s) if self._awaited else self._take_request(now_s)):
            pass

    def _take_request(self, now_s: float) -> bool:
        self._stray_until_s = now_s + QUIET_S
        start, end = _find_frame(self._sizers, self._buffer)
        if stray := self._buffer[:start].strip(b"\r\n"):
            self._scheduler.heard_stray_bytes(now_s, may_be_unlisted=self.is_passive)
        if not self.is_passive:  # A listening line also carries the replies of devices that are not ours.
            self.stray_bytes += len(stray)
        if end > len(self._buffer):
            self._buffer = self._buffer[start:]
            return False
        request, self._buffer = self._buffer[start:end], self._buffer[end:]
        recognising = [driver for driver in self._drivers if driver.request_size(request) == len(request)]
        if not recognising:
            self._take_pushed(request, now_s)
        elif not self._late_echoes.claims(request):
            self._held = None
            self.other_master.heard(request, now_s)
            for driver in recognising:
                driver.overheard(request, now_s)
            if contact := self._addressee(request):
                self._await(contact, request, now_s, ours=False)
        return True

    def _take_pushed(self, frame: bytes, now_s: float) -> None:
        """Pass over a frame that came unasked, or read it if we are not polling. Otherwise it may be a late reply."""
        if all(now_s - contact.timed_out_s > STALE_S for contact in self.contacts):
            self._stray_until_s = now_s + AFTER_PUSH_S
        for contact in self.contacts if self.is_passive or now_s < self.other_master.quiet_until_s else ():
            try:
                if (readings := contact.driver.read_pushed(frame, now_s)) is None:
                    continue
                self._report(contact, readings, now_s)
            except BadReplyError:
                contact.damaged += 1
                continue
            except DeviceError as error:
                contact.complaint, contact.complained_s = str(error), now_s
            self._succeed(contact, now_s)

    def _take_reply(self, awaited: _Awaited, now_s: float) -> bool:
        """Read the awaited reply from the buffer, and return whether the exchange is over."""
        if awaited.echoed is None:
            if (echo := echo_size(awaited.request, self._buffer)) is None:
                return False
            awaited.echoed, self._buffer = echo > 0, self._buffer[echo:]
        contact, driver = awaited.contact, awaited.contact.driver
        self._buffer = self._buffer.lstrip(driver.IGNORED_BEFORE_REPLY)
        try:
            size = driver.reply_size(awaited.request, self._buffer[:LONGEST_REPLY])
            if size > len(self._buffer[:LONGEST_REPLY]):
                if len(self._buffer) >= LONGEST_REPLY:
                    self._buffer = self._buffer[LONGEST_REPLY:]
                    raise BadReplyError("an endless reply")
                awaited.size = max(awaited.size, min(size, LONGEST_REPLY))
                return False
            reply = self._buffer[:size]
            if driver.request_size(reply) == size:
                raise BadReplyError("a request in place of the reply")
            self._report(contact, driver.read(self._exchange(awaited, reply, now_s)), now_s)
        except BadReplyError as error:
            contact.damaged += 1
            if not awaited.ours and find_request(self._drivers, self._buffer)[0] == 0:  # The master gave up waiting.
                self._scheduler.timed_out(contact, now_s - awaited.asked_s, now_s)
            self._fail(awaited, str(error), now_s)
            return True
        except DeviceError as error:
            contact.complaint, contact.complained_s = str(error), now_s
        self._awaited, self._buffer = None, self._buffer[size:]
        self._succeed(contact, now_s)
        if awaited.ours:
            contact.rest.answered(awaited.rested_s, now_s)
            self._late_echoes.succeeded(now_s, echoed=awaited.echoed)
        return True

    def _stream(self, data: bytes, now_s: float) -> None:
        contact = self.contacts[0]
        readings, problems = contact.driver.stream(data, now_s)
        self._report(contact, readings, now_s)
        for problem in problems:
            if problem:
                contact.damaged, contact.problem = contact.damaged + 1, problem
            else:
                self._succeed(contact, now_s)

    def _succeed(self, contact: Contact, now_s: float) -> None:
        self._scheduler.answered(contact)
        contact.replies, contact.answered_s, contact.problem = contact.replies + 1, now_s, ""
        if advice := contact.driver.advice:
            contact.complaint, contact.complained_s = advice, now_s

    def _fail(self, awaited: _Awaited, problem: str, now_s: float) -> None:
        """End the exchange as a failure. What came stays in the buffer, since it may hold another master's request."""
        contact, self._awaited = awaited.contact, None
        contact.problem, self._quiet_until_s = problem, now_s + QUIET_S
        if awaited.ours and not awaited.echoed:
            self._late_echoes.missed(awaited.request)
        self._report(contact, contact.driver.abandon(self._exchange(awaited, self._buffer, now_s)), now_s)

    def _exchange(self, awaited: _Awaited, reply: bytes, now_s: float) -> Exchange:
        is_overdue = len(self.contacts) > 1 and self._scheduler.is_reply_overdue(now_s)
        return Exchange(awaited.request, reply, awaited.asked_s, now_s, awaited.ours, is_overdue)

    def _report(self, contact: Contact, readings: list[Reading], now_s: float) -> None:
        for reading in readings:
            if not is_valid(reading, now_s):
                raise DriverError(f"{contact.name}: impossible reading {reading!r} at {now_s}")
            if isinstance(reading, Fault):
                contact.complaint, contact.complained_s = reading.detail, now_s
        if readings:
            self._reports.append(Report(contact.name, readings))
