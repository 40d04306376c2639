"""A heartbeat, from the service's latest view of itself."""

from agent.runtime.board import View
from agent.runtime.status import outbox_state, troubles_of
from agent.summary.message import ConfigChange, Fault, Heartbeat
from agent.uplink.progress import UplinkView

MOST_FAULTS = 16
LONGEST_CAUSE = 160
"""It is paid for in every heartbeat, until the next change."""


def heartbeat_of(view: View, uplink: UplinkView) -> Heartbeat:
    service = view.service
    assert service
    faults = [Fault(lane.station, lane.lane, " ".join(flags)) for lane in view.lanes if (flags := troubles_of(lane))]
    expiries = (each.certificate_expires_s for each in (uplink, *service.uplinks))
    change = None
    if event := service.config.last_change if service.config else None:
        change = ConfigChange(event.outcome, event.origin, event.revision, event.cause[:LONGEST_CAUSE])
    return Heartbeat(
        software=service.software,
        config_revision=service.config_revision,
        time_s=round(view.time_s),
        uptime_s=service.uptime_s,
        clock_synced=service.clock_synced,
        backlog=uplink.backlog,
        lost=uplink.lost,
        set_aside=uplink.set_aside,
        outbox=outbox_state(service),
        certificate_expires_s=min(filter(None, expiries), default=None),
        faulty_lanes=len(faults),
        faults=tuple(faults[:MOST_FAULTS]),
        config_change=change,
    )
