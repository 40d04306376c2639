"""The `loopside-sim` command."""

import contextlib
import os
import signal
import sys
from collections.abc import Iterable
from itertools import takewhile
from pathlib import Path

import click

from agent.errors import InputError
from hardware_sim.cabinet import Cabinet, quoted
from hardware_sim.demo import run_demo
from hardware_sim.passage import Passage
from hardware_sim.recorded import MOST_LANES, RecordedTraffic
from hardware_sim.serve import Server
from hardware_sim.traffic import simulated_lanes, traffic
from hardware_sim.truth import TruthWriter
from hardware_sim.wires import PtyWire, TcpWire, Wire

PATH = click.Path(path_type=Path)
DRIVER = click.option("--driver", type=click.Choice(["canoga"]), default="canoga", expose_value=False, help="Protocol.")
SEED = click.option("--seed", type=int, default=1, help="The same seed gives the same traffic.")


@click.group(context_settings={"show_default": True})
@click.version_option(package_name="loopside")
def main() -> None:
    """A simulated roadside cabinet."""


@main.command()
@DRIVER
@SEED
@click.option("--lanes", type=click.IntRange(1, MOST_LANES), default=3, help="Two lanes share a card.")
@click.option("--free-flow", type=click.IntRange(0), default=60, help="Seconds before the first queue.")
@click.option("--from", "recorded", metavar="VEHICLES.csv", help="Play these vehicles instead.")
@click.option("--seconds", type=click.IntRange(1), help="End the traffic after this long.")
@click.option(
    "--tcp",
    type=click.IntRange(0, 65535 - MOST_LANES),
    is_flag=False,
    flag_value=0,
    metavar="[PORT]",
    help="Use TCP ports on 127.0.0.1, from PORT up or any that are free, in place of pseudo-terminals.",
)
@click.option("--baud", type=click.Choice([1200, 2400, 4800, 9600, 19200, 38400]), default=9600)
@click.option("--cycle", type=click.IntRange(1, 3600), default=30, help="Seconds per cycle in the printed settings.")
@click.option("--rows", type=PATH, metavar="FOLDER", help="Give the printed settings a file uplink to this folder.")
@click.option("--truth", type=PATH, metavar="FILE", help="Write each vehicle here as it passes.")
def serve(
    seed: int,
    lanes: int,
    free_flow: int,
    recorded: str | None,
    seconds: int | None,
    tcp: int | None,
    baud: int,
    cycle: int,
    rows: Path | None,
    truth: Path | None,
) -> None:
    """Serve simulated cards, and print settings that match them.

    The traffic begins a second after the cards are first polled. SIGTERM or Ctrl-C stops the cards.
    """
    with contextlib.ExitStack() as cleanup:
        try:
            if recorded and truth and truth.resolve() == Path(recorded).resolve():
                raise InputError(str(truth), "--truth would overwrite the --from file", "Name another file")
            recording = RecordedTraffic(recorded, cleanup) if recorded else None
            road = recording.lanes if recording else simulated_lanes(lanes)
            cabinet = Cabinet(road, _within(recording or traffic(road, seed, free_flow), seconds))
            wires = [cleanup.enter_context(contextlib.closing(_wire(tcp, card))) for card in range(len(cabinet.cards))]
            writer = TruthWriter(cleanup.enter_context(truth.open("w", encoding="utf-8"))) if truth else None
        except (InputError, OSError) as error:
            click.echo(f"loopside-sim: {error}", err=True)
            sys.exit(2)
        server = Server(cabinet, wires, baud, writer)
        uplink = f"\n[[uplink]]\nurl = {quoted(rows.absolute().as_uri())}\n" if rows else ""
        _print_and_close(cabinet.config([wire.port for wire in wires], baud, cycle) + uplink)
        click.echo("Serving. Save the settings to a file, and give it to `loopside run --config`.", err=True)
        server.run()


@main.command()
@DRIVER
@SEED
@click.option("--seconds", type=click.IntRange(3, 3600), default=38, help="How long the traffic runs.")
def demo(seed: int, seconds: int) -> None:
    """Run the service against simulated cards. Fails if its figures are wrong."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that both children are stopped.
    sys.exit(0 if run_demo(seed, seconds) else 1)


def _within(passages: Iterable[Passage], seconds: int | None) -> Iterable[Passage]:
    if seconds is None:
        return passages
    return (p for p in takewhile(lambda p: p.arrival_s < seconds, passages) if p.clear_s < seconds)


def _wire(first_tcp_port: int | None, card: int) -> Wire:
    return PtyWire() if first_tcp_port is None else TcpWire(first_tcp_port and first_tcp_port + card)


def _print_and_close(text: str) -> None:
    """Closing standard output tells a program that reads it that the settings are complete."""
    click.echo(text, nl=False)
    with Path(os.devnull).open("wb") as nothing:
        os.dup2(nothing.fileno(), sys.stdout.fileno())
