"""The open cycle, kept from a clean stop to the next start. Format version 2.

Version 1 lacks some of a tally's sums. They start at zero, which is right for each of them.
"""

import os
from pathlib import Path

import msgspec
import structlog

from agent.config.schema import Settings
from agent.estimation.live import OpenCycle

FILE_NAME = "open-cycle.json"
VERSION = 2
READABLE_VERSIONS = (1, 2)

log = structlog.get_logger()


class _Stored(msgspec.Struct):
    version: int
    site: str
    seconds: int
    lanes: list[tuple[str, str, int]]
    """Station, lane and number of loops."""
    cycle: OpenCycle


def _stored(settings: Settings, cycle: OpenCycle) -> _Stored:
    lanes = [(station.name, lane.name, len(lane.channels)) for station in settings.station for lane in station.lane]
    return _Stored(VERSION, settings.site.id, settings.cycle.seconds, lanes, cycle)


def save(state_dir: Path, settings: Settings, cycle: OpenCycle) -> None:
    scratch = state_dir / (FILE_NAME + ".new")
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        with scratch.open("wb") as file:
            file.write(msgspec.json.encode(_stored(settings, cycle)))
            file.flush()
            os.fsync(file.fileno())
        scratch.replace(state_dir / FILE_NAME)
    except OSError as error:
        log.warning("could not save the open cycle", cause=str(error), fix="give --state-dir a writable folder")


def take(state_dir: Path, settings: Settings) -> OpenCycle | None:
    """The saved cycle, if it is of these same lanes. It is removed, so that it cannot be counted twice."""
    path = state_dir / FILE_NAME
    try:
        found = msgspec.json.decode(path.read_bytes(), type=_Stored)
        if found.version in READABLE_VERSIONS:
            found.version = VERSION
        if found != _stored(settings, found.cycle) or len(found.cycle.lanes) != len(found.lanes):
            return None
        path.unlink()
    except FileNotFoundError:
        return None
    except (OSError, msgspec.DecodeError) as error:
        log.warning("ignoring the saved open cycle", file=str(path), cause=str(error))
        return None
    return found.cycle
