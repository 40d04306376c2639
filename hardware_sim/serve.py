"""Runs a simulated cabinet in real time."""

import math
import select
import signal
import sys
import time
from collections.abc import Sequence

from hardware_sim.cabinet import Cabinet
from hardware_sim.truth import TruthWriter
from hardware_sim.wires import Pacer, Wire

LEAD_IN_S = 1.0
"""From the moment every card has been polled to the first vehicle, so that the agent sees them all."""
WAIT_FOR_OTHERS_S = 3.0
"""How long to wait for the other cards once one has been polled."""
SHORTEST_SLEEP_S, LONGEST_SLEEP_S = 0.003, 0.1
FINISHED = "The last vehicle has passed. The cards keep answering."


class Server:
    def __init__(self, cabinet: Cabinet, wires: Sequence[Wire], baud: int, truth: TruthWriter | None) -> None:
        self._cabinet, self._truth = cabinet, truth
        self._lines = [(wire, card, Pacer(baud)) for wire, card in zip(wires, cabinet.cards, strict=True)]
        self._unpolled = set(wires)
        self._begins_s = math.inf
        self._unix_offset_s = time.time() - time.monotonic()
        self._said_finished = False
        self._stopping = False
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._request_stop)

    def run(self) -> None:
        """Until SIGTERM or SIGINT. The cards keep answering after the last vehicle."""
        while not self._stopping:
            wait_s = min(pacer.next_byte_s for _, _, pacer in self._lines) - time.monotonic()
            watched = [descriptor for wire, _, _ in self._lines for descriptor in wire.descriptors()]
            ready = select.select(watched, [], [], min(max(wait_s, SHORTEST_SLEEP_S), LONGEST_SLEEP_S))[0]
            now_s = time.monotonic()
            self._move_traffic(now_s)
            for wire, card, pacer in self._lines:
                for descriptor in wire.descriptors():
                    if descriptor in ready and (reply := card.hear(wire.read(descriptor))):
                        pacer.queue(reply, now_s)
                        self._unpolled.discard(wire)
                        lead_in_s = LEAD_IN_S + (WAIT_FOR_OTHERS_S if self._unpolled else 0.0)
                        self._begins_s = min(self._begins_s, now_s + lead_in_s)
                if data := pacer.due(now_s):
                    wire.write(data)

    def _move_traffic(self, now_s: float) -> None:
        cleared = self._cabinet.advance(now_s - self._begins_s)
        if cleared and self._truth:
            self._truth.write(cleared, self._begins_s + self._unix_offset_s)
        if self._cabinet.finished and not self._said_finished:
            self._said_finished = True
            print(FINISHED, file=sys.stderr)

    def _request_stop(self, *_: object) -> None:
        self._stopping = True
