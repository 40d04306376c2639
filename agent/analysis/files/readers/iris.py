"""Reads an IRIS archive: a detector's file, a day's folder or a day's .traffic ZIP. A detector is one lane."""

import contextlib
import gzip
import io
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import IO, NamedTuple, cast

from agent.analysis.files.containers.sheet import check_unpacked_size
from agent.analysis.files.context import Contents, ReadContext, Understanding, in_batches
from agent.analysis.files.readers.iris_vehicle_log import VehicleLog
from agent.analysis.files.values.times import candidates
from agent.analysis.progress import Progress
from agent.errors import InputError, shown
from agent.units import MPH_KMH

BINS, BIN_S = 2880, 30
BINNED = {"v30": ("b", 127), "c30": ("h", 1800), "s30": ("b", 127)}
"""This gives each kind's type of value, and its largest."""
LONGEST_LINE = 256
MOST_LOG_LINES = 1_000_000
_MEMBER = re.compile(r"(?:.*/)?([^/]+)\.(vlog|v30|c30|s30)(?:\.gz)?", re.IGNORECASE)
_DAY = re.compile(r"(?<!\d)((?:19|20)\d\d)-?(\d\d)-?(\d\d)(?!\d)")


class _Member(NamedTuple):
    name: str
    open: Callable[[], IO[bytes]]


def is_iris(name: str) -> bool:
    path = Path(name)
    with contextlib.suppress(OSError):
        if path.is_dir():
            return any(_MEMBER.fullmatch(file.name) for file in path.iterdir())
    return bool(_MEMBER.fullmatch(path.name)) or path.suffix.lower() == ".traffic"


def binned_set(name: str) -> tuple[Path, str] | None:
    """Names with the same answer are one detector's bins, which are read together whichever of them is given."""
    match = _MEMBER.fullmatch(Path(name).name)
    return (Path(name).absolute().parent, match[1]) if match and match[2].lower() in BINNED else None


def read_iris(name: str, context: ReadContext, cleanup: contextlib.ExitStack, progress: Progress) -> Contents:
    with _errors(name):
        members = _members(Path(name), cleanup)
    day = context.options.day or _day_in(Path(name))
    lanes = _lanes(sorted(members), context)
    logs = [detector for detector in lanes if "vlog" in members[detector]]
    if logs and len(logs) < len(lanes):
        fix = "Give the files of each kind by name, or list one kind in the settings"
        raise InputError(name, "it holds both vehicle logs and binned detectors", fix)

    def rows() -> Iterator[tuple[object, ...]]:
        for done, (detector, lane) in enumerate(lanes.items()):
            progress.show(f"reading {Path(name).name}", done / len(lanes))
            if logs:
                member = members[detector]["vlog"]
                yield from VehicleLog(context, member.name, lane, day).rows(_lines(member))
            else:
                yield from _bins(members[detector], context, lane, day)

    kind = "vehicle logs, read as single vehicles" if logs else "bins, read as intervals"
    units = ["on-times in ms", "lengths in ft"] if logs else ["counts", "occupancy in scans"]
    times = f"times in the zone {context.options.zone}"
    context.understanding = Understanding(f"IRIS {kind}", [*units, "speeds in mph"], times)
    return Contents(not logs, in_batches(rows()))


def _members(path: Path, cleanup: contextlib.ExitStack) -> dict[str, dict[str, _Member]]:
    """Return the files, by detector and kind."""
    if path.suffix.lower() == ".traffic":
        archive = cleanup.enter_context(zipfile.ZipFile(path))
        check_unpacked_size(str(path), path.stat().st_size, sum(each.file_size for each in archive.infolist()))
        found = {name: _Member(f"{path}:{name}", partial(archive.open, name)) for name in archive.namelist()}
    else:
        path.stat()
        files = list(path.iterdir()) if path.is_dir() else [path]
        if wanted := binned_set(str(path)):
            files = [file for file in path.parent.iterdir() if binned_set(str(file)) == wanted]
        found = {file.name: _Member(str(file), partial(_open, file)) for file in files}
    members: dict[str, dict[str, _Member]] = {}
    for name, member in found.items():
        if match := _MEMBER.fullmatch(name):
            members.setdefault(match[1], {})[match[2].lower()] = member
    return members


def _open(path: Path) -> IO[bytes]:
    return cast(IO[bytes], gzip.open(path)) if path.suffix.lower() == ".gz" else path.open("rb")


def _day_in(path: Path) -> date:
    """A detector's own name may look like a date, so its folder is tried first."""
    names = [path.absolute().parent.name, path.name] if _MEMBER.fullmatch(path.name) else [path.resolve().name]
    for match in filter(None, map(_DAY.search, names)):
        with contextlib.suppress(ValueError):
            return date(*map(int, match.groups()))
    raise InputError(str(path), "IRIS files do not hold their date, and the path has no YYYYMMDD", "Give --date")


def _lanes(detectors: list[str], context: ReadContext) -> dict[str, int]:
    """A detector is the settings' lane of that name, or else the one lane of a station of that name."""
    options = context.options
    stations = options.settings.station if options.settings else ()
    listed = {s.name: (s.name, s.lane[0].name if s.lane else "1") for s in stations if len(s.lane) <= 1}
    listed |= {lane.name: (station.name, lane.name) for station in stations for lane in station.lane}
    keys = {}
    for detector in detectors:
        if options.station:
            keys[detector] = options.station, options.lane if options.lane and len(detectors) == 1 else detector
        elif detector in listed or not stations or len(detectors) == 1:
            keys[detector] = listed.get(detector, (detector, options.lane or "1"))
    if len(keys) < len(detectors):
        context.warnings.append(
            f"left out {len(detectors) - len(keys)} detectors that no lane in the settings is named for"
        )
    return {detector: context.lane(*key, 0) for detector, key in keys.items()}


def _lines(member: _Member) -> Iterator[str]:
    with _errors(member.name), io.TextIOWrapper(member.open(), "utf-8-sig", "replace") as text:
        for number, line in enumerate(iter(partial(text.readline, LONGEST_LINE), "")):
            if number >= MOST_LOG_LINES:
                raise InputError(member.name, f"more than {MOST_LOG_LINES:,} lines for one day", "Check the file")
            if len(line) >= LONGEST_LINE:
                raise InputError(member.name, f"{shown(line)} is too long for a vehicle log", "Check the file")
            yield line


def _bins(members: dict[str, _Member], context: ReadContext, lane: int, day: date) -> Iterator[tuple[object, ...]]:
    counts, scans, speeds = (_values(members.get(kind), kind, context) for kind in BINNED)
    if "v30" not in members:
        context.warnings.append(f"{next(iter(members.values())).name} has no .v30 beside it, so it has no counts")
    midnight, choice = datetime.combine(day, time()), context.options.repeated_hour
    for index, (count, occupied, mph) in enumerate(zip(counts, scans, speeds, strict=True)):
        if count is None and occupied is None:
            continue
        wall = midnight + timedelta(seconds=BIN_S * index)
        found = candidates(wall, context.options.zone)
        if not found or (len(found) == 2 and not choice):
            context.skip("time", f"{wall:%H:%M:%S}", "when the clocks change: see --repeated-hour")
            continue
        kmh = mph * MPH_KMH if count and mph else None
        occupancy = None if occupied is None else occupied / BINNED["c30"][1]
        yield found[-1 if choice == "second" else 0], lane, 0, None, BIN_S, count, occupancy, kmh, ()


def _values(member: _Member | None, kind: str, context: ReadContext) -> list[int | None]:
    """-1 is the format's own word for missing, so only other impossible values are counted."""
    if member is None:
        return [None] * BINS
    code, most = BINNED[kind]
    layout = struct.Struct(f">{BINS}{code}")
    with _errors(member.name), member.open() as file:
        data = file.read(layout.size + 1)
    if len(data) != layout.size:
        raise InputError(member.name, f"a .{kind} file has {layout.size} bytes, and this has not", "Copy it again")
    values = layout.unpack(data)
    for index, value in enumerate(values):
        if not -1 <= value <= most:
            context.skip(kind, value, f"in bin {index} of {member.name}")
    return [value if 0 <= value <= most else None for value in values]


@contextlib.contextmanager
def _errors(name: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError, RuntimeError) as error:
        raise InputError(name, f"cannot be unpacked ({error})", "Copy it again") from None
    except OSError as error:
        raise InputError(name, f"cannot be read ({error.strerror})", "Check the path") from None
