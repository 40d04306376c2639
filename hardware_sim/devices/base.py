"""What every simulated device does. Times are Unix seconds."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

MOST_HEARD = 600


@dataclass(frozen=True, slots=True)
class Spec:
    address: int = 1
    channels: int = 1
    period_s: int = 30
    near_wrap: bool = False
    """Its counters start just short of their ends."""
    polled: bool = False
    listen_only: bool = False


class Pulse(NamedTuple):
    """One loop's time under one vehicle."""

    on_s: float
    off_s: float
    speed_kmh: float | None = None
    length_m: float | None = None


class Device(ABC):
    LANES: ClassVar[int]
    ADDRESSES: ClassVar[int]
    """How many of them can share a line."""
    LOOPS: ClassVar[int] = 1
    """For each lane."""
    BAUD: ClassVar[int] = 9600
    BITS_PER_BYTE: ClassVar[int] = 10
    SPEED_STEP_KMH: ClassVar[float | None] = None
    """How finely it gives speeds, if it does."""
    GIVES_TOTALS: ClassVar[bool] = False
    MASTER_EVERY_S: ClassVar[float | None] = 0.25
    """How often an agency's master polls it. None is 2 s after each period, as IRIS does."""

    def __init__(self, spec: Spec) -> None:
        self.spec = spec
        self.now_s = self.traffic_began_s = 0.0
        self.clock_error_s = 0.0
        self._heard = b""

    def tick(self, now_s: float) -> None:
        self.now_s = now_s

    def loop_on(self, channel: int) -> None:  # noqa: B027
        """Most devices say nothing until the vehicle has left."""

    @abstractmethod
    def loop_off(self, channel: int, pulse: Pulse) -> None: ...

    @abstractmethod
    def reset(self) -> None:
        """As after a power cut."""

    def hear(self, data: bytes) -> bytes:
        """The replies to the requests that these bytes complete. A damaged request gets silence."""
        heard, replies = self._heard + data, b""
        while heard and (taken := self.answer(heard)):
            heard, replies = heard[taken[0] :], replies + taken[1]
        self._heard = heard[-MOST_HEARD:]
        return replies

    @abstractmethod
    def answer(self, heard: bytes) -> tuple[int, bytes] | None:
        """How many of these bytes to drop and what to reply, or None to wait for more."""

    def unasked(self) -> bytes:
        return b""

    @abstractmethod
    def master_requests(self) -> list[bytes]:
        """One round of an agency's master."""

    def settings(self) -> str:
        """What its [[device]] table needs beyond a name, port, rate and address."""
        return ""
