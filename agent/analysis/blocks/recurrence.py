"""Runs a filter that forgets its past over many rows at once, though each row needs the state after the one before."""

from collections.abc import Callable, Sequence

import numpy as np

from agent.analysis.blocks.grid import Array

STRETCH_ROWS = 48
TOLERANCE = 1e-10
"""A start counts as right once it changes by less than this share. Rows are written to five or six digits."""


def run_filter(step: Callable[..., Sequence[Array]], states: Array, lanes: Array, *inputs: Array) -> Array:
    """Return what `step(*state, *input)` gives at each row. That begins with the new state.

    The rows are the last axis of each input, and lie lane after lane. `lanes` gives each row's lane, and the columns of
    `states` are the lanes' states before their first rows.

    The rows are cut into stretches, which numpy runs side by side. Each starts from a guess, and is then run again from
    where the stretch before it ended, until no start changes. A filter forgets a wrong start, so a few passes do. Even
    if it forgot nothing, each pass would settle one more stretch.
    """
    stretches = -(-len(lanes) // STRETCH_ROWS)
    rows = np.arange(stretches * STRETCH_ROWS).reshape(stretches, STRETCH_ROWS).T.clip(max=len(lanes) - 1)
    is_first = np.diff(lanes, prepend=-1).astype(bool)[rows]
    restarts = [
        (here, states[:, lanes[at]]) if has_any else None
        for at, here, has_any in zip(rows, is_first, is_first.any(axis=1), strict=True)
    ]
    steps = list(zip(restarts, *(np.moveaxis(each.take(rows, axis=-1), -2, 0).copy() for each in inputs), strict=True))
    starts = states[:, lanes[rows[0]]]
    for _ in range(stretches):
        state = starts
        results = []
        for restart, *given in steps:
            results.append(step(*(np.where(restart[0], restart[1], state) if restart else state), *given))
            state = results[-1][: len(states)]
        guesses, starts = starts, np.column_stack([starts[:, 0], np.array(state)[:, :-1]])
        if np.allclose(starts, guesses, rtol=TOLERANCE, atol=TOLERANCE):
            break
    return np.array(results).transpose(1, 2, 0).reshape(len(results[0]), -1)[:, : len(lanes)]


class Latest:
    """For each cycle and lane of a block, this finds the latest cycle that measured something, in it or before it."""

    def __init__(self, is_measured: Array, earlier_age: Array) -> None:
        """`earlier_age` is the last row of `age` in the block before."""
        cycles = np.arange(len(is_measured))[:, None]
        latest = np.maximum.accumulate(np.where(is_measured, cycles, -1 - earlier_age))
        self.age = cycles - latest
        """How many cycles ago that was."""
        self.lanes, measured_cycles = np.nonzero(is_measured.T)
        self.rows = measured_cycles, self.lanes
        """These pick the cycles that measured, lane after lane, from a block's array."""
        self.steps = np.vstack([earlier_age, self.age[:-1]])[self.rows] + 1
        """For each of those, how many cycles it comes after the one before."""
        places = np.zeros(is_measured.shape, int)
        places[self.rows] = np.arange(len(self.lanes))
        own = np.take_along_axis(places, latest.clip(min=0), axis=0)
        self._places = np.where(latest < 0, len(self.lanes) + np.arange(len(earlier_age)), own)

    def carried(self, measured: Array, earlier: Array) -> Array:
        """Spread figures of the measured rows over the block. `earlier` has each lane's last from before it."""
        return np.concatenate([measured, earlier], axis=-1)[..., self._places]
