"""The protocol's worked examples, and a bench that polls a driver with scripted replies."""

import contextlib

from drivers.canoga.driver import CanogaDriver
from drivers.contract import BadReplyError, Exchange, Setup
from drivers.readings import Coverage

REQUESTS = {0: b"<08\x00*1E>", 1: b"<08\x01*1F>", 128: b"<08\x80*9E>"}
TEXT_EXCHANGES = [
    (b"a", b"<08\x01a54>", b"<14\x01aSIM0000000013F>", "SIM000000001"),
    (b"B", b"<08\x01B77>", b"<12\x01BSIM-V01.007F>", "SIM-V01.00"),
]
EXAMPLE_1 = bytes.fromhex("0000FA000F42402900 0000F6000F433A2900 000136FFFFFAF0FE00 000000000000000000 B4")
EXAMPLE_2 = bytes.fromhex("0000F0000F4A102A00 0000EC000F4AF32A00 00011800000E780100 000000000000000000 91")
EXAMPLE_3 = EXAMPLE_2[1:] + b"\0"


def reply(*records, state=0):
    """From (duration, start, count) for the first channels."""
    data = b"".join(d.to_bytes(3) + s.to_bytes(4) + bytes([c, state]) for d, s, c in records).ljust(36, b"\0")
    return with_checksum(data)


def with_checksum(data):
    checksum = 0
    for byte in data:
        checksum ^= byte
    return data + bytes([checksum])


class Bench:
    def __init__(self, baseline=None, now_s=100.0):
        uses_others = baseline and any(baseline[9:36])
        self.driver = CanogaDriver(Setup(channels=(1, 2, 3, 4) if uses_others else (1,), poll_s=0.15))
        self.now_s = now_s
        if baseline:
            self.hold(baseline)

    def hold(self, data, polls=3):
        readings = []
        for _ in range(polls):
            assert self.driver.request(self.now_s) == REQUESTS[1]
            with contextlib.suppress(BadReplyError):
                readings += self.driver.read(Exchange(REQUESTS[1], data, self.now_s, self.now_s + 0.05))
            self.now_s += 0.2
        return readings

    def events(self, data, polls=3):
        return [reading for reading in self.hold(data, polls) if not isinstance(reading, Coverage)]
