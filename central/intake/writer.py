"""One thread that commits whatever has come since its last commit, so that many messages share a sync of the disk."""

import queue
import threading
import time
from concurrent.futures import Future

from sqlalchemy.exc import DataError, IntegrityError, SQLAlchemyError

from agent.log import log
from central.store.database import Database, cause_of
from central.store.writing import Delivery, store

MOST_WAITING, MOST_AT_ONCE = 2000, 250
GATHER_S = 0.02


class NotStoredError(Exception):
    """It may be tried again."""


class Writer(threading.Thread):
    def __init__(self, database: Database) -> None:
        super().__init__(name="writer", daemon=True)
        self._database = database
        self._waiting: queue.Queue[tuple[Delivery, Future[bool]] | None] = queue.Queue(MOST_WAITING)

    def submit(self, delivery: Delivery) -> Future[bool]:
        """Done once it is committed, or found not to be allowed. Its exception is a NotStoredError."""
        future: Future[bool] = Future()
        future.set_running_or_notify_cancel()
        try:
            self._waiting.put_nowait((delivery, future))
        except queue.Full:
            future.set_exception(NotStoredError("the centre is too busy"))
        return future

    def close(self) -> None:
        self._waiting.put(None)
        self.join()

    def run(self) -> None:
        while True:
            batch, began_s = [self._waiting.get()], time.monotonic()
            while len(batch) < MOST_AT_ONCE and not self._waiting.empty():
                batch.append(self._waiting.get())
            if jobs := [job for job in batch if job]:
                self._commit(jobs)
            if None in batch:
                return
            time.sleep(max(began_s + GATHER_S - time.monotonic(), 0.0))

    def _commit(self, jobs: list[tuple[Delivery, Future[bool]]]) -> None:
        try:
            allowed = store(self._database, [delivery for delivery, _ in jobs], int(time.time()))
        except Exception as error:
            is_outage = isinstance(error, SQLAlchemyError) and not isinstance(error, DataError | IntegrityError)
            if len(jobs) > 1 and not is_outage:  # One message must not hold back the others.
                for job in jobs:
                    self._commit([job])
                return
            cause = cause_of(error) if isinstance(error, SQLAlchemyError) else repr(error)[:200]
            log.error("messages cannot be stored, and are not acknowledged", cause=cause)
            for _, future in jobs:
                future.set_exception(NotStoredError("the database cannot be written"))
        else:
            for (_, future), is_allowed in zip(jobs, allowed, strict=True):
                future.set_result(is_allowed)
