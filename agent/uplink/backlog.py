"""Holds summaries in memory while an uplink fails, so that a full disk does not stop the service."""

from collections import deque
from typing import Protocol

import structlog

from agent.summary.model import Summary

MOST_ROWS = 10_000

log = structlog.get_logger()


class Uplink(Protocol):
    name: str

    def prepare(self) -> None: ...

    def send(self, summary: Summary) -> None: ...


class Backlog:
    def __init__(self, uplink: Uplink) -> None:
        self._uplink = uplink
        self._waiting: deque[Summary] = deque()
        self._dropped = 0
        self._failing = False
        try:
            uplink.prepare()
        except OSError as error:
            self._report(error)

    def send(self, summary: Summary) -> None:
        self._waiting.append(summary)
        if len(self._waiting) * len(summary.rows) > MOST_ROWS:
            self._waiting.popleft()
            self._dropped += 1
        try:
            while self._waiting:
                self._uplink.send(self._waiting[0])
                self._waiting.popleft()
        except OSError as error:
            self._report(error)
            return
        if self._failing:
            log.info("uplink works again", uplink=self._uplink.name, summaries_lost=self._dropped)
            self._failing, self._dropped = False, 0

    def close(self) -> None:
        if self._waiting:
            log.error("summaries lost", uplink=self._uplink.name, count=len(self._waiting) + self._dropped)

    def _report(self, error: OSError) -> None:
        if not self._failing:
            log.error("uplink failed; holding summaries in memory", uplink=self._uplink.name, cause=str(error))
        self._failing = True
