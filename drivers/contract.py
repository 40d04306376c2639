"""Defines what a driver must do. This is public, and docs/contributor/adding-a-driver.md has an example.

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
    """Subclass this to declare the keys of a driver's [device.options], or of a table within it."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Setup:
    """Holds one device's settings."""

    address: int = 1
    channels: tuple[int, ...] = (1,)
    """The channels that lanes use, in order. They may include some that the device lacks, which are refused later."""
    poll_s: float = 0.5
    timeout_s: float = 0.75
    rest_s: float = 0.0
    """The least silence on the line before each request. The line lengthens it if the device needs more."""
    cycle_s: int = 30
    interval_s: int | None = None
    listen_only: bool = False
    options: Any = field(default_factory=Options)


class Exchange(NamedTuple):
    """Holds a request and its reply, with the Unix time of each."""

    request: bytes
    reply: bytes
    asked_s: float
    answered_s: float
    ours: bool = True
    """False if another master asked."""
    may_be_anothers: bool = False
    """True if a reply is overdue on a shared line, so that one which names no sender may be another device's."""


class Driver(ABC):
    """Asks one device for its data, and decodes its replies.

    `request` and `poll` must change nothing that decoding depends on, since a capture is replayed without them.
    """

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
    TRANSPORT: ClassVar[Literal["serial", "udp", "gpio"]] = "serial"
    """This is internal. Only a built-in driver can have a port that is not a serial line."""

    offers: Mapping[int, Measures]
    """Each channel that the device has, and what it reports."""
    allowed: frozenset[bytes]
    """Every request that it may send, byte for byte. The line sends nothing else."""
    greeting = b""
    """An allowed request that changes and consumes nothing, for `probe`."""
    consumes = False
    """Whether a poll takes data from the device, which another master would then miss."""
    drain_s = 0.0
    """How long a shared line stays quiet after a timeout, if a late reply could pass for another device's."""
    streams = False
    """Whether the device talks unasked, so that every byte goes to `stream`."""
    interval_s: int | None = None
    """The period of its totals, if it has any and it is known. It must divide the cycle."""
    dialect: str | None = ""
    """Devices on one line must have the same dialect. It is None for a device that cannot share a line."""
    warnings: Sequence[str] = ()
    """Warnings about the settings."""
    advice = ""
    """A lasting problem that spoils no figure. While it is set, the log and `status` show it."""

    def __init__(self, setup: Setup) -> None:
        """Take the device's settings, and raise OptionError if they do not suit it."""
        self.setup = setup
        self.next_poll_s = -math.inf

    @property
    def doubts(self) -> Sequence[str]:
        """Return `warnings`. This is its older name, which a driver may still set."""
        return self.warnings

    @doubts.setter
    def doubts(self, warnings: Sequence[str]) -> None:
        self.warnings = warnings

    @property
    def identity(self) -> object:
        """Return what tells this device from the others on its line."""
        return self.setup.address

    def request(self, now_s: float) -> bytes:
        """Return what to send now, or nothing."""
        if now_s < self.next_poll_s:
            return b""
        self.next_poll_s = now_s + self.setup.poll_s
        return self.poll(now_s)

    @abstractmethod
    def poll(self, now_s: float) -> bytes:
        """Return the request that is due. Set `next_poll_s`, here or in `read`, to change when the next one is."""

    @abstractmethod
    def request_size(self, data: bytes) -> int:
        """Return the size of the well-formed request, of any kind and to any device, that begins `data`.

        It is 0 if there is none, and more than len(data) if it is too soon to say.
        """

    @abstractmethod
    def addressee(self, request: bytes) -> object:
        """Return the `identity` that a well-formed request is for, or None if `read` could not use the reply."""

    @abstractmethod
    def reply_size(self, request: bytes, data: bytes) -> int:
        """Return the size of the reply that begins `data`, or a guess above len(data).

        Raise BadReplyError for damage.
        """

    @abstractmethod
    def read(self, exchange: Exchange) -> list[Reading]:
        """Return the readings in a whole reply. Raise BadReplyError for damage, and DeviceError for a refusal."""

    def pushed_size(self, data: bytes) -> int:
        """Return the size of the well-formed frame that begins `data`, if any device may send such a one unasked.

        It is 0 if there is none, and more than len(data) if it is too soon to say.
        """
        return 0

    def read_pushed(self, frame: bytes, now_s: float) -> list[Reading] | None:
        """Return the readings in a frame that came unasked, or None if it is another device's or is of no use.

        It is called only while we are not polling, and may raise the same errors as `read`.
        """
        return None

    def overheard(self, request: bytes, now_s: float) -> None:  # noqa: B027
        """Note a well-formed request that another master sent, of any kind and to any device."""

    def abandon(self, exchange: Exchange) -> list[Reading]:
        """Return what follows from a damaged or unfinished reply. `exchange` has as much of it as came."""
        return []

    def reopened(self, now_s: float) -> list[Reading]:
        """Return what follows from the port's being opened, since bytes may have been lost."""
        return []

    def learn_from(self, other: Self) -> None:  # noqa: B027
        """Take what cannot be overheard from this device's driver under the settings that are being replaced.

        A new driver decodes the old one's exchanges for some seconds. This is called before that, and again after.
        """

    def without_secrets(self, data: bytes) -> bytes:
        """Return bytes that were sent or received, as a capture should keep them."""
        return data

    def stream(self, data: bytes, now_s: float) -> tuple[list[Reading], list[str]]:
        """Decode bytes that came unasked. Return the readings, and for each finished message "" or what was wrong.

        `data` is empty when only time has passed.
        """
        return [], []
