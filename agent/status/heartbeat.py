"""Makes the heartbeat that an uplink sends, from the latest status snapshot."""

from agent.revisions.view import ConfigView
from agent.status.assessment import outbox_state, problem_flags
from agent.status.snapshot import StatusSnapshot
from agent.summary.message import ConfigChange, Fault, Heartbeat
from agent.uplink.progress import UplinkView

MOST_FAULTS = 16
NEWS_S = 3600
LONGEST_CAUSE = 160
"""It is paid for in every heartbeat, until the next change."""


def heartbeat_of(snapshot: StatusSnapshot, uplink: UplinkView) -> Heartbeat:
    service = snapshot.service
    assert service
    faults = [
        Fault(lane.station, lane.lane, " ".join(flags), lane.faulty_device, lane.faulty_channels)
        for lane in snapshot.lanes
        if (flags := problem_flags(lane))
    ]
    expiries = (each.certificate_expires_s for each in (uplink, *service.uplinks))
    return Heartbeat(
        software=service.software,
        config_revision=service.config_revision,
        time_s=round(snapshot.time_s),
        uptime_s=service.uptime_s,
        clock_synced=service.clock_synced,
        backlog=uplink.backlog,
        lost=uplink.lost,
        set_aside=uplink.set_aside,
        outbox=outbox_state(service),
        certificate_expires_s=min(filter(None, expiries), default=None),
        faulty_lanes=len(faults),
        faults=tuple(faults[:MOST_FAULTS]),
        config_change=_config_change(service.config) if service.config else None,
        upgrade=service.upgrade,
        config_origin=service.config.origin if service.config else None,
        disk=service.disk,
        certificate_id=next(filter(None, (each.certificate_id for each in (uplink, *service.uplinks))), None),
    )


def _config_change(config: ConfigView) -> ConfigChange | None:
    """Return the news of the settings. An unusable local file comes first, unless the office awaits other news."""
    event, ago_s = config.last_change, config.last_change_s_ago
    is_fresh = config.probation_s is not None or (ago_s is not None and ago_s < NEWS_S)
    if config.file_fault and not (event and event.origin == "office" and is_fresh):
        cause = f"running on the last good settings; {config.file_fault}"
        return ConfigChange("refused", "local", None, cause[:LONGEST_CAUSE])
    if event and (event.outcome, event.origin) == ("refused", "office") and config.is_published is False:
        return None  # The file has been withdrawn.
    return ConfigChange(event.outcome, event.origin, event.revision, event.cause[:LONGEST_CAUSE]) if event else None
