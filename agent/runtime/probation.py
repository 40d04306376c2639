"""What worked before a change of settings, and what of that does not work after it."""

from collections.abc import Collection, Iterator, Mapping

from agent.config.schema import Settings
from agent.config.uplinks import address_of
from agent.remote.record import Baseline
from agent.runtime.board import View
from agent.runtime.conditions import ANSWERING, COMPLAINING
from agent.uplink.dispatch import account_of
from agent.uplink.progress import FAILING, WORKING, UplinkView

UNANSWERED = ("file", "pems")
"""These cannot be tried until there is a summary, so they count as working until they fail."""


def baseline_of(settings: Settings, view: View) -> Baseline:
    complaining = [device.name for device in view.devices if device.state == COMPLAINING]
    return Baseline(
        {name: not fault for name, fault in _device_faults(view, complaining).items()},
        [key for key, fault in _lane_faults(settings, view).items() if not fault],
        {name: not fault for name, fault in _uplink_faults(settings, view).items()},
        bool(_refusals(view)),
        complaining,
        not _fetch_fault(view),
    )


def fault_since(before: Baseline, old: Settings, new: Settings, view: View) -> str | None:
    # A device that is renamed takes its complaint along.
    renamed = {device.name for device in new.device} - before.devices.keys() if before.complaining else set()
    devices, uplinks = _device_faults(view, {*before.complaining, *renamed}), _uplink_faults(new, view)
    faults = [*_regressions(before.devices, devices), *_regressions(before.uplinks, uplinks)]
    faults += (fault for key, fault in _lane_faults(new, view).items() if fault and key in before.lanes)
    if before.could_fetch and has_new_port(old, new) and (cause := _fetch_fault(view)):
        faults.append(f"settings can no longer be fetched ({cause}), and a new port may be the modem's")
    if any(before.uplinks.get(name) for name in _to_office(old)) and all(uplinks[name] for name in _to_office(new)):
        faults.append("no HTTP or MQTT uplink works, so the office would not hear from the cabinet")
    faults += [] if before.had_refusals else _refusals(view)
    return faults[0] if faults else None


def _regressions(worked: Mapping[str, bool], faults: Mapping[str, str]) -> Iterator[str]:
    """One that has gone may be there under another name or URL, so as many of the new ones must work."""
    yield from (fault for name, fault in faults.items() if fault and worked.get(name))
    gone = sum(did for name, did in worked.items() if name not in faults)
    new = [fault for name, fault in faults.items() if name not in worked]
    if new.count("") < min(gone, len(new)):
        yield from filter(None, new)


def has_new_port(old: Settings, new: Settings) -> bool:
    return bool({device.port for device in new.device} - {device.port for device in old.device})


def _device_faults(view: View, may_complain: Collection[str] = ()) -> dict[str, str]:
    """By name, and empty for one that works."""
    return {
        each.name: ""
        if each.state == ANSWERING.event or (each.state == COMPLAINING and each.name in may_complain)
        else f"device {each.name}: {each.state}" + f" ({each.cause})" * bool(each.cause)
        for each in view.devices
    }


def _lane_faults(settings: Settings, view: View) -> dict[tuple[str, str], str]:
    """On a device that complains, a lane works if its last cycle was counted."""
    strict, lenient = _device_faults(view), _device_faults(view, [device.name for device in view.devices])
    counted = {(lane.station, lane.lane) for lane in view.lanes if lane.count is not None}
    return {key: (lenient if key in counted else strict)[device] for key, device in _wiring(settings).items()}


def _fetch_fault(view: View) -> str:
    return view.service.config.remote_cause if view.service and view.service.config else ""


def _uplink_faults(settings: Settings, view: View) -> dict[str, str]:
    assert view.service
    pairs = zip(settings.uplink, view.service.uplinks, strict=True)
    return {account_of(table): _uplink_fault(address_of(table.url).scheme, uplink) for table, uplink in pairs}


def _uplink_fault(scheme: str, uplink: UplinkView) -> str:
    if uplink.state == FAILING:
        return f"uplink {uplink.name}: {uplink.cause}"
    return "" if uplink.state == WORKING or scheme in UNANSWERED else f"uplink {uplink.name}: no answer"


def _refusals(view: View) -> list[str]:
    """A receiver that refuses every summary may still take heartbeats."""
    uplinks = view.service.uplinks if view.service else []
    return [
        f"uplink {each.name}: it refuses summaries" for each in uplinks if each.set_aside and each.lately_undelivered
    ]


def _to_office(settings: Settings) -> list[str]:
    return [account_of(uplink) for uplink in settings.uplink if address_of(uplink.url).scheme not in UNANSWERED]


def _wiring(settings: Settings) -> dict[tuple[str, str], str]:
    return {(s.name, lane.name): settings.device_of(lane) or "" for s in settings.station for lane in s.lane}
