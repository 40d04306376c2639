"""A Canoga card, as far as its protocol is known. It shares no code with the driver."""

import struct

CHANNELS = 4
REQUEST_SIZE = 8
ANY_ADDRESS = 255
TEXTS = {ord("a"): b"SIM000000001", ord("B"): b"SIM-V01.00"}


def _parity(data: bytes) -> int:
    parity = 0
    for byte in data:
        parity ^= byte
    return parity


def _hex(value: int) -> bytes:
    return format(value, "02X").encode()


class CanogaCard:
    def __init__(self, address: int = 1, clock_ms: int = 0) -> None:
        """A card that has just been reset, but for its clock, which reads `clock_ms` at time 0."""
        self._address, self._clock_ms = address, clock_ms
        self._records = bytearray(9 * CHANNELS)
        self._detections = bytes(37)
        self._heard = b""

    def vehicle_left(self, channel: int, arrival_s: float, left_s: float, count: int | None = None) -> None:
        at = 9 * (channel - 1)
        start_ms, end_ms = round(arrival_s * 1000), round(left_s * 1000)
        count = self._records[at + 7] + 1 if count is None else count
        self._records[at : at + 3] = struct.pack(">I", min(end_ms - start_ms, 0xFFFFFF))[1:]
        struct.pack_into(">IBB", self._records, at + 3, (self._clock_ms + start_ms) & 0xFFFFFFFF, count & 0xFF, 0)
        self._detections = bytes([*self._records, _parity(bytes(self._records))])

    def hear(self, data: bytes) -> bytes:
        """The replies to the requests that these bytes complete. A bad request gets silence."""
        heard, replies = self._heard + data, b""
        while len(heard) >= REQUEST_SIZE:
            if heard.startswith(b"<08") and heard[5:8] == _hex(_parity(heard[:5])) + b">":
                replies += self._reply(heard[3], heard[4])
                heard = heard[REQUEST_SIZE:]
            else:
                heard = heard[1:]
        self._heard = heard
        return replies

    def _reply(self, address: int, command: int) -> bytes:
        if address not in (self._address, ANY_ADDRESS):
            return b""
        if command == ord("*"):
            return self._detections
        if command not in TEXTS:
            return b""
        body = b"<" + _hex(len(TEXTS[command]) + 8) + bytes([address, command]) + TEXTS[command]
        return body + _hex(_parity(body)) + b">"
