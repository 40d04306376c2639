"""The commands for recorded files: replay, calibrate and evaluate."""

import gc
import os
import sys
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from agent.analysis.extras import need_desk
from agent.cli.inputs import FILE, input_options, planned, warn
from agent.config.load import load, parse
from agent.config.rules import time_zone
from agent.config.toml_file import read_text
from agent.errors import InputError
from agent.summary.model import Summary

if TYPE_CHECKING:
    from agent.analysis.plan import Plan
    from agent.analysis.progress import Progress

PICTURES = (".png", ".svg", ".pdf")
ROWS_AT_ONCE = 256
OBJECTS_BETWEEN_COLLECTIONS = 100_000
"""Rows pass in batches that hold no cycles, which the garbage collector would otherwise search again and again."""


@click.command()
@click.option("--config", type=FILE, help="Without it, stations and lanes come from the input.")
@click.option("--final", is_flag=True, help="Give a capture's rows as amended, and not as they were first sent.")
@input_options
def replay(config: Path | None, final: bool, **given: Any) -> None:
    """Turn recorded vehicles or intervals into rows on standard output.

    Each INPUT is a table in CSV (gzipped or not), .xlsx or Parquet, an IRIS file or day, or - for standard input.
    The layouts of PeMS, controllers' event logs, PORTAL, MIDAS, Darmstadt, JAMAR, Fintraffic and SUMO's E1 detectors
    are recognised. Or the inputs are all captures of raw bytes, which bring their own settings. How they were
    understood is said on standard error.

    \b
    Vehicles:  time,station,lane and any of speed_kmh, length_m, on_time_s
    Intervals: time,station,lane,count and any of occupancy_pct, speed_kmh, below_<N>_kmh
    """
    from agent.analysis.description import CaptureTotals, describe
    from agent.capture.reader import is_capture

    click.get_current_context().call_on_close(partial(gc.set_threshold, *gc.get_threshold()))
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS)
    if all(map(is_capture, given["inputs"])):
        from agent.analysis.captures import replay_captures

        totals, settings = CaptureTotals(), load(config) if config else None
        _write_rows(totals.passing(replay_captures(given["inputs"], settings, warn, final=final)))
        _say([totals.line()])
        return
    with planned(load(config, cabinet=False) if config else None, given) as (plan, progress):
        progress.shown = progress.shown and not sys.stdout.isatty()
        try:
            _write_replay(plan, progress)
        except BrokenPipeError:  # Whoever looks at just the first rows needs this most.
            _say(describe(plan))
            raise
    _say(describe(plan))


def _say(lines: Iterable[str]) -> None:
    for line in lines:
        click.echo(f"loopside: {line}", err=True)


def _write_replay(plan: "Plan", progress: "Progress") -> None:
    from agent.analysis import replay as replaying
    from agent.analysis.blocks.scope import gains_from_blocks
    from agent.summary.rows import HEADER

    if not gains_from_blocks(plan):
        _write_rows(replaying.replay(plan, progress))
        return
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # Else numpy starts a busy thread for each core as it loads.
    from agent.analysis.blocks.replay import csv_blocks

    _write(HEADER)
    for lines in csv_blocks(plan, progress):
        _write(lines)


def _write_rows(summaries: Iterable[Summary]) -> None:
    from agent.summary.rows import HEADER, csv_lines

    waiting = [HEADER]
    try:
        for summary in summaries:
            waiting.append(csv_lines(summary))
            if len(waiting) * len(summary.rows) >= ROWS_AT_ONCE:
                _write("".join(waiting))
                waiting = []
    finally:
        _write("".join(waiting))


@click.command()
@click.option("--config", type=FILE, required=True, help="The settings to tune. This file is not changed.")
@click.option(
    "--length",
    type=click.Choice(["best", "constant", "steps", "linear"]),
    default="best",
    show_default=True,
    help="How the effective length may vary with the time of day.",
)
@input_options
def calibrate(config: Path, length: str, **given: Any) -> None:
    """Fit the lanes' settings to recorded traffic, and write the whole config on standard output.

    INPUT is as for replay, with independently measured speeds in a column reference_kmh. Without those, a single loop
    needs speed_limit_kmh, road or free_flow_kmh. The error on cycles held out of the fit goes to standard error.
    """
    need_desk("calibrate", "numpy", "scipy", "tomlkit")
    from agent.analysis.calibration.calibrate import report
    from agent.analysis.tuning import refusals, tune

    text = read_text(config)
    with planned(parse(text, str(config), cabinet=False), given, references=True) as (plan, progress):
        tuned, result = tune(text, str(config), plan, progress, length)
        progress.clear()
        click.echo(report(result), err=True, nl=False)
        for refusal in refusals(result):
            warn(refusal)
        _write(tuned)


@click.command()
@click.option("--config", type=FILE, help="Without it, stations and lanes come from the input.")
@click.option("--plot", type=FILE, help="Also draw speed over time and flow against density, in a .png, .svg or .pdf.")
@click.option("--by-lane", is_flag=True, help="Score each lane apart.")
@click.option("--csv", "as_csv", is_flag=True, help="Write CSV in place of tables.")
@click.option("--from-m", type=float, help="For trajectories: where the section begins.  [default: centred]")
@click.option(
    "--section-m", type=float, help="For trajectories: its length.  [default: section_m, or 80 % of the road]"
)
@input_options
def evaluate(
    config: Path | None,
    plot: Path | None,
    by_lane: bool,
    as_csv: bool,
    from_m: float | None,
    section_m: float | None,
    **given: Any,
) -> None:
    """Score every method that applies against the truth in the input.

    INPUT is as for replay, with reference_kmh or each vehicle's speed_kmh. Or it is trajectories, in NGSIM's columns or
    SUMO's FCD output, under which virtual loops are laid.
    """
    from agent.analysis.evaluation import evaluate as evaluation
    from agent.analysis.evaluation import report
    from agent.analysis.evaluation.trajectories import LONGEST_M, SHORTEST_M, Trajectories
    from agent.analysis.truth import truth_in

    if plot:
        need_desk("--plot", "matplotlib")
        if plot.suffix.lower() not in PICTURES:
            raise InputError(f"--plot {plot}", "not a picture's name", f"End it in one of {', '.join(PICTURES)}")
    if section_m is not None and not SHORTEST_M <= section_m <= LONGEST_M:
        raise InputError("--section-m", f"{section_m:g} is not allowed", f"Use {SHORTEST_M:g} to {LONGEST_M:g}")
    if from_m is not None and not abs(from_m) < 1e8:
        raise InputError("--from-m", f"{from_m:g} is not allowed", "Use a distance along the road")
    settings = load(config, cabinet=False) if config else None
    trajectories = Trajectories(settings, from_m, section_m)
    with planned(settings, given, trajectories, references=True) as (plan, progress):
        truth = truth_in(plan)
        truth.sections = trajectories.section_speeds()
        result = evaluation.evaluate(plan, truth, progress)
        if not result.scores:
            fix = "Give a column reference_kmh beside speeds or occupancy, each vehicle's speed_kmh, or trajectories"
            raise InputError(plan.input_name, "no truth to score by", fix)
        progress.clear()
        if result.lacks_dailey:
            warn(report.NO_DAILEY)
        if description := trajectories.description():
            click.echo(description, err=True)
        text = report.as_csv(result, by_lane=by_lane) if as_csv else report.as_tables(result, truth, by_lane=by_lane)
        _write(text)
        if plot:
            from agent.analysis.evaluation import plots

            zone = time_zone(given["timezone"] or plan.settings.site.timezone)
            paths = plots.plot(result.rows, truth, plan.settings.cycle.seconds, zone, plot)
            click.echo(f"Drew {', '.join(map(str, paths)) or 'nothing, as there are no true speeds'}.", err=True)


def _write(text: str | bytes) -> None:
    """In UTF-8, whatever the locale. An unbuffered stream may take only a part at a time."""
    data = memoryview(text.encode() if isinstance(text, str) else text)
    while data:
        data = data[sys.stdout.buffer.write(data) :]
    sys.stdout.buffer.flush()
