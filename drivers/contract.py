"""What a driver must do.

A driver is a state machine for one device. It does no I/O, reads no clock, holds a bounded amount of state,
and sends only requests that read: these lines lead to equipment that controls traffic.
Echo, timeouts and resynchronising are `Line`'s work, and opening the port is `Port`'s.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Protocol

from drivers.readings import LoopReading


class BadReplyError(Exception):
    """The reply is damaged. The line waits for silence, then asks the driver for its next request."""


class Driver(Protocol):
    longest_reply: int
    """In bytes. The line adds its time on the wire to the timeout."""

    def request(self, now_s: float) -> bytes:
        """What to send now, or nothing. A request abandons any unfinished reply."""

    def feed(self, data: bytes, now_s: float) -> list[LoopReading] | None:
        """Take more of the reply: None until it is whole, then its readings. May raise BadReplyError."""


@dataclass(frozen=True, slots=True)
class DriverKind:
    """A protocol: how to make its driver, and what the settings may ask of it."""

    create: Callable[[int, Collection[int], float], Driver]
    """Takes the address, the channels in use and the seconds between polls."""
    bauds: tuple[int, ...]
    default_baud: int
    addresses: tuple[range, ...]
    default_address: int
    channels: range
