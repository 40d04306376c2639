"""What a driver must do. Public: docs/writing-a-driver.md has an example.

A driver is a state machine for one device. It does no I/O, reads no clock, holds a bounded amount of state,
and sends only requests that read: these lines lead to equipment that controls traffic.
Echo, timeouts, taking turns and hearing other masters are the line's work.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Self

from msgspec import Struct

from drivers.readings import Measures, Reading

Key = tuple[str | int, ...]
Parity = Literal["none", "even", "odd"]
GLITCHES = b"\x00\xff"
"""What an RS-485 transmitter can leave on the line as it turns on."""


class BadReplyError(Exception):
    """The reply is damaged, or is not this request's."""


class DeviceError(Exception):
    """The reply is sound, but is a refusal or cannot be used. The message goes to the log."""


class OptionError(Exception):
    """A setting does not suit the driver. `key` is its path within the [[device]] table."""

    def __init__(self, key: Key, cause: str, fix: str) -> None:
        super().__init__(cause)
        self.key, self.cause, self.fix = key, cause, fix


class Options(Struct, frozen=True, kw_only=True):
    """The shape of a driver's [device.options], or of a table within it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Setup:
    """One device's settings."""

    address: int = 1
    channels: tuple[int, ...] = (1,)
    """Those that lanes use, in order. They may include some that the device lacks, which are refused later."""
    poll_s: float = 0.5
    timeout_s: float = 0.75
    cycle_s: int = 30
    interval_s: int | None = None
    listen_only: bool = False
    options: Any = field(default_factory=Options)


class Exchange(NamedTuple):
    request: bytes
    reply: bytes
    asked_s: float
    answered_s: float
    ours: bool = True
    """False if another master asked."""


class Driver(ABC):
    """`request` and `poll` must change nothing that decoding depends on: a capture is replayed without them."""

    OPTIONS: ClassVar[type[Options]] = Options
    BAUDS: ClassVar[tuple[int, ...]] = (1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200)
    BAUD: ClassVar[int] = 9600
    PARITY: ClassVar[Parity] = "none"
    DATA_BITS: ClassVar[tuple[int, ...]] = (8,)
    ADDRESSES: ClassVar[tuple[range, ...]] = (range(256),)
    POLL_MS: ClassVar[int] = 500
    IGNORED_BEFORE_REPLY: ClassVar[bytes] = GLITCHES
    STARTER_OPTIONS: ClassVar[str] = ""
    """TOML that `probe` puts after the device's keys."""

    offers: Mapping[int, Measures]
    """Each channel that the device has, and what it reports."""
    allowed: frozenset[bytes]
    """Every request that it may send, byte for byte. The line sends nothing else."""
    greeting = b""
    """An allowed request that changes and consumes nothing, for `probe`."""
    consumes = False
    """Whether a poll takes data from the device, which another master would then miss."""
    streams = False
    """Whether the device talks unasked, so that every byte goes to `stream`."""
    interval_s: int | None = None
    """The period of its totals, if it has any and it is known. It must divide the cycle."""
    dialect: str | None = ""
    """Devices on one line must have the same. None for a device that cannot share a line."""
    doubts: Sequence[str] = ()
    """Warnings about the settings."""

    def __init__(self, setup: Setup) -> None:
        """May raise OptionError."""
        self.setup = setup
        self.next_poll_s = -math.inf

    @property
    def identity(self) -> object:
        """What tells this device from the others on its line."""
        return self.setup.address

    def request(self, now_s: float) -> bytes:
        """What to send now, or nothing."""
        if now_s < self.next_poll_s:
            return b""
        self.next_poll_s = now_s + self.setup.poll_s
        return self.poll(now_s)

    @abstractmethod
    def poll(self, now_s: float) -> bytes:
        """The request that is due. Set `next_poll_s`, here or in `read`, to be asked sooner or later than usual."""

    @abstractmethod
    def request_size(self, data: bytes) -> int:
        """The size of the well-formed request, of any kind and to any device, that begins `data`.

        0 if there is none, and more than len(data) if it is too soon to say.
        """

    @abstractmethod
    def addressee(self, request: bytes) -> object:
        """The `identity` that a well-formed request is for. None unless `read` could use the reply."""

    @abstractmethod
    def reply_size(self, request: bytes, data: bytes) -> int:
        """The size of the reply that begins `data`, or a guess above len(data). May raise BadReplyError."""

    @abstractmethod
    def read(self, exchange: Exchange) -> list[Reading]:
        """The readings in a whole reply. May raise BadReplyError or DeviceError."""

    def abandon(self, exchange: Exchange) -> list[Reading]:
        """The reply was damaged or never finished. `exchange` has as much as came."""
        return []

    def reopened(self, now_s: float) -> list[Reading]:
        """The port has been opened, so bytes may have been lost."""
        return []

    def learn_from(self, other: Self) -> None:  # noqa: B027
        """Take what cannot be overheard from this device's driver under the settings that are being replaced.

        A new driver decodes the old one's exchanges for some seconds. This is called before that, and again after.
        """

    def stream(self, data: bytes, now_s: float) -> tuple[list[Reading], list[str]]:
        """If it `streams`: the readings so far, and for each message that ended, "" or what was wrong with it.

        `data` is empty when only time has passed.
        """
        return [], []
