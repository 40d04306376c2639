"""What the user has said about the input files, for what they leave open."""

from dataclasses import dataclass
from datetime import UTC, date, tzinfo

from agent.config.schema import Settings


@dataclass(frozen=True)
class ReadOptions:
    zone: tzinfo = UTC
    settings: Settings | None = None
    references: bool = False
    """Whether reference speeds are wanted."""
    encoding: str | None = None
    columns: tuple[tuple[str, str], ...] = ()
    """Pairs of our name for a column and the file's."""
    station: str | None = None
    lane: str | None = None
    day: date | None = None
    date_order: str | None = None
    repeated_hour: str | None = None
    occupancy: str | None = None
    pems_time: str | None = None
