"""A corridor's sections and its travel time, cycle by cycle."""

import heapq
from collections.abc import Iterator
from itertools import groupby, pairwise
from statistics import mode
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
STANDSTILL, STANDING_PCT = "standstill", 20.0
_NEEDED = ("count", "occupancy_pct", "speed_kmh", "flags")
_UNFIT = frozenset({"gap", "partial", "failed"})
_NOT_PASSED_ON = frozenset({"warm_up", "one_ended", "gap", "partial"})
"""A section's own flags say what these mean for it."""


class Section(NamedTuple):
    figures: SectionFigures | None
    flags: list[str]

    @property
    def is_doubtful(self) -> bool:
        return bool({"one_ended", "warm_up"} & set(self.flags))


class Cycle(NamedTuple):
    start_s: int
    seconds: int
    sections: list[Section]
    heard: frozenset[int]
    """The stations that have a summary of it."""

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
    flags: list[str]


def cycles_of(database: Database, corridor: Corridor, span: Span) -> Iterator[Cycle]:
    """In cycles of the length that most stations have. A station with another is a gap."""
    links: list[Link] = []
    lengths: dict[int, int] = {}
    seconds = next_s = 0
    for start_s, grouped in groupby(_seen(database, corridor, span), key=lambda seen: seen.start_s):
        found = list(grouped)
        lengths |= {seen.stop: seen.seconds for seen in found}
        usual_s = mode(lengths[stop] for stop in sorted(lengths))
        if start_s < next_s or all(seen.seconds != usual_s for seen in found):
            continue
        if usual_s != seconds or start_s > next_s + RUN_IN_S:
            seconds, next_s = usual_s, start_s
            links = [Link(length_m, seconds) for length_m in corridor.lengths_m]
        for _ in range(next_s, start_s, seconds):
            for link in links:
                link.close(None, None)
        next_s, stops = start_s + seconds, dict[int, _Seen | None]()
        for seen in found:
            if seen.seconds == seconds:  # Of two with one start, there is no telling which is this cycle's.
                stops[seen.stop] = None if seen.stop in stops else seen
        ends = pairwise(stops.get(index) for index in range(len(corridor.station)))
        sections = [_close(link, *pair) for link, pair in zip(links, ends, strict=True)]
        if span.from_s <= start_s < span.to_s:
            yield Cycle(start_s, seconds, sections, frozenset(stops))


def _close(link: Link, up: _Seen | None, down: _Seen | None) -> Section:
    figures, flags = link.close(up.station if up else None, down.station if down else None)
    doubts = dict.fromkeys(flag for seen in (up, down) if seen for flag in seen.flags)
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
    lanes = [(max(round(float(count or 0)), 0), max(float(kmh or 0), 0.0)) for count, _, kmh, _ in rows]
    flags = dict.fromkeys(flag for *_, words in rows for flag in words.split())
    if not any(count for count, _ in lanes) and any(float(pct or 0) >= STANDING_PCT for _, pct, _, _ in rows):
        flags[STANDSTILL] = None  # Or it would pass for an empty road.
    end = next((end for end in summary.ends if end.station == name), None)
    is_whole = all(row[0] for row in rows) and all(kmh or not count for count, kmh in lanes)
    is_whole &= end.earliness is not None if end else not flags.keys() & _UNFIT
    station = Station(lanes, is_whole and not flags.keys() & {STANDSTILL, "implausible"}, end, "warm_up" in flags)
    seconds = summary.seconds
    start_s = (summary.start_s + seconds // 2) // seconds * seconds  # A corrected one is off the grid.
    return _Seen(start_s, seconds, index, station, [flag for flag in flags if flag not in _NOT_PASSED_ON])
