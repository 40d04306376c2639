"""The service: reads the detectors until it is stopped, and stores each summary for the uplinks."""

import contextlib
import math
import signal
import time
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

import structlog

from agent import VERSION
from agent.capture.writer import CaptureWriter
from agent.config.cabinet import doubts_of
from agent.config.schema import Settings
from agent.estimation.snapshot import Snapshot
from agent.runtime.acquisition import Acquisition
from agent.runtime.board import ServiceView, View
from agent.runtime.clock import SteadyClock, boot_id, is_synced, uptime_s
from agent.runtime.fault_log import FaultLog
from agent.runtime.heartbeat import heartbeat_of
from agent.runtime.prometheus import PrometheusFile
from agent.runtime.recorder import Recorder
from agent.runtime.timeline import ClockReading
from agent.runtime.window import Window
from agent.summary.message import Heartbeat
from agent.summary.model import Summary
from agent.uplink.dispatch import Dispatch
from agent.uplink.progress import UplinkView
from agent.uplink.stream import StreamUplink

WAKE_S = 0.2
REVIEW_S = 1.0

log = structlog.get_logger()


class Service:
    def __init__(self, settings: Settings, state_dir: Path, stdout: BinaryIO, *, forget: bool = False) -> None:
        self._settings, self._state_dir, self._forget = settings, state_dir, forget
        self._stopping = False
        self._began_s, self._boot = time.monotonic(), boot_id()
        self._capture = CaptureWriter(settings.capture, settings) if settings.capture else None
        self._stream = None if settings.uplink else StreamUplink(stdout, self._request_stop)
        self._fault_log = FaultLog()
        self._prometheus = PrometheusFile(settings)
        self._latest: View
        """Other threads read this, for their heartbeats."""

    def run(self) -> None:
        """Until SIGTERM or SIGINT."""
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._request_stop)
        log.info("started", site=self._settings.site.id, cycle_s=self._settings.cycle.seconds)
        for doubt in doubts_of(self._settings):
            log.warning(doubt)
        self._dispatch = Dispatch(self._settings, self._state_dir, self._heartbeat)
        with contextlib.closing(Window(self._state_dir)) as window, contextlib.closing(self._dispatch):
            self._recorder = Recorder(self._settings, self._dispatch.outbox)
            clock = SteadyClock()
            self._show(self._recorder.begin(self._read(clock), self._state_dir, forget=self._forget))
            acquisition = self._acquire(clock)
            self._dispatch.start()
            while self._work_until_step(acquisition, window):
                clock = SteadyClock()
                self._recorder.observe(self._read(clock))
                acquisition = self._acquire(clock)
        self._prometheus.write(None)
        log.info("stopped")

    def _request_stop(self, *_: object) -> None:
        self._stopping = True

    def _read(self, clock: SteadyClock) -> ClockReading:
        synced = is_synced(self._settings.clock)
        return ClockReading(self._boot, uptime_s(), clock.now_s(), synced)

    def _acquire(self, clock: SteadyClock) -> Acquisition:
        acquisition = Acquisition(self._settings, self._keep, self._capture, self._recorder.snapshot, clock)
        self._latest = self._view(acquisition)
        return acquisition

    def _work_until_step(self, acquisition: Acquisition, window: Window) -> bool:
        """Whether to go on. A step of the wall clock is a stop and a start, so it brings no flood of empty cycles."""
        review_s = -math.inf
        while not self._stopping:
            # Read before looking for a step, or a clock that has just been set would vouch for the old time.
            reading = self._read(acquisition.clock)
            if acquisition.clock.step_s():
                self._recorder.expect_step()
                break
            if reading.synced != self._recorder.clock_synced or time.monotonic() >= review_s:
                review_s = time.monotonic() + REVIEW_S
                self._recorder.observe(reading)
                self._latest = self._view(acquisition)
                self._prometheus.update(self._latest)
                window.mend()
            acquisition.work(WAKE_S)
            window.serve(lambda: self._view(acquisition))
        acquisition.stop()
        return not self._stopping

    def _keep(self, summaries: Sequence[Summary], snapshot: Snapshot) -> list[Summary]:
        flagged = self._recorder.keep(summaries, snapshot)
        self._dispatch.announce(flagged)
        self._show(flagged)
        return flagged

    def _show(self, summaries: Sequence[Summary]) -> None:
        for summary in summaries:
            self._fault_log.add(summary)
            if self._stream:
                self._stream.send(summary)

    def _view(self, acquisition: Acquisition) -> View:
        view, disk, now_s = acquisition.view(), self._dispatch.outbox.disk, time.monotonic()
        view.service = ServiceView(
            VERSION,
            self._settings.revision,
            round(now_s - self._began_s),
            self._recorder.clock_synced,
            disk.trouble,
            disk.damage,
            None if disk.salvaged_s is None else round(now_s - disk.salvaged_s),
            self._dispatch.views(),
        )
        return view

    def _heartbeat(self, uplink: UplinkView) -> tuple[str, Heartbeat]:
        return self._settings.site.id, heartbeat_of(self._latest, uplink)
