"""Declares the snapshot of lines, lanes, vehicles and uplinks that `monitor` and `status` show.

Its JSON is format version 1. It passes between releases during an upgrade, so field names must not change.
"""

from msgspec import Struct

from agent.estimation.feeds.pair_wiring import PairCheck
from agent.revisions.view import ConfigView
from agent.summary.message import DiskSpace, Upgrade
from agent.summary.model import Flag
from agent.uplink.progress import UplinkView
from drivers.readings import Vehicle

VERSION = 1


class DeviceView(Struct):
    name: str
    port: str
    framing: str
    state: str
    cause: str
    replies: int
    timeouts: int
    damaged: int
    stray_bytes: int
    """These are counted for its whole line."""


class LaneView(Struct):
    station: str
    lane: str
    so_far: int
    count: int | None
    occupancy_pct: float | None
    speed_kmh: float | None
    flags: list[str]
    faulty_device: str = ""
    faulty_channels: tuple[int, ...] = ()
    """These name the loops that a gap or a fault comes from. They are empty while the lane is well."""

    @property
    def is_standing(self) -> bool:
        """Return whether traffic was standing at this lane's loop in the last cycle."""
        return Flag.STANDSTILL in self.flags


class VehicleView(Struct):
    station: str
    lane: str
    vehicle: Vehicle


class ServiceView(Struct):
    software: str
    config_revision: int | None
    uptime_s: int
    clock_synced: bool
    outbox_trouble: str
    outbox_damage: str
    salvaged_s_ago: int | None
    uplinks: list[UplinkView]
    config: ConfigView | None = None
    wanted_software: str | None = None
    """The installer reads this, and the other fields that agent/upgrade/observation.py names."""
    upgrade: Upgrade | None = None
    disk: DiskSpace | None = None


class StatusSnapshot(Struct):
    version: int
    site: str
    time_s: float
    cycle_s: int
    last_start_s: int | None
    devices: list[DeviceView]
    lanes: list[LaneView]
    vehicles: list[VehicleView]
    service: ServiceView | None = None
    pairs: list[PairCheck] = []
    """These are worked out only when someone asks through the socket."""
    timezone: str = "UTC"
