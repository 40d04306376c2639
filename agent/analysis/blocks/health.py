"""Runs the lanes' own health tests over a block, as `LaneEstimator.prepare_close` and `StandstillJudge.judge` do."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from agent.analysis.blocks.figures import FLAG_BITS, Stations, bits_of, has_flag
from agent.analysis.blocks.grid import Array, Block
from agent.estimation.health.loop import HARMLESS, LoopHealth
from agent.estimation.health.timers import QUEUE_OCCUPANCY
from agent.estimation.lane import LaneEstimator, with_verdict
from agent.estimation.standstill.judge import STANDING_OCCUPANCY
from agent.summary.model import Flag


class Findings(NamedTuple):
    flags: Array
    occupied_s: Array
    """It is NaN where the occupancy is unknown, or comes from fixed pulses."""
    occupancy: Array
    has_failed: Array
    is_held: Array
    """Something stood on the loop, or it is stuck."""

    def of_lanes(self, lanes: list[int]) -> "Findings":
        return Findings(*(array[:, lanes] for array in self))


def examine(block: Block, lanes: Sequence[LaneEstimator], stations: Stations) -> Findings:
    is_pulse_mode = np.column_stack(list(map(_pulse_mode, lanes, block.intervals.T.tolist())))
    occupied_s = np.where(is_pulse_mode, np.nan, block.occupancy * block.cycle_s)
    is_held = _standing(block, lanes, occupied_s) & block.is_counted
    is_dense = occupied_s > QUEUE_OCCUPANCY * block.cycle_s
    flags = _faults(block, [lane.health for lane in lanes if lane.health], stations, is_held, is_dense)
    has_failed = has_flag(flags, Flag.FAILED)
    is_working = block.is_counted & ~has_failed
    flags[is_pulse_mode] |= FLAG_BITS[Flag.PULSE_MODE]
    flags[is_held & is_working] |= FLAG_BITS[Flag.STANDSTILL]
    flags[_suspected_dead(block, lanes, stations, is_working, is_held)] |= FLAG_BITS[Flag.SUSPECTED_DEAD]
    return Findings(flags, occupied_s, np.minimum(occupied_s / block.cycle_s, 1.0), has_failed, is_held)


def _pulse_mode(lane: LaneEstimator, intervals: list[Any]) -> Array:
    if (test := lane.on_times.pulse_mode) is None:
        return np.full(len(intervals), lane.on_times.is_declared_pulse_mode)
    return np.array([(each is not None and test.add_interval(each)) or test.is_pulse_mode for each in intervals])


def _standing(block: Block, lanes: Sequence[LaneEstimator], occupied_s: Array) -> Array:
    """A cycle of low occupancy only ends a run of full ones, so the judge is shown just the first of those."""
    is_high = occupied_s >= STANDING_OCCUPANCY * block.cycle_s
    is_shown = is_high | np.vstack([np.ones_like(is_high[0]), is_high[:-1]])
    shown = (
        np.nonzero(is_shown)[1].tolist(),
        block.count[is_shown].tolist(),
        np.nan_to_num(occupied_s[is_shown]).tolist(),
    )
    stands = np.zeros_like(is_shown)
    stands[is_shown] = [
        lanes[number].standstill.interval_stands(count, seconds, block.cycle_s)
        for number, count, seconds in zip(*shown, strict=True)
    ]
    return stands


def _faults(block: Block, loops: list[LoopHealth], stations: Stations, is_held: Array, is_dense: Array) -> Array:
    """Return the flags of the tests that are tripped. A queue in one lane changes how those beside are tested next."""
    is_queue = (is_held | is_dense) & block.is_counted
    queues: dict[int, list[range]] = {}
    for index, station in np.argwhere(stations.number(is_queue)).tolist():
        queues.setdefault(index, []).append(stations.lanes[station])
    found: list[frozenset[Flag]] = []
    for index, intervals in enumerate(block.intervals.tolist()):
        faults = [loop.add_interval(each) if each else loop.faults for loop, each in zip(loops, intervals)]  # noqa: B905
        if index in queues:
            is_counted, held, dense = (
                block.is_counted[index].tolist(),
                is_held[index].tolist(),
                is_dense[index].tolist(),
            )
            for numbers in queues[index]:
                working = [number for number in numbers if is_counted[number] and faults[number] <= HARMLESS]
                _excuse_queue(loops, faults, working, held, dense)
        found += faults
    bits = {faults: bits_of(with_verdict(faults)) for faults in set(found)}
    return np.fromiter(map(bits.__getitem__, found), np.int64, len(found)).reshape(is_queue.shape)


def _excuse_queue(
    loops: list[LoopHealth], faults: list[frozenset[Flag]], working: list[int], held: list[bool], dense: list[bool]
) -> None:
    all_held, all_dense = sum(map(held.__getitem__, working)), sum(map(dense.__getitem__, working))
    for number in working if all_held or all_dense else ():
        loop = loops[number]
        if all_held > held[number] or all_dense > dense[number]:
            loop.expect_queue()
        elif held[number]:
            loop.excuse_spikes()
        if faults[number] and loop.excuses_spikes:
            faults[number] -= {Flag.OCCUPANCY_SPIKE}


def _suspected_dead(
    block: Block, lanes: Sequence[LaneEstimator], stations: Stations, is_working: Array, is_held: Array
) -> Array:
    beside = (stations.total(block.count, is_working)[:, stations.of_lane] - block.count).astype(object)
    beside[stations.number(is_working)[:, stations.of_lane] < 2] = None
    watched_s = np.where(is_held, 0.0, block.cycle_s)
    is_suspect = np.zeros_like(is_working)
    for number, lane in enumerate(lanes):
        cycles = is_working[:, number], number
        taken = block.count[cycles].astype(float).tolist(), watched_s[cycles].tolist(), beside[cycles].tolist()
        is_suspect[cycles] = list(map(lane.standstill.silence.update, *taken))
    return is_suspect & ~is_held
