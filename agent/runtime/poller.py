"""One thread per port, so that a line that hangs holds up no other."""

import contextlib
import math
import queue
import threading
from typing import NamedTuple

import structlog

from agent.config.schema import Device, Settings
from agent.runtime.clock import SteadyClock
from drivers.line import Line
from drivers.port import Port, PortError
from drivers.readings import LoopReading
from drivers.registry import DRIVERS

RETRY_S = 1.0
SILENCE_S = 3.0
REOPEN_AFTER_S = 10.0
"""A TCP connection can die without a word, so a silent port is opened afresh."""
LOG_EVERY_S = 60.0

log = structlog.get_logger()


class Received(NamedTuple):
    device: str
    time_s: float
    readings: list[LoopReading]


def baud_of(device: Device) -> int:
    return device.baud or DRIVERS[device.driver].default_baud


def line_for(settings: Settings, device: Device) -> Line:
    kind = DRIVERS[device.driver]
    address = kind.default_address if device.address is None else device.address
    channels = [channel for lane in settings.lanes_on(device) for channel in lane.channels]
    return Line(kind.create(address, channels, device.poll_ms / 1000), baud_of(device), device.timeout_ms / 1000)


class Poller(threading.Thread):
    def __init__(self, settings: Settings, device: Device, clock: SteadyClock, out: queue.Queue[Received]) -> None:
        super().__init__(name=device.name, daemon=True)
        self._settings, self._device, self._clock, self._out = settings, device, clock, out
        self._line = line_for(settings, device)
        self._log = log.bind(device=device.name, port=device.port)
        self._logged_state = ""
        self._failure_logged_s = -math.inf
        self.stopping = threading.Event()

    def run(self) -> None:
        while not self.stopping.is_set():
            try:
                with contextlib.closing(Port(self._device.port, baud_of(self._device))) as port:
                    self._poll(port)
            except PortError as error:
                self._report_failure("port unavailable", cause=str(error), fix="check the port and its permissions")
                self.stopping.wait(RETRY_S)
            except Exception:
                self._report_failure("reader failed; starting it afresh", exc_info=True)
                self._line = line_for(self._settings, self._device)
                self.stopping.wait(RETRY_S)

    def _poll(self, port: Port) -> None:
        heard_s = self._clock.now_s()
        while not self.stopping.is_set():
            if request := self._line.transmit(self._clock.now_s()):
                port.write(request)
            data = port.read()
            now_s = self._clock.now_s()
            if readings := self._line.receive(data, now_s):
                # Dropping readings drops their Coverage too, so the loss shows as a gap.
                with contextlib.suppress(queue.Full):
                    self._out.put_nowait(Received(self._device.name, now_s, readings))
            if self._line.replied_at_s == now_s:
                heard_s = now_s
                self._report_working()
            elif now_s - heard_s > SILENCE_S:
                fix = "check the wiring, baud rate and address"
                self._report_failure("device not answering", cause=self._line.problem, fix=fix)
                if now_s - heard_s > REOPEN_AFTER_S:
                    return

    def _report_working(self) -> None:
        if self._logged_state != "working":
            self._logged_state = "working"
            self._log.info("device answering")

    def _report_failure(self, event: str, **details: object) -> None:
        """Once per change of state, and at most once a minute on a line that comes and goes."""
        now_s = self._clock.now_s()
        if event != self._logged_state and now_s - self._failure_logged_s >= LOG_EVERY_S:
            self._logged_state, self._failure_logged_s = event, now_s
            self._log.warning(event, **details)
