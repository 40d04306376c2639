"""Keeps the outbox's file open and sound, through a full or read-only disk, damage and deletion."""

import contextlib
import math
import time
from collections.abc import Iterator
from pathlib import Path

import structlog

from agent.uplink.salvage import damaged_file, finish_replacing, keeping_log, last_synced_serial, restore, salvage
from agent.uplink.store import DamageError, Store, StoreError

FILE_NAME = "outbox.db"
RETRY_S = 5.0
SALVAGE_EVERY_S = 600.0
"""A failing card must not keep the service copying it."""

log = structlog.get_logger()


class Disk:
    def __init__(self, state_dir: Path) -> None:
        self.path = state_dir / FILE_NAME
        self._store: Store | None = None
        self._retry_s = self._salvage_s = -math.inf
        self.trouble = ""
        """Why the last write failed."""
        self.salvaged_s: float | None = None
        """On the monotonic clock."""

    @contextlib.contextmanager
    def opened(self) -> Iterator[Store]:
        """Raises StoreError. After a DamageError the file has been replaced, so it is worth trying again."""
        try:
            store = self._store or self._open()
            try:
                yield store
            except DamageError:
                with keeping_log(self.path):
                    self.close()
                    raise
        except DamageError as error:
            self._salvage(error)
            raise

    def before_write(self) -> None:
        """Raises StoreError."""
        if self._store and not self._store.why_read_only and not self.path.exists():
            restore(self._store, self.path)
            log.warning("the outbox was deleted; it has been written again", file=str(self.path))
            self._store, self._retry_s = None, -math.inf
        elif self._store and self._store.why_read_only and time.monotonic() >= self._retry_s:
            self.close()

    def report(self, error: StoreError | None) -> None:
        """How a write went."""
        if error and not self.trouble:
            log.error(
                "the outbox cannot be written; new summaries wait in memory",
                file=str(self.path),
                cause=str(error),
                fix="free some space, or give --state-dir a writable folder of its own",
            )
        elif self.trouble and not error:
            log.info("the outbox can be written again", file=str(self.path))
        self.trouble = str(error or "")

    def close(self) -> None:
        if self._store:
            self._store.close()
        self._store = None

    def _open(self) -> Store:
        if time.monotonic() < self._retry_s:
            raise StoreError(self.trouble or "it could not be opened")
        self._retry_s = time.monotonic() + RETRY_S
        finish_replacing(self.path)
        with keeping_log(self.path):
            synced, self._store = last_synced_serial(self.path), Store(self.path)
            if self._store.serial < synced:
                self.close()
                raise DamageError("part of its log cannot be read")
        return self._store

    def _salvage(self, error: DamageError) -> None:
        now_s = time.monotonic()
        if now_s < self._salvage_s:
            raise StoreError(f"it is damaged ({error})")
        self._salvage_s = now_s + SALVAGE_EVERY_S
        try:
            salvage(self.path)
        except StoreError as failure:
            raise StoreError(f"it is damaged ({error}), and cannot be replaced ({failure})") from None
        self.salvaged_s, self._retry_s = now_s, -math.inf
        log.error(
            "the outbox was damaged; what could be read has been salvaged",
            cause=str(error),
            kept_as=str(damaged_file(self.path)),
        )
