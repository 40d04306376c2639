"""Encodes and decodes Z1 frames.

    header   'Z1' | subnet | destination, 2 bytes | subnet | source, 2 bytes | sequence | N | CRC
    body     message ID | sub-ID | type | data, to make N bytes | CRC

The master's ID is 0. Each frame of a reply adds 1 to the sequence number. The CRC has only 6 useful bits.
A sensor is known here by one number, which is its subnet and its ID taken together.
"""

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from drivers.checksums import crc8_z1
from drivers.contract import BadReplyError

MARK = b"Z1"
HEADER_SIZE = 11
READ, WRITE, RESULT = 0, 1, 2
CLOCK = 0x0E
"""This message is only ever overheard."""
RESULT_SIZE = 5
MOST_FRAMES = 64
IDS_PER_SUBNET, BROADCAST_ID = 0x10000, 0xFFFF
LONGEST_READ = 6
"""No body of a request to read is longer."""


class Message(IntEnum):
    """Lists all that can be asked for, always with type 0. Some other IDs clear data whatever their type."""

    GENERAL = 0x00
    DATA_SETTINGS = 0x03
    EVENT = 0x67
    INTERVAL = 0x71


REPLY_SIZES = {Message.GENERAL: 86, Message.DATA_SETTINGS: 28, Message.EVENT: 23, Message.INTERVAL: 45}
REQUEST_BODIES = {message: bytes([message, 0, READ]) + bytes(3 * (message == Message.INTERVAL)) for message in Message}


class Header(NamedTuple):
    destination: int
    source: int
    sequence: int
    size: int
    """Of the whole frame."""


def encode_request(sensor: int, message: Message) -> bytes:
    body = REQUEST_BODIES[message]
    header = MARK + sensor.to_bytes(3) + bytes(4) + bytes([len(body)])
    return b"".join(part + bytes([crc8_z1(part)]) for part in (header, body))


def decode_header(data: bytes) -> Header | None:
    if not data.startswith(MARK) or crc8_z1(data[:10]) != data[10] or not 3 <= data[9] <= 244:
        return None
    return Header(int.from_bytes(data[2:5]), int.from_bytes(data[5:8]), data[8], HEADER_SIZE + data[9] + 1)


def request_size(data: bytes) -> int:
    return _frame_size(data, is_from_sensor=False)


def pushed_size(data: bytes) -> int:
    return _frame_size(data, is_from_sensor=True)


def sets_clock(request: bytes, sensor: int) -> bool:
    """Return whether a well-formed request writes the clock of this sensor, or of every sensor."""
    destination, body = int.from_bytes(request[2:5]), request[HEADER_SIZE:]
    is_addressed = destination == sensor or destination % IDS_PER_SUBNET == BROADCAST_ID
    return is_addressed and (body[0], body[2]) == (CLOCK, WRITE)


def _is_from_sensor(header: Header, frame: bytes) -> bool:
    """Return whether a frame is a reply or a push. A sensor can be set to push to any ID, or to everyone."""
    destination, has_data = header.destination % IDS_PER_SUBNET, frame[9] > LONGEST_READ
    is_push = header.source % IDS_PER_SUBNET > 0 and (destination == BROADCAST_ID or has_data)
    return not destination or (is_push and frame[HEADER_SIZE + 2] == READ)


def _frame_size(data: bytes, *, is_from_sensor: bool) -> int:
    if len(data) < HEADER_SIZE:
        return HEADER_SIZE if MARK.startswith(data[:2]) else 0
    if (header := decode_header(data)) is None:
        return 0
    if len(data) >= HEADER_SIZE + 3 and _is_from_sensor(header, data) != is_from_sensor:
        return 0
    return header.size if len(data) < header.size or _is_intact(data[HEADER_SIZE : header.size]) else 0


def _is_intact(body: bytes) -> bool:
    return crc8_z1(body[:-1]) == body[-1]


def _answers(request: bytes, data: bytes) -> Iterator[tuple[int, bytes]]:
    """Find the end and the unchecked body of each frame that answers. Noise and pushed frames are passed over."""
    sensor, sequence, at = int.from_bytes(request[2:5]), request[8], 0
    while 0 <= (at := data.find(MARK, at)) <= len(data) - HEADER_SIZE:
        header = decode_header(data[at : at + HEADER_SIZE])
        if header is None:
            at += 1
            continue
        frame, at = data[at : at + header.size], at + header.size
        if at > len(data):
            return
        is_for_master, body = header.destination == int.from_bytes(request[5:8]), frame[HEADER_SIZE:]
        if not (is_for_master or _is_from_sensor(header, frame)):
            raise BadReplyError("a request in place of the reply")
        expected = sensor, (sequence + 1) % 256, request[HEADER_SIZE]
        if is_for_master and (header.source, header.sequence, body[0]) == expected:
            sequence += 1
            yield at, body


def _frames_in_reply(body: bytes) -> int:
    is_interval = body[0] == Message.INTERVAL and len(body) == REPLY_SIZES[Message.INTERVAL] + 1
    return min(max(body[43] + body[44], 1), MOST_FRAMES) if is_interval else 1


def reply_size(request: bytes, data: bytes) -> int:
    frame_size = HEADER_SIZE + REPLY_SIZES[Message(request[HEADER_SIZE])] + 1
    end, to_come = 0, 1
    for count, (end, body) in enumerate(_answers(request, data), 1):
        if (to_come := _frames_in_reply(body) - count) <= 0:
            return end
    return max(end + to_come * frame_size, len(data) + 1)


def bodies(request: bytes, data: bytes) -> Iterator[bytes]:
    """Yield the reply's bodies without their CRCs. Raise BadReplyError on reaching one that is damaged."""
    for count, (_, body) in enumerate(_answers(request, data), 1):
        if not _is_intact(body):
            raise BadReplyError("bad checksum")
        if len(body) - 1 != {READ: REPLY_SIZES[Message(body[0])], RESULT: RESULT_SIZE}.get(body[2]):
            raise BadReplyError("wrong length for its type")
        yield body[:-1]
        if count >= _frames_in_reply(body):
            return
