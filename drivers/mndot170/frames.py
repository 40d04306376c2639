"""Encodes and decodes the 170 controller's frames.

    frame    drop and code | N | N bytes | XOR
    read     drop and 7 | 03 | memory address, 2 bytes | bytes wanted | XOR
    clock    drop and 2 | 06 | month, day, year, hour, minute and second, in BCD | XOR
    buffer   24 counts, a byte each | 24 numbers of occupied scans, 2 bytes each

The drop is the first byte's top 4 bits or its top 5. The code is a request's category, or a reply's status.
"""

from drivers.checksums import xor8

READ_MEMORY = 7
"""The only category that is sent. Category 6, a bit away, writes, and drives ramp meters."""
SET_CLOCK, SET_CLOCK_SIZE = 2, 9
"""This category is only ever overheard."""
CLOCK_FIELDS = (range(1, 13), range(1, 32), range(100), range(24), range(60), range(60))
REQUEST_SIZE = 6
MOST_WANTED = 123
BUFFER_ADDRESS, BUFFER_SIZE = 0x034B, 72
INPUTS = 24
SCANS = 1800
WANTS_DOWNLOAD = (3, 8)
"""A controller gives one of these statuses after a restart."""
STATUSES = {
    1: "request not understood",
    2: "the request was damaged",
    3: "it wants its settings downloaded",
    4: "memory is write-protected",
    5: "wrong message size",
    6: "no data",
    7: "no RAM",
    8: "it wants its settings downloaded",
}


def encode_read(drop: int, drop_bits: int, address: int = BUFFER_ADDRESS, size: int = BUFFER_SIZE) -> bytes:
    body = bytes([drop << 8 - drop_bits | READ_MEMORY, 3, *address.to_bytes(2), size])
    return body + bytes([xor8(body)])


def split_first(byte: int, drop_bits: int) -> tuple[int, int]:
    """Return the drop address and the code that a frame's first byte holds."""
    return divmod(byte, 1 << 8 - drop_bits)


def request_size(data: bytes, drop_bits: int) -> int:
    """Return the size of a read, or of a setting of the clock. Other requests cannot be told from replies."""
    drop, code = split_first(data[0], drop_bits)
    if drop and code == SET_CLOCK:
        return SET_CLOCK_SIZE if _may_set_clock(data[:SET_CLOCK_SIZE]) else 0
    if not drop or code != READ_MEMORY or data[1:2] not in (b"", b"\x03"):
        return 0
    well_formed = len(data) < REQUEST_SIZE or (0 < data[4] <= MOST_WANTED and not xor8(data[:REQUEST_SIZE]))
    return REQUEST_SIZE if well_formed else 0


def _may_set_clock(frame: bytes) -> bool:
    """Return whether as much of a frame as has come has the length, the date and the XOR of a setting of the clock."""
    digits = (f"{byte:x}" for byte in frame[2:])
    is_date = all(text.isdigit() and int(text) in valid for text, valid in zip(digits, CLOCK_FIELDS, strict=False))
    return frame[1:2] in (b"", b"\x06") and is_date and (len(frame) < SET_CLOCK_SIZE or not xor8(frame))


def could_command(data: bytes) -> bool:
    """Return whether a 170 controller of either variant could find anything but a read in these bytes."""
    return any(
        data[at] >> 3 and data[at] & 7 != READ_MEMORY and at + size <= len(data) and not xor8(data[at : at + size])
        for at in range(len(data) - 2)
        for size in [data[at + 1] + 3]
    )


def decode_input(buffer: bytes, number: int) -> tuple[int, int]:
    """Return one input's count and its occupied scans."""
    at = INPUTS + 2 * (number - 1)
    return buffer[number - 1], int.from_bytes(buffer[at : at + 2])
