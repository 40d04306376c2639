"""These are the messages that a cabinet sends. CBOR goes by position, so new fields go at the end, with a default."""

from msgspec import Struct

from agent.summary.flat import FlatSummary

VERSION = 1
RUN_BYTES = 8
WHOLE_SITE = ""
LEAST_FREE_MB, LEAST_FREE_SHARE = 500, 0.1
"""A disk is nearly full when it has less free than both. 500 MB holds a full outbox and an upgrade."""
ROOM_TO_CLEAR = 1.5
"""An alert of a disk that is nearly full ends only once it has this many times the least room."""


class Correction(Struct, frozen=True):
    """Add `seconds` to the start of this run's summaries numbered from `first` to `last`."""

    run: bytes
    first: int
    last: int
    seconds: float


class ClockStep(Struct, frozen=True):
    run: bytes
    number: int
    uptime_s: float
    """This counts from when the computer booted. Of two records that correct one summary, the later holds."""
    time_s: float
    seconds: float
    """The clock moved this far. It is 0 if the clock was found to be right."""
    synced: bool
    corrections: tuple[Correction, ...]


class Fault(Struct, frozen=True):
    station: str
    lane: str
    flags: str
    device: str = ""
    channels: tuple[int, ...] = ()
    """The device's channels that are at fault. An earlier release names neither the device nor these."""


class ConfigChange(Struct, frozen=True):
    """This says what last became of a revision of the settings."""

    outcome: str
    origin: str
    revision: int | None
    cause: str


class Upgrade(Struct, frozen=True):
    """What has become of the last version of Loopside that the settings chose."""

    outcome: str
    version: str
    cause: str
    is_outstanding: bool
    """Whether the settings still choose this version, and it is not the one that runs."""

    @property
    def is_trouble(self) -> bool:
        return self.is_outstanding and bool(self.cause)

    @property
    def text(self) -> str:
        verb = "was" if self.outcome in ("kept", "rolled_back", "refused") else "is"
        return f"version {self.version} {verb} {self.outcome.replace('_', ' ')}" + f": {self.cause}" * bool(self.cause)


class DiskSpace(Struct, frozen=True):
    """This is the room on the disk that holds the state folder."""

    free_mb: int
    size_mb: int

    @property
    def least_mb(self) -> float:
        return min(LEAST_FREE_MB, LEAST_FREE_SHARE * self.size_mb)

    @property
    def is_nearly_full(self) -> bool:
        return self.free_mb < self.least_mb

    @property
    def text(self) -> str:
        return f"nearly full, with {self.free_mb} MB free of {self.size_mb}"


class Heartbeat(Struct, frozen=True):
    software: str
    config_revision: int | None
    time_s: int
    uptime_s: int
    """The service has been running for this long."""
    clock_synced: bool
    backlog: int
    lost: int
    set_aside: int
    outbox: str
    certificate_expires_s: int | None
    faulty_lanes: int
    faults: tuple[Fault, ...]
    """These are the first few of the faulty lanes."""
    config_change: ConfigChange | None = None
    upgrade: Upgrade | None = None
    config_origin: str | None = None
    """The settings in force are the `office`'s or the `local` file. An edited file may keep the office's number."""
    disk: DiskSpace | None = None
    certificate_id: str | None = None
    """This names the client certificate that the cabinet gives to a broker, so that it can be renewed there."""


class NumberSpan(Struct, frozen=True):
    """A span is a run's summaries numbered from `first` to `last`, both included."""

    run: bytes
    first: int
    last: int


class RunLink(Struct, frozen=True):
    """The summary before this run was number `last` of the run `previous`. That is None if the outbox has none."""

    run: bytes
    previous: bytes | None
    last: int


class ResendAnswer(Struct, frozen=True):
    """A cabinet gives this answer to a receiver that has asked for summaries again."""

    gone: tuple[NumberSpan, ...]
    """These were asked for, and the outbox does not have them."""
    links: tuple[RunLink, ...]


class Location(Struct, frozen=True):
    """A location is in degrees on WGS 84. Its `station` is WHOLE_SITE for the site's own."""

    station: str
    latitude: float
    longitude: float


class Message(Struct, frozen=True):
    site: str
    summaries: tuple[FlatSummary, ...] = ()
    clock_steps: tuple[ClockStep, ...] = ()
    heartbeat: Heartbeat | None = None
    online: bool | None = None
    """It is set only on an MQTT broker's status topic."""
    amendments: tuple[FlatSummary, ...] = ()
    """Each replaces the whole of the summary that has its identity."""
    resend_answer: ResendAnswer | None = None
    locations: tuple[Location, ...] | None = None
    """These replace all that the site sent before. None is no news."""
