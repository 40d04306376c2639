"""Reads and checks the inputs of a replay, a calibration or an evaluation, for the commands and the library alike."""

import codecs
import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

from agent.analysis.files.interval_grid import REPEATED_INTERVALS
from agent.analysis.files.layouts.column_names import parse_mapping
from agent.analysis.files.options import ReadOptions
from agent.analysis.files.recording import Recording
from agent.analysis.input_warnings import input_warnings
from agent.analysis.plan import Plan, make_plan
from agent.analysis.road_options import speed_limit_kmh, with_road_options
from agent.config.key_paths import SettingError
from agent.config.rules import time_zone
from agent.config.schema import Settings
from agent.errors import InputError, shown

_PASSED_ON = ("station", "lane", "date_order", "repeated_hour", "occupancy", "speed_unit", "each_row", "pems_time")


@contextlib.contextmanager
def checked_plan(
    recordings: Sequence[Recording], settings: Settings | None, given: Mapping[str, Any], warn: Callable[[str], None]
) -> Iterator[Plan]:
    """Give the plan for these inputs. Warn of likely mistakes before the work, and of skipped values after it."""
    plan = with_road_options(make_plan(recordings, settings), given)
    for warning in input_warnings(plan):
        warn(warning)
    try:
        yield plan
    finally:
        for recording in recordings:
            if skipped := recording.context.skipped_warning():
                warn(skipped)
            if repeats := recording.context.skipped_rows[REPEATED_INTERVALS]:
                warn(f"{recording.name}: {repeats:,} rows repeat a lane's interval, and only the first is used")


def read_options(settings: Settings | None, given: Mapping[str, Any], *, references: bool = False) -> ReadOptions:
    """Check what the user has said about the inputs. `given` holds the command's options, by their names."""
    speed_limit_kmh(given)  # A mistake in it is reported before any file is read.
    try:
        zone = time_zone(given.get("timezone") or (settings.site.timezone if settings else "UTC"))
    except SettingError as error:
        raise InputError("--timezone", error.cause, error.fix) from None
    if encoding := given.get("encoding"):
        try:
            b"a".decode(encoding, "replace")
            encoding = codecs.lookup(encoding).name
        except (LookupError, ValueError):
            raise InputError("--encoding", f"{shown(encoding)} is unknown", "Use a name such as cp1250") from None
    return ReadOptions(
        zone=zone,
        zone_is_given=bool(given.get("timezone") or (settings and settings.site.timezone != "UTC")),
        settings=settings,
        references=references,
        encoding={"utf-16": "utf-16-le", "utf-32": "utf-32-le"}.get(encoding or "", encoding),
        columns=tuple(map(parse_mapping, given.get("column", ()))),
        day=given["date"].date() if given.get("date") else None,
        **{name: given[name] for name in _PASSED_ON if name in given},
    )
