"""The service: pollers feed the estimators, and each summary goes to every uplink."""

import contextlib
import math
import queue
import signal
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import structlog
from msgspec.structs import replace

from agent.config.cabinet import REMOTE_UNUSED, folder_of
from agent.config.rules import local_hours
from agent.config.schema import Settings
from agent.estimation.live import LiveSite, OpenCycle
from agent.runtime import checkpoint
from agent.runtime.clock import SteadyClock
from agent.runtime.poller import Poller, Received
from agent.summary.model import Flag, Summary
from agent.uplink.backlog import Backlog, Uplink
from agent.uplink.file import FileUplink
from agent.uplink.stream import StreamUplink

QUEUED_REPLIES = 4096
WAKE_S = 0.2
JOIN_S = 1.0

log = structlog.get_logger()


class Service:
    def __init__(self, settings: Settings, state_dir: Path, stdout: BinaryIO) -> None:
        self._settings, self._state_dir = settings, state_dir
        folders = (folder_of(uplink.url) for uplink in settings.uplink)
        uplinks: list[Uplink] = [FileUplink(folder) for folder in folders if folder]
        self._stopping = False
        self._backlogs = [Backlog(uplink) for uplink in uplinks or [StreamUplink(stdout, self._request_stop)]]
        self._latest_start_s = -math.inf

    def run(self) -> None:
        """Until SIGTERM or SIGINT."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._request_stop)
        log.info("started", site=self._settings.site.id, cycle_s=self._settings.cycle.seconds)
        if self._settings.remote:
            log.warning(REMOTE_UNUSED)
        open_cycle = self._run_on_one_clock(checkpoint.take(self._state_dir, self._settings))
        while not self._stopping:
            open_cycle = self._run_on_one_clock(open_cycle)
        checkpoint.save(self._state_dir, self._settings, open_cycle)
        for backlog in self._backlogs:
            backlog.close()
        log.info("stopped")

    def _request_stop(self, *_: object) -> None:
        self._stopping = True

    def _run_on_one_clock(self, earlier: OpenCycle | None) -> OpenCycle:
        """A step of the wall clock is handled as a stop and a start, so it brings no flood of empty cycles."""
        clock = SteadyClock()
        site = LiveSite(self._settings, local_hours(self._settings), clock.now_s(), earlier)
        inbox: queue.Queue[Received] = queue.Queue(QUEUED_REPLIES)
        pollers = [Poller(self._settings, device, clock, inbox) for device in self._settings.device]
        for poller in pollers:
            poller.start()
        while not self._stopping:
            if step_s := clock.step_s():
                log.warning("the clock was stepped; starting afresh at the new time", seconds=round(step_s, 1))
                break
            now_s = clock.now_s()
            try:
                self._take(site, inbox.get(timeout=min(max(site.closes_at_s - now_s, 0.0), WAKE_S)))
            except queue.Empty:
                self._send(site.advance(now_s))
        stopped_s = clock.now_s()
        for poller in pollers:
            poller.stopping.set()
        for poller in pollers:
            poller.join(max(stopped_s + JOIN_S - clock.now_s(), 0.0))
        with contextlib.suppress(queue.Empty):
            while True:
                received = inbox.get_nowait()
                self._take(site, received)
                stopped_s = max(stopped_s, received.time_s)
        summaries, open_cycle = site.stop(stopped_s)
        self._send(summaries)
        return open_cycle

    def _take(self, site: LiveSite, received: Received) -> None:
        self._send(site.advance(received.time_s))
        site.add(received.device, received.readings)

    def _send(self, summaries: Iterable[Summary]) -> None:
        for summary in summaries:
            repeats = summary.start_s == self._latest_start_s and not summary.supersedes
            if repeats or summary.start_s < self._latest_start_s:
                rows = tuple(replace(row, flags=row.flags | {Flag.CLOCK_STEP}) for row in summary.rows)
                summary = replace(summary, rows=rows)
            self._latest_start_s = max(self._latest_start_s, summary.start_s)
            for backlog in self._backlogs:
                backlog.send(summary)
