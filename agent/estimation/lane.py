"""One lane: files its readings under the open cycles, and makes a row of each as it closes."""

from collections import deque
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice

from agent.config.health import MAINLINE, Thresholds
from agent.config.schema import Lane, Station
from agent.estimation.health import HARMLESS, LoopHealth
from agent.estimation.lane_section import LaneSection
from agent.estimation.lane_speed import LaneSpeed
from agent.estimation.tally import LENGTH_CLASSES, UNKNOWN_LENGTH, SpeedSums, Tally, length_class, merged
from agent.estimation.two_ended import Crossings
from agent.summary.model import Flag, Row
from drivers.readings import Interval, Measures, Vehicle

ROUNDING_S = 0.001


class LaneEstimator:
    """What belongs to a cycle that has closed goes to the oldest open one, so nothing is dropped.

    No reading may begin later than the newest open cycle: advance the site first.
    """

    KEPT = ("_speed", "section")

    def __init__(
        self,
        station: Station,
        lane: Lane,
        measures: Measures,
        start_s: int,
        cycle_s: int,
        open_cycles: int,
        limits: Thresholds = MAINLINE,
    ) -> None:
        self._station_name, self.name = station.name, lane.name
        self._measures_occupancy = Measures.OCCUPANCY in measures
        self._measures_speed = Measures.MEAN_SPEED in measures
        self._measures_length = Measures.LENGTHS in measures
        self._start_s, self._cycle_s = start_s, cycle_s
        self._open = deque(Tally() for _ in range(open_cycles))
        self._occupied_beyond_s = 0.0
        feeds_a_blend = any(other.blend for other in (lane, *station.lane))
        self._speed = LaneSpeed(lane, measures, cycle_s, feeds_a_blend=feeds_a_blend)
        self._filter = self._speed.vehicle_filter
        self.notify: Callable[[Vehicle], None] | None = None
        self.unfinished_s = 0.0
        """How much time a working device may hold in a period that has not ended, and that a stop therefore loses."""
        self.limits = limits
        self.health = None if Measures.DEVICE_TIMES in measures else LoopHealth(limits, start_s)
        """None where the loops' own readings are at hand, and are tested in place of the lane's vehicles."""
        self.section = None
        if station.section_m:
            self.section = LaneSection(station.section_m, cycle_s, open_cycles, two_ended=station.needs_first_half)
        self._projects_each = Measures.VEHICLE_SPEEDS in measures
        self.crossings: Crossings | None = None
        """Of the cycle last closed. None unless all of it was seen, and its vehicles have a speed."""

    @property
    def oldest(self) -> Tally:
        return self._open[0]

    @property
    def start_s(self) -> int:
        """Of the oldest open cycle."""
        return self._start_s

    @property
    def open_count(self) -> int:
        return sum(tally.count for tally in self._open)

    def add_vehicle(self, vehicle: Vehicle) -> None:
        if self.notify:
            self.notify(vehicle)
        if self.health:
            self.health.add_vehicle(vehicle.time_s, vehicle.on_time_s)
        since_s = vehicle.time_s - self._start_s
        index = int(since_s // self._cycle_s)
        if index < 0:
            index, since_s = 0, 0.0
            self._open[0].flags.add(Flag.LATE)
        tally = self._open[index]
        kind = length_class(vehicle.length_m)
        tally.count += 1
        tally.lengths[kind] += 1
        tally.earliness += index + 0.5 - since_s / self._cycle_s
        if vehicle.speed_kmh is not None:
            tally.speeds[kind].add(vehicle.speed_kmh, self._speed.references_kmh)
            if self.section:
                self.section.add_vehicle(since_s, vehicle.speed_kmh)
        on_time_s = vehicle.on_time_s
        if on_time_s is None:
            tally.lacking_on_time += 1
            return
        tally.on_time_count += 1
        tally.on_time_s += on_time_s
        if since_s and since_s + on_time_s <= (index + 1) * self._cycle_s:
            tally.occupied_s += on_time_s
        else:
            self._occupy(vehicle.time_s, vehicle.time_s + on_time_s)
        if self._filter and on_time_s:
            car_time_s, variance = self._filter.add(vehicle.time_s, on_time_s)
            tally.filtered += 1
            tally.car_time_s += car_time_s
            tally.car_time_variance += variance

    def add_interval(self, interval: Interval, at_s: float | None = None) -> None:
        """It all goes to the cycle that holds `at_s`, or else its start."""
        since_s = (interval.time_s if at_s is None else at_s) - self._start_s
        tally = self._open[0 if since_s < self._cycle_s else int(since_s // self._cycle_s)]
        if self.health and (faults := self.health.add_interval(interval)):
            tally.flags |= _with_verdict(faults)
        if interval.occupancy is not None:
            tally.occupied_s += interval.occupancy * interval.seconds
            tally.occupancy_base_s += interval.seconds
        if interval.count is None:
            return
        tally.watched_s += interval.seconds
        tally.counted_s += interval.seconds
        tally.count += interval.count
        if interval.occupancy is not None:
            tally.on_time_count += interval.count
            tally.on_time_s += interval.occupancy * interval.seconds
        if interval.time_mean_kmh is not None:
            sums = SpeedSums(interval.count, interval.count * interval.time_mean_kmh, below=dict(interval.below))
            tally.speeds[UNKNOWN_LENGTH].merge(sums)

    def watch(self, start_s: float, end_s: float) -> None:
        """Every vehicle of this span has been or will be added."""
        for tally, inside_s, closed_s in self._shares(start_s, end_s):
            tally.watched_s += inside_s
            tally.counted_s += inside_s + closed_s
            if self._measures_occupancy:
                tally.occupancy_base_s += inside_s + closed_s
        if self.health:
            self.health.watch(start_s, end_s, measures_occupancy=self._measures_occupancy)

    def flag(self, flag: Flag, start_s: float, end_s: float) -> None:
        for tally, _, _ in self._shares(start_s, end_s):
            tally.flags.add(flag)

    def flag_at(self, flag: Flag, time_s: float) -> None:
        self.flag(flag, time_s, time_s)

    def prepare_close(self) -> float | None:
        """Run the filters over the oldest open cycle. Gives what the lanes beside may use in their `close`."""
        tally, loop = self._open[0], self._speed.loop
        if self.health and (faults := self.health.close(self._start_s + self._cycle_s)):
            tally.flags |= _with_verdict(faults)
        if loop is None:
            return None
        loop.update(tally)
        has_failed = tally.flags and Flag.FAILED in tally.flags
        return loop.blend_filters.fast if loop.blend_filters and not has_failed else None

    def close(
        self, not_running_s: float = 0.0, hour: float = 0.0, beside: Mapping[str, float | None] | None = None
    ) -> Row:
        """The oldest open cycle's row. Being unobserved for `not_running_s` makes it partial, and no gap.

        `beside` is what `prepare_close` gave on each of the station's lanes, this one included, if it was called.
        """
        if beside is None:
            self.prepare_close()
        tally = self._open.popleft()
        self._start_s += self._cycle_s
        self._open.append(Tally())
        if self._occupied_beyond_s:
            self._open[-1].occupied_s = min(self._occupied_beyond_s, self._cycle_s)
            self._occupied_beyond_s -= self._open[-1].occupied_s

        speeds = merged(tally.speeds)
        estimate = self._speed.close(tally, speeds, hour, beside or {})
        flags = tally.flags
        has_failed, has_one_loop = (Flag.FAILED in flags, Flag.SINGLE_LOOP in flags) if flags else (False, False)
        flags.update(estimate.flags)
        unseen_s = self._cycle_s - tally.watched_s
        if unseen_s > ROUNDING_S and not_running_s:
            flags.add(Flag.PARTIAL)
        if unseen_s > ROUNDING_S + (not_running_s and not_running_s + self.unfinished_s):
            flags.add(Flag.GAP)
        timed = speeds.count if self._measures_speed and not has_one_loop else tally.on_time_count
        if timed < tally.count and (self._measures_speed or self._measures_occupancy):
            flags.add(Flag.UNTIMED)
        whole, speed = unseen_s <= ROUNDING_S and not has_failed, estimate.speed
        self.crossings = None
        if whole and (speed or not tally.count):
            self.crossings = Crossings(tally.count, speed.kmh if speed else 0.0, tally.earliness)
        section, filled = None, True
        if self.section:
            unprojected = tally.count - (speeds.count if self._projects_each else 0)
            section, filled = self.section.close(tally.count, unprojected, speed, whole=whole)

        occupancy = tally.occupancy
        occupancy_pct = None if occupancy is None else 100 * occupancy
        if not (tally.counted_s or tally.count):
            return Row(self._station_name, self.name, frozenset(flags), occupancy_pct=occupancy_pct)
        has_lengths = self._measures_length and not has_one_loop
        return Row(
            self._station_name,
            self.name,
            frozenset(flags if filled else flags | {Flag.WARM_UP}),
            count=tally.count,
            occupancy_pct=occupancy_pct,
            flow_vph=3600 * tally.count / tally.counted_s if tally.counted_s else None,
            time_mean_kmh=speeds.time_mean_kmh if speeds.count else None,
            speed=speed,
            method=estimate.method,
            section=section,
            length_classes=tuple(tally.lengths[:LENGTH_CLASSES]) if has_lengths else None,
            forecast=estimate.forecast,
        )

    def snapshot(self, cycles: int) -> list[Tally]:
        """This many of the open cycles so far, for `resume`."""
        tallies = [tally.copy() for tally in islice(self._open, cycles)]
        if self.section:
            for cycle, tally in enumerate(tallies):
                self.section.save_in(tally, cycle)
        return tallies

    def resume(self, tallies: Sequence[Tally]) -> None:
        """Carry on with cycles that were cut short. Call before adding anything."""
        for cycle, tally in enumerate(tallies[: len(self._open)]):
            self._open[cycle] = tally.copy()
            if self.section:
                self.section.resume_from(tally, cycle)

    def _occupy(self, start_s: float, end_s: float) -> None:
        for tally, inside_s, closed_s in self._shares(start_s, end_s):
            tally.occupied_s += inside_s + closed_s
        beyond_s = end_s - self._start_s - len(self._open) * self._cycle_s
        self._occupied_beyond_s = max(self._occupied_beyond_s, beyond_s)

    def _shares(self, start_s: float, end_s: float) -> Iterator[tuple[Tally, float, float]]:
        """Each open cycle that a span touches, with the seconds inside it and those it takes over from closed ones."""
        start_s, end_s, cycle_s = start_s - self._start_s, end_s - self._start_s, self._cycle_s
        closed_s = max(min(end_s, 0.0) - start_s, 0.0)
        for index in range(max(int(start_s // cycle_s), 0), len(self._open)):
            yield (
                self._open[index],
                max(min(end_s, (index + 1) * cycle_s) - max(start_s, index * cycle_s), 0.0),
                closed_s,
            )
            if end_s <= (index + 1) * cycle_s:
                return
            closed_s = 0.0


def _with_verdict(faults: frozenset[Flag]) -> frozenset[Flag]:
    return faults if faults <= HARMLESS else faults | {Flag.FAILED}
