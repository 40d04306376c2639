"""Holds the figures of a block's rows. An unknown figure is NaN, and flags and methods are sets of bits."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from agent.analysis.blocks.grid import Array
from agent.summary.model import Flag

FLAG_BITS = {flag: np.int64(1 << place) for place, flag in enumerate(Flag)}
METHOD_BITS = {name: np.int64(1 << place) for place, name in enumerate(("blend", "moments", "spread"))}


def bits_of(flags: Iterable[Flag]) -> int:
    return sum(int(FLAG_BITS[flag]) for flag in flags)


def has_flag(flags: Array, flag: Flag) -> Array:
    return flags & FLAG_BITS[flag] != 0


@dataclass
class Estimates:
    """Stands for an Estimate in each cycle and lane. A speed's first index picks its value, low end or high end."""

    speed: Array
    forecast: Array
    method: Array
    flags: Array
    density_vpkm: Array
    lengths: Array
    """Where a single loop was held, these are the mean effective length that it had learnt, and its two doubts."""

    @classmethod
    def unknown(cls, shape: tuple[int, ...]) -> "Estimates":
        speed, forecast, lengths = np.full((3, 3, *shape), np.nan)
        method, flags = np.zeros((2, *shape), np.int64)
        return cls(speed, forecast, method, flags, np.full(shape, np.nan), lengths)

    def put(self, lanes: list[int], part: "Estimates") -> None:
        for name, array in vars(self).items():
            array[..., lanes] = getattr(part, name)


@dataclass
class Rows:
    """Stands for a Row in each cycle, of each lane or of each station."""

    flags: Array
    count: Array
    occupancy_pct: Array
    flow_vph: Array
    time_mean_kmh: Array
    speed: Array
    method: Array
    forecast: Array
    density_vpkm: Array


class Stations:
    """Sums over the lanes of each station, which lie side by side in a block."""

    def __init__(self, sizes: Sequence[int]) -> None:
        self.sizes = np.array(sizes)
        self.ends = np.cumsum(sizes)
        self.of_lane = np.arange(len(sizes)).repeat(sizes)
        self.lanes = [range(end - size, end) for size, end in zip(sizes, self.ends.tolist(), strict=True)]

    def total(self, values: Array, where: Array) -> Array:
        """Add the lanes one after another, so that the rounding is that of a plain loop."""
        cycles, stations = len(where), len(self.sizes)
        groups = stations * np.arange(cycles)[:, None] + self.of_lane
        sums = np.bincount(groups.ravel(), np.where(where, values, 0.0).ravel(), cycles * stations)
        return sums.reshape(cycles, stations)

    def number(self, where: Array) -> Array:
        return np.add.reduceat(where, self.ends - self.sizes, axis=1, dtype=np.int64)

    def union(self, bits: Array) -> Array:
        return np.bitwise_or.reduceat(bits, self.ends - self.sizes, axis=1)
