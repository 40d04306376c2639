"""Times a check for alerts, the fleet's lists, the metrics and DATEX II at 5,000 sites.

Each site has a fresh summary of 8 lanes, and 20 past detector faults. It fails if a page's median takes over a second.
DATEX II is only timed, as its documents have tens of megabytes.
"""

import contextlib
import statistics
import sys
import tempfile
import time

from sqlalchemy import func, select

from benchmarks.central_pages import LIMIT_S, hear_every_site
from benchmarks.central_scale import Receiver, load_s, spread
from central.alerts.checking import check
from central.alerts.targets import AlertOptions, targets_of
from central.options import Options
from central.store.database import Database
from central.store.schema import alert_messages, fault_episodes, sites
from central.web import datex2_routes
from tests.support.postgres import Postgres

PATHS = ("/", "/fleet.json", "/metrics", "/faults")


def trial(name, db):
    now_s = int(time.time())
    options = Options(alerts=AlertOptions(targets_of(["json://127.0.0.1"])))  # Messages are queued, and never sent.
    with contextlib.closing(Database(db)) as database:
        hear_every_site(database)
        with database.writing() as connection:
            past = [
                {"site": site, "station": "s", "lane": str(n % 2), "flags": "chatter", "loop": ""}
                | {"began_s": now_s - 86_400 * n, "ended_s": now_s - 86_400 * n + 600}
                for site in connection.scalars(select(sites.c.id))
                for n in range(1, 21)
            ]
            connection.execute(fault_episodes.insert(), past)
        checks_s = []
        for minute in range(20):  # Every site falls silent.
            began_s = time.perf_counter()
            check(database, options, now_s + 60 * minute)
            checks_s.append(time.perf_counter() - began_s)
        with database.reading() as connection:
            messages = connection.scalar(select(func.count()).select_from(alert_messages))
    print(f"| {name} | A check for alerts. All fell silent, and the messages were {messages} | {spread(checks_s)} | |")
    medians_s = {}
    with Receiver(db) as receiver:
        for path in (*PATHS, *datex2_routes.PATHS):
            loads_s = [load_s(receiver.client, path) for _ in range(5)]
            medians_s[path], megabytes = statistics.median(loads_s), len(receiver.client.get(path).text) / 1e6
            print(f"| {name} | `{path}` | {spread(loads_s)} | {megabytes:.1f} MB |", flush=True)
    return all(medians_s[path] <= LIMIT_S for path in PATHS)


if __name__ == "__main__":
    print("| Engine | What | Time | Size |\n" + "|---" * 4 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        results = [trial("SQLite", f"{scratch}/central.db")]
    with Postgres() as postgres:
        results.append(trial("PostgreSQL", postgres.new_database()))
    sys.exit(not all(results))
