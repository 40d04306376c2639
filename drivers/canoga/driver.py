"""Polls one Canoga card for its detections."""

import math
from collections.abc import Collection

from drivers.canoga.channel import Channel, Sighting
from drivers.canoga.clock import CardClock
from drivers.canoga.frames import DETECTIONS_SIZE, Command, decode_detections, encode_request
from drivers.canoga.records import is_shifted
from drivers.contract import BadReplyError, DriverKind
from drivers.readings import Actuation, Coverage, LoopReading

CHANNELS = range(1, 5)


class CanogaDriver:
    longest_reply = DETECTIONS_SIZE

    def __init__(self, address: int, channels: Collection[int] = CHANNELS, poll_s: float = 0.2) -> None:
        clock = CardClock()
        self._channels = {number: Channel(number, clock) for number in sorted(channels)}
        self._request = encode_request(address, Command.DETECTIONS)
        self._poll_s = poll_s
        self._asked_s = self._next_poll_s = -math.inf
        self._reply = b""

    def request(self, now_s: float) -> bytes:
        if now_s < self._next_poll_s:
            return b""
        self._asked_s, self._next_poll_s, self._reply = now_s, now_s + self._poll_s, b""
        return self._request

    def feed(self, data: bytes, now_s: float) -> list[LoopReading] | None:
        self._reply += data[: DETECTIONS_SIZE - len(self._reply)]
        if len(self._reply) < DETECTIONS_SIZE:
            return None
        reply, self._reply = self._reply, b""
        records = decode_detections(reply)
        for number, channel in self._channels.items():
            known = channel.trusted_record(now_s)
            if known and is_shifted(known, records[number - 1]):
                raise BadReplyError("reply shifted by a byte")
        readings: list[LoopReading] = []
        for number, channel in self._channels.items():
            readings += channel.update(Sighting(records[number - 1], self._asked_s, now_s))
            if channel.wants_second_poll:
                self._next_poll_s = now_s
        return sorted(readings, key=_order)


def _order(reading: LoopReading) -> tuple[int, float]:
    """Losses first, then vehicles as they left their loops, and only then the word that nothing is missing."""
    if isinstance(reading, Actuation):
        return 1, reading.device_time_s + reading.on_time_s
    return (2, 0.0) if isinstance(reading, Coverage) else (0, 0.0)


KIND = DriverKind(
    create=CanogaDriver,
    bauds=(1200, 2400, 4800, 9600, 19200, 38400),
    default_baud=9600,
    addresses=(range(16), range(128, 256)),
    default_address=1,
    channels=CHANNELS,
)
