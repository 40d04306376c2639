"""A corridor's sections and its travel time, cycle by cycle."""

import heapq
from collections.abc import Iterator
from itertools import groupby, pairwise
from typing import NamedTuple

from agent.estimation.link import Link, Station
from agent.summary.flat import FlatSummary
from agent.summary.model import WHOLE_STATION, SectionFigures
from agent.summary.packing import unpack
from central.figures.corridor_file import Corridor
from central.store.database import Database
from central.store.reading import Span, summaries_of
from central.store.sites import id_of

RUN_IN_S = 3600
"""The filters begin this long before the span, and begin afresh after a break as long."""
CLOCK_FLAGS = ("clock_step", "clock_unsynced")
_NEEDED = ("count", "speed_kmh", "flags")
_UNFIT = frozenset({"gap", "partial", "failed"})


class Section(NamedTuple):
    figures: SectionFigures | None
    flags: list[str]


class Cycle(NamedTuple):
    start_s: int
    seconds: int
    sections: list[Section]

    @property
    def travel_time_s(self) -> float | None:
        """If each section's speed stayed as it is in this cycle."""
        times_s = [each.figures.travel_time_s if each.figures else None for each in self.sections]
        return None if None in times_s else sum(filter(None, times_s))

    @property
    def flags(self) -> list[str]:
        return list(dict.fromkeys(flag for section in self.sections for flag in section.flags))


class _Seen(NamedTuple):
    start_s: int
    seconds: int
    stop: int
    station: Station
    clock_flags: list[str]


def cycles_of(database: Database, corridor: Corridor, span: Span) -> Iterator[Cycle]:
    """Where cycles differ in length, the one in use goes on, and stations with another are gaps."""
    links: list[Link] = []
    seconds = next_s = last_seen_s = 0
    for start_s, grouped in groupby(_seen(database, corridor, span), key=lambda seen: seen.start_s):
        found = list(grouped)
        lengths = {seen.seconds for seen in found}
        if not links or start_s > last_seen_s + (RUN_IN_S if seconds in lengths else 2 * max(seconds, *lengths)):
            seconds, next_s = min(lengths), start_s
            links = [Link(length_m, seconds) for length_m in corridor.lengths_m]
        if seconds not in lengths:
            continue
        for _ in range(next_s, start_s, seconds):
            for link in links:
                link.close(None, None)
        next_s, last_seen_s, stops = start_s + seconds, start_s, dict[int, _Seen | None]()
        for seen in found:
            if seen.seconds == seconds:  # Of two with one start, there is no telling which is this cycle's.
                stops[seen.stop] = None if seen.stop in stops else seen
        ends = pairwise(stops.get(index) for index in range(len(corridor.station)))
        cycle = Cycle(start_s, seconds, [_close(link, *pair) for link, pair in zip(links, ends, strict=True)])
        if span.from_s <= start_s < span.to_s:
            yield cycle


def _close(link: Link, up: _Seen | None, down: _Seen | None) -> Section:
    figures, flags = link.close(up.station if up else None, down.station if down else None)
    doubts = dict.fromkeys(flag for seen in (up, down) if seen for flag in seen.clock_flags)
    return Section(figures, [*map(str, flags), *doubts])


def _seen(database: Database, corridor: Corridor, span: Span) -> Iterator[_Seen]:
    with database.reading() as connection:
        ids = [id_of(connection, stop.site) for stop in corridor.station]

    def at_stop(index: int, site: int) -> Iterator[_Seen]:
        for summary in summaries_of(database, site, Span(span.from_s - RUN_IN_S, span.to_s)):
            if seen := _station_in(summary, index, corridor.station[index].name):
                yield seen

    stops = (at_stop(index, site) for index, site in enumerate(ids) if site is not None)
    return heapq.merge(*stops, key=lambda seen: seen.start_s)


def _station_in(summary: FlatSummary, index: int, name: str) -> _Seen | None:
    names = [(station, lane) for station, *lanes in summary.layout for lane in lanes]
    if not (ours := [at for at, (station, lane) in enumerate(names) if station == name and lane != WHOLE_STATION]):
        return None
    rows = unpack(summary.columns, len(names), summary.seconds, _NEEDED, slice(ours[0], ours[-1] + 1))
    lanes = [(max(round(float(count or 0)), 0), max(float(kmh or 0), 0.0)) for count, kmh, _ in rows]
    flags = {flag for _, _, words in rows for flag in words.split()}
    end = next((end for end in summary.ends if end.station == name), None)
    is_whole = all(count for count, _, _ in rows) and all(kmh or not count for count, kmh in lanes)
    is_whole &= end.earliness is not None if end else not flags & _UNFIT
    start_s = round(summary.start_s / summary.seconds) * summary.seconds  # A corrected one is off the grid.
    station = Station(lanes, is_whole, end, "warm_up" in flags)
    return _Seen(start_s, summary.seconds, index, station, [flag for flag in CLOCK_FLAGS if flag in flags])
