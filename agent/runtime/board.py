"""What `monitor` and `status` show: lines, lanes, the latest vehicles and uplinks. Its JSON is format version 1."""

from collections import deque
from collections.abc import Mapping, Sequence

from msgspec import Struct

from agent.config.schema import Settings
from agent.estimation.site import LaneKey
from agent.runtime.poller import Poller
from agent.summary.model import Row, Summary
from agent.summary.rows import flags_text
from agent.uplink.progress import UplinkView
from drivers.readings import Vehicle

VERSION = 1
RECENT_VEHICLES = 12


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
    """Of its whole line."""


class LaneView(Struct):
    station: str
    lane: str
    so_far: int
    count: int | None
    occupancy_pct: float | None
    speed_kmh: float | None
    flags: list[str]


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


class View(Struct):
    version: int
    site: str
    time_s: float
    cycle_s: int
    last_start_s: int | None
    devices: list[DeviceView]
    lanes: list[LaneView]
    vehicles: list[VehicleView]
    service: ServiceView | None = None


class Board:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._last: Summary | None = None
        self._vehicles: deque[VehicleView] = deque(maxlen=RECENT_VEHICLES)

    def add_vehicle(self, key: LaneKey, vehicle: Vehicle) -> None:
        self._vehicles.append(VehicleView(*key, vehicle))

    def add_summary(self, summary: Summary) -> None:
        self._last = summary

    def view(self, pollers: Sequence[Poller], open_counts: Mapping[LaneKey, int], now_s: float) -> View:
        rows = {(row.station, row.lane): row for row in self._last.rows} if self._last else {}
        return View(
            VERSION,
            self._settings.site.id,
            now_s,
            self._settings.cycle.seconds,
            self._last.start_s if self._last else None,
            [view for poller in pollers for view in _devices(poller)],
            [_lane(rows.get(key) or Row(*key), so_far) for key, so_far in open_counts.items()],
            list(self._vehicles),
        )


def _devices(poller: Poller) -> list[DeviceView]:
    line, plan = poller.line, poller.plan
    return [
        DeviceView(
            contact.name,
            plan.port,
            str(plan.framing),
            *poller.conditions[contact.name][:2],
            contact.replies,
            contact.timeouts,
            contact.damaged,
            line.stray_bytes,
        )
        for contact in line.contacts
    ]


def _lane(row: Row, so_far: int) -> LaneView:
    flags = flags_text(row.flags).split()
    return LaneView(
        row.station, row.lane, so_far, row.count, row.occupancy_pct, row.speed.kmh if row.speed else None, flags
    )
