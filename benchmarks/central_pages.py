"""The centre's pages on a database that holds a whole day of 5,000 cabinets, and a year of roll-ups.

It runs on Linux only, and needs 10 GB of disk. It fails if a page's median takes over a second.

Usage: python -m benchmarks.central_pages [CYCLES]
"""

import contextlib
import os
import statistics
import sys
import tempfile
import time
from pathlib import Path

from msgspec.structs import replace
from sqlalchemy import literal, select

from agent.summary import wire
from agent.summary.message import Location, Message
from benchmarks.central_scale import BEATS, NOW_S, SITES, Receiver, load_s, size_of, spread, stored, summary_of
from central.rollups.hours import DAY_S, day_of, hour_of
from central.store.database import Database
from central.store.deliveries import Delivery, store
from central.store.schema import rollups, sites, summaries
from tests.support.postgres import Postgres

LIMIT_S = 1.0
TIMED = SITES[:: len(SITES) // 5]
WINDOWS = {24: "day", 168: "week", 744: "month", 8784: "year"}


def fill(database, cycles):
    """A cycle of every site at a time, as they arrive, so that one site's day is spread over the whole table."""
    store(database, [Delivery(message, None) for message in BEATS], NOW_S)
    for first in range(0, cycles, 60):
        with database.writing() as connection:
            for number in range(first, min(first + 60, cycles)):
                summary = replace(summary_of(0, number - cycles), run=bytes(8), number=number)
                values = {"run": 0, "number": number, "seconds": summary.seconds}
                values |= dict.fromkeys(("start_s", "sent_start_s", "received_s"), summary.start_s)
                values["body"] = wire.encode(Message("", (summary,)))
                each_site = select(sites.c.id, *map(literal, values.values()))
                connection.execute(summaries.insert().from_select(["site", *values], each_site))


def uncache(folder):
    """Makes the kernel forget these files. PostgreSQL's own 128 MB stay."""
    os.sync()
    for path in filter(Path.is_file, folder.rglob("*")):
        with contextlib.suppress(FileNotFoundError), path.open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def fill_rollups(database):
    """A year of days for every site, a day at a time. The sites that are timed also have that year's hours."""
    hour = hour_of(0, [replace(summary_of(0, n), start_s=30 * n) for n in range(120)])

    def moved(rollup, by_s):
        return replace(rollup, periods=[replace(each, start_s=each.start_s + by_s) for each in rollup.periods])

    day, today_s = day_of(0, [moved(hour, s) for s in range(0, DAY_S, 3600)]), NOW_S // DAY_S * DAY_S
    with database.reading() as connection:
        timed = connection.scalars(select(sites.c.id).where(sites.c.name.in_(TIMED))).all()
    for day_s in range(today_s - 366 * DAY_S, today_s + 1, DAY_S):
        with database.writing() as connection:
            each_site = select(sites.c.id, *map(literal, (DAY_S, day_s, moved(day, day_s).encoded())))
            connection.execute(rollups.insert().from_select(["site", "seconds", "start_s", "body"], each_site))
            hours = {s: moved(hour, s).encoded() for s in range(day_s, day_s + DAY_S, 3600)}
            rows = [
                {"site": n, "seconds": 3600, "start_s": s, "body": body} for s, body in hours.items() for n in timed
            ]
            connection.execute(rollups.insert(), rows)
    print(f"An hour's roll-up has {len(hour.encoded())} bytes, and a day's {len(day.encoded())}.")


def time_pages(name, db, folder):
    """Time each page for several sites, from the disk and then again. Return whether all were within the limit."""
    pages = {"The fleet, with its map": ("/", {})}
    pages |= {f"A site's {words}": ("/site", {"hours": hours, "to": NOW_S}) for hours, words in WINDOWS.items()}
    pages["A corridor of 5 stations, 3 h"] = "/corridor", {"name": "road", "to": NOW_S}
    medians = []
    with tempfile.TemporaryDirectory() as scratch:
        stops = (
            f'[[station]]\nsite = "{site}"\nname = "{summary_of(0, 0).layout[0][0]}"\nposition_m = {500 * n}\n'
            for n, site in enumerate(TIMED)
        )
        Path(scratch, "road.toml").write_text('name = "road"\n' + "".join(stops))
        with Receiver(db, f"--corridor={scratch}") as receiver:
            for page, (path, query) in pages.items():
                cold, warm = [], []
                for site in TIMED:
                    uncache(folder)
                    cold.append(load_s(receiver.client, path, id=site, **query))
                    warm.append(load_s(receiver.client, path, id=site, **query))
                medians += map(statistics.median, (cold, warm))
                print(f"| {name} | {page} | {spread(cold)} | {spread(warm)} | {os.getloadavg()[0]:.1f} |", flush=True)
    return max(medians) <= LIMIT_S


def hear_every_site(database):
    """Give each site a place, and a cycle that has just ended, in which the fleet's page must look for a standstill."""
    now_s, deliveries = int(time.time()), []
    for n, beat in enumerate(BEATS):
        latest = replace(summary_of(n, 0), start_s=now_s // 30 * 30 - 30)
        place, fresh = Location("", 60 + n % 70 / 50, 24 + n // 70 / 25), replace(beat.heartbeat, time_s=now_s)
        deliveries.append(Delivery(Message(beat.site, (latest,), heartbeat=fresh, locations=(place,)), None))
    store(database, deliveries, now_s)


def trial(name, db, folder, cycles):
    with contextlib.closing(Database(db)) as database:
        fill(database, cycles)
        fill_rollups(database)
        assert stored(database) == cycles * len(SITES)
        print(f"{name} has {stored(database)} summaries, and takes {size_of(database) / 1e9:.1f} GB.")
        hear_every_site(database)
    return time_pages(name, db, folder)


if __name__ == "__main__":
    day = int(sys.argv[1]) if sys.argv[1:] else 2880
    print("| Engine | Page | From disk | The same again | Load |\n" + "|---" * 5 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        results = [trial("SQLite", f"{scratch}/central.db", Path(scratch), day)]
    with Postgres() as postgres:
        results.append(trial("PostgreSQL", postgres.new_database(), postgres.folder, day))
    sys.exit(not all(results))
