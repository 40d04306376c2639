"""Where traffic is standing now, according to each site's latest summary."""

from typing import NamedTuple

from agent.summary.flat import FlatSummary
from agent.summary.model import WHOLE_STATION, Flag
from agent.summary.packing import unpack_figures
from central.figures.samples import COVERED_PCT, samples_of
from central.store.database import Database
from central.store.latest_summaries import latest_summaries
from central.store.summary_queries import Span

_NEEDED = ("count", "occupancy_pct", "speed_kmh", "flags")


class Standstill(NamedTuple):
    station: str
    lanes: tuple[str, ...]
    """Where traffic stands. It is empty if that is at the other end of the station's section."""

    @property
    def place(self) -> str:
        if not self.lanes:
            return f"ahead of {self.station}"
        return f"at {self.station}, lane{'s' * (len(self.lanes) > 1)} {', '.join(self.lanes)}"


def standstills_of(database: Database, span: Span, name: str | None = None) -> dict[str, list[Standstill]]:
    """Return the standstills in the last cycle that starts in the span, for every site or for the one named."""
    return {each.name: _standstills_in(each.summary) for each in latest_summaries(database, span, name)}


def _standstills_in(summary: FlatSummary) -> list[Standstill]:
    stations: dict[str, list[str]] = {}
    for row in samples_of(summary, _NEEDED) if _may_have_one(summary) else ():
        if Flag.STANDSTILL in row.flags:
            stations.setdefault(row.station, []).extend({row.lane} - {WHOLE_STATION})
    return [Standstill(station, tuple(lanes)) for station, lanes in stations.items()]


def _may_have_one(summary: FlatSummary) -> bool:
    """Rule most summaries out from three columns, since a fleet's page reads thousands of them."""
    rows = sum(len(names) - 1 for names in summary.layout)
    found = unpack_figures(summary.columns, rows, summary.seconds, ("count", "occupancy_pct", "flags"))
    return any(
        Flag.STANDSTILL in flags or (figures.get("count") == 0 and figures.get("occupancy_pct", 0.0) >= COVERED_PCT)
        for figures, _, flags in found
    )
