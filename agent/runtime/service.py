"""The service: reads the detectors until it is stopped, and sends each summary to every uplink."""

import contextlib
import math
import signal
from pathlib import Path
from typing import BinaryIO

import structlog
from msgspec.structs import replace

from agent.capture.writer import CaptureWriter
from agent.config.cabinet import doubts_of, folder_of
from agent.config.schema import Settings
from agent.estimation.live import OpenCycle
from agent.runtime import checkpoint
from agent.runtime.acquisition import Acquisition
from agent.runtime.fault_log import FaultLog
from agent.runtime.window import Window
from agent.summary.model import Flag, Summary
from agent.uplink.backlog import Backlog, Uplink
from agent.uplink.file import FileUplink
from agent.uplink.stream import StreamUplink

WAKE_S = 0.2

log = structlog.get_logger()


class Service:
    def __init__(self, settings: Settings, state_dir: Path, stdout: BinaryIO) -> None:
        self._settings, self._state_dir = settings, state_dir
        self._capture = CaptureWriter(settings.capture, settings) if settings.capture else None
        folders = (folder_of(uplink.url) for uplink in settings.uplink)
        uplinks: list[Uplink] = [FileUplink(folder) for folder in folders if folder]
        self._stopping = False
        self._backlogs = [Backlog(uplink) for uplink in uplinks or [StreamUplink(stdout, self._request_stop)]]
        self._latest_start_s = -math.inf
        self._fault_log = FaultLog()

    def run(self) -> None:
        """Until SIGTERM or SIGINT."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._request_stop)
        log.info("started", site=self._settings.site.id, cycle_s=self._settings.cycle.seconds)
        for doubt in doubts_of(self._settings):
            log.warning(doubt)
        with contextlib.closing(Window(self._state_dir)) as window:
            open_cycle = self._run_on_one_clock(checkpoint.take(self._state_dir, self._settings), window)
            while not self._stopping:
                open_cycle = self._run_on_one_clock(open_cycle, window)
        checkpoint.save(self._state_dir, self._settings, open_cycle)
        for backlog in self._backlogs:
            backlog.close()
        log.info("stopped")

    def _request_stop(self, *_: object) -> None:
        self._stopping = True

    def _run_on_one_clock(self, earlier: OpenCycle | None, window: Window) -> OpenCycle:
        """A step of the wall clock is handled as a stop and a start, so it brings no flood of empty cycles."""
        acquisition = Acquisition(self._settings, self._send, self._capture, earlier)
        while not self._stopping:
            if step_s := acquisition.clock.step_s():
                log.warning("the clock was stepped; starting afresh at the new time", seconds=round(step_s, 1))
                break
            acquisition.work(WAKE_S)
            window.serve(acquisition.view)
        return acquisition.stop()

    def _send(self, summary: Summary) -> None:
        repeats = summary.start_s == self._latest_start_s and not summary.supersedes
        if repeats or summary.start_s < self._latest_start_s:
            rows = tuple(replace(row, flags=row.flags | {Flag.CLOCK_STEP}) for row in summary.rows)
            summary = replace(summary, rows=rows)
        self._latest_start_s = max(self._latest_start_s, summary.start_s)
        self._fault_log.add(summary)
        for backlog in self._backlogs:
            backlog.send(summary)
