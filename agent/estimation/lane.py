"""One lane: files its readings under the cycles that they belong to, and makes a row of each cycle as it closes."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

from msgspec.structs import replace

from agent.config.health_thresholds import MAINLINE, Thresholds
from agent.config.roads import with_road
from agent.config.schema import Lane, Station
from agent.estimation.closed_cycles import ClosedCycle, ClosedCycles
from agent.estimation.free_flow import FreeFlow
from agent.estimation.health.loop import HARMLESS, LoopHealth
from agent.estimation.health.on_times import OnTimeTests
from agent.estimation.health.pulse_faults import PERIOD_S, SAMPLE_S
from agent.estimation.health.timers import BIN_S
from agent.estimation.lane_row import RowMaker
from agent.estimation.section.lane import LaneSection
from agent.estimation.section.two_ended import Crossings
from agent.estimation.speed.lane_speed import LaneSpeed
from agent.estimation.speed.method import Beside, Estimate
from agent.estimation.standstill.edie import SLOW_S, STANDING_S, Passage
from agent.estimation.standstill.judge import StandstillJudge
from agent.estimation.state import LaneState
from agent.estimation.tally import UNKNOWN_LENGTH, SpeedSums, Tally, length_class, merged
from agent.summary.model import Flag, Row, SectionFigures
from drivers.readings import Interval, Measures, Vehicle


class LaneEstimator:
    """A vehicle of a cycle that has closed is put in that cycle, whose row can then be amended.

    It also counts in the next row to be made, so that the rows as first sent still add up to the vehicles seen.
    No reading may begin later than the newest open cycle: advance the site first.
    """

    def __init__(
        self,
        station: Station,
        lane: Lane,
        measures: Measures,
        start_s: int,
        cycle_s: int,
        open_cycles: int,
        limits: Thresholds = MAINLINE,
        *,
        is_live: bool = False,
    ) -> None:
        """`is_live` says that a vehicle may be reported only after it has left, as it never is in a file."""
        self.name = lane.name
        self._start_s, self._cycle_s = start_s, cycle_s
        self._open = deque(Tally() for _ in range(open_cycles))
        self._projects_each = Measures.VEHICLE_SPEEDS in measures
        self._has_harmonic_means = Measures.HARMONIC_MEAN in measures
        has_on_times = Measures.VEHICLE_ON_TIMES in measures
        self.closed = ClosedCycles()
        self._keeps_closed = is_live and (has_on_times or self._projects_each)
        self._reported_s = self._watched_s = -math.inf
        """When the latest vehicle left the loop, and the end of the time that has been vouched for."""
        self._beyond: Passage | None = None
        """The vehicle that stays on the loop the furthest past the open cycles."""
        feeds_a_blend = any(other.blend for other in (lane, *station.lane))
        self.speed = LaneSpeed(with_road(station, lane), measures, cycle_s, feeds_a_blend=feeds_a_blend)
        self._classifier, self.on_times = self.speed.classifier, OnTimeTests(lane, measures, self.speed.sensitivity)
        self.lengths = self.speed.lengths
        self.rows = RowMaker.of(station.name, lane.name, cycle_s, measures, estimates_length=bool(self._classifier))
        self.notify: Callable[[Vehicle], None] | None = None
        self.limits = limits
        self.health = None if Measures.DEVICE_TIMES in measures else LoopHealth(limits, start_s)
        """None where the loops' own readings are at hand, and are tested in place of the lane's vehicles."""
        judges_silence = self._keeps_closed or (self._projects_each and not has_on_times)
        self.standstill = StandstillJudge(
            limits, cycle_s, [self.health] if self.health else [], judges_silence=judges_silence
        )
        self._follows_vehicles = judges_silence or has_on_times
        self.section = None
        if station.section_m:
            self.section = LaneSection(station.section_m, cycle_s, open_cycles, two_ended=station.needs_first_half)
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
        return sum(tally.count_as_sent for tally in self._open)

    def add_vehicle(self, vehicle: Vehicle) -> None:
        time_s, on_time_s = vehicle.time_s, vehicle.on_time_s
        if self.notify:
            self.notify(vehicle)
        test = self.on_times.pulse_mode
        is_pulse = (on_time_s and test.add_vehicle(time_s, on_time_s)) if test else self.on_times.is_declared_pulse_mode
        if is_pulse:
            on_time_s = None
        if self.health:
            # A pair's feed does this itself, as soon as either loop has reported.
            if self._follows_vehicles and self.standstill.signs.add_vehicle(time_s, on_time_s, vehicle.speed_kmh):
                self.standstill.expect_queue()
            self.health.add_vehicle(time_s, vehicle.on_time_s)
        if self._keeps_closed:
            self._note_report(time_s, on_time_s or 0.0)
        since_s = time_s - self._start_s
        kind = UNKNOWN_LENGTH if vehicle.length_m is None else length_class(vehicle.length_m)
        if since_s >= 0:
            index = 0 if since_s < self._cycle_s else int(since_s // self._cycle_s)
            tally = self._open[index]
            tally.earliness += index + 0.5 - since_s / self._cycle_s
        else:
            tally = self._tally_of_late(time_s, kind)
        tally.count += 1
        tally.lengths[kind] += 1
        if vehicle.speed_kmh is not None:
            tally.speeds[kind].add(vehicle.speed_kmh, self.speed.references_kmh)
            if self.section and since_s >= 0:
                self.section.add_vehicle(since_s, vehicle.speed_kmh)
            elif self.section:
                self._project_late(self.section, vehicle.speed_kmh, -since_s, is_counted_here=tally is self._open[0])
        if on_time_s is None:
            tally.lacking_on_time += 1
            if is_pulse:
                tally.forget_on_times()
            return
        tally.on_time_count += 1
        tally.on_time_s += on_time_s
        if not on_time_s:
            return
        passage = self.speed.add_on_time(tally, vehicle, on_time_s)
        if self._classifier and kind == UNKNOWN_LENGTH:
            tally.lengths[kind] -= 1
            tally.lengths[length_class(self._classifier.latest_length_m)] += 1
        if time_s % PERIOD_S < SAMPLE_S and (faults := self.on_times.pulse_faults):
            faults.add(time_s, on_time_s)
        if on_time_s <= SLOW_S:
            tally.cover.add_whole(passage)
            if since_s >= 0 and since_s % self._cycle_s + on_time_s <= self._cycle_s:
                tally.occupied_s += on_time_s
                return
        for each, inside_s in self._shares(time_s, passage.end_s):
            _cover(each, passage, inside_s)
        if self._beyond is None or passage.end_s > self._beyond.end_s:
            self._beyond = passage

    def add_interval(self, interval: Interval, at_s: float | None = None) -> None:
        """It all goes to the cycle that holds `at_s`, or else its start."""
        since_s = (interval.time_s if at_s is None else at_s) - self._start_s
        tally = self._open[0 if since_s < self._cycle_s else int(since_s // self._cycle_s)]
        if self.health and (faults := self.health.add_interval(interval)):
            tally.flags |= with_verdict(faults)
        if (test := self.on_times.pulse_mode) and test.add_interval(interval):
            tally.flags.add(Flag.PULSE_MODE)
        if interval.occupancy is not None:
            tally.occupied_s += interval.occupancy * interval.seconds
            tally.occupancy_base_s += interval.seconds
            self.standstill.has_intervals = True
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
            if self._has_harmonic_means:
                sums.paces = interval.count / (interval.harmonic_mean_kmh or interval.time_mean_kmh)
            tally.speeds[UNKNOWN_LENGTH].merge(sums)

    def watch(self, start_s: float, end_s: float) -> None:
        """Record that every vehicle that left the loop in this span has been or will be added."""
        measures_occupancy, oldest_s = self.rows.measures_occupancy, self._start_s
        if oldest_s <= start_s < end_s <= oldest_s + self._cycle_s:  # The usual span lies within the oldest cycle.
            self._open[0].watch((end_s - oldest_s) - (start_s - oldest_s), measures_occupancy=measures_occupancy)
        else:
            self._watch_across(start_s, end_s, measures_occupancy=measures_occupancy)
        if end_s > self._watched_s:
            self._watched_s = end_s
        if self.health:
            self.health.watch(start_s, end_s, measures_occupancy=measures_occupancy)

    def flag(self, flag: Flag, start_s: float, end_s: float) -> None:
        """A flag of a closed cycle goes to the oldest open one as well, whose row is the first that can tell of it."""
        for tally, _ in self._shares(start_s, end_s):
            tally.flags.add(flag)
        if start_s < self._start_s:
            self._open[0].flags.add(flag)

    def flag_at(self, flag: Flag, time_s: float) -> None:
        self.flag(flag, time_s, time_s)

    def prepare_close(self) -> float | None:
        """Run the tests and filters over the oldest open cycle. Gives what the lanes beside may use in `close`."""
        tally = self._open[0]
        if self.health and (faults := self.health.close(self._start_s + self._cycle_s)):
            tally.flags |= with_verdict(faults)
        self.on_times.flag(tally)
        self.standstill.prepare_close(tally, self._start_s, self._watched_s)
        return self.speed.update(tally)

    def close(self, not_running_s: float = 0.0, hour: float = 0.0, beside: Beside | None = None) -> Row:
        """Return the oldest open cycle's row. Being unobserved for `not_running_s` makes it partial, and no gap.

        `beside` is what `prepare_close` gave on each of the station's lanes, this one included, once they have been
        judged together. Without it, the lane stands alone.
        """
        if beside is None:
            self.prepare_close()
            StandstillJudge.judge([self.standstill])
        start_s, tally = self._start_s, self._open.popleft()
        self._start_s += self._cycle_s
        self._open.append(Tally())
        if self._beyond:
            self._carry_on(self._beyond)
        speeds = merged(tally.speeds)
        stream = self.speed.close(tally, speeds, hour, beside or {})
        if self._keeps_closed:
            self._keep(start_s, tally, stream, not_running_s)
        estimate = stream
        if tally.cover.has_queue or self.standstill.may_stand(tally):
            tally, estimate = self._at_loop(start_s, tally, stream)
        # The length filter leaves out the vehicles that crawl, so only Edie's speed has all of a single loop's.
        section, is_filled = self._close_section(tally, speeds, stream if speeds.count else estimate)
        return self.rows.row(tally, speeds, estimate, not_running_s, section, is_warming_up=not is_filled)

    @property
    def is_at_rest(self) -> bool:
        """Whether nothing from the closed cycles could flag a cycle of free flow, so that `skip` may be used."""
        return self.health is not None and self.health.is_at_rest and self.standstill.signs.is_settled

    def skip(self, flow: FreeFlow) -> None:
        """Pass over cycles of free flow without making their rows. It is for a replayed lane with no section."""
        self._watched_s = self._start_s = self._start_s + len(flow.counts) * self._cycle_s
        if self.health:
            self.health.skip(len(flow.counts) * self._cycle_s // BIN_S)
        self.standstill.skip(flow)

    def amended_rows(self) -> Iterator[tuple[int, Row]]:
        """The start and the new row of each closed cycle that has been added to since this was last asked."""
        for start_s, cycle in self.closed.take_changed():
            speeds = merged(cycle.tally.speeds)
            tally, estimate = self._at_loop(start_s, cycle.tally, self.speed.amend(cycle.tally, speeds, cycle.estimate))
            yield start_s, self.rows.row(tally, speeds, estimate, cycle.not_running_s)

    def drop_final(self, oldest_s: float) -> float:
        """Forget the closed cycles that are final, or that start before `oldest_s`. Gives the first start left.

        Vehicles come in order, so nothing more can come for a cycle that ended before the latest one left.
        """
        self.closed.drop_before(max(min(self._reported_s, self._watched_s) - self._cycle_s, oldest_s))
        return self.closed.first_start_s

    def snapshot(self, cycles: int) -> list[Tally]:
        """This many of the open cycles so far, for `resume`."""
        tallies = [tally.copy() for tally in islice(self._open, cycles)]
        if self.section:
            for cycle, tally in enumerate(tallies):
                self.section.save_in(tally, cycle)
        return tallies

    def resume(self, tallies: Sequence[Tally], closed: ClosedCycles) -> None:
        """Carry on with cycles that were cut short, and those before them. Call before adding anything."""
        self.closed = closed.copy()
        for cycle, tally in enumerate(tallies[: len(self._open)]):
            self._open[cycle] = tally.copy()
            if self.section:
                self.section.resume_from(tally, cycle)

    def save(self) -> LaneState:
        section = self.section.save() if self.section else None
        state = LaneState(self.speed.save(), section, self.standstill.signs.save(), self.standstill.silence.save())
        self.on_times.save(state)
        return state

    def restore(self, state: LaneState) -> None:
        self.speed.restore(state.speed)
        self.standstill.silence.restore(state.silence)
        if state.queue_signs:
            self.standstill.signs.restore(state.queue_signs)
        self.on_times.restore(state)
        if self.section and state.section:
            self.section.restore(state.section)

    def _watch_across(self, start_s: float, end_s: float, *, measures_occupancy: bool) -> None:
        """Share a watched span among all the cycles that it touches, open or closed."""
        closed_s = unfiled_s = max(min(end_s, self._start_s) - start_s, 0.0)
        for tally, inside_s in self._shares(start_s, end_s, only_open=True):
            tally.watch(inside_s, measures_occupancy=measures_occupancy)
        if closed_s:
            for tally, inside_s in self.closed.change_within(start_s, end_s, self._cycle_s):
                tally.watch(inside_s, measures_occupancy=measures_occupancy)
                unfiled_s -= inside_s
            oldest = self._open[0]
            oldest.note_late().counted_s += closed_s - unfiled_s
            oldest.counted_s += unfiled_s

    def _tally_of_late(self, time_s: float, kind: int) -> Tally:
        """The closed cycle in which a vehicle arrived. If that is no longer kept, the oldest open one takes it."""
        oldest = self._open[0]
        oldest.earliness += 0.5
        if tally := self.closed.change(int(time_s // self._cycle_s) * self._cycle_s):
            oldest.note_late().lengths[kind] += 1
            return tally
        oldest.flags.add(Flag.LATE)
        return oldest

    def _project_late(self, section: LaneSection, kmh: float, late_s: float, *, is_counted_here: bool) -> None:
        """A late vehicle that stood does not cross the section at that speed, but with the stream around it."""
        if is_counted_here:
            section.add_vehicle(0.0, kmh)
        elif late_s < STANDING_S:
            section.add_vehicle(0.0, kmh)
            self._open[0].note_late().projected += 1

    def _note_report(self, time_s: float, on_time_s: float) -> None:
        """This vehicle settles whether the loop was covered in the silence before it."""
        since_s, self._reported_s = self._reported_s, max(self._reported_s, time_s + on_time_s)
        self.standstill.release(time_s + on_time_s)
        if since_s >= self._start_s:
            return
        for start_s, cycle in list(self.closed.cycles.items()):
            is_answered = cycle.tally.awaits_vehicle and start_s + self._cycle_s <= time_s + on_time_s
            if is_answered and (tally := self.closed.change(start_s)):
                tally.awaits_vehicle = False
                # A slow vehicle after the silence shows that the queue stood with a gap over the loop.
                if on_time_s >= STANDING_S or not self.standstill.signs.was_slow:
                    tally.flags.discard(Flag.STANDSTILL)

    def _keep(self, start_s: int, tally: Tally, estimate: Estimate, not_running_s: float) -> None:
        kept = replace(tally, late=None).copy()
        for name in ("watched_s", "counted_s", "occupancy_base_s"):  # So that empty cycles are equal.
            setattr(kept, name, round(getattr(kept, name), 4))
        self.closed.add(start_s, ClosedCycle(kept, estimate, not_running_s))
        if tally.late:
            self.closed.changed.add(start_s)

    def _at_loop(self, start_s: int, tally: Tally, stream: Estimate) -> tuple[Tally, Estimate]:
        """Add whatever still covers the loop, and give Edie's figures if anything was slow there."""
        tally = self.standstill.with_standing(tally, start_s, self.speed.mean_length_m)
        return tally, self.speed.at_loop(tally, stream)

    def _close_section(self, tally: Tally, speeds: SpeedSums, found: Estimate) -> tuple[SectionFigures | None, bool]:
        count = tally.count_as_sent
        speed = found.speed if count else None
        is_blocked = not count and bool(tally.flags) and Flag.STANDSTILL in tally.flags
        whole = self.rows.is_whole(tally) and not is_blocked
        self.crossings = None
        if whole and (speed or not count):
            self.crossings = Crossings(count, speed.kmh if speed else 0.0, tally.earliness)
        if not self.section:
            return None, True
        projected = (speeds.count if self._projects_each else 0) + (tally.late.projected if tally.late else 0)
        return self.section.close(count, count - projected, speed, whole=whole)

    def _carry_on(self, passage: Passage) -> None:
        """Give the cycle that has just opened its share of a vehicle that was already known to stay so long."""
        start_s = self._start_s + (len(self._open) - 1) * self._cycle_s
        if passage.end_s > start_s:
            _cover(self._open[-1], passage, min(passage.end_s - start_s, self._cycle_s))
        else:
            self._beyond = None

    def _shares(self, start_s: float, end_s: float, *, only_open: bool = False) -> Iterator[tuple[Tally, float]]:
        """Each cycle that a span touches, with the seconds inside it."""
        if start_s < self._start_s and not only_open:
            yield from self.closed.change_within(start_s, end_s, self._cycle_s)
        start_s, end_s, cycle_s = start_s - self._start_s, end_s - self._start_s, self._cycle_s
        for index in range(max(int(start_s // cycle_s), 0), len(self._open)):
            yield self._open[index], max(min(end_s, (index + 1) * cycle_s) - max(start_s, index * cycle_s), 0.0)
            if end_s <= (index + 1) * cycle_s:
                return


def _cover(tally: Tally, passage: Passage, inside_s: float) -> None:
    tally.occupied_s += inside_s
    if passage.seconds > SLOW_S and inside_s:
        tally.cover.add(passage, inside_s)


def with_verdict(faults: frozenset[Flag]) -> frozenset[Flag]:
    """Add `failed` to the tests that are tripped, unless they are harmless."""
    return faults if faults <= HARMLESS else faults | {Flag.FAILED}
