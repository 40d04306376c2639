"""Deleting what is older than the operator wants to keep."""

import threading
import time

from sqlalchemy import select, tuple_
from sqlalchemy.exc import SQLAlchemyError

from agent.log import log
from central.store.database import Database, cause_of
from central.store.schema import corrections, sites, summaries

DAY_S = 86_400
EVERY_S = 3600
AT_ONCE = 2000


def prune(database: Database, keep_days: int, now_s: int, stopping: threading.Event) -> int:
    """A summary must also have been here that long, so that one dated 1970 can wait for its correction."""
    cutoff_s, deleted, ours = now_s - keep_days * DAY_S, 0, summaries.c
    with database.reading() as connection:
        ids = connection.scalars(select(sites.c.id)).all()
    for site in ids:
        for is_out in (ours.start_s < cutoff_s, ours.start_s > now_s):
            old = select(ours.run, ours.number).where(ours.site == site, is_out, ours.received_s < cutoff_s)
            while not stopping.is_set():
                with database.reading() as connection:
                    keys = [tuple(row) for row in connection.execute(old.limit(AT_ONCE))]
                if not keys:
                    break
                with database.writing() as connection:
                    connection.execute(select(sites.c.id).where(sites.c.id == site).with_for_update())
                    delete = summaries.delete().where(
                        ours.site == site, is_out, tuple_(ours.run, ours.number).in_(keys)
                    )
                    deleted += connection.execute(delete).rowcount
    with database.writing() as connection:  # A cabinet may hold the summaries that one names for much longer.
        connection.execute(corrections.delete().where(corrections.c.received_s < cutoff_s - 366 * DAY_S))
    return deleted


def keep_pruning(database: Database, keep_days: int, stopping: threading.Event) -> None:
    while not stopping.is_set():
        try:
            if deleted := prune(database, keep_days, int(time.time()), stopping):
                log.info("old summaries deleted", count=deleted, keep_days=keep_days)
        except SQLAlchemyError as error:
            log.warning("old summaries cannot be deleted", cause=cause_of(error))
        stopping.wait(EVERY_S)
