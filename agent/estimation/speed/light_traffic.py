"""Steadies an uncalibrated loop's speed in light traffic, where its few vehicles vary more in length than in speed."""

from math import exp, log

from agent.estimation.speed.effective_length import FLOWING_BEFORE, LIGHT_BEFORE

LEVEL_VEHICLES = 100
"""The level follows about this many of the latest vehicles."""
LEVEL_NOISE, LEVEL_WIDTH = 0.7, 0.15
"""This share of a level within about this width is put down to the mix of vehicles, which changes through the day."""
OWN_SHARE = 0.15
"""This share of a cycle's difference from the level is real, partly because long vehicles are also slower."""
WIDTH, FEW_VEHICLES = 0.2, 10
"""A cycle that is well beyond this width from the level is believed. With few vehicles, the width is greater."""


class LightTraffic:
    """Follows the recent speed of flowing traffic, so that snow or roadworks show though single cycles are steadied."""

    __slots__ = ("level",)

    def __init__(self) -> None:
        self.level = 0.0
        """This is the logarithm of the recent speed over the usual one."""

    def add(self, count: int, share_of_usual: float) -> None:
        self.level += (log(share_of_usual) - self.level) * count / (count + LEVEL_VEHICLES)

    def steadied(
        self, kmh: float, robust_kmh: float, classical_kmh: float, usual_kmh: float, count: int, occupancy: float
    ) -> float:
        """Move `kmh` towards the level. It moves less as the occupancy rises, and if the stream has slowed."""
        if occupancy >= FLOWING_BEFORE:
            return kmh
        level = self.level
        level_kmh = usual_kmh * exp(level - level * LEVEL_NOISE * exp(-0.5 * (level / LEVEL_WIDTH) ** 2))
        apart = log(robust_kmh / level_kmh) / WIDTH
        trust = exp(-0.5 * apart * apart * count / (count + FEW_VEHICLES))
        if occupancy > LIGHT_BEFORE:
            trust *= (FLOWING_BEFORE - occupancy) / (FLOWING_BEFORE - LIGHT_BEFORE)
        return kmh * exp(trust * (log(level_kmh / kmh) + OWN_SHARE * log(classical_kmh / level_kmh)))
