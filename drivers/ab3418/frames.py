"""Encodes and decodes AB3418 frames, and the replies that hold detector totals.

    frame   7E | station * 4 + 1 | control | C0 | type | data | FCS, low byte first | 7E
    C5      type | bytes that follow | sequence | period | n | n * (volume, occupancy)
    CC, CD  type | signal status ... | sequence | 8 or 16 * (volume, occupancy) | ...

Between the flags, 7E and 7D are sent as 7D 5E and 7D 5D.
"""

from enum import IntEnum
from typing import NamedTuple

from drivers.checksums import crc16_x25
from drivers.contract import BadReplyError

FLAG, ESCAPE = b"\x7e", b"\x7d"
CONTROLS = (0x13, 0x33, 0x03)
IPI = 0xC0
SHORTEST, LONGEST = 6, 522
REQUEST_TYPES, REPLY_TYPES = range(0x80, 0xB0), range(0xC0, 0xD0)
SET_CLOCK_TYPES = (0x92, 0xA2)
"""These are only ever overheard. The second is for a group."""
REPLY, ERROR = 0x40, 0x60
"""What is added to the request's type."""


class Read(IntEnum):
    """Lists all that can be sent. Types from 90 to AF write, and can change a live signal."""

    DETECTORS = 0x85
    STATUS_8 = 0x8C
    STATUS_16 = 0x8D


STATUS_LAYOUTS = {Read.STATUS_8: (33, 16, 8), Read.STATUS_16: (61, 21, 16)}
"""The message's size, the sequence number's offset, and how many detectors follow it."""


class Frame(NamedTuple):
    station: int | None
    """None for a group."""
    message: bytes


class Sample(NamedTuple):
    sequence: int
    period_s: int | None
    detectors: list[tuple[int, int]]
    """Volume and occupancy byte."""


def encode_request(station: int, control: int, read: Read) -> bytes:
    body = bytes([station * 4 + 1, control, IPI, read])
    body += crc16_x25(body).to_bytes(2, "little")
    return FLAG + body.replace(ESCAPE, b"\x7d\x5d").replace(FLAG, b"\x7d\x5e") + FLAG


def _unstuffed(stuffed: bytes) -> bytes:
    first, *escaped = stuffed.split(ESCAPE)
    return first + b"".join(bytes([part[0] ^ 0x20]) + part[1:] for part in escaped if part)


def decode(stuffed: bytes) -> Frame | None:
    """Decode the bytes between two flags."""
    body = _unstuffed(stuffed)
    if not SHORTEST <= len(body) <= LONGEST or stuffed.endswith(ESCAPE) or not _has_header(body):
        return None
    if crc16_x25(body[:-2]) != int.from_bytes(body[-2:], "little"):
        return None
    return Frame(None if body[0] & 2 else body[0] >> 2, body[3:-2])


def _has_header(body: bytes) -> bool:
    return bool(body[0] & 1) and body[1] in CONTROLS and body[2] == IPI


def request_size(data: bytes) -> int:
    return _frame_size(data, REQUEST_TYPES)


def pushed_size(data: bytes) -> int:
    """Return the size of a reply that begins `data`, less its closing flag, which may open the next frame too."""
    size = _frame_size(data, REPLY_TYPES)
    return size - 1 if 0 < size <= len(data) else size


def _frame_size(data: bytes, types: range) -> int:
    if not data.startswith(FLAG):
        return 0
    end = data.find(FLAG, 1)
    if end < 0:
        body = _unstuffed(data[1:10])
        return len(data) + 1 if len(body) < 4 or (_has_header(body) and body[3] in types) else 0
    frame = decode(data[1:end])
    return end + 1 if frame and frame.message[0] in types else 0


def find_reply(data: bytes, station: int, read: int) -> tuple[int, bytes] | None:
    """Return where the reply ends, and its message. Noise and frames that nobody asked for are passed over."""
    start = 0
    while (end := data.find(FLAG, start)) >= 0:
        stuffed, start = data[start:end], end + 1
        frame = decode(stuffed)
        if frame is None:
            if _unstuffed(stuffed[:6]).startswith(bytes([station * 4 + 1, CONTROLS[0], IPI])):
                raise BadReplyError("bad checksum")
        elif frame.message[0] in REQUEST_TYPES:
            raise BadReplyError("a request in place of the reply")
        elif frame.station == station and frame.message[0] - read in (REPLY, ERROR):
            return start, frame.message
    return None


def decode_sample(message: bytes) -> Sample:
    read = Read(message[0] - REPLY)
    if read == Read.DETECTORS:
        if len(message) < 5 or not message[1] == len(message) - 2 == 3 + 2 * message[4]:
            raise BadReplyError("wrong length for its type")
        if not message[3]:
            raise BadReplyError("a period of 0 s")
        sequence, period_s, pairs = message[2], message[3], message[5:]
    else:
        size, at, count = STATUS_LAYOUTS[read]
        if len(message) != size:
            raise BadReplyError("wrong length for its type")
        sequence, period_s, pairs = message[at], None, message[at + 1 : at + 1 + 2 * count]
    return Sample(sequence, period_s, list(zip(pairs[::2], pairs[1::2], strict=True)))
