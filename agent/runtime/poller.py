"""One thread per port, so that a line that hangs holds up no other."""

import contextlib
import math
import queue
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import structlog

from agent.capture.records import Event, Kind
from agent.config.devices import LinePlan
from agent.runtime.clock import SteadyClock
from agent.runtime.conditions import ANSWERING, STARTING, Condition, condition_of
from drivers.line import Report
from drivers.port import Port, PortError, name_by_socket

RETRY_S = 1.0
REOPEN_AFTER_TIMEOUTS = 4
REOPEN_PASSIVE_S = 120.0
"""A TCP connection can die without a word, so a silent port is opened afresh."""
GAP_BYTES, SHORTEST_GAP_S = 3.5, 0.002
"""The silence that Modbus and FT1.2 need before a frame."""
TICK_S = 0.2
REVIEW_S = 0.5
LOG_EVERY_S = 60.0

log = structlog.get_logger()


class Received(NamedTuple):
    time_s: float
    reports: list[Report]
    events: list[Event]
    """For the capture, if there is one."""


class Poller(threading.Thread):
    def __init__(
        self,
        number: int,
        plan: LinePlan,
        new_plan: Callable[[], LinePlan],
        clock: SteadyClock,
        out: queue.Queue[Received],
        *,
        captures: bool,
    ) -> None:
        """`new_plan` gives the same line with new drivers."""
        self.plan = plan
        super().__init__(name=self.plan.port, daemon=True)
        self._number, self._new_plan, self._clock, self._out, self._captures = number, new_plan, clock, out, captures
        self.line = self.plan.line()
        self.conditions = dict.fromkeys(self.plan.drivers, STARTING)
        self._logged = dict.fromkeys(self.plan.drivers, STARTING.event)
        self._warned_s = {name: dict[str, float]() for name in self.plan.drivers}
        self._events: list[Event] = []
        self._alias: str | None = None
        self._began_s, self._passed_on_s = clock.now_s(), -math.inf
        self.stopping = threading.Event()

    def run(self) -> None:
        while not self.stopping.is_set():
            try:
                with contextlib.closing(self._open()) as port:
                    self._poll(port)
                continue
            except PortError as error:
                self._report_all(Condition("port unavailable", str(error), "check the port and its permissions"))
            except Exception as error:
                self._report_all(Condition("reader failed; starting it afresh", repr(error)), exc_info=True)
                self.line = self._new_plan().line()
                self._note("reset", b"", self._clock.now_s())
            self._pass_on([], self._clock.now_s())
            self.stopping.wait(RETRY_S)

    def _open(self) -> Port:
        """An adapter that has been unplugged may return under another name, but in the same socket."""
        name = self._alias if self._alias and Path(self._alias).exists() else self.plan.port
        port = Port(name, self.plan.framing)
        self._alias = name_by_socket(name) or self._alias
        return port

    def _poll(self, port: Port) -> None:
        line, now_s = self.line, self._clock.now_s()
        heard_s, review_s, unheard_requests, data = now_s, now_s, 0, b""
        self._note("open", b"", now_s)
        line.opened(now_s)
        self._pass_on([], now_s)
        while not self.stopping.is_set():
            if request := line.transmit(now_s := self._clock.now_s()):
                self._note(">", request, now_s)
                if data:
                    time.sleep(max(GAP_BYTES * line.byte_s, SHORTEST_GAP_S))
                port.write(request)
                unheard_requests += 1
            data, was_idle = port.read(), line.is_idle
            now_s = self._clock.now_s()
            self._note("<", data, now_s)  # First, so that bytes which break a driver are in the capture.
            reports = line.receive(data, now_s)
            if data or request or reports or line.is_idle != was_idle or now_s >= self._passed_on_s + TICK_S:
                self._pass_on(reports, now_s)
            else:
                self._events.clear()
            if data:
                heard_s, unheard_requests = now_s, 0
            if now_s >= review_s:
                review_s = now_s + REVIEW_S
                for contact in line.contacts:
                    self._report(contact.name, condition_of(line, contact, self._began_s, now_s))
                if port.has_moved:
                    return
            if line.is_idle and (unheard_requests >= REOPEN_AFTER_TIMEOUTS or now_s - heard_s > REOPEN_PASSIVE_S):
                return

    def _note(self, kind: Kind, data: bytes, now_s: float) -> None:
        if self._captures:
            self._events.append(Event(now_s, self._number, kind, data))

    def _pass_on(self, reports: list[Report], now_s: float) -> None:
        events, self._events, self._passed_on_s = self._events, [], now_s
        if reports or events:
            # Dropping readings drops their Coverage too, so the loss shows as a gap.
            with contextlib.suppress(queue.Full):
                self._out.put_nowait(Received(now_s, reports, events))

    def _report_all(self, condition: Condition, **details: object) -> None:
        for name in self.conditions:
            self._report(name, condition, **details)

    def _report(self, name: str, condition: Condition, **details: object) -> None:
        """Once per change, and each kind of warning at most once a minute on a line that comes and goes."""
        self.conditions[name], event, now_s = condition, condition.event, self._clock.now_s()
        if event in (self._logged[name], STARTING.event):
            return
        if condition == ANSWERING:
            log.info(event, device=name, port=self.plan.port)
        elif now_s - self._warned_s[name].get(event, -math.inf) >= LOG_EVERY_S:
            self._warned_s[name][event] = now_s
            advice = {"fix": condition.fix} if condition.fix else {}
            log.warning(event, device=name, port=self.plan.port, cause=condition.cause, **advice, **details)
        else:
            return
        self._logged[name] = event
