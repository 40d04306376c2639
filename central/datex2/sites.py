"""Finds the fleet's measurement sites. Each is one station of a cabinet, as its latest summary has it."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import NamedTuple
from urllib.parse import quote

import msgspec
from sqlalchemy import select

from agent.summary.flat import FlatSummary
from agent.summary.model import WHOLE_STATION
from agent.summary.packing import unpack
from central.datex2.values import COLUMNS, NO_DATA, LaneValues, values_of
from central.store.database import Database
from central.store.latest_summaries import latest_summaries
from central.store.locations import Point, locations_by_site
from central.store.schema import meta
from central.store.summary_queries import Span

VALUES_PER_LANE = 4
CLOCK_SLACK_S = 300
"""A cycle that starts further ahead of the centre's clock is not taken for the latest."""
VERSION_KEY = "datex2_table"
_BY_NAME = attrgetter("name")


class SiteLane(NamedTuple):
    name: str
    number: int | None
    """It is None for the whole carriageway."""
    first_index: int


class MeasurementSite(NamedTuple):
    id: str
    site: str
    station: str
    seconds: int
    lanes: tuple[SiteLane, ...]
    location: Point | None


class Cabinet(NamedTuple):
    """One cabinet's measurement sites, and the summary that they come from."""

    sites: list[MeasurementSite]
    summary: FlatSummary
    is_silent: bool

    def measurements(self) -> Iterator[tuple[MeasurementSite, dict[str, LaneValues]]]:
        """Yield each site with its lanes' values. A silent cabinet's last figures are not passed off as current."""
        summary, rows = self.summary, dict[str, list[dict[str, str]]]()
        names = [(station, lane) for station, *lanes in summary.layout for lane in lanes]
        for (station, lane), cells in zip(
            names, unpack(summary.columns, len(names), summary.seconds, COLUMNS), strict=True
        ):
            rows.setdefault(station, []).append(dict(zip(COLUMNS, cells, strict=True), lane=lane))
        for site in self.sites:
            values = values_of(rows[site.station])
            yield site, dict.fromkeys(values, LaneValues(NO_DATA)) if self.is_silent else values


def cabinets_of(database: Database, now_s: int, silent_s: int) -> list[Cabinet]:
    """Return every cabinet that has sent a summary, in order of their ids."""
    with database.reading() as connection:
        locations = locations_by_site(connection)
    cabinets = []
    for site, name, heard_s, summary in sorted(
        latest_summaries(database, Span(to_s=now_s + CLOCK_SLACK_S)), key=_BY_NAME
    ):
        sites = [
            MeasurementSite(
                f"{quote(name, safe='')}/{quote(station, safe='')}",
                name,
                station,
                summary.seconds,
                _numbered(tuple(lanes)),
                locations[site].of_station(station) if site in locations else None,
            )
            for station, lanes in {station: lanes for station, *lanes in summary.layout}.items()
        ]
        cabinets.append(Cabinet(sites, summary, now_s - (heard_s or 0) > silent_s))
    return [cabinet for cabinet in cabinets if cabinet.sites]


def table_version(database: Database, cabinets: Sequence[Cabinet], now_s: int) -> int:
    """Return the version of the site table, which rises whenever the table changes.

    It is the time of that change, so that it also rises when the centre starts on a new database.
    """
    digest = hashlib.sha256(msgspec.json.encode([cabinet.sites for cabinet in cabinets])).hexdigest()
    query = select(meta.c.value).where(meta.c.name == VERSION_KEY)
    with database.reading() as connection:
        version, _, known = (connection.scalar(query) or "0").partition(" ")
    if known == digest:
        return int(version)
    with database.writing() as connection:
        connection.execute(database.insert_new(meta), {"name": VERSION_KEY, "value": "0"})
        version, _, known = connection.execute(query.with_for_update()).scalar_one().partition(" ")
        if known != digest:
            version = max(int(version) + 1, now_s)
            connection.execute(meta.update().where(meta.c.name == VERSION_KEY).values(value=f"{version} {digest}"))
    return int(version)


@lru_cache(256)
def _numbered(names: tuple[str, ...]) -> tuple[SiteLane, ...]:
    """Lanes that are all named by numbers keep them. Others are numbered in the order of the settings."""
    lanes = [name for name in dict.fromkeys(names) if name != WHOLE_STATION]
    numbers = [int(name) if name.isascii() and name.isdigit() and len(name) < 4 else 0 for name in lanes]
    if 0 in numbers or len(set(numbers)) < len(lanes):
        numbers = list(range(1, len(lanes) + 1))
    whole = [SiteLane(WHOLE_STATION, None, 1)] if WHOLE_STATION in names else []
    return (*whole, *(SiteLane(name, n, n * VALUES_PER_LANE + 1) for name, n in zip(lanes, numbers, strict=True)))
