"""Lays a replay's intervals out in blocks. A block's arrays are indexed by cycle and then by lane."""

from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from operator import attrgetter, itemgetter
from typing import Any

import numpy as np

from agent.analysis.blocks.scope import unbroken_spans
from agent.analysis.files.context import ROWS_IN_BATCH
from agent.analysis.files.recording import Entry
from agent.analysis.plan import Plan
from agent.analysis.replay import entries

Array = Any
"""A numpy array. Its own types say little here, since arithmetic on them mostly gives Any."""

ROWS_IN_BLOCK, FEWEST_CYCLES = 8192, 32
"""These bound the memory, and keep numpy's cost for each call small beside its work."""


@dataclass(frozen=True)
class Block:
    start_s: int
    cycle_s: int
    follows_break: bool
    """The estimators start afresh here."""
    rows_read: int
    intervals: Array
    """Each item is an Interval, or None where the input has no row."""
    is_counted: Array
    count: Array
    """It is 0 where it is unknown. The other figures are then NaN."""
    occupancy: Array
    time_mean_kmh: Array

    @property
    def starts_s(self) -> range:
        return range(self.start_s, self.start_s + len(self.count) * self.cycle_s, self.cycle_s)

    def of_lanes(self, lanes: list[int]) -> "Block":
        return replace(self, **{name: each[:, lanes] for name, each in vars(self).items() if np.ndim(each)})


def blocks(plan: Plan) -> Iterator[Block]:
    """Yield every cycle that gets rows, in order. The lanes are in the order of the settings."""
    cycle_s, lanes = plan.settings.cycle.seconds, {key: number for number, key in enumerate(plan.measures)}
    block_s = cycle_s * max(ROWS_IN_BLOCK // len(lanes), FEWEST_CYCLES)
    coming, ahead = entries(plan), list[Entry]()
    for first_s, last_s in unbroken_spans(plan):
        for start_s in range(first_s, last_s, block_s):
            end_s = min(start_s + block_s, last_s)
            while (not ahead or ahead[-1][0] < end_s) and (more := list(islice(coming, ROWS_IN_BATCH))):
                ahead += more
            rows = bisect_left(ahead, end_s, key=itemgetter(0))
            arrays = _laid_out(ahead[:rows], range(start_s, end_s, cycle_s), lanes)
            del ahead[:rows]
            yield Block(start_s, cycle_s, start_s == first_s, rows, *arrays)


def _laid_out(rows: list[Entry], starts_s: range, lanes: dict[tuple[str, str], int]) -> tuple[Array, ...]:
    times_s = np.fromiter(map(itemgetter(0), rows), float, len(rows)).astype(np.int64)
    numbers = np.fromiter(map(lanes.__getitem__, map(itemgetter(1), rows)), int, len(rows))
    places, shape = ((times_s - starts_s.start) // starts_s.step, numbers), (len(starts_s), len(lanes))
    readings = list(map(itemgetter(2), rows))
    intervals = np.full(shape, None)
    intervals[places] = np.fromiter(readings, object, len(rows))

    def figure(name: str) -> Array:
        array, values = np.full(shape, np.nan), list(map(attrgetter(name), readings))
        if values != [None] * len(values):  # numpy is slow to convert None.
            array[places] = np.array(values, float)
        return array

    count = figure("count")
    is_counted, count = ~np.isnan(count), np.nan_to_num(count).astype(np.int64)
    # A tally keeps the sum of the speeds, and dividing that again may change the last bit.
    time_mean_kmh = count * figure("time_mean_kmh") / np.where(count, count, np.nan)
    return intervals, is_counted, count, abs(figure("occupancy")), time_mean_kmh  # A file may say -0.
