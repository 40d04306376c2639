"""One loop, between the traffic and its device. Times are Unix seconds."""

import math
import random
from collections.abc import Sequence

from hardware_sim.devices.base import Device, Pulse
from hardware_sim.faults import Fault
from hardware_sim.passage import Passage

CHATTER_PULSE_S = 0.005, 0.12
CHATTER_PAUSE_S = 0.1, 0.6


class Loop:
    def __init__(self, device: Device, channel: int, faults: Sequence[Fault], rng: random.Random) -> None:
        self.device, self.channel, self.faults, self._rng = device, channel, faults, rng
        self._on_s: float | None = None
        self._fault: str | None = None
        self._flips_s = math.inf

    def vehicle(self, passage: Passage, at_s: float, *, on: bool) -> None:
        if self._fault is None:
            self._turn(at_s, passage, on=on)

    def misbehave(self, now_s: float, traffic_s: float) -> None:
        fault = next((fault.kind for fault in self.faults if fault.is_on(traffic_s)), None)
        if fault != self._fault:
            self._fault, self._flips_s = fault, now_s if fault == "chatter" else math.inf
            if (self._on_s is None) == (fault == "stuck"):
                self._turn(now_s, None, on=fault == "stuck")
        while self._flips_s <= now_s:
            self._turn(self._flips_s, None, on=self._on_s is None)
            self._flips_s += self._rng.uniform(*(CHATTER_PAUSE_S if self._on_s is None else CHATTER_PULSE_S))

    def _turn(self, at_s: float, passage: Passage | None, *, on: bool) -> None:
        self.device.tick(at_s := max(at_s, self.device.now_s) if passage is None else at_s)
        if on:
            self._on_s = at_s
            self.device.loop_on(self.channel)
        elif self._on_s is not None:
            measured = (passage.speed_kmh, passage.length_m) if passage else ()
            self.device.loop_off(self.channel, Pulse(self._on_s, at_s, *measured))
            self._on_s = None
