"""The units that a page can be shown in."""

from typing import NamedTuple

from agent.units import MPH_KMH


class Units(NamedTuple):
    speed: str
    distance: str
    kmh: float
    shades: tuple[int, ...]
    """The speeds at which a time-space diagram changes colour."""

    def convert(self, kmh: float | None) -> float | None:
        return None if kmh is None else kmh / self.kmh


UNITS = {
    "kmh": Units("km/h", "km", 1.0, (20, 40, 60, 80, 100)),
    "mph": Units("mph", "mile", MPH_KMH, (10, 25, 35, 50, 60)),
}
