"""The complementary error function of an array. numpy has none, and scipy takes longer to import than a replay."""

import math

import numpy as np

from agent.analysis.blocks.grid import Array

LEAST, MOST = -6, 9
"""Beyond these, the function is within 1e-16 of 2, and within 1e-36 of 0."""
STEPS = 512
"""The table has this many values for each unit."""

_POINTS = np.arange(LEAST * STEPS, MOST * STEPS + 1) / STEPS
_VALUES = np.fromiter(map(math.erfc, _POINTS.tolist()), float)
_SLOPES = -2 / math.sqrt(math.pi) * np.exp(-_POINTS * _POINTS)
_TAYLOR = (
    _SLOPES * (3 - 2 * _POINTS**2) * _POINTS / 6,
    _SLOPES * (2 * _POINTS**2 - 1) / 3,
    -_SLOPES * _POINTS,
    _SLOPES,
    _VALUES,
)
"""These are the coefficients of the series about each point, from the fourth power down."""


def erfc(x: Array) -> Array:
    """Sum the series about the nearest point of a table. The error is a bit or two, or 1e-10 of a far tail."""
    x = x.clip(LEAST, MOST)
    nearest = np.rint((x - LEAST) * STEPS).astype(np.intp)
    offset, total = x - _POINTS[nearest], _TAYLOR[0][nearest]
    for coefficients in _TAYLOR[1:]:
        total *= offset
        total += coefficients[nearest]
    return total
