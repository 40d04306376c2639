"""Reads a 170 controller's 30-second buffer.

The buffer has no date or sequence number, so the driver watches for it to change. The XOR is too weak to trust one
reply, so when we are polling, a change is believed only if a second poll agrees.
"""

from typing import Literal

from drivers.checksums import xor8
from drivers.contract import BadReplyError, DeviceError, Exchange, OptionError, Options, Setup
from drivers.mndot170 import frames
from drivers.period_driver import PeriodDriver
from drivers.period_timing import PeriodTiming
from drivers.reading_builders import flagged_if_bad
from drivers.readings import Fault, Interval, Measures, Reading, Totals

PERIOD_S = 30
MOST_BY_CHANCE = 5
"""Two periods with more vehicles than this do not give the same buffer by chance."""


class Mndot170Options(Options, frozen=True):
    variant: Literal["auto", "4-bit", "5-bit"] = "auto"


class Mndot170Driver(PeriodDriver):
    OPTIONS = Mndot170Options
    ADDRESSES = (range(1, 32),)
    STARTER_OPTIONS = 'options.variant = "5-bit"'
    interval_s = PERIOD_S

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        variant = setup.options.variant
        if variant == "4-bit" and setup.address > 15:
            raise OptionError(("address",), "the 4-bit variant has drops 1 to 15", 'Set options.variant to "5-bit"')
        self._drop_bits = 5 if variant == "5-bit" or setup.address > 15 else 4
        self.dialect = f"the {self._drop_bits}-bit variant"
        self.offers = dict.fromkeys(range(1, frames.INPUTS + 1), Measures.OCCUPANCY)
        self.greeting = frames.encode_read(setup.address, self._drop_bits)
        self.allowed = frozenset({self.greeting})
        self.period_s = PERIOD_S
        self._buffer = b""
        self._unconfirmed: Exchange | None = None
        self._was_reported = self._was_silent = False

    def poll(self, now_s: float) -> bytes:
        return self.greeting

    def request_size(self, data: bytes) -> int:
        return frames.request_size(data, self._drop_bits)

    def addressee(self, request: bytes) -> int | None:
        return frames.split_first(request[0], self._drop_bits)[0] if request[2:5] == self.greeting[2:5] else None

    def sets_clock(self, request: bytes) -> bool:
        return frames.split_first(request[0], self._drop_bits) == (self.setup.address, frames.SET_CLOCK)

    def reply_size(self, request: bytes, data: bytes) -> int:
        if len(data) < 2:
            return frames.BUFFER_SIZE + 3
        drop, status = frames.split_first(data[0], self._drop_bits)
        if drop != self.setup.address or data[1] > 125 or (not status and data[1] != frames.BUFFER_SIZE):
            raise BadReplyError("wrong drop or length")
        return data[1] + 3

    def read_periods(self, exchange: Exchange) -> list[Reading]:
        if xor8(exchange.reply):
            raise BadReplyError("bad checksum")
        if status := frames.split_first(exchange.reply[0], self._drop_bits)[1]:
            self._was_silent = True
            if status in frames.WANTS_DOWNLOAD:
                self.disturbed_s = exchange.answered_s
            raise DeviceError(f"status {status}: {frames.STATUSES.get(status, 'undefined')}")
        buffer, first, self._unconfirmed = exchange.reply[2:-1], self._unconfirmed, None
        if self.timing and buffer == self._buffer:
            return self._unchanged(self.timing, exchange)
        if exchange.ours:
            if not first or first.reply != exchange.reply or exchange.answered_s - first.asked_s > PERIOD_S / 2:
                self._unconfirmed, self.next_poll_s = exchange, exchange.answered_s
                return []
            exchange = first
        was_silent, self._buffer, self._was_reported, self._was_silent = self._was_silent, buffer, False, False
        if self.timing is None:
            self.timing = PeriodTiming(PERIOD_S, exchange)
        elif was_silent and not any(buffer):  # As it would be after a restart.
            self.timing.restart(exchange.answered_s)
        elif (end_s := self.timing.changed(exchange)) is not None:
            return self._totals(end_s)
        return []

    def abandon(self, exchange: Exchange) -> list[Reading]:
        self._was_silent |= not exchange.reply
        return super().abandon(exchange)

    def _unchanged(self, periods: PeriodTiming, exchange: Exchange) -> list[Reading]:
        self._was_silent = False
        periods.unchanged(exchange)
        if (end_s := periods.repeated(exchange)) is None:
            return []
        is_stale = self._was_reported and sum(self._buffer[: frames.INPUTS]) > MOST_BY_CHANCE
        if is_stale and not periods.was_watched:  # Its clock has moved, so the period under way is not 30 s long.
            self.disturbed_s = exchange.answered_s
        readings = [] if is_stale else self._totals(end_s)
        if not self._shows_no_movement():
            detail = "the buffer did not change when a period ended"
            readings += (Fault(channel, end_s - PERIOD_S / 2, "repeated", detail) for channel in self.setup.channels)
        return readings

    def _shows_no_movement(self) -> bool:
        """Return whether every loop was empty or covered throughout, which gives the same buffer each period."""
        inputs = (frames.decode_input(self._buffer, number) for number in range(1, frames.INPUTS + 1))
        return all(count == 0 and scans in (0, frames.SCANS) for count, scans in inputs)

    def _totals(self, end_s: float) -> list[Reading]:
        self._was_reported = True
        readings: list[Reading] = []
        for channel in self.setup.channels:
            count, scans = frames.decode_input(self._buffer, channel)
            share = scans / frames.SCANS if scans <= frames.SCANS else None
            totals = Totals(channel, Interval(end_s - PERIOD_S, PERIOD_S, count, share))
            readings += flagged_if_bad(totals, f"input {channel}: too many scans", bad=share is None)
        return readings
