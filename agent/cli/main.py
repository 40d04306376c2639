"""The `loopside` command. Each subcommand imports what it needs, so the service carries no desk code."""

import os
from pathlib import Path

import click

from agent.cli import desk
from agent.cli.inputs import FILE, warn
from agent.config.cabinet import REMOTE_UNUSED
from agent.config.load import load
from agent.errors import InputError


class Commands(click.Group):
    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except InputError as error:
            click.echo(f"loopside: {error}", err=True)
            ctx.exit(2)
        except BrokenPipeError:  # click ends quietly on this.
            raise
        except OSError as error:
            click.echo(f"loopside: {error}", err=True)
            ctx.exit(1)


@click.group(cls=Commands)
@click.version_option(package_name="loopside")
def main() -> None:
    """Space-mean speed, flow and density from loop detectors."""


def default_state_dir() -> Path:
    if from_systemd := os.environ.get("STATE_DIRECTORY"):
        return Path(from_systemd.split(":")[0])
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "loopside"


@main.command()
@click.option("--config", type=FILE, required=True, help="The settings, in TOML.")
@click.option(
    "--state-dir", type=FILE, help="Where state is kept.  [default: $STATE_DIRECTORY or ~/.local/state/loopside]"
)
def run(config: Path, state_dir: Path | None) -> None:
    """Read the detectors and send a summary each cycle.

    With no uplink in the settings, rows go to standard output. SIGTERM or Ctrl-C stops it cleanly.
    """
    from agent.runtime.logs import configure_logging
    from agent.runtime.service import Service

    settings = load(config)
    if not settings.device:
        raise InputError(f"{config}: device", "missing", "Add a [[device]] table with its name, driver and port")
    configure_logging()
    with open(1, "wb", buffering=0, closefd=False) as stdout:
        Service(settings, state_dir or default_state_dir(), stdout).run()


@main.command()
@click.option("--config", type=FILE, required=True, help="The settings, in TOML.")
def check(config: Path) -> None:
    """Check the settings, touching no port."""
    settings = load(config)
    if settings.remote:
        warn(f"{config}: {REMOTE_UNUSED}")
    lanes = sum(len(station.lane) for station in settings.station)
    counts = {"device": len(settings.device), "station": len(settings.station), "lane": lanes}
    contents = ", ".join(f"{count} {noun}{'' if count == 1 else 's'}" for noun, count in counts.items())
    use = "" if settings.device else "; good for replay only"
    click.echo(f"{config}: OK ({contents}, {settings.cycle.seconds} s cycles{use})")


for command in (desk.replay, desk.calibrate, desk.evaluate):
    main.add_command(command)
