"""revisions.json, format version 1: the settings that the service has run, and what became of them.

It is replaced whole, so a power cut leaves the old one or the new. It may hold the only copy of the office's key, so a
second file stands in if it is damaged.
"""

import contextlib
import os
import zlib
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from agent.config.revision import Origin
from agent.uplink.durable import sync

VERSION = 1
FILE_NAMES = ("revisions.json", "revisions.copy.json")
RETURN_FILE = "return-to-local"
"""The service takes this file's presence as a request."""
LARGEST = 2**25

Outcome = Literal["applied", "kept", "refused", "rolled_back"]


class Event(Struct, frozen=True):
    time_s: int
    outcome: Outcome
    origin: Origin
    revision: int | None
    cause: str


class Text(Struct, frozen=True):
    origin: Origin
    revision: int | None
    text: str


class Baseline(Struct, frozen=True):
    """What there was before a change, and whether each was working."""

    devices: dict[str, bool]
    lanes: list[tuple[str, str]]
    """Those that were being counted."""
    uplinks: dict[str, bool]
    """By account."""
    had_refusals: bool = False
    complaining: list[str] = []
    """Devices that answered, but with a fault of their own, such as one bad loop."""
    could_fetch: bool = False


class Trial(Struct):
    digest: str
    baseline: Baseline
    safe_keys: list[str]
    """Those that a rollback keeps: the ones from before, and those that have signed since."""
    stopped: bool = False
    """The service stopped cleanly, so its next start is no sign of a crash."""


class Record(Struct):
    path: str = ""
    local: str = ""
    """The local file, as it was last taken. This and the next three are keys of `texts`."""
    good: str = ""
    running: str = ""
    trial: Trial | None = None
    texts: dict[str, Text] = {}
    """By digest, the oldest first."""
    keys: list[str] = []
    highest: int | None = None
    taken: str = ""
    """The number and the digest of the office's revision that was applied last."""
    refused: str = ""
    """A digest of the last refusal, so that it is told once."""
    events: list[Event] = []
    local_failed: bool = False
    """The local file was rolled back, and has not been tried since."""


class _File(Struct):
    version: int
    crc32: int = 0
    record: msgspec.Raw = msgspec.Raw(b"null")


class DamagedError(Exception):
    pass


def read(state_dir: Path) -> Record | None:
    """Raises DamagedError if neither copy can be used, and PermissionError."""
    causes = []
    for name in FILE_NAMES:
        try:
            with (state_dir / name).open("rb") as stream:
                file = msgspec.json.decode(stream.read(LARGEST), type=_File)
            if file.version != VERSION:
                raise DamagedError(f"its format is version {file.version}")
            if file.crc32 == zlib.crc32(file.record):
                return msgspec.json.decode(file.record, type=Record)
            causes.append("its checksum is wrong")
        except (FileNotFoundError, NotADirectoryError):
            pass
        except PermissionError:
            raise
        except (OSError, ValueError, RecursionError) as error:
            causes.append(str(error))
    if causes:
        raise DamagedError(causes[0])
    return None


def set_aside(state_dir: Path) -> None:
    for name in FILE_NAMES:
        with contextlib.suppress(OSError):
            (state_dir / name).replace(state_dir / f"{name}.damaged")


def write(state_dir: Path, record: Record) -> None:
    """Only its owner may read it, since a URL may hold a secret. Raises OSError if the first copy is not replaced."""
    body = msgspec.json.encode(record)
    data = msgspec.json.encode(_File(VERSION, zlib.crc32(body), msgspec.Raw(body)))
    state_dir.mkdir(parents=True, exist_ok=True)
    _replace(state_dir / FILE_NAMES[0], data)
    with contextlib.suppress(OSError):
        _replace(state_dir / FILE_NAMES[1], data)


def _replace(path: Path, data: bytes) -> None:
    scratch = path.with_suffix(".part")
    scratch.unlink(missing_ok=True)
    with os.fdopen(os.open(scratch, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        if os.geteuid() == 0:  # After one run as root, the service's own user must still read it.
            with contextlib.suppress(OSError):
                os.fchown(file.fileno(), path.parent.stat().st_uid, -1)
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    scratch.replace(path)
    sync(path.parent)
