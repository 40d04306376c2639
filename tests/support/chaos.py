"""Kills the real service at random moments while its receivers come and go, and audits what they got."""

import contextlib
import random
import shutil
import subprocess
import threading
import time
from collections import Counter
from typing import NamedTuple

import msgspec

from agent.runtime.window import look
from agent.uplink.ledger import Ledger
from agent.uplink.store import LEDGER, Store
from hardware_sim.passage import SPACING_M
from hardware_sim.truth import read_truth
from tests.support.commands import BIN, rows_in, start_of, wait_for
from tests.support.offices import Broker, Certificates, Receiver, only_ids
from tests.support.post import uplink_tables

CYCLE_S = 2
FORMATS = ("json", "cbor")
LONGEST_LIFE_S = 7.0
MARGIN_S = 0.5
"""For a kill this close to an edge, or a vehicle, either cycle may be the one."""


class Life(NamedTuple):
    ready_s: float
    """When it first answered `status`."""
    killed_s: float


class Outcome(NamedTuple):
    kills: int
    kills_while_starting: int
    outages: int
    stored: int
    """Summaries seen waiting in the outbox after a kill."""
    arrived: int
    repeats: int
    flagged: int
    faults: list[str]


def run_chaos(folder, kills, seed):
    rng, tls, state = random.Random(seed), Certificates(folder), folder / "state"
    with contextlib.ExitStack() as cleanup:
        offices = [cleanup.enter_context(o) for o in (Receiver(tls.context()), Broker(folder, tls=tls))]
        log = cleanup.enter_context((folder / "log").open("a"))

        def start(*command, **options):
            process = cleanup.enter_context(subprocess.Popen(map(str, command), stderr=log, text=True, **options))
            cleanup.callback(process.kill)
            return process

        serve = ["--lanes=2", f"--cycle={CYCLE_S}", "--free-flow=86400", f"--truth={folder}/truth.csv"]
        simulator = start(BIN / "loopside-sim", "serve", *serve, stdout=subprocess.PIPE)
        uplinks = [
            {"url": office.url, "ca_file": tls.ca, "format": f} for office, f in zip(offices, FORMATS, strict=True)
        ]
        (folder / "site.toml").write_text(simulator.stdout.read() + uplink_tables(*uplinks, (folder / "rows").as_uri()))
        service = BIN / "loopside", "run", "--config", folder / "site.toml", "--state-dir", state

        lives, stored = [], set()
        with _coming_and_going(offices, seed) as outages:
            for _ in range(kills):
                lives.append(_live_and_die(start(*service), state, rng.uniform(0.05, LONGEST_LIFE_S)))
                stored |= _ids_in_a_copy_of(state)
        last = start(*service)
        wait_for(lambda: (view := _look(state)) and view.last_start_s and not _backlog(view), 60)
        last.terminate()
        assert last.wait(10) == 0
        files = rows_in(folder / "rows")
        with contextlib.suppress(AssertionError):
            wait_for(lambda: offices[1].rows() == offices[0].rows(), 10)

    faults = [f"{name} never reached {office.url}" for office in offices for name in stored - office.summaries().keys()]
    # The last stop's summary is in the file, and waits in the outbox for the next start.
    faults += [f"{office.url} has other rows than the file" for office in offices if office.rows() != files[:-3]]
    faults += _audit(files, lives, read_truth(folder / "truth.csv", SPACING_M))
    faults += [line for line in (folder / "log").read_text().splitlines() if "level=error" in line or "Traceb" in line]
    arrived = len(offices[0].summaries())
    return Outcome(
        kills=kills,
        kills_while_starting=sum(life.ready_s > life.killed_s for life in lives),
        outages=len(outages),
        stored=len(stored),
        arrived=arrived,
        repeats=sum(len(numbers) for office in offices for numbers in office.numbers()) - 2 * arrived,
        flagged=sum(_is_flagged(row) for row in files if row["lane"] == "*"),
        faults=faults,
    )


def _look(state):
    with contextlib.suppress(OSError):
        return look(state)


def _backlog(view):
    return sum(uplink.backlog for uplink in view.service.uplinks)


def _live_and_die(process, state, seconds):
    killed_s, ready_s = [], float("inf")
    killer = threading.Timer(seconds, lambda: (killed_s.append(time.time()), process.kill()))
    killer.start()
    while process.poll() is None and not _look(state):
        time.sleep(0.02)
    if not killed_s:
        ready_s = time.time()
    killer.join()
    assert process.wait() == -9
    return Life(ready_s, killed_s[0])


@contextlib.contextmanager
def _coming_and_going(offices, seed):
    done, outages = threading.Event(), []

    def flap(office, rng):
        while not done.wait(rng.uniform(0, 8)):
            office.stop()
            outages.append(office)
            done.wait(rng.uniform(0, 8))
            office.start()

    threads = [threading.Thread(target=flap, args=(o, random.Random(f"{seed} {n}"))) for n, o in enumerate(offices)]
    for thread in threads:
        thread.start()
    try:
        yield outages
    finally:
        done.set()
        for thread in threads:
            thread.join()


def _ids_in_a_copy_of(state):
    """Leaving out a summary that the next start may supersede. A copy, so that the service does its own recovery."""
    copy = state.with_name("copy")
    shutil.rmtree(copy, ignore_errors=True)
    copy.mkdir()
    for file in state.glob("outbox.db*"):
        shutil.copy(file, copy)
    with contextlib.closing(Store(copy / "outbox.db")) as store:
        ledger = msgspec.json.decode(store.read(LEDGER) or b"{}", type=Ledger)
        keys = (key for key in store.keys_from(0).rising() if key - ledger.offset not in ledger.held)
        return {name for key in keys for name in only_ids(store.read(key))["ids"]}


def _is_flagged(row):
    return bool({"partial", "gap"} & set(row["flags"].split()))


def _audit(rows, lives, truth):
    lanes = [row for row in rows if row["lane"] != "*"]
    times = Counter((row["start"], row["lane"]) for row in rows)
    faults = [f"{key} is there {count} times" for key, count in times.items() if count > 1]
    first_lane = {start_of(row): row for row in lanes if row["lane"] == "1"}
    for ready_s, killed_s in (life for life in lives if life.ready_s < life.killed_s):
        for start_s in range(int(ready_s // CYCLE_S) * CYCLE_S, int(killed_s - MARGIN_S) + 1, CYCLE_S):
            if (row := first_lane.get(start_s)) is None:
                faults.append(f"the cycle of {start_s} has no row, though the service ran in it")
            elif ready_s < start_s < killed_s - CYCLE_S - MARGIN_S and not row["count"]:
                faults.append(f"the cycle of {start_s} had ended before the kill, but its figures are lost")
        if (row := first_lane.get(int(killed_s // CYCLE_S) * CYCLE_S)) and not _is_flagged(row):
            faults.append(f"the cycle of the kill at {killed_s} is not flagged")
    for row in lanes:
        arrivals_s = [vehicle.arrival_s - start_of(row) for vehicle in truth[row["lane"]]]
        least, most = (sum(-m <= t < CYCLE_S + m for t in arrivals_s) for m in (-MARGIN_S, MARGIN_S))
        if not row["flags"] and not least <= int(row["count"]) <= most:
            faults.append(f"{row['start']} lane {row['lane']} counts {row['count']}, not {least} to {most}")
    if sum(int(row["count"] or 0) for row in lanes) > sum(map(len, truth.values())):
        faults.append("more vehicles were counted than passed")
    return faults
