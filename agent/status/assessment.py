"""Judges whether the service needs attention, and why. `loopside status --json` prints a Status, in format 1."""

from collections.abc import Iterator

from msgspec import Struct

from agent.estimation.faulty_loops import loops_text
from agent.revisions.record import Event
from agent.revisions.view import ConfigView
from agent.status.device_conditions import ANSWERING, STARTING
from agent.status.snapshot import DeviceView, LaneView, ServiceView, StatusSnapshot
from agent.summary.message import DiskSpace, Upgrade
from agent.summary.model import FAULTS, Flag
from agent.summary.rows import start_text
from agent.uplink.progress import FAILING, RECENT_S, UplinkView

VERSION = 1
EXIT_STATUSES = {"ok": 0, "attention": 1, "stopped": 3}
REPORTED_FAULTS = FAULTS - {Flag.OCCUPANCY_SPIKE}
"""Someone should look into these faults, whether or not they fail the lane. Real traffic causes spikes."""
PROBLEM_FLAGS = REPORTED_FAULTS | {Flag.GAP}
FILE_UNUSABLE = "the local file was refused, so the last good settings are in force"
CERTIFICATE_DAYS = 30
CLOCK_PATIENCE_S = 3600
"""A cabinet needs a while after booting to find the time, and its rows are put right when it does."""


class StandingLane(Struct):
    station: str
    lane: str


class Status(Struct):
    version: int
    state: str
    problems: list[str]
    site: str | None = None
    software: str | None = None
    config_revision: int | None = None
    time_s: float | None = None
    uptime_s: int | None = None
    clock_synced: bool | None = None
    outbox: str | None = None
    cycle_s: int | None = None
    last_start_s: int | None = None
    devices: list[DeviceView] = []
    lanes: list[LaneView] = []
    uplinks: list[UplinkView] = []
    config: ConfigView | None = None
    standstill: list[StandingLane] = []
    """Traffic is standing in these lanes. That is news of the road, and no problem of the cabinet's."""
    upgrade: Upgrade | None = None
    timezone: str | None = None
    disk: DiskSpace | None = None


def stopped(cause: str) -> Status:
    return Status(VERSION, "stopped", [cause])


def status_of(snapshot: StatusSnapshot) -> Status:
    problems, service = list(_problems(snapshot)), snapshot.service
    return Status(
        VERSION,
        "attention" if problems else "ok",
        problems,
        snapshot.site,
        service.software if service else None,
        service.config_revision if service else None,
        snapshot.time_s,
        service.uptime_s if service else None,
        service.clock_synced if service else None,
        outbox_state(service) if service else None,
        snapshot.cycle_s,
        snapshot.last_start_s,
        snapshot.devices,
        snapshot.lanes,
        service.uplinks if service else [],
        service.config if service else None,
        [StandingLane(lane.station, lane.lane) for lane in snapshot.lanes if lane.is_standing],
        service.upgrade if service else None,
        snapshot.timezone,
        service.disk if service else None,
    )


def one_line(status: Status) -> str:
    """Return the status as the one line that `systemctl status` shows."""
    answering = sum(device.state == ANSWERING.event for device in status.devices)
    facts = f"{answering} of {len(status.devices)} devices answering, {len(status.lanes)} lanes"
    facts += f", traffic standing in {len(status.standstill)}" if status.standstill else ""
    facts += f", backlog {max(uplink.backlog for uplink in status.uplinks)}" if status.uplinks else ""
    if not status.problems:
        return f"{'OK' if answering == len(status.devices) else 'Starting'}: {facts}"
    return f"{facts}; needs attention: {status.problems[0]}" + f" (+{len(status.problems) - 1})" * bool(
        status.problems[1:]
    )


def problem_flags(lane: LaneView) -> list[str]:
    """Return those of a lane's flags that need attention."""
    return [flag for flag in lane.flags if flag in PROBLEM_FLAGS]


def fault_text(lane: LaneView, flags: list[str]) -> str:
    """Return these flags of a lane, and the loops that they come from."""
    loops = loops_text(lane.faulty_device, lane.faulty_channels)
    return " ".join(flags) + f" ({loops})" * bool(loops)


def outbox_state(service: ServiceView) -> str:
    if service.outbox_trouble:
        return "memory"
    if service.outbox_damage:
        return "damaged"
    return "salvaged" if service.salvaged_s_ago is not None and service.salvaged_s_ago < RECENT_S else "ok"


def revision_text(origin: str, number: int | None) -> str:
    if origin == "office":
        return "a file from the office" if number is None else f"revision {number} from the office"
    return "the local file" if number is None else f"revision {number} from the local file"


def change_text(event: Event) -> str:
    outcome = event.outcome.replace("_", " ")
    return f"{revision_text(event.origin, event.revision)} was {outcome}" + f": {event.cause}" * bool(event.cause)


def _config_problems(config: ConfigView) -> Iterator[str]:
    change, ago_s = config.last_change, config.last_change_s_ago
    if change and (ago_s is None or ago_s >= RECENT_S or change.outcome not in ("refused", "rolled_back")):
        change = None
    told = (change.outcome, change.origin) if change else None
    if config.file_fault:
        yield f"settings: {FILE_UNUSABLE}: {config.file_fault}"
    elif config.is_file_rolled_back and told != ("rolled_back", "local"):
        yield "settings: the local file was rolled back, and is not in force"
    if change and not (config.file_fault and told == ("refused", "local")):
        yield f"settings: {change_text(change)}"
    if config.remote_cause:
        yield f"settings: none can be taken from the office: {config.remote_cause}"


def _problems(snapshot: StatusSnapshot) -> Iterator[str]:
    for device in snapshot.devices:
        if device.state not in (ANSWERING.event, STARTING.event):
            yield f"device {device.name}: {device.state}" + f" ({device.cause})" * bool(device.cause)
    for lane in snapshot.lanes:
        if flags := problem_flags(lane):
            yield f"lane {lane.station} {lane.lane}: {fault_text(lane, flags)}"
    if (service := snapshot.service) is None:
        yield "the service is of an earlier release; restart it"
        return
    for uplink in service.uplinks:
        yield from (f"uplink {uplink.name}: {problem}" for problem in _uplink_problems(uplink, snapshot.time_s))
    yield from _config_problems(service.config) if service.config else ()
    if service.upgrade and service.upgrade.is_trouble:
        yield f"upgrade: {service.upgrade.text}"
    if service.outbox_trouble:
        yield f"outbox: it cannot be written ({service.outbox_trouble}), so new summaries are only in memory"
    if service.disk and service.disk.is_nearly_full:
        yield f"disk: {service.disk.text}"
    if service.outbox_damage:
        yield f"outbox: it is damaged ({service.outbox_damage}); salvage needs a writable disk with room for a copy"
    if outbox_state(service) == "salvaged":
        yield "outbox: it was damaged and has been salvaged; the card may be failing"
    if not service.clock_synced and service.uptime_s >= CLOCK_PATIENCE_S:
        yield "clock: not synchronised"


def _uplink_problems(uplink: UplinkView, now_s: float) -> Iterator[str]:
    if uplink.state == FAILING:
        yield uplink.cause
    if uplink.lately_undelivered:
        yield f"{uplink.lost} lost and {uplink.set_aside} set aside, some of them in the last day"
    if (expires_s := uplink.certificate_expires_s) and expires_s < now_s + CERTIFICATE_DAYS * 86_400:
        yield f"a certificate {'expired' if expires_s < now_s else 'expires'} on {start_text(expires_s)[:10]}"
