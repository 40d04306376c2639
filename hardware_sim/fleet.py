"""Runs a centre and a few cabinets along one road, all on loopback, with the last hours already loaded."""

import contextlib
import http.client
import os
import re
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path

import tomli

from agent.config.convert import convert_table
from agent.config.rules import local_hours
from agent.config.schema import Settings
from agent.errors import InputError
from agent.estimation.site import SiteEstimator
from agent.summary import wire
from agent.summary.flat import flatten
from agent.summary.message import RUN_BYTES, Message
from agent.summary.model import Summary
from drivers.readings import Measures, Vehicle
from hardware_sim import corridor_traffic
from hardware_sim.child_processes import process

PLACES_M = (0, 700, 1400, 2100, 2800)
SITES = [f"ring-{number}" for number in range(1, len(PLACES_M) + 1)]
COORDINATES = ((60.24, 24.9), (60.2422, 24.9119), (60.2427, 24.9245), (60.2411, 24.9368), (60.2375, 24.9472))
STATION, CORRIDOR = "east", "Ring road east"
SINGLE_LOOPS, OUTAGE, DEAD_LINE = 2, 3, 0
"""The cabinets that show an estimate with its interval, a gap in the past, and trouble now."""
OUTAGE_S = range(1500, 2100)
BLOCKED_AT_M = PLACES_M[1] + corridor_traffic.CELL_M
BLOCKED_S = ((-1800, -1500), (30, 330), (1800, 2100))
"""When the road is blocked, in seconds from now."""
FREE_FLOW_KMH = (95, 104, 113)
CYCLE_S = 30
AHEAD_S = corridor_traffic.PERIOD_S
START_S = 60.0


def run_fleet(folder: Path, port: int, seed: int) -> None:
    """Run the centre and its cabinets until KeyboardInterrupt."""
    database = f"--db={folder}/central.db"
    stops = (
        f'[[station]]\nsite = "{s}"\nname = "{STATION}"\nposition_m = {m}\n'
        for s, m in zip(SITES, PLACES_M, strict=True)
    )
    (folder / "corridor.toml").write_text(f'name = "{CORRIDOR}"\n' + "".join(stops))
    with contextlib.ExitStack() as cleanup:
        serve = ["serve", database, f"--port={port}", f"--corridor={folder}/corridor.toml"]
        centre = cleanup.enter_context(process("central", serve, folder))
        port = _port_of(centre, folder / "log")
        now_s = int(time.time()) // CYCLE_S * CYCLE_S
        from_s, seen = now_s - corridor_traffic.PERIOD_S, [list[tuple[int, Vehicle]]() for _ in SITES]
        blockages = [
            corridor_traffic.Blockage(BLOCKED_AT_M, now_s + begins_s, now_s + ends_s) for begins_s, ends_s in BLOCKED_S
        ]
        for index, lane, vehicle in corridor_traffic.vehicles(PLACES_M, from_s, now_s + AHEAD_S, seed, blockages):
            seen[index].append((lane + 1, vehicle))
        for index, site in enumerate(SITES):
            seen[index] = corridor_traffic.with_stops(sorted(seen[index], key=lambda each: each[1].time_s))
            if index == SINGLE_LOOPS:
                seen[index] = [(lane, Vehicle(v.time_s, on_time_s=v.on_time_s)) for lane, v in seen[index]]
            (home := folder / site).mkdir()
            with process("central", ["add-site", database, site], folder) as adding:
                (home / "token").write_text(token := adding.communicate()[0].strip())
            text = _start_road(cleanup, home, index, [each for each in seen[index] if each[1].time_s >= now_s])
            text += f'\n[[uplink]]\nurl = "http://127.0.0.1:{port}/ingest"\nheartbeat_seconds = 10\n'
            text += f'token_file = "{home}/token"\n'
            (home / "site.toml").write_text(text)
            _post(port, token, site, list(_history(text, index, seen[index], from_s, now_s)))
            cleanup.enter_context(
                process("agent.cli", ["run", f"--config={home}/site.toml", f"--state-dir={home}"], home)
            )
        print(f"Open http://127.0.0.1:{port}/ to see {len(SITES)} simulated cabinets. Ctrl-C stops them.", flush=True)
        print(f"The road will be blocked just past {SITES[1]} in half a minute, for five minutes.", flush=True)
        print(f"To try the commands of loopside-central on them, give it {database}", flush=True)
        centre.wait()


def _port_of(centre: subprocess.Popen[str], log: Path) -> int:
    until_s = time.monotonic() + START_S
    while not (found := re.search(r"url=http://127.0.0.1:(\d+)", log.read_text())):
        if centre.poll() is not None or time.monotonic() > until_s:
            raise InputError("the centre", "it did not start", log.read_text().strip().rstrip("."))
        time.sleep(0.1)
    return int(found[1])


def _start_road(cleanup: contextlib.ExitStack, home: Path, index: int, coming: list[tuple[int, Vehicle]]) -> str:
    """Start one site's simulator, and return the settings of a cabinet that reads it."""
    lines = (
        f"{v.time_s:.3f},{STATION},{lane},{v.speed_kmh or ''},{v.length_m or ''},{v.on_time_s}\n" for lane, v in coming
    )
    (home / "vehicles.csv").write_text("time,station,lane,speed_kmh,length_m,on_time_s\n" + "".join(lines))
    faults = ["--fault=missing:at=20,lasts=120,every=600,device=2"] * (index == DEAD_LINE)
    simulator = cleanup.enter_context(process("hardware_sim", ["serve", f"--from={home}/vehicles.csv", *faults], home))
    assert simulator.stdout
    section = f"\nsection_m = {PLACES_M[index + 1] - PLACES_M[index]}" if index + 1 < len(SITES) else ""
    place = "\nlatitude = {}\nlongitude = {}".format(*COORDINATES[index])
    text = "revision = 1\n" + simulator.stdout.read().replace('"simulated"', f'"{SITES[index]}"{place}')
    for lane, kmh in enumerate(FREE_FLOW_KMH if index == SINGLE_LOOPS else (), 1):
        text = text.replace(f'name = "{lane}"', f'name = "{lane}"\nfree_flow_kmh = {kmh}')
    return text.replace(f'name = "{STATION}"', f'name = "{STATION}"\ncorridor = true{section}')


def _history(text: str, index: int, seen: list[tuple[int, Vehicle]], from_s: int, to_s: int) -> Iterator[Summary]:
    """Put a site's past vehicles through the real estimators."""
    settings, keys = (
        convert_table(tomli.loads(text), Settings),
        [(STATION, str(lane + 1)) for lane in range(corridor_traffic.LANES)],
    )
    measures = Measures.EACH_ON_TIME | (
        Measures.NOTHING if index == SINGLE_LOOPS else Measures.EACH_SPEED | Measures.LENGTHS
    )
    site = SiteEstimator(settings, dict.fromkeys(keys, measures), local_hours(settings), from_s)
    for lane, vehicle in seen:
        while vehicle.time_s >= site.end_s:
            if site.end_s > to_s:
                return
            if index != OUTAGE or site.start_s - from_s not in OUTAGE_S:
                for estimator in site.lanes.values():
                    estimator.watch(site.start_s, site.end_s)
            yield site.close()
        if index != OUTAGE or site.start_s - from_s not in OUTAGE_S:
            site.lanes[STATION, str(lane)].add_vehicle(vehicle)


def _post(port: int, token: str, site: str, summaries: list[Summary]) -> None:
    run = os.urandom(RUN_BYTES)
    body = wire.encode(Message(site, tuple(flatten(summary, run, number) for number, summary in enumerate(summaries))))
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, START_S)) as connection:
        connection.request("POST", "/ingest", body, {"Authorization": f"Bearer {token}"})
        if (reply := connection.getresponse()).status != 204:
            raise OSError(f"the centre refused the history of {site}: {reply.read().decode()}")
