"""Works out how fast a lane's light traffic moves, from a speed limit and from what the station's loops see.

A loop gives only the time that a car takes to pass, which is a length over a speed. The limit is a guess at the speed,
and the usual car is a guess at the length. Where they disagree, either may be wrong, for the whole station or for one
lane. Lanes that all seem slow are probably slow, but one that seems slow beside a fast one probably has a sensitive
loop. This module weighs those explanations by Bayes's rule.

Every quantity here is the logarithm of a ratio: of a speed to the limit, or of a length to the usual car's.
docs/reference/methods.md says where the constants come from.
"""

from collections.abc import Sequence
from math import ceil, exp, sqrt
from typing import NamedTuple


class Evidence(NamedTuple):
    """What one lane has seen of light traffic."""

    apparent: float
    """This is the speed that the lane would have if its cars had the usual length."""
    lorries: float
    """This is the mean on-time over a car's, which grows with the share of long vehicles."""
    vehicles: int


class Cause(NamedTuple):
    """One explanation of an apparent speed: its prior probability, and normal beliefs about the speed and length."""

    probability: float
    speed: float
    speed_deviation: float
    length: float
    length_deviation: float


UNDER_A_LIMIT = (
    Cause(0.78, 0.0, 0.06, 0.0, 0.05),  # Traffic keeps near the limit.
    Cause(0.19, -0.1, 0.2, 0.0, 0.05),  # A bend, a hill or a junction makes the limit a poor guide.
    Cause(0.03, 0.0, 0.06, 0.3, 0.5),  # The detectors are not loops of the length that the settings give.
)
ON_A_KIND_OF_ROAD = (
    Cause(0.78, 0.0, 0.12, 0.0, 0.05),
    Cause(0.19, -0.1, 0.25, 0.0, 0.05),
    Cause(0.03, 0, 0.12, 0.3, 0.5),
)
_IN_ONE_LANE = (
    Cause(0.75, 0.0, 0.05, 0.0, 0.04),  # The lane is like the rest of its station.
    Cause(0.19, 0.0, 0.05, 0.15, 0.15),  # Its card is too sensitive, or it is full of lorries.
    Cause(0.05, -0.15, 0.2, 0.0, 0.04),  # It leads to an exit.
    Cause(0.01, 0.0, 0.05, 0.0, 1.0),  # Its loop is faulty, and says nothing of the others.
)
LORRY_SLOPE = 2.0
"""Lorries keep to the slow lanes, so a lane is slower than its station by this times its excess of `lorries`."""
FASTEST_LANE = (0.0, 0.045, 0.07, 0.09)
"""By the number of lanes, that difference is at most half the range of PeMS's table of free-flow speeds."""
VEHICLE_VARIANCE = 0.02
"""This is the variance of the apparent speed after a single vehicle."""
FURTHEST, MARGIN, STEP = 1.5, 0.4, 0.05
"""The station's apparent speed is tried at this step, to this margin beyond its lanes' apparent speeds."""


def light_speed(own: Evidence, beside: Sequence[Evidence], station: Sequence[Cause]) -> tuple[float, float]:
    """Return the mean and the standard deviation of a lane's speed in light traffic."""
    lanes = (own, *beside)
    usual_lorries = sum(lane.lorries for lane in lanes) / len(lanes)
    most = FASTEST_LANE[min(len(lanes), len(FASTEST_LANE)) - 1]
    offsets = [_within(LORRY_SLOPE * (usual_lorries - lane.lorries), most) for lane in lanes]
    apparent = [_within(lane.apparent, FURTHEST) - offset for lane, offset in zip(lanes, offsets, strict=True)]
    lowest, highest = min(0.0, *apparent) - MARGIN, max(0.0, *apparent) + MARGIN
    total = first_moment = second_moment = 0.0
    for index in range(ceil((highest - lowest) / STEP) + 1):
        shared = lowest + index * STEP
        weight, mean, variance = _explain(shared, station, 0.0)
        parts = [
            _explain(each - shared, _IN_ONE_LANE, VEHICLE_VARIANCE / lane.vehicles)
            for each, lane in zip(apparent, lanes, strict=True)
        ]
        for density, _, _ in parts:
            weight *= density
        mean += parts[0][1]
        total += weight
        first_moment += weight * mean
        second_moment += weight * (mean * mean + variance + parts[0][2])
    mean = first_moment / total
    return mean + offsets[0], sqrt(second_moment / total - mean * mean)


def _explain(apparent: float, causes: Sequence[Cause], noise: float) -> tuple[float, float, float]:
    """Return how likely an apparent speed is, and the mean and the variance of the part of it that is real."""
    total = first_moment = second_moment = 0.0
    for probability, speed, speed_deviation, length, length_deviation in causes:
        speed_variance = speed_deviation * speed_deviation
        variance = speed_variance + length_deviation * length_deviation + noise
        surprise, gain = apparent - speed + length, speed_variance / variance
        weight = probability * exp(-0.5 * surprise * surprise / variance) / sqrt(variance)
        mean = speed + gain * surprise
        total += weight
        first_moment += weight * mean
        second_moment += weight * (mean * mean + speed_variance * (1.0 - gain))
    mean = first_moment / total
    return total, mean, second_moment / total - mean * mean


def _within(value: float, most: float) -> float:
    return min(max(value, -most), most)
