"""A site fed by its devices, from a start to a stop. Times are Unix seconds."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from agent.config.schema import Lane, Settings, channels_of
from agent.estimation.lane import LaneEstimator
from agent.estimation.pair_feed import PairFeed
from agent.estimation.single_feed import SingleFeed
from agent.estimation.site import LaneKey, LocalHours, SiteEstimator
from agent.estimation.tally import Tally
from agent.estimation.totals_feed import TotalsFeed
from agent.summary.model import Flag, Summary
from drivers.readings import Fault, Measures, Reading, Totals, Vehicle

SETTLE_S = 3.0
"""Time unobserved this close to a start or a stop makes a cycle partial, and is no gap."""


@dataclass(frozen=True, slots=True)
class OpenCycle:
    """The cycle that a stop cut short."""

    start_s: int
    lanes: list[Tally]


class _Feeds:
    """All that a lane's readings pass through."""

    def __init__(self, settings: Settings, lane: Lane, estimator: LaneEstimator) -> None:
        self._estimator = estimator
        self.vehicles = PairFeed(lane, lane.spacing_m, estimator) if lane.spacing_m else SingleFeed(estimator)
        self.totals = TotalsFeed(estimator, settings.cycle.seconds, settings.cycle.wait_seconds)

    def add(self, reading: Reading, now_s: float) -> None:
        if isinstance(reading, Totals):
            self.totals.add(reading, now_s)
        elif isinstance(reading, Fault):
            start_s = self.totals.cycle_for(reading.time_s, now_s)
            for flag in (Flag(reading.kind), *[Flag.FAILED] * (reading.kind == "device_fault")):
                self._estimator.flag_at(flag, start_s)
        else:
            self.vehicles.add(reading)


class LiveSite:
    def __init__(
        self,
        settings: Settings,
        measures: Mapping[LaneKey, Measures],
        local_hours: LocalHours,
        now_s: float,
        earlier: OpenCycle | None = None,
    ) -> None:
        lanes = {(station.name, lane.name): lane for station in settings.station for lane in station.lane}
        self._site = SiteEstimator(settings, measures, local_hours, now_s, settings.cycle.wait_seconds)
        self._feeds = [_Feeds(settings, lane, self._site.lanes[key]) for key, lane in lanes.items()]
        self._wiring = {
            (settings.device_of(lane), channel): feeds
            for lane, feeds in zip(lanes.values(), self._feeds, strict=True)
            for channel in channels_of(lane)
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

    def on_vehicle(self, notify: Callable[[LaneKey, Vehicle], None]) -> None:
        for key, estimator in self._site.lanes.items():
            estimator.notify = partial(notify, key)

    def open_counts(self) -> dict[LaneKey, int]:
        """How many vehicles are in the cycles that have not closed."""
        return {key: estimator.open_count for key, estimator in self._site.lanes.items()}

    def advance(self, now_s: float) -> Iterator[Summary]:
        """Close each cycle that is due."""
        while now_s >= self._site.closes_at_s:
            self._before_close()
            yield self._close()

    def add(self, device: str, readings: Iterable[Reading], now_s: float) -> None:
        """Advance to `now_s`, when these were received, first."""
        for reading in readings:
            if feeds := self._wiring.get((device, reading.channel)):
                feeds.add(reading, now_s)

    def stop(self, now_s: float) -> tuple[list[Summary], OpenCycle]:
        """Summaries of all the open cycles, and what a restart within the last of them needs to carry on."""
        summaries = list(self.advance(now_s))
        for feeds in self._feeds:
            feeds.vehicles.release()
            feeds.totals.stop(now_s)
        self._before_close()
        while self._site.end_s <= now_s:
            summaries.append(self._close(now_s))
            self._before_close()
        unfinished = OpenCycle(self._site.start_s, [lane.snapshot() for lane in self._site.lanes.values()])
        return [*summaries, self._close(now_s)], unfinished

    def _before_close(self) -> None:
        for feeds in self._feeds:
            feeds.vehicles.before_close(self._site.start_s, self._site.end_s)
            feeds.totals.before_close(self._site.start_s, self._site.end_s)

    def _close(self, stopped_s: float | None = None) -> Summary:
        not_running_s = max(self._settled_s - self._site.start_s, 0.0)
        if stopped_s is not None:
            not_running_s += max(self._site.end_s - stopped_s + SETTLE_S, 0.0)
        summary = replace(self._site.close(not_running_s), supersedes=self._resumed)
        self._resumed = False
        return summary
