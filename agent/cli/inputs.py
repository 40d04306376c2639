"""The options and the reading that replay, calibrate and evaluate share."""

import contextlib
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import click

from agent.config.roads import ROAD_KMH
from agent.config.schema import Settings

if TYPE_CHECKING:
    from agent.analysis.evaluation.trajectories import Trajectories
    from agent.analysis.plan import Plan
    from agent.analysis.progress import Progress

FILE = click.Path(path_type=Path, readable=False)
F = TypeVar("F", bound=Callable[..., None])

_OPTIONS = (
    click.argument("inputs", nargs=-1, required=True, metavar="INPUT..."),
    click.option("--column", multiple=True, metavar="OURS=THEIRS", help='Map a column, as in speed_mph="Avg speed".'),
    click.option("--station", metavar="NAME", help="For a file with no such column."),
    click.option("--lane", metavar="NAME", help="For a file with no such column."),
    click.option("--timezone", metavar="ZONE", help="Of times with no offset.  [default: site.timezone, or UTC]"),
    click.option("--encoding", metavar="NAME", help="Of a file with no byte-order mark, such as cp1250."),
    click.option("--date-order", type=click.Choice(["dmy", "mdy", "ymd"]), help="Where no date in the file shows it."),
    click.option(
        "--repeated-hour",
        type=click.Choice(["first", "second"]),
        help="Which of autumn's two hours is meant, where the rows' order does not show it.",
    ),
    click.option("--occupancy", type=click.Choice(["percent", "fraction"]), help="Where its values do not show it."),
    click.option("--speed-unit", type=click.Choice(["kmh", "mph", "mps"]), help="Where the heading does not say."),
    click.option("--each-row", type=click.Choice(["vehicle"]), help="For vehicles that are taken for something else."),
    click.option(
        "--date",
        type=click.DateTime(["%Y-%m-%d", "%Y%m%d"]),
        metavar="YYYY-MM-DD",
        help="Of IRIS files, or of bare times.",
    ),
    click.option("--pems-time", type=click.Choice(["start", "end"]), help="Which end of its 30 s a PeMS time is."),
    click.option(
        "--speed-limit-kmh", metavar="N", help="The posted limit, from which single loops learn their length."
    ),
    click.option("--speed-limit-mph", metavar="N", help="The same in mph."),
    click.option("--road", type=click.Choice(list(ROAD_KMH)), help="In place of a speed limit."),
)


def input_options(command: F) -> F:
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def warn(message: str) -> None:
    click.echo(f"loopside: warning: {message}", err=True)


@contextlib.contextmanager
def planned(
    settings: Settings | None,
    given: dict[str, Any],
    trajectories: "Trajectories | None" = None,
    *,
    references: bool = False,
) -> Iterator[tuple["Plan", "Progress"]]:
    """Read and check the inputs, with progress and warnings on standard error."""
    from agent.analysis.files.opening import open_recordings
    from agent.analysis.progress import Progress
    from agent.analysis.reading import checked_plan, read_options

    progress = Progress(shown=sys.stderr.isatty())

    def warn_on_a_clear_line(message: str) -> None:
        progress.clear()
        warn(message)

    with contextlib.ExitStack() as cleanup:
        cleanup.callback(progress.clear)
        options = read_options(settings, given, references=references)
        recordings = open_recordings(
            given["inputs"], options, cleanup, progress, trajectories.read if trajectories else None
        )
        with checked_plan(
            recordings, trajectories.settings() if trajectories else settings, given, warn_on_a_clear_line
        ) as plan:
            progress.clear()
            yield plan, progress
