"""Opens the source and the settings of `replay` and `calibrate`, and runs them."""

import contextlib
import os
import warnings
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from agent.analysis import replay as replaying
from agent.analysis.extras import need_desk
from agent.analysis.files.context import ReadContext
from agent.analysis.files.opening import open_recordings, open_table
from agent.analysis.files.options import ReadOptions
from agent.analysis.files.recording import Recording
from agent.analysis.files.spool import Spool
from agent.analysis.plan import Plan
from agent.analysis.progress import Progress
from agent.analysis.reading import checked_plan, read_options
from agent.capture.reader import is_capture
from agent.config.key_paths import SettingError, key_name
from agent.config.load import checked, parse
from agent.config.schema import Settings
from agent.config.toml_file import read_text
from agent.errors import InputError, shown, suggest
from loopside import _free_flow, _vehicle_arrays
from loopside._arguments import blaming, choice
from loopside._array_recording import ArrayRecording
from loopside._flat_rows import Columns, columns_of
from loopside._frames import arrays_of, table_of
from loopside._keywords import CHOICES, with_keywords
from loopside.recordings import InputOptions
from loopside.results import InputWarning, TunedSettings

_LENGTH_SHAPES = ("best", "constant", "steps", "linear")


def replay(source: Any, config: Any, options: Mapping[str, Any], *, final: bool) -> Columns:
    messages: list[str] = []
    paths = _paths(source)
    with blaming("source"):
        if paths and all(map(is_capture, paths)):
            from agent.analysis.captures import replay_captures

            rows = columns_of(replay_captures(paths, _settings(config, cabinet=True), messages.append, final=final))
        else:
            with _planned(source, _settings(config), options, messages) as plan:
                rows = (
                    _free_flow.replay(plan)
                    if _free_flow.suits(plan)
                    else columns_of(replaying.replay(plan, Progress()))
                )
    _warn(messages)
    return rows


def calibrate(source: Any, config: Any, options: Mapping[str, Any], length: str) -> TunedSettings:
    try:
        need_desk("loopside.calibrate", "tomlkit")
    except InputError as error:
        raise ImportError(str(error)) from None
    import tomlkit

    from agent.analysis.tuning import refusals, tune

    choice("length", length, _LENGTH_SHAPES)
    messages: list[str] = []
    with blaming("source"), _planned(source, _settings(config), options, messages, references=True) as plan:
        if config is None:
            config = {"site": {"id": plan.settings.site.id}, "cycle": {"seconds": plan.settings.cycle.seconds}}
        text = tomlkit.dumps(config) if isinstance(config, Mapping) else _text(config)[0]
        text, result = tune(text, "config", plan, Progress(), length)
    _warn(messages + refusals(result))
    keys, after = list(result.after), result.after.values()
    tuned = TunedSettings(text)
    tuned.errors = {
        "station": np.array([station for station, _ in keys], dtype=object),
        "lane": np.array([lane for _, lane in keys], dtype=object),
        "method": np.array([result.methods[key] for key in keys], dtype=object),
        "cycles": np.array([score.cycles for score in after], dtype=np.int64),
        "before_kmh": np.array([result.before[key].error for key in keys], dtype=np.float64),
        "after_kmh": np.array([score.error for score in after], dtype=np.float64),
        "bias_kmh": np.array([score.bias for score in after], dtype=np.float64),
        "coverage_pct": np.array([score.coverage_pct for score in after], dtype=np.float64),
    }
    return tuned


def _warn(messages: list[str]) -> None:
    """Give each warning at the line that called the public function."""
    for message in messages:
        warnings.warn(with_keywords(message), InputWarning, stacklevel=4)


@contextlib.contextmanager
def _planned(
    source: Any, settings: Settings | None, given: Mapping[str, Any], messages: list[str], *, references: bool = False
) -> Iterator[Plan]:
    options = _read_options(settings, given, references=references)
    with (
        contextlib.ExitStack() as cleanup,
        checked_plan(_open(source, options, cleanup), settings, given, messages.append) as plan,
    ):
        yield plan


def _open(source: Any, options: ReadOptions, cleanup: contextlib.ExitStack) -> list[Recording]:
    """Open the source. Plain vehicles are read into arrays, unless an option or a calibration asks for more."""
    is_plain = not (options.references or options.columns or options.encoding or options.day)
    if paths := _paths(source):
        context = ReadContext(paths[0], options)
        vehicles = _vehicle_arrays.from_file(Path(paths[0]), context) if is_plain and len(paths) == 1 else None
        if vehicles is None:
            return open_recordings(paths, options, cleanup, Progress())
    else:
        arrays, context = arrays_of(source), ReadContext("source", options, line_word="row")
        vehicles = _vehicle_arrays.from_columns(arrays, context) if is_plain else None
        if vehicles is None:
            return [open_table(table_of(arrays), options, cleanup)]
    return [ArrayRecording(context, vehicles, cleanup.enter_context(contextlib.closing(Spool())))]


def _paths(source: Any) -> list[str]:
    """Return the paths that the source names, or none if it is not a path or a list of them."""
    items = source if isinstance(source, list | tuple) else [source]
    return list(map(os.fspath, items)) if all(isinstance(item, str | os.PathLike) for item in items) else []


def _settings(config: Any, *, cabinet: bool = False) -> Settings | None:
    if config is None:
        return None
    if isinstance(config, Mapping):
        try:
            return checked(dict(config), cabinet=cabinet)
        except SettingError as error:
            raise ValueError(f"config: {key_name(error.key)}: {error.cause}. {error.fix}.") from None
    with blaming("config"):
        return parse(*_text(config), cabinet=cabinet)


def _text(config: Any) -> tuple[str, str]:
    """Return the settings' text, and what messages call it. Settings always take more than one line."""
    if isinstance(config, str) and "\n" in config:
        return str(config), "config"
    if not isinstance(config, str | os.PathLike):
        raise ValueError(f"config: {shown(config)} is not a path, the text of a settings file or a mapping of tables")
    return read_text(Path(config)), os.fspath(config)


def _read_options(settings: Settings | None, given: Mapping[str, Any], *, references: bool) -> ReadOptions:
    """Put each keyword argument in the form that the command's option has, and check it."""
    options: dict[str, Any] = {}
    for name, value in given.items():
        if name not in InputOptions.__annotations__:
            raise TypeError(f"unexpected keyword argument {name!r}. {suggest(name, InputOptions.__annotations__)}")
        if value is not None:
            option = _as_option(name, value)
            with blaming(name):
                read_options(None, option)
            options |= option
    return read_options(settings, options, references=references)


def _as_option(name: str, value: Any) -> dict[str, Any]:
    if name == "columns":
        if not isinstance(value, Mapping):
            raise ValueError('columns: give a mapping from our names to the source\'s, as in {"speed_mph": "Speed"}')
        return {"column": [f"{ours}={theirs}" for ours, theirs in value.items()]}
    if name == "date":
        try:
            return {name: datetime.fromisoformat(str(value))}
        except ValueError:
            raise ValueError(f"date: {shown(value)} is not understood. Write it as 2024-05-17") from None
    return {name: choice(name, value, CHOICES[name]) if name in CHOICES else str(value)}
