"""Tells standing traffic, an empty road and a dead loop apart, from one lane and the lanes beside it."""

import math
from collections import deque
from collections.abc import Iterator, Sequence

from agent.config.health_thresholds import Thresholds
from agent.estimation.free_flow import FreeFlow
from agent.estimation.health.loop import LoopHealth
from agent.estimation.health.silence import SilenceTest
from agent.estimation.health.timers import QUEUE_OCCUPANCY
from agent.estimation.standstill.edie import SLOW_S, STANDING_S, unmeasured
from agent.estimation.standstill.signs import QueueSigns
from agent.estimation.tally import Tally
from agent.summary.model import Flag

LEAST_STANDING_S = 5.0
"""A cycle is flagged when standing vehicles cover its loop for this long, or for half of a shorter cycle."""
MOVING_ON_TIME_S = 4.0
"""Of an interval's occupancy, this much for each vehicle can be explained without any of them having stopped."""
STANDING_OCCUPANCY = 0.5
"""An interval with less occupancy shows no standstill."""
FULL = 0.98
TOUCHING_S = 0.01
MOST_HELD = 8
UNSEEN_S = 5.0
"""With more of a cycle unobserved, vehicles may have passed in what looks like silence."""


class StandstillJudge:
    """Each cycle, call `prepare_close` on all of a station's lanes, and then `judge`."""

    def __init__(self, limits: Thresholds, cycle_s: int, loops: list[LoopHealth], *, judges_silence: bool) -> None:
        """`judges_silence` is for detectors that say nothing while a vehicle stands on them."""
        self._cycle_s, self._judges_silence = cycle_s, judges_silence
        self.loops = loops
        """The tests that a queue must not trip."""
        self.signs, self.silence = QueueSigns(), SilenceTest(limits)
        self.has_intervals = False
        self._held: deque[tuple[float, float]] = deque(maxlen=MOST_HELD)
        """The spans for which the loop was covered by vehicles that are still on it, or between a pair's loops."""
        self._full_s = 0.0
        """For how long intervals have been full, with no vehicle counted."""
        self._tally, self._now_s = Tally(), -math.inf
        self._is_held = self._is_dense = self._has_failed = False
        """These describe the cycle that is closing."""

    def add_vehicle(self, arrival_s: float, on_time_s: float | None, kmh: float | None = None) -> None:
        if self.signs.add_vehicle(arrival_s, on_time_s, kmh):
            self.expect_queue()

    def expect_queue(self) -> None:
        """Tell the loops' health tests that there is a sign of a queue."""
        for loop in self.loops:
            loop.expect_queue()

    def skip(self, flow: FreeFlow) -> None:
        """Learn from cycles of free flow, which need no judging."""
        self.signs.add_flowing(flow.arrivals_s, flow.last_speeds_kmh)
        for count, beside in zip(flow.counts, flow.counts_beside, strict=True):
            self.silence.update(count, self._cycle_s, beside)

    def occupy(self, start_s: float, end_s: float) -> None:
        """Take a span for which the loop was covered by a vehicle that has not been counted yet."""
        if self._held and start_s <= self._held[-1][1] + TOUCHING_S and end_s >= self._held[-1][0]:
            start_s = min(start_s, self._held.pop()[0])
        self._held.append((start_s, end_s))

    def release(self, left_s: float) -> None:
        """A vehicle that left the loop at this time has been counted, so its time there is no longer held apart."""
        while self._held and left_s >= sum(self._held[0]) / 2:
            self._held.popleft()

    def prepare_close(self, tally: Tally, start_s: int, watched_s: float) -> None:
        end_s = start_s + self._cycle_s
        self._tally, self._now_s = tally, watched_s if watched_s < end_s else end_s
        self._has_failed = Flag.FAILED in tally.flags if tally.flags else False
        if self.has_intervals:
            stands = self.interval_stands(tally.count, tally.occupied_s, tally.occupancy_base_s)
            self._is_held = stands and tally.watched_s > 0
        elif self._held or tally.cover.standing_s:
            self._is_held = self._stands(tally.cover.standing_s + self._held_standing_s(start_s))
        else:
            self._is_held = False

    def interval_stands(self, count: int, occupied_s: float, base_s: float) -> bool:
        """Take a cycle's totals, and tell whether a vehicle stood on the loop.

        A short cycle may be full under one slow lorry, so full ones must go on for a while.
        """
        if occupied_s < STANDING_OCCUPANCY * base_s or not base_s:
            self._full_s = 0.0
            return False
        self._full_s = self._full_s + base_s if occupied_s >= FULL * base_s and not count else 0.0
        unexplained_s = occupied_s - MOVING_ON_TIME_S * count
        return self._full_s >= STANDING_S or unexplained_s >= max(STANDING_S, STANDING_OCCUPANCY * base_s)

    @staticmethod
    def judge(lanes: Sequence["StandstillJudge"]) -> None:
        """Flag the closing cycle of each of a station's lanes."""
        working: list[StandstillJudge] = []
        count = held = dense = 0
        for lane in lanes:
            if (tally := lane._tally).watched_s and not lane._has_failed:
                working.append(lane)
                count += tally.count_as_sent if tally.late else tally.count
                lane._is_dense = tally.occupied_s > QUEUE_OCCUPANCY * lane._cycle_s
                held += lane._is_held
                dense += lane._is_dense
        for lane in working:
            tally = lane._tally
            if lane._judges_silence:
                lane._judge_silence(working, is_held_beside=held > lane._is_held)
            if held or dense:
                lane._judge_queue(is_queue_beside=held > lane._is_held or dense > lane._is_dense)
            if tally.flags and (held or dense or any(each._judges_silence for each in working)):
                lane._excuse_spike()
            # Silence under a standstill says nothing of the loop, but its neighbours' vehicles are not lost on it.
            own = tally.count_as_sent if tally.late else tally.count
            is_standing = lane._is_held or tally.awaits_vehicle
            beside = count - own if len(working) > 1 else None
            if lane.silence.update(own, 0.0 if is_standing else tally.watched_s, beside) and not is_standing:
                tally.flags.add(Flag.SUSPECTED_DEAD)
        for lane in lanes:
            lane.signs.passed = 0.0

    def may_stand(self, tally: Tally) -> bool:
        """Tell whether anything is known to have stood on the loop, or to be on it still."""
        return bool(self._held or tally.cover.standing_s or (self.has_intervals and self._is_held))

    def with_standing(self, tally: Tally, start_s: int, mean_length_m: float) -> Tally:
        """Return the tally, or a copy that has what is known to stand on the loop and the flag for it."""
        if not self.may_stand(tally):
            return tally
        tally, has_failed = tally.copy(), Flag.FAILED in tally.flags
        if self.has_intervals:
            tally.cover_by_totals(mean_length_m)
        for since_s, held_s, inside_s in self._held_within(start_s):
            tally.occupied_s += inside_s
            tally.awaits_vehicle = False
            tally.flags.add(Flag.LATE)
            if not has_failed and held_s > SLOW_S:
                tally.cover.add(unmeasured(since_s, held_s, mean_length_m), inside_s)
        if not has_failed and (self.has_intervals or self._stands(tally.cover.standing_s)):
            tally.flags.add(Flag.STANDSTILL)
        return tally

    def _judge_silence(self, working: Sequence["StandstillJudge"], *, is_held_beside: bool) -> None:
        tally = self._tally
        if self._cycle_s - tally.watched_s > UNSEEN_S and Flag.GAP in tally.flags:
            self.signs.lose_track()
        beside = [other.signs for other in working if other is not self]
        if self.signs.is_standing(self._now_s, self._cycle_s, beside, held=is_held_beside):
            tally.awaits_vehicle = not self._is_held
            tally.flags.add(Flag.STANDSTILL)
            self.expect_queue()

    def _judge_queue(self, *, is_queue_beside: bool) -> None:
        if is_queue_beside or (self._is_held and self.signs.saw_queue_form):
            self.expect_queue()
        for loop in self.loops if self._is_held else ():
            loop.excuse_spikes()

    def _excuse_spike(self) -> None:
        if any(loop.excuses_spikes for loop in self.loops):
            self._tally.flags.discard(Flag.OCCUPANCY_SPIKE)

    def _stands(self, standing_s: float) -> bool:
        return standing_s >= min(LEAST_STANDING_S, self._cycle_s / 2)

    def _held_within(self, start_s: int) -> Iterator[tuple[float, float, float]]:
        """Yield the start, the length and the seconds inside this cycle of each held span that touches it."""
        for since_s, until_s in self._held:
            if (inside_s := min(until_s, start_s + self._cycle_s) - max(since_s, start_s)) > 0:
                yield since_s, until_s - since_s, inside_s

    def _held_standing_s(self, start_s: int) -> float:
        return sum(inside_s for _, held_s, inside_s in self._held_within(start_s) if held_s >= STANDING_S)
