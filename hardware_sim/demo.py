"""The simulator and the real service as two processes, with the service's figures held to the truth."""

import csv
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from statistics import harmonic_mean

from hardware_sim.judge import Judge
from hardware_sim.models import Model
from hardware_sim.passage import SPACING_M
from hardware_sim.processes import process, stop
from hardware_sim.serve import FINISHED
from hardware_sim.truth import read_truth

LANES = 3
CYCLE_S = 5
FREE_FLOW_S = 8
LONGEST_START_S = 10.0
LAST_POLLS_S = 1.5
_LINE = "{:<10}{:>9}{:>12}{:>12}{:>12}  {}"


def run_demo(seed: int, seconds: int, model: Model | None = None) -> bool:
    """Whether every figure was right."""
    model = model or Model()
    if model.driver != "mndot170":
        model = replace(model, cycle_s=CYCLE_S)
    print(f"{LANES} simulated lanes, read by the {model.driver} driver for {seconds} s: free flow, then a queue.")
    if model.device.GIVES_TOTALS:
        print("This device gives only totals, so Loopside's speed is an uncalibrated estimate.")
    print("Speeds are in km/h, of the vehicles that each cycle counts. Detectors usually report the time mean.\n")
    print(_LINE.format("cycle", "vehicles", "true", "time mean", "Loopside", "flags"), flush=True)
    with tempfile.TemporaryDirectory(prefix="loopside-demo-") as scratch:
        folder = Path(scratch)
        faults = _run(folder, seed, seconds, model)
        if faults:
            print("\nFAILED:", *faults, sep="\n  ")
            print((folder / "log").read_text(), file=sys.stderr)
    return not faults


def _run(folder: Path, seed: int, seconds: int, model: Model) -> list[str]:
    truth_file, config, rows = folder / "truth.csv", folder / "site.toml", folder / "rows"
    options = {"seed": seed, "seconds": seconds, "lanes": LANES, "cycle": model.cycle_s, "free-flow": FREE_FLOW_S}
    serve = ["serve", *(f"--{name}={value}" for name, value in options.items()), *_options_for(model)]
    serve += [f"--truth={truth_file}", f"--rows={rows}"]
    judge = Judge(model.device, polled_text=model.polled)
    shown = counted = 0

    def has_read_all() -> bool:
        """Totals come only when their period ends."""
        return counted >= sum(map(len, read_truth(truth_file, SPACING_M).values())) or not model.device.GIVES_TOTALS

    with process("hardware_sim", serve, folder) as simulator:
        if not (settings := _printed_settings(simulator)):
            return ["the simulator did not start"]
        config.write_text(settings)
        with process("agent.cli", ["run", f"--config={config}", f"--state-dir={folder}"], folder) as service:
            until_s = time.monotonic() + seconds + LONGEST_START_S + model.cycle_s
            for _ in _watch(service, folder / "log", until_s, has_read_all):
                for cycle in _whole_cycles(rows)[shown:]:
                    speeds = judge.cycle(cycle, read_truth(truth_file, SPACING_M))
                    _show(cycle[-1], speeds)
                    shown, counted = shown + 1, counted + len(speeds)
    # Afresh, since a vehicle that stands on the loops is not in the truth until it has left.
    truth, judge = read_truth(truth_file, SPACING_M), Judge(model.device, polled_text=model.polled)
    for cycle in _whole_cycles(rows):
        judge.cycle(cycle, truth)
    judge.finish(truth)
    if service.returncode != 0:
        judge.faults.append(f"the service ended with status {service.returncode}")
    if not judge.faults:
        print(f"\nOK: all {sum(map(len, truth.values()))} vehicles counted, and {judge.what_else}.")
    return judge.faults


def _options_for(model: Model) -> list[str]:
    flags = {"--polled": model.polled, "--shared": model.shared, "--listen-only": model.listen_only}
    options = [f"--driver={model.driver}", *(flag for flag, is_set in flags.items() if is_set)]
    if model.shared:
        options.append(f"--lanes-per-device={min(model.device.LANES, LANES - 1)}")
    return options + [f"--reports={model.reports}"] * bool(model.reports)


def _printed_settings(simulator: subprocess.Popen[str]) -> str:
    assert simulator.stdout
    return simulator.stdout.read()


def _watch(
    service: subprocess.Popen[str], log: Path, until_s: float, has_read_all: Callable[[], bool]
) -> Iterator[None]:
    """Ticks until the traffic has ended, and once more when the service has been stopped."""
    while time.monotonic() < until_s and service.poll() is None:
        time.sleep(0.1)
        if FINISHED in log.read_text() and has_read_all():
            until_s = min(until_s, time.monotonic() + LAST_POLLS_S)
        yield
    stop(service)
    yield


def _whole_cycles(folder: Path) -> list[list[dict[str, str]]]:
    rows = [row for file in sorted(folder.glob("*.csv")) for row in csv.DictReader(file.read_text().split("\n")[:-1])]
    cycles = (list(cycle) for _, cycle in groupby(rows, key=lambda row: row["start"]))
    return [cycle for cycle in cycles if cycle[-1]["lane"] == "*"]


def _show(station: dict[str, str], true_speeds: list[float]) -> None:
    true = f"{harmonic_mean(true_speeds):.2f}" if true_speeds else ""
    figures = station["count"], true, station["time_mean_kmh"], station["speed_kmh"]
    print(_LINE.format(station["start"][11:19], *(f or "-" for f in figures), station["flags"]).rstrip(), flush=True)
