"""Pollers feeding the estimators, from a start to a stop or a step of the clock."""

import time
from collections import deque
from collections.abc import Callable

from agent.capture.writer import CaptureWriter
from agent.config.schema import Settings
from agent.estimation.snapshot import Snapshot
from agent.runtime.board import Board, View
from agent.runtime.clock import SteadyClock
from agent.runtime.poller import Poller, Received
from agent.runtime.shift import Shift
from agent.runtime.succession import Succession
from agent.summary.model import Summary

GATHER_S = 1.0
"""Readings wait this long to be taken together."""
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
        now_s = self.clock.now_s()
        self._succession = Succession(settings, now_s, earlier)
        self._board = Board(settings)
        self._inbox: deque[Received] = deque()
        self._pollers: dict[Shift, Poller] = {}
        self._leaving: list[Poller] = []
        self._coming_capture = capture
        self._on_change: Callable[[], None] = lambda: None
        if capture:
            capture.start(now_s)
        self._take_up_stage()
        self._save(now_s)

    def work(self, seconds: float, wait: Callable[[float], bool | None] = time.sleep) -> None:
        """Take readings and close cycles for about this long, or until `wait` gives true."""
        now_s, is_woken = self.clock.now_s(), False
        until_s = now_s + seconds
        while now_s < until_s and not is_woken:
            next_s = min(self._succession.due_s, self._save_at_s, until_s, now_s + GATHER_S)
            is_woken = bool(wait(max(next_s - now_s, 0.0) + 0.001))
            now_s = self.clock.now_s()
            self._take_all()
            self._advance(now_s)
            if now_s >= self._save_at_s:
                self._save(now_s)

    @property
    def can_schedule(self) -> bool:
        return self._succession.can_schedule(self.clock.now_s())

    def schedule(
        self, settings: Settings, capture: CaptureWriter | None, patience_s: float, on_change: Callable[[], None]
    ) -> None:
        """Change to these at a cycle's edge. `on_change` is called once the old settings' last summary is kept."""
        self._succession.schedule(settings, self.clock.now_s(), patience_s)
        self._coming_capture, self._on_change = capture, on_change

    def drop_spare(self) -> None:
        """Earlier settings will not return, so what was learnt under them can go."""
        self._stage.site.drop_spare()

    def view(self, *, with_pairs: bool = False) -> View:
        pollers = {duty: self._pollers[shift] for duty, shift in self._stage.shifts.items()}
        view = self._board.view(pollers, self._stage.site.open_counts(), self.clock.now_s())
        view.pairs = self._stage.site.pair_checks() if with_pairs else []
        return view

    def stop(self) -> None:
        """A change that is waiting is not made."""
        stopped_s, self._succession.change = self.clock.now_s(), None
        for poller in self._pollers.values():
            poller.stopping.set()
        for poller in (*self._pollers.values(), *self._leaving):
            poller.join(max(stopped_s + JOIN_S - self.clock.now_s(), 0.0))
        stopped_s = max(stopped_s, self._take_all())
        if self._capture:
            self._capture.stop(stopped_s)
        self._send(*self._stage.site.stop(stopped_s))

    def _take_up_stage(self) -> None:
        self._stage = stage = self._succession.stage
        self._board.settings = stage.settings
        stage.site.on_vehicle(self._board.add_vehicle)
        self._numbers = {shift: number for number, shift in enumerate(stage.shifts.values())}
        self._leaving = [poller for poller in self._leaving if poller.is_alive()]
        self._leaving += [poller for shift, poller in self._pollers.items() if shift not in self._numbers]
        for poller in self._leaving:
            poller.stopping.set()
        old, self._pollers = self._pollers, {}
        for shift in self._numbers:
            self._pollers[shift] = poller = old.get(shift) or Poller(shift, self.clock, self._inbox, self._leaving)
            poller.captures = bool(self._capture)
            if shift not in old:
                poller.start()

    def _take_all(self) -> float:
        """Only those that are there now, so that a flood cannot keep the service from stopping. Gives their time."""
        latest_s = 0.0
        for _ in range(len(self._inbox)):
            self._take(received := self._inbox.popleft())
            latest_s = max(latest_s, received.time_s)
        return latest_s

    def _take(self, received: Received) -> None:
        self._advance(received.time_s)
        if self._capture and (number := self._numbers.get(received.shift)) is not None:
            self._capture.write((event._replace(line=number) for event in received.events), received.time_s)
        self._succession.add(received.heard, received.time_s)

    def _advance(self, now_s: float) -> None:
        for summaries in self._succession.advance(now_s):
            if self._succession.stage is self._stage:
                self._send(summaries, self._stage.site.snapshot(now_s))
            else:
                self._change(summaries, now_s)

    def _change(self, summaries: list[Summary], now_s: float) -> None:
        if self._capture is not self._coming_capture:
            if self._capture:
                self._capture.stop(now_s)
            if self._coming_capture:
                self._coming_capture.start(now_s)
            self._capture = self._coming_capture
        self._take_up_stage()
        self._save(now_s, summaries)
        self._on_change()

    def _save(self, now_s: float, summaries: list[Summary] | None = None) -> None:
        """A cycle stays open a while after its end, and a kill in that time must not lose all of it."""
        cycle_s = self._stage.settings.cycle.seconds
        self._save_at_s = min((now_s // cycle_s + 1) * cycle_s, now_s + SAVE_EVERY_S)
        self._send(summaries or [], self._stage.site.snapshot(now_s))

    def _send(self, summaries: list[Summary], snapshot: Snapshot) -> None:
        for summary in self._keep(summaries, snapshot):
            self._board.add_summary(summary)
