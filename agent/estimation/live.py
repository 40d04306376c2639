"""A site fed by its devices, from a start to a stop. Times are Unix seconds."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from msgspec.structs import replace

from agent.config.methods import measures_of_loops
from agent.config.schema import Settings
from agent.estimation.loops import LaneLoops
from agent.estimation.site import LocalHours, SiteEstimator
from agent.estimation.tally import Tally
from agent.summary.model import Summary
from drivers.readings import LoopReading

GRACE_S = 1.8
"""A cycle waits this long for vehicles that were on the loops at its end, which leaves time to write it within 2 s."""
SETTLE_S = 2.0
"""Time unobserved this close to a start or a stop makes a cycle partial, and is no gap."""


@dataclass(frozen=True, slots=True)
class OpenCycle:
    """The cycle that a stop cut short."""

    start_s: int
    lanes: list[Tally]


class LiveSite:
    def __init__(
        self, settings: Settings, local_hours: LocalHours, now_s: float, earlier: OpenCycle | None = None
    ) -> None:
        lanes = {(station.name, lane.name): lane for station in settings.station for lane in station.lane}
        measures = {key: measures_of_loops(lane) for key, lane in lanes.items()}
        self._site = SiteEstimator(settings, measures, local_hours, now_s, GRACE_S)
        self._loops = [LaneLoops(lane, self._site.lanes[key]) for key, lane in lanes.items()]
        self._wiring = {
            (settings.device_of(lane), channel): loops
            for lane, loops in zip(lanes.values(), self._loops, strict=True)
            for channel in lane.channels
        }
        self._settled_s = now_s + SETTLE_S
        self._resumed = False
        if earlier and earlier.start_s == self._site.start_s:
            self._resumed = True
            for estimator, tally in zip(self._site.lanes.values(), earlier.lanes, strict=True):
                estimator.resume(tally)

    @property
    def closes_at_s(self) -> float:
        return self._site.closes_at_s

    def advance(self, now_s: float) -> Iterator[Summary]:
        """Close each cycle that is due."""
        while now_s >= self._site.closes_at_s:
            for loops in self._loops:
                loops.before_close(self._site.start_s, self._site.end_s)
            yield self._close()

    def add(self, device: str, readings: Iterable[LoopReading]) -> None:
        """Advance to the time these were received first."""
        for reading in readings:
            if loops := self._wiring.get((device, reading.channel)):
                loops.add(reading)

    def stop(self, now_s: float) -> tuple[list[Summary], OpenCycle]:
        """Summaries of all the open cycles, and what a restart within the last of them needs to carry on."""
        summaries = list(self.advance(now_s))
        for loops in self._loops:
            loops.release()
        while self._site.end_s <= now_s:
            summaries.append(self._close(now_s))
        unfinished = OpenCycle(self._site.start_s, [lane.snapshot() for lane in self._site.lanes.values()])
        return [*summaries, self._close(now_s)], unfinished

    def _close(self, stopped_s: float | None = None) -> Summary:
        not_running_s = max(self._settled_s - self._site.start_s, 0.0)
        if stopped_s is not None:
            not_running_s += max(self._site.end_s - stopped_s + SETTLE_S, 0.0)
        summary = replace(self._site.close(not_running_s), supersedes=self._resumed)
        self._resumed = False
        return summary
