"""Holds what the user has said about the input files, for what they leave open."""

from dataclasses import dataclass
from datetime import UTC, date, tzinfo

from agent.config.schema import Settings


@dataclass(frozen=True)
class ReadOptions:
    zone: tzinfo = UTC
    zone_is_given: bool = False
    """The user named the zone, so a layout's usual zone does not apply."""
    settings: Settings | None = None
    references: bool = False
    """Reference speeds are wanted."""
    encoding: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    """These are pairs of our name for a column and the file's."""
    station: str | None = None
    lane: str | None = None
    day: date | None = None
    date_order: str | None = None
    repeated_hour: str | None = None
    occupancy: str | None = None
    speed_unit: str | None = None
    each_row: str | None = None
    """This is "vehicle" if the user says that the rows are vehicles, however much they look like intervals."""
    pems_time: str | None = None
    total_lanes: frozenset[tuple[str, str]] = frozenset()
    """A first reading found that these lanes are their stations' totals."""
