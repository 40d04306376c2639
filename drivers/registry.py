"""The protocols, by the name that `driver` has in the settings."""

from drivers.canoga import driver as canoga
from drivers.contract import DriverKind

DRIVERS: dict[str, DriverKind] = {"canoga": canoga.KIND}
