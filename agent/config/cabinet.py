"""Rules for what only the running service uses: devices, wiring and uplinks."""

import os
from pathlib import Path
from urllib.parse import unquote

from agent.config.keys import Key, SettingError
from agent.config.methods import measures_of_loops, misfit
from agent.config.schema import Device, Lane, Settings
from agent.errors import shown, suggest
from drivers.port import is_port_name
from drivers.registry import DRIVERS

MOST_DEVICES = 256
MOST_UPLINKS = 8
REMOTE_UNUSED = "[remote] has no effect: this release does not fetch settings"


def folder_of(url: str) -> Path | None:
    """The folder that a file:// URL names, or None for any other URL."""
    path = unquote(url.removeprefix("file://"))
    return Path(path) if url.startswith("file:///") and "\0" not in path else None


def check_cabinet(settings: Settings) -> None:
    """Settings with no device at all pass: they serve replay."""
    for name, tables, most in (("device", settings.device, MOST_DEVICES), ("uplink", settings.uplink, MOST_UPLINKS)):
        if len(tables) > most:
            raise SettingError((name,), f"more than {most} of them", "Remove some")
    _check_uplinks(settings)
    ports: dict[str, str] = {}
    for index, device in enumerate(settings.device):
        _check_device(device, ("device", index))
        if (owner := ports.setdefault(device.port, device.name)) != device.name:
            cause = f"device {shown(owner)} is on this port too"
            raise SettingError(("device", index, "port"), cause, "Give each device a port of its own")
    loops: set[tuple[str, int]] = set()
    for index, station in enumerate(settings.station):
        if settings.device and not station.lane:
            raise SettingError(("station", index), "this station has no lanes", "Add a [[station.lane]] table")
        for number, lane in enumerate(station.lane):
            if settings.device or lane.device:
                _check_wiring(settings, lane, loops, ("station", index, "lane", number))
    if settings.device and not settings.station:
        raise SettingError(("station",), "missing", "Add a [[station]] with a [[station.lane]] for each lane")


def _check_uplinks(settings: Settings) -> None:
    folders = set()
    for index, uplink in enumerate(settings.uplink):
        key = ("uplink", index, "url")
        folder = folder_of(uplink.url)
        if folder is None:  # The URL is not repeated: it may hold a password.
            fix = 'Name a folder by its full path, as in "file:///var/lib/loopside/rows"'
            raise SettingError(key, "this release sends only to file:/// URLs", fix)
        if os.path.normpath(folder) in folders:
            raise SettingError(key, "another uplink writes to this folder", "Remove one of them")
        folders.add(os.path.normpath(folder))


def _check_device(device: Device, key: Key) -> None:
    kind = DRIVERS.get(device.driver)
    if kind is None:
        cause = f"this release has no driver {shown(device.driver)}"
        raise SettingError((*key, "driver"), cause, suggest(device.driver, DRIVERS))
    if not is_port_name(device.port):
        fix = 'Use a path such as "/dev/ttyUSB0", "socket://host:port" or "rfc2217://host:port"'
        raise SettingError((*key, "port"), f"{shown(device.port)} is not a port", fix)
    if device.baud is not None and device.baud not in kind.bauds:
        fix = f"Use one of: {', '.join(map(str, kind.bauds))}"
        raise SettingError((*key, "baud"), f"{device.driver} does not run at {device.baud} baud", fix)
    if device.address is not None and not any(device.address in span for span in kind.addresses):
        fix = "Use " + " or ".join(f"{span[0]} to {span[-1]}" for span in kind.addresses)
        raise SettingError((*key, "address"), f"{device.driver} has no address {device.address}", fix)


def _check_wiring(settings: Settings, lane: Lane, loops: set[tuple[str, int]], key: Key) -> None:
    devices = {device.name: device for device in settings.device}
    name = settings.device_of(lane)
    if name is None or name not in devices:
        cause = f"there is no device {shown(name)}" if name else "missing"
        raise SettingError((*key, "device"), cause, suggest(name or "", devices) if devices else "Add a [[device]]")
    if not lane.channels:
        raise SettingError((*key, "channels"), "missing", "Add channels = [1] for one loop, or [1, 2] for a pair")
    known = DRIVERS[devices[name].driver].channels
    for channel in lane.channels:
        if channel not in known:
            cause = f"device {shown(name)} has no channel {channel}"
            raise SettingError((*key, "channels"), cause, f"Use {known[0]} to {known[-1]}")
        if (name, channel) in loops:
            cause = f"channel {channel} of device {shown(name)} is used twice"
            raise SettingError((*key, "channels"), cause, "Give each loop its own channel")
        loops.add((name, channel))
    if problem := misfit(lane.method, measures_of_loops(lane)):
        raise SettingError((*key, "method"), *problem)
