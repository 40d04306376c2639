"""Opens each input with the reader that suits it, and checks what was read."""

import contextlib
import os
from collections.abc import Callable, Sequence
from dataclasses import replace

from agent.analysis.files.believability import ALL_LANES, total_lanes, unbelievable
from agent.analysis.files.containers.memory import MemoryTable
from agent.analysis.files.containers.source import Source
from agent.analysis.files.context import Contents, ReadContext
from agent.analysis.files.formats import read_file, read_sheets
from agent.analysis.files.interval_grid import on_grid
from agent.analysis.files.options import ReadOptions
from agent.analysis.files.outages import note_vehicle_outages
from agent.analysis.files.readers import iris
from agent.analysis.files.recording import Recording
from agent.analysis.files.spool import Spool
from agent.analysis.progress import Progress
from agent.capture.records import MARK
from agent.errors import InputError

IMPOSSIBLE_ON_TIME_S, USUAL_ON_TIME_S = 0.03, 0.1
"""A mean on-time under the first would take 700 km/h, and one under the second 200 km/h."""

OtherFormat = Callable[[Source, ReadContext], Contents | None]
"""This reads the source if it is in that format."""


def open_recordings(
    names: Sequence[str],
    options: ReadOptions,
    cleanup: contextlib.ExitStack,
    progress: Progress,
    other_format: OtherFormat | None = None,
) -> list[Recording]:
    files = [os.path.realpath(name) for name in names]
    if repeated := next((name for index, name in enumerate(names) if files[index] in files[:index]), None):
        raise InputError(repeated, "given twice, which would count its vehicles twice", "Name it once")
    spool = cleanup.enter_context(contextlib.closing(Spool()))
    recordings = []
    for name in {iris.binned_set(name) or name: name for name in names}.values():
        with contextlib.ExitStack() as opened:
            if iris.is_iris(name):
                context = ReadContext(name, options)
                recordings.append(Recording(context, iris.read_iris(name, context, opened, progress), spool))
            else:
                recordings.append(
                    _from_file(Source(name, options, progress, opened), options, spool, opened, other_format)
                )
    return recordings


def open_table(table: MemoryTable, options: ReadOptions, cleanup: contextlib.ExitStack) -> Recording:
    """Read columns that are in memory, by the rules of a vehicle or interval file."""

    spool = cleanup.enter_context(contextlib.closing(Spool()))

    def read(options: ReadOptions) -> tuple[ReadContext, Contents]:
        context = ReadContext(table.name, options, line_word="row")
        return context, read_sheets([table], context, spool)

    return _checked(read, options, spool)


def _from_file(
    source: Source, options: ReadOptions, spool: Spool, opened: contextlib.ExitStack, other_format: OtherFormat | None
) -> Recording:
    if MARK in source.head(len(MARK) + 3):
        fix = "Give it to replay by its path, with no files of other kinds"
        raise InputError(source.name, "this is a capture of raw bytes", fix)

    if other_format and (contents := other_format(source, context := ReadContext(source.name, options))):
        return Recording(context, contents, spool)

    def read(options: ReadOptions) -> tuple[ReadContext, Contents]:
        context = ReadContext(source.name, options)
        return context, read_file(source, context, spool, opened)

    return _checked(read, options, spool)


def _checked(
    read: Callable[[ReadOptions], tuple[ReadContext, Contents]], options: ReadOptions, spool: Spool
) -> Recording:
    """Read the input, and note its outages and what is unbelievable.

    It is read again if some of its lanes prove to be totals, or its occupancies prove to be fractions.
    """
    context, contents = read(options)
    recording = on_grid(Recording(context, contents, spool), contents, spool)
    if contents.has_intervals and not _settings_want_totals(options) and (totals := total_lanes(context.keys)):
        context, contents = read(options := replace(options, total_lanes=frozenset(totals)))
        recording = on_grid(Recording(context, contents, spool), contents, spool)
    if not options.occupancy and contents.occupancy_unit_is_open and _has_fractions(recording, options):
        context, contents = read(replace(options, occupancy="fraction"))
        recording = on_grid(Recording(context, contents, spool), contents, spool)
        context.warnings.append("occupancy is read as a fraction of 1, since as a percentage it is impossibly low")
    if not contents.has_intervals and contents.exact_on_times:
        note_vehicle_outages(recording)
    context.warnings += unbelievable(recording)
    return recording


def _settings_want_totals(options: ReadOptions) -> bool:
    lanes = (lane for station in (options.settings.station if options.settings else ()) for lane in station.lane)
    return any(lane.name.lower() in ALL_LANES for lane in lanes)


def _has_fractions(recording: Recording, options: ReadOptions) -> bool:
    """Tell by the time that each vehicle would have spent on the loop, if these were percentages."""
    survey = recording.survey
    if not survey.vehicles or survey.over_one_percent > 0.1 * survey.busy:
        return False
    cycle_s = options.settings.cycle.seconds if options.settings else 30
    on_time_s = min(survey.stated_seconds or survey.steps or [cycle_s]) * survey.low_occupancy / survey.vehicles
    if IMPOSSIBLE_ON_TIME_S <= on_time_s < USUAL_ON_TIME_S and not survey.over_one_percent:
        cause = "occupancy never passes 1, and could be a percentage in very light traffic or a fraction in a queue"
        raise InputError(recording.name, cause, "Give --occupancy percent or fraction")
    return on_time_s < IMPOSSIBLE_ON_TIME_S
