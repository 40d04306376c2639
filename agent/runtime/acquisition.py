"""Pollers feeding the estimators, from a start to a stop or a step of the clock."""

import contextlib
import queue
from collections.abc import Callable
from functools import partial

from agent.capture.writer import CaptureWriter
from agent.config.devices import LinePlan, lane_measures, lines_of
from agent.config.rules import local_hours
from agent.config.schema import Settings
from agent.estimation.live import LiveSite
from agent.estimation.snapshot import Snapshot
from agent.runtime.board import Board, View
from agent.runtime.clock import SteadyClock
from agent.runtime.poller import Poller, Received
from agent.summary.model import Summary

QUEUED_REPLIES = 4096
JOIN_S = 1.0
SAVE_EVERY_S = 60
"""Within a long cycle. The open cycles are also saved at each edge and each close."""

Keep = Callable[[list[Summary], Snapshot], list[Summary]]
"""Takes new summaries, if any, with the state after them. Gives them back with any flags that it has added."""


class Acquisition:
    def __init__(
        self,
        settings: Settings,
        keep: Keep,
        capture: CaptureWriter | None,
        earlier: Snapshot | None = None,
        clock: SteadyClock | None = None,
    ) -> None:
        self.clock, self._keep, self._capture = clock or SteadyClock(), keep, capture
        self._cycle_s = settings.cycle.seconds
        now_s = self.clock.now_s()
        self._board = Board(settings)
        self._site = LiveSite(settings, lane_measures(settings), local_hours(settings), now_s, earlier)
        self._site.on_vehicle(self._board.add_vehicle)
        self._inbox: queue.Queue[Received] = queue.Queue(QUEUED_REPLIES)
        self._pollers = [
            Poller(number, plan, partial(_new_plan, settings, number), self.clock, self._inbox, captures=bool(capture))
            for number, plan in enumerate(lines_of(settings))
        ]
        if capture:
            capture.start(now_s)
        for poller in self._pollers:
            poller.start()
        self._save(now_s)

    def work(self, seconds: float) -> None:
        """Take readings and close cycles for about this long."""
        until_s = self.clock.now_s() + seconds
        while (now_s := self.clock.now_s()) < until_s:
            wait_s = min(self._site.closes_at_s, self._save_at_s, until_s) - now_s
            try:
                self._take(self._inbox.get(timeout=max(wait_s, 0.0)))
            except queue.Empty:
                self._advance(now_s)
            if now_s >= self._save_at_s and self._inbox.empty():
                self._save(now_s)

    def view(self) -> View:
        return self._board.view(self._pollers, self._site.open_counts(), self.clock.now_s())

    def stop(self) -> None:
        stopped_s = self.clock.now_s()
        for poller in self._pollers:
            poller.stopping.set()
        for poller in self._pollers:
            poller.join(max(stopped_s + JOIN_S - self.clock.now_s(), 0.0))
        with contextlib.suppress(queue.Empty):
            while True:
                received = self._inbox.get_nowait()
                self._take(received)
                stopped_s = max(stopped_s, received.time_s)
        if self._capture:
            self._capture.stop(stopped_s)
        self._send(*self._site.stop(stopped_s))

    def _take(self, received: Received) -> None:
        if self._capture:
            self._capture.write(received.events, received.time_s)
        self._advance(received.time_s)
        for device, readings in received.reports:
            self._site.add(device, readings, received.time_s)

    def _advance(self, now_s: float) -> None:
        for summary in self._site.advance(now_s):
            self._send([summary], self._site.snapshot(now_s))

    def _save(self, now_s: float) -> None:
        """A cycle stays open a while after its end, and a kill in that time must not lose all of it."""
        self._save_at_s = min((now_s // self._cycle_s + 1) * self._cycle_s, now_s + SAVE_EVERY_S)
        self._send([], self._site.snapshot(now_s))

    def _send(self, summaries: list[Summary], snapshot: Snapshot) -> None:
        for summary in self._keep(summaries, snapshot):
            self._board.add_summary(summary)


def _new_plan(settings: Settings, number: int) -> LinePlan:
    return lines_of(settings)[number]
