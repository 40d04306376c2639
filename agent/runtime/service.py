"""Runs the service, which reads the detectors until it is stopped and stores each summary for the uplinks."""

import contextlib
import math
import signal
import socket
import time
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import BinaryIO

from agent import BUILD
from agent.capture.writer import CaptureWriter
from agent.config.cabinet_rules import warnings_of
from agent.config.revision import Revision
from agent.config.schema import Capture, Settings
from agent.errors import InputError
from agent.estimation.faulty_loops import FaultyLoops
from agent.estimation.site import LaneKey
from agent.estimation.snapshot import Snapshot
from agent.log import log
from agent.revisions.local_file import LocalFile, read_or_recall
from agent.revisions.manager import RevisionManager
from agent.revisions.probation import Observation
from agent.runtime.acquisition import Acquisition
from agent.runtime.clock import SteadyClock, boot_id, is_synced, uptime_s
from agent.runtime.clock_history import ClockReading
from agent.runtime.fault_log import FaultLog
from agent.runtime.heap_trimmer import HeapTrimmer
from agent.runtime.probation_observation import observation_of
from agent.runtime.recorder import Recorder
from agent.runtime.systemd_notify import SystemdNotifier
from agent.runtime.upgrade_watch import UpgradeWatch, wanted_software
from agent.status.assessment import one_line, status_of
from agent.status.device_conditions import STUCK
from agent.status.disk_space import disk_space
from agent.status.heartbeat import heartbeat_of
from agent.status.prometheus import PrometheusFile
from agent.status.snapshot import ServiceView, StatusSnapshot
from agent.status.socket import StatusSocket
from agent.summary.message import Heartbeat
from agent.summary.model import Summary
from agent.uplink.progress import UplinkView
from agent.uplink.stream import StreamUplink
from agent.uplink.uplinks import Uplinks

BUSY_S = 0.2
"""This is the time between reviews while the settings are changing."""
REVIEW_S = 1.0
OVERDUE_S = 5.0


class Service:
    """Joins the ports, estimators, outbox, uplinks and revisions, and runs the main loop."""

    def __init__(
        self,
        path: Path,
        local: Revision | None,
        state_dir: Path,
        stdout: BinaryIO,
        *,
        forget: bool = False,
        capture_of: Callable[[Settings], Capture | None] = lambda settings: settings.capture,
    ) -> None:
        """`local` is what the file at `path` holds. With None it is read, or recalled if it cannot be used."""
        self._path, self._state_dir, self._forget = path, state_dir, forget
        self._stdout, self._capture_of = stdout, capture_of
        self._local = LocalFile(local) if local else read_or_recall(path, state_dir, self.vet)
        self._stopping = self._reloading = False
        self._began_s = self._closed_s = time.monotonic()
        self._boot = boot_id()
        self._capture = self._capture_for(self._local.revision.settings)
        self._stream: StreamUplink | None = None
        self._fault_log, self._notifier, self._heap = FaultLog(), SystemdNotifier(), HeapTrimmer()
        self._upgrade = UpgradeWatch(path, state_dir)
        self._change: Callable[[], None] | None = None
        """Calling this completes the change of settings that is waiting for its edge."""
        self._latest: StatusSnapshot
        """Other threads read this, for their heartbeats."""

    def run(self) -> None:
        """Run until SIGTERM or SIGINT. SIGHUP reloads the settings."""
        self._wake_reader, self._wake_writer = socket.socketpair(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._request_stop)
        signal.signal(signal.SIGHUP, self._request_reload)
        with self._wake_reader, self._wake_writer:
            self._run()

    def _run(self) -> None:
        self._revisions = revisions = RevisionManager(self._path, self._local, self._state_dir)
        settings, details = self._settings, {"settings": revisions.running.origin, "revision": revisions.running.number}
        log.info("started", site=settings.site.id, cycle_s=settings.cycle.seconds, **details)
        with contextlib.suppress(InputError):
            self._capture = self._capture_for(settings)
        self._adopt_settings()
        self._uplinks = Uplinks(
            settings, self._state_dir, self._heartbeat, revisions.fallback, self._notifier.extend_timeouts
        )
        with contextlib.closing(StatusSocket(self._state_dir)) as status_socket, contextlib.closing(self._uplinks):
            self._recorder = Recorder(settings, self._uplinks.outbox)
            clock = SteadyClock()
            cut_short = self._recorder.begin(self._read_clock(clock), self._state_dir, forget=self._forget)
            self._log_and_print(cut_short, {})
            self._start_acquisition(clock)
            self._uplinks.start()
            self._closed_s = time.monotonic()
            self._notifier.ready()
            while self._work_until_step(status_socket):
                clock = SteadyClock()
                self._recorder.observe(self._read_clock(clock))
                if self._change:
                    self._change()
                self._start_acquisition(clock)
            revisions.close()
        self._prometheus.write(None)
        log.flush(everything=True)
        log.info("stopped")

    @property
    def can_schedule(self) -> bool:
        return self._acquisition.can_schedule

    @property
    def is_asking(self) -> bool:
        return self._uplinks.is_asking

    def ask_uplinks(self) -> None:
        self._latest = self.status_snapshot()
        self._uplinks.ask()

    def observe(self) -> Observation:
        return observation_of(self._settings, self.status_snapshot())

    def vet(self, settings: Settings) -> None:
        """Raise InputError if these settings cannot run on this computer."""
        self._capture_for(settings)

    def schedule(self, settings: Settings, patience_s: float, on_change: Callable[[], None]) -> None:
        """Change to these settings at a cycle's edge, and then call `on_change`."""
        capture = self._capture
        with contextlib.suppress(InputError):
            capture = self._capture_for(settings)
        if capture and self._capture and capture.is_like(self._capture):
            capture = self._capture

        def change() -> None:
            on_change()
            self._change, self._capture, self._recorder.settings = None, capture, settings
            self._adopt_settings()
            self._latest = self.status_snapshot()
            self.settle()

        self._change = change
        self._acquisition.schedule(settings, capture, patience_s, change)

    def settle(self) -> None:
        """Bring the uplinks into line with the settings in force, and drop what no rollback can need."""
        self._uplinks.change(self._settings, self._revisions.fallback)
        if self._revisions.fallback is None:
            self._acquisition.drop_spare()
        self.ask_uplinks()

    def status_snapshot(self, *, with_pairs: bool = False) -> StatusSnapshot:
        view, disk, now_s = (
            self._acquisition.status_snapshot(with_pairs=with_pairs),
            self._uplinks.outbox.disk,
            time.monotonic(),
        )
        view.service = ServiceView(
            BUILD,
            self._settings.revision,
            round(now_s - self._began_s),
            self._recorder.clock_synced,
            disk.trouble,
            disk.damage,
            None if disk.salvaged_s is None else round(now_s - disk.salvaged_s),
            self._uplinks.views(),
            self._revisions.view(),
            wanted_software(self._settings),
            self._upgrade.view(self._settings),
            disk_space(self._state_dir),
        )
        return view

    @property
    def _settings(self) -> Settings:
        return self._revisions.running.settings

    def _capture_for(self, settings: Settings) -> CaptureWriter | None:
        return CaptureWriter(capture, settings) if (capture := self._capture_of(settings)) else None

    def _adopt_settings(self) -> None:
        for warning in warnings_of(self._settings):
            log.warning(warning)
        self._prometheus = PrometheusFile(self._settings)
        if not (self._settings.uplink or self._stream):
            self._stream = StreamUplink(self._stdout, self._request_stop)

    def _request_stop(self, *_: object) -> None:
        self._stopping = True
        self._wake()

    def _request_reload(self, *_: object) -> None:
        self._reloading = True
        self._wake()

    def _wake(self) -> None:
        with contextlib.suppress(OSError):
            self._wake_writer.send(b"!")

    def _read_clock(self, clock: SteadyClock) -> ClockReading:
        synced = is_synced(self._settings.clock)
        return ClockReading(self._boot, uptime_s(), clock.now_s(), synced)

    def _start_acquisition(self, clock: SteadyClock) -> None:
        self._acquisition = Acquisition(
            self._settings, self._store_summaries, self._capture, self._recorder.snapshot, clock
        )
        self._revisions.polling_began()
        if self._revisions.fallback is None:
            self._acquisition.drop_spare()
        self._latest = self.status_snapshot()

    def _work_until_step(self, status_socket: StatusSocket) -> bool:
        """Work until a stop or a step of the wall clock, and return whether to go on.

        A step is handled as a stop and a start, so that it brings no flood of empty cycles.
        """
        acquisition, review_s = self._acquisition, -math.inf
        while not self._stopping:
            # Read before looking for a step, or a clock that has just been set would vouch for the old time.
            reading = self._read_clock(acquisition.clock)
            if acquisition.clock.step_s():
                self._recorder.expect_step()
                break
            if reload := self._reloading:
                self._reloading = False
            if self._upgrade.review(time.monotonic(), has_summary=self._latest.last_start_s is not None):
                self.ask_uplinks()
            self._revisions.review(self, reload=reload, hold_offers=self._upgrade.holds_settings)
            if reading.synced != self._recorder.clock_synced or time.monotonic() >= review_s:
                review_s = time.monotonic() + 0.9 * REVIEW_S
                log.flush()
                self._heap.trim()
                self._recorder.observe(reading)
                self._latest = self.status_snapshot()
                self._prometheus.update(self._latest)
                self._notify_systemd()
                status_socket.rebind_if_needed()
            acquisition.work(
                BUSY_S if self._revisions.is_busy else REVIEW_S, partial(status_socket.wait, wake=self._wake_reader)
            )
            status_socket.serve(partial(self.status_snapshot, with_pairs=True))
        if self._stopping:
            self._notifier.stopping()
        acquisition.stop()
        return not self._stopping

    def _notify_systemd(self) -> None:
        """Send systemd the status, and feed its watchdog unless a reader is stuck or a cycle is overdue."""
        cycle = self._settings.cycle
        if stuck := [device.name for device in self._latest.devices if device.state == STUCK.event]:
            log.error(STUCK.event, device=stuck[0], cause=STUCK.cause)
        elif time.monotonic() < self._closed_s + cycle.seconds + cycle.wait_seconds + OVERDUE_S:
            self._notifier.feed_watchdog()
        if self._notifier.is_enabled:
            self._notifier.set_status(one_line(status_of(self._latest)))

    def _store_summaries(self, summaries: Sequence[Summary], snapshot: Snapshot) -> list[Summary]:
        flagged = self._recorder.keep(summaries, snapshot)
        self._uplinks.announce(flagged)
        self._revisions.add_summaries(flagged)
        self._log_and_print(flagged, self._acquisition.faulty_loops() if flagged else {})
        self._closed_s = time.monotonic() if flagged else self._closed_s
        return flagged

    def _log_and_print(self, summaries: Sequence[Summary], loops: Mapping[LaneKey, FaultyLoops]) -> None:
        for summary in summaries:
            self._fault_log.add(summary, loops)
            if self._stream and not self._settings.uplink:
                self._stream.send(summary)

    def _heartbeat(self, uplink: UplinkView) -> tuple[str, Heartbeat]:
        latest = self._latest
        return latest.site, heartbeat_of(latest, uplink)
