"""What worked before a change of settings, and what of that does not work after it."""

from collections.abc import Iterator, Mapping

from agent.config.schema import Settings
from agent.config.uplinks import address_of
from agent.remote.record import Baseline
from agent.runtime.board import View
from agent.runtime.conditions import ANSWERING
from agent.uplink.dispatch import account_of
from agent.uplink.progress import FAILING, WORKING, UplinkView

UNANSWERED = ("file", "pems")
"""These cannot be tried until there is a summary, so they count as working until they fail."""


def baseline_of(settings: Settings, view: View) -> Baseline:
    devices = {
        device.name: not fault for device, fault in zip(view.devices, _device_faults(view).values(), strict=True)
    }
    lanes = [key for key, device in _wiring(settings).items() if devices[device]]
    uplinks = {name: not fault for name, fault in _uplink_faults(settings, view).items()}
    return Baseline(devices, lanes, uplinks, bool(_refusals(view)))


def fault_since(before: Baseline, old: Settings, new: Settings, view: View) -> str | None:
    devices, uplinks = _device_faults(view), _uplink_faults(new, view)
    faults = [*_regressions(before.devices, devices), *_regressions(before.uplinks, uplinks)]
    faults += (devices[device] for key, device in _wiring(new).items() if key in before.lanes and devices[device])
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


def _device_faults(view: View) -> dict[str, str]:
    """By name, and empty for one that works."""
    return {
        device.name: (f"device {device.name}: {device.state}" + f" ({device.cause})" * bool(device.cause))
        * (device.state != ANSWERING.event)
        for device in view.devices
    }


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
