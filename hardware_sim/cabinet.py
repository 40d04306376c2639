"""Cards wired to lanes, and the settings that match them. No I/O: time is passed in."""

import heapq
import json
from collections.abc import Iterable, Sequence
from itertools import count, groupby

from hardware_sim.canoga import CHANNELS, CanogaCard
from hardware_sim.passage import LOOP_LENGTH_M, SPACING_M, Passage, SimLane

LANES_PER_CARD = CHANNELS // 2
CLOCK_WRAPS_AT_S = 20
FIRST_COUNT = 250
"""The cards start close to the end of both counters, so that every run crosses both wraps."""


class Cabinet:
    def __init__(self, lanes: Sequence[SimLane], passages: Iterable[Passage]) -> None:
        self._wiring: dict[SimLane, tuple[int, range]] = {}
        self.cards: list[CanogaCard] = []
        for index, lane in enumerate(lanes):
            card, place = divmod(index, LANES_PER_CARD)
            if place == 0:
                self.cards.append(CanogaCard(clock_ms=2**32 - (CLOCK_WRAPS_AT_S + card) * 1000 - 137 * card))
            self._wiring[lane] = card, range(2 * place + 1, 2 * place + 1 + lane.loops)
            for channel in self._wiring[lane][1]:
                self.cards[card].vehicle_left(channel, -60.0 + channel / 4, -59.7 + channel / 4, FIRST_COUNT)
        self._coming = iter(passages)
        self._next = next(self._coming, None)
        self._leavings: list[tuple[float, int, Passage, int]] = []
        self._serial = count()

    @property
    def finished(self) -> bool:
        return self._next is None and not self._leavings

    def advance(self, now_s: float) -> list[Passage]:
        """Bring the cards up to this time. Returns the vehicles that have newly cleared their loops."""
        while self._next and self._next.arrival_s <= now_s:
            for loop, (_, left_s) in enumerate(self._next.on_loops):
                heapq.heappush(self._leavings, (left_s, next(self._serial), self._next, loop))
            self._next = next(self._coming, None)
        cleared = []
        while self._leavings and self._leavings[0][0] <= now_s:
            _, _, passage, loop = heapq.heappop(self._leavings)
            card, channels = self._wiring[passage.lane]
            self.cards[card].vehicle_left(channels[loop], *passage.on_loops[loop])
            if loop == len(passage.on_loops) - 1:
                cleared.append(passage)
        return cleared

    def config(self, ports: Sequence[str], baud: int, cycle_s: int) -> str:
        tables = ['[site]\nid = "simulated"', f"[cycle]\nseconds = {cycle_s}"]
        for number, port in enumerate(ports, 1):
            device = f'name = "card{number}"\ndriver = "canoga"\nport = {quoted(port)}\nbaud = {baud}\naddress = 1'
            tables.append(f"[[device]]\n{device}")
        for station, lanes in groupby(self._wiring, key=lambda lane: lane.station):
            tables.append(f"[[station]]\nname = {quoted(station)}")
            for lane in lanes:
                card, channels = self._wiring[lane]
                pair = f"\nspacing_m = {SPACING_M}\nloop_length_m = {LOOP_LENGTH_M}" if lane.loops == 2 else ""
                wiring = f'device = "card{card + 1}"\nchannels = {list(channels)}{pair}'
                tables.append(f"[[station.lane]]\nname = {quoted(lane.name)}\n{wiring}")
        return "\n\n".join(tables) + "\n"


def quoted(text: str) -> str:
    """As a TOML string."""
    return json.dumps(text, ensure_ascii=False)
