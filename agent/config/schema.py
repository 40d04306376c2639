"""The settings, version 1. Each description completes the sentence "Use ..." in an error message."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

MOST_LANES = 1024
LONGEST_CYCLE_S = 3600
LONGEST_NAME = 64

Method = Literal["auto", "harmonic", "time_mean", "lognormal", "normal", "rakha", "garber", "moments", "recursive"]
Name = Annotated[
    str, Meta(min_length=1, max_length=LONGEST_NAME, description=f"1 to {LONGEST_NAME} characters in quotes")
]
Text = Annotated[str, Meta(min_length=1, max_length=1024, description="1 to 1024 characters in quotes")]
Whole = Annotated[int, Meta(ge=0, description="a whole number, 0 or more")]
Kmh = Annotated[float, Meta(ge=1, le=250, description="a speed from 1 to 250 km/h")]


class Table(Struct, frozen=True, kw_only=True):
    """A TOML table."""


class Site(Table, frozen=True):
    id: Name
    timezone: Text = "UTC"


class Cycle(Table, frozen=True):
    seconds: Annotated[int, Meta(ge=1, le=LONGEST_CYCLE_S, description="a whole number from 1 to 3600")] = 30


class Device(Table, frozen=True):
    name: Name
    driver: Name
    port: Text
    baud: Whole | None = None
    address: Whole | None = None
    poll_ms: Annotated[int, Meta(ge=20, le=1000, description="a whole number from 20 to 1000")] = 200
    timeout_ms: Annotated[int, Meta(ge=20, le=5000, description="a whole number from 20 to 5000")] = 750


class Lane(Table, frozen=True):
    name: Name
    device: Name | None = None
    channels: Annotated[
        tuple[int, ...], Meta(min_length=1, max_length=2, description="[1] for one loop, or [1, 2] for a pair")
    ] = ()
    spacing_m: Annotated[float, Meta(ge=1, le=30, description="a length from 1 to 30 m")] | None = None
    loop_length_m: Annotated[float, Meta(ge=0, le=10, description="a length from 0 to 10 m")] = 2.0
    method: Method = "auto"
    effective_length_m: Annotated[float, Meta(ge=1, le=40, description="a length from 1 to 40 m")] = 6.5
    forgetting: Annotated[float, Meta(gt=0, lt=1, description="a number above 0 and below 1")] = 0.5
    diffusion: Annotated[float, Meta(ge=1, le=10_000, description="a number from 1 to 10000")] = 15.0
    free_flow_kmh: Kmh | None = None
    reference_speeds_kmh: Annotated[
        tuple[Kmh, ...], Meta(max_length=8, description="a list of up to 8 speeds from 1 to 250 km/h")
    ] = ()
    by_length_class: Annotated[bool, Meta(description="true or false")] = False


class Station(Table, frozen=True):
    name: Name
    section_m: Annotated[float, Meta(ge=1, le=20_000, description="a length from 1 to 20000 m")] | None = None
    downstream: Name | None = None
    section_method: Literal["auto", "iterative", "two_ended"] = "auto"
    lane: tuple[Lane, ...] = ()


class Uplink(Table, frozen=True):
    url: Text
    format: Literal["cbor", "json"] = "cbor"
    batch_seconds: Annotated[float, Meta(ge=0, le=86_400, description="a number from 0 to 86400")] = 0.0
    token_file: Text | None = None


class Remote(Table, frozen=True):
    url: Text
    public_key: Text
    poll_seconds: Annotated[float, Meta(ge=1, le=86_400, description="a number from 1 to 86400")] = 300.0
    probation_seconds: Annotated[float, Meta(ge=1, le=86_400, description="a number from 1 to 86400")] = 600.0


class Settings(Table, frozen=True):
    site: Site
    format_version: Annotated[int, Meta(ge=1, le=1, description="1, or a newer release of Loopside")] = 1
    revision: Whole | None = None
    cycle: Cycle = Cycle()
    device: tuple[Device, ...] = ()
    station: tuple[Station, ...] = ()
    uplink: tuple[Uplink, ...] = ()
    remote: Remote | None = None

    def device_of(self, lane: Lane) -> str | None:
        """A lane need not name its device when there is only one."""
        return lane.device or (self.device[0].name if len(self.device) == 1 else None)

    def lanes_on(self, device: Device) -> list[Lane]:
        return [lane for station in self.station for lane in station.lane if self.device_of(lane) == device.name]
