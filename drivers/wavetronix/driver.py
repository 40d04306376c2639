"""Reads a Wavetronix sensor's intervals or, if asked to, its single vehicles."""

import contextlib
import math
from typing import Annotated, Literal, Self

from msgspec import Meta

from drivers.contract import BadReplyError, DeviceError, Exchange, Options, Setup
from drivers.period_driver import PeriodDriver
from drivers.readings import Measures, Reading
from drivers.wavetronix import fields, frames
from drivers.wavetronix.events import Events
from drivers.wavetronix.frames import Message
from drivers.wavetronix.intervals import Intervals
from drivers.wavetronix.units import UNITS

ASK_SETTINGS_S = 10.0
"""Someone may change the sensor's units or interval at any time."""


class WavetronixOptions(Options, frozen=True):
    events: Annotated[bool, Meta(description="true or false")] = False
    units: Literal["metric", "imperial"] | None = None
    subnet: Annotated[int, Meta(ge=0, le=254, description="a whole number from 0 to 254")] = 0


class WavetronixDriver(PeriodDriver):
    OPTIONS = WavetronixOptions
    ADDRESSES = (range(1, 65535),)

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        options: WavetronixOptions = setup.options
        self.consumes = options.events
        self._sensor = options.subnet * frames.IDS_PER_SUBNET + setup.address
        if options.events:
            measures = Measures.EACH_SPEED | Measures.EACH_ON_TIME | Measures.LENGTHS
            self._data, self._settings = Message.EVENT, [Message.GENERAL]
        else:
            measures, self.interval_s = Measures.MEAN_SPEED | Measures.OCCUPANCY, setup.interval_s
            self._data, self._settings = Message.INTERVAL, [Message.GENERAL, Message.DATA_SETTINGS]
        self.offers = dict.fromkeys(range(1, fields.MOST_LANES + 1), measures)
        self._requests = {
            message: frames.encode_request(self._sensor, message) for message in (*self._settings, self._data)
        }
        self.allowed, self.greeting = frozenset(self._requests.values()), self._requests[Message.GENERAL]
        known = {"options.units": options.units, "interval_seconds": setup.interval_s or options.events}
        unset = [key for key, value in known.items() if not value]
        if setup.listen_only and unset:
            self.warnings = [f"set {' and '.join(unset)}, unless the other master reads the sensor's settings"]
        self._units = options.units
        self._intervals, self._events = Intervals(setup.channels), Events(setup.channels)
        self._to_ask: list[Message] = []
        self._ask_settings_s = -math.inf
        self._pushed: list[bytes] = []
        """The bodies that have come so far of the interval that the sensor is pushing."""

    @property
    def identity(self) -> int:
        return self._sensor

    def learn_from(self, other: Self) -> None:
        self._units, self.period_s = self._units or other._units, self.period_s or other.period_s

    def poll(self, now_s: float) -> bytes:
        if now_s >= self._ask_settings_s:
            self._to_ask, self._ask_settings_s = self._settings.copy(), now_s + ASK_SETTINGS_S
        if self._to_ask:
            self.next_poll_s = now_s
            return self._requests[self._to_ask.pop(0)]
        return self._requests[self._data]

    def request_size(self, data: bytes) -> int:
        return frames.request_size(data)

    def addressee(self, request: bytes) -> int | None:
        is_known = any(request[frames.HEADER_SIZE : -1] == frames.REQUEST_BODIES[message] for message in self._requests)
        return int.from_bytes(request[2:5]) if is_known else None

    def sets_clock(self, request: bytes) -> bool:
        return frames.sets_clock(request, self._sensor)

    def reply_size(self, request: bytes, data: bytes) -> int:
        return frames.reply_size(request, data)

    def read_periods(self, exchange: Exchange) -> list[Reading]:
        bodies = list(frames.bodies(exchange.request, exchange.reply))
        body = bodies[-1]
        if body[2] == frames.RESULT:
            raise DeviceError(f"message {body[0]:#04x} was refused with code {int.from_bytes(body[3:5])}")
        if body[0] == Message.GENERAL:
            if body[85] > 1:
                raise BadReplyError("impossible units")
            self._units = "metric" if body[85] else "imperial"
        elif body[0] == Message.DATA_SETTINGS:
            self.period_s = int.from_bytes(body[3:5])
        elif body[0] == Message.EVENT:
            if event := fields.event(body):
                self.next_poll_s = exchange.answered_s
            return self._events.take(event, exchange, UNITS[self._units])
        else:
            return self._read_interval(bodies, exchange)
        return []

    def pushed_size(self, data: bytes) -> int:
        return frames.pushed_size(data)

    def read_pushed(self, frame: bytes, now_s: float) -> list[Reading] | None:
        """Read one lane's pushed totals. Pushed vehicles are of no use, since nothing would show that one was lost."""
        header, body = frames.decode_header(frame), frame[frames.HEADER_SIZE : -1]
        is_interval = (body[0], body[2], len(body)) == (
            Message.INTERVAL,
            frames.READ,
            frames.REPLY_SIZES[Message.INTERVAL],
        )
        if self.consumes or not (header and header.source == self._sensor and is_interval):
            return None
        if body[1] not in (0, len(self._pushed)):
            return None
        self._pushed = [*self._pushed[: body[1]], body]
        readings = self._read_interval(self._pushed, Exchange(b"", frame, now_s, now_s, ours=False))
        return self.with_doubts_flagged(readings)

    def abandon(self, exchange: Exchange) -> list[Reading]:
        super().abandon(exchange)
        message = exchange.request[frames.HEADER_SIZE]
        if message == Message.EVENT:
            return self._events.reply_lost(exchange.answered_s)
        if message != Message.INTERVAL:
            if self._units is None or (self.period_s is None and not self.consumes):
                self._ask_settings_s = min(self._ask_settings_s, exchange.answered_s + 2)
            return []
        bodies: list[bytes] = []
        with contextlib.suppress(BadReplyError):  # The lanes before the damage are still good.
            for body in frames.bodies(exchange.request, exchange.reply):
                bodies += [body] if body[2] == frames.READ else []
        with contextlib.suppress(BadReplyError, DeviceError):
            return self.with_doubts_flagged(self._read_interval(bodies, exchange)) if bodies else []
        return []

    def _read_interval(self, bodies: list[bytes], exchange: Exchange) -> list[Reading]:
        lanes = fields.lane_totals(bodies)
        period_s = self.usable_period_s()
        readings = self._intervals.take(lanes, exchange, period_s, UNITS[self._units]) if lanes else []
        self.follow_timing(self._intervals.timing)
        if self._intervals.wants_second_poll:
            self.next_poll_s = exchange.answered_s
        if not readings and (highest := max(self.setup.channels, default=0)) > bodies[0][43]:
            raise DeviceError(f"the sensor has no lane {highest}")
        return readings
