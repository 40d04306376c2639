"""Runs the checks. It asks the service if that is running, and otherwise reads the ports and tries the uplinks."""

import contextlib
import os
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path

from msgspec.structs import replace

from agent.config.cabinet import doubts_of
from agent.config.revision import read_local, revision_of
from agent.config.schema import Settings, Station
from agent.errors import InputError
from agent.runtime.acquisition import Acquisition
from agent.runtime.board import View
from agent.runtime.status import revision_text, status_of
from agent.runtime.window import look
from agent.technician.doctor.computer import clock_finding, disk_findings
from agent.technician.doctor.detectors import detector_findings, is_settled
from agent.technician.doctor.finding import Finding, fault, unknown, well
from agent.technician.doctor.links import link_findings
from agent.technician.doctor.ports import port_fault
from agent.technician.doctor.user import user_of
from agent.technician.history import find_history

SYSTEM_CONFIG = Path("/etc/loopside/site.toml")
LOOK_S = 0.5


def examine(config: Path | None, state_dirs: Sequence[Path], seconds: float) -> Iterator[Finding]:
    state_dir, view = _service(state_dirs)
    config = config or (
        Path(view.service.config.file) if view and view.service and view.service.config else SYSTEM_CONFIG
    )
    settings = read_local(config).settings
    if view and view.site != settings.site.id:
        view = None
    yield well("settings", f"{config} is valid")
    user = user_of(state_dir)
    if not user.may(config, os.R_OK):
        yield fault(
            "settings", f"user {user.name} cannot read it", f"Run: chgrp {user.name} {config}; chmod 640 {config}"
        )
    if view:
        local, settings = settings, _in_force(state_dir, settings)
        yield from _service_findings(view, local, settings)
    else:
        yield unknown("service", "it is not running", "When all is well, run: systemctl start loopside")
    yield from (unknown("settings", doubt) for doubt in doubts_of(replace(settings, remote=None)))
    yield clock_finding(settings)
    yield from disk_findings(settings, state_dir, user)

    faults = {
        port: port_fault(port, user, is_ours=bool(view)) for port in dict.fromkeys(d.port for d in settings.device)
    }
    yield from filter(None, faults.values())
    usable = _only_on(settings, [port for port, found in faults.items() if not found])
    if usable.device:
        seen = _watch(partial(_look_again, state_dir), seconds) if view else _read(usable, seconds)
        seen.devices = [device for device in seen.devices if not faults.get(device.port)]
        yield from detector_findings(seen)
        view = view and seen
    yield from link_findings(settings, view.service if view else None, user)


def _service(state_dirs: Sequence[Path]) -> tuple[Path, View | None]:
    for state_dir in state_dirs:
        try:
            return state_dir, look(state_dir)
        except PermissionError:
            raise InputError(str(state_dir), "cannot be read", "Run this with sudo") from None
        except OSError:
            pass
    return next((each for each in reversed(state_dirs) if each.is_dir()), state_dirs[0]), None


def _in_force(state_dir: Path, local: Settings) -> Settings:
    with contextlib.suppress(InputError):
        return revision_of("local", find_history([state_dir]).show("current"), "").settings
    return local


def _service_findings(view: View, local: Settings, in_force: Settings) -> Iterator[Finding]:
    service = view.service
    origin = service.config.origin if service and service.config else "local"
    yield well("service", f"it is running, on {revision_text(origin, in_force.revision)}")
    if origin == "local" and local != in_force:
        yield fault("service", "the file is not what it is running", "Run: systemctl reload loopside")
    for problem in status_of(view).problems:
        if problem.startswith("settings: ") and "none can be taken" not in problem:
            yield fault("settings", problem.removeprefix("settings: "), "See: loopside settings log")
        elif problem.startswith("outbox: "):
            yield fault("outbox", problem.removeprefix("outbox: "), "Free some space, and look in dmesg for errors")


def _only_on(settings: Settings, ports: Sequence[str]) -> Settings:
    """Just the wiring on these ports, so that nothing is sent on a line that another program is using."""
    devices = tuple(device for device in settings.device if device.port in ports)
    names = {device.name for device in devices}
    stations = (
        Station(name=station.name, lane=tuple(lane for lane in station.lane if settings.device_of(lane) in names))
        for station in settings.station
    )
    return replace(settings, device=devices, station=tuple(station for station in stations if station.lane))


def _look_again(state_dir: Path) -> View:
    time.sleep(LOOK_S)
    return look(state_dir)


def _read(settings: Settings, seconds: float) -> View:
    acquisition = Acquisition(settings, lambda summaries, _: summaries, None)

    def next_view() -> View:
        acquisition.work(LOOK_S)
        return acquisition.view(with_pairs=True)

    try:
        return _watch(next_view, seconds)
    finally:
        acquisition.stop()


def _watch(next_view: Callable[[], View], seconds: float) -> View:
    until_s = time.monotonic() + seconds
    while not is_settled(view := next_view()) and time.monotonic() < until_s:
        pass
    return view
