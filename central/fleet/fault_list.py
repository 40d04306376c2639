"""Sums up the detectors' histories as a list for a crew: which loop, since when, and how often."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Row, and_, case, func, or_, select

from central.fleet.causes import DAY_S
from central.fleet.tables import time_text
from central.store.database import Database
from central.store.schema import fault_episodes as episodes
from central.store.schema import sites

USUAL_DAYS, MOST_DAYS = 30, 3650
FAULT_COLUMNS = ("site", "station", "lane", "loop", "state", "flags", "since", "until", "times", "faulty_hours")
_STATES = ("faulty", "unknown", "cleared")


class Detector(NamedTuple):
    """One lane's detector that has had a fault. `loop`, `flags`, `since_s` and `until_s` are of its latest one."""

    site: str
    station: str
    lane: str
    loop: str
    state: str
    """It is `faulty`, `cleared`, or `unknown` if it was faulty when its site fell silent."""
    flags: str
    since_s: int
    until_s: int | None
    times: int
    faulty_s: int

    def record(self) -> dict[str, object]:
        times = time_text(self.since_s), time_text(self.until_s)
        values = *self[:3], self.loop or None, self.state, self.flags, *times, self.times
        return dict(zip(FAULT_COLUMNS, (*values, round(self.faulty_s / 3600, 2)), strict=True))


def fault_list(database: Database, now_s: int, silent_s: int, days: int, site: int | None = None) -> list[Detector]:
    """List the detectors with a fault in the last `days`. Those faulty now come first, and each site's together."""
    from_s, lane = now_s - days * DAY_S, (episodes.c.site, episodes.c.station, episodes.c.lane)
    greatest = func.max if database.is_sqlite else func.greatest
    lasted_s = func.coalesce(episodes.c.ended_s, sites.c.heard_s, 0) - greatest(episodes.c.began_s, from_s)
    open_from_s = func.max(case((episodes.c.ended_s.is_(None), episodes.c.began_s)))
    latest_s = func.coalesce(open_from_s, func.max(episodes.c.began_s)).label("began_s")
    sums = select(*lane, latest_s, func.count().label("times"), func.sum(greatest(lasted_s, 0)).label("faulty_s"))
    totals = sums.join(sites, sites.c.id == episodes.c.site).where(*_within(from_s, site)).group_by(*lane).subquery()
    latest = episodes.c.loop, episodes.c.flags, episodes.c.began_s, episodes.c.ended_s
    query = select(sites.c.name, *lane[1:], *latest, totals.c.times, totals.c.faulty_s, sites.c.heard_s)
    query = query.join_from(totals, episodes, and_(*(key == totals.c[key.name] for key in episodes.primary_key)))
    with database.reading() as connection:
        rows = connection.execute(query.join(sites, sites.c.id == totals.c.site)).all()
    found = (_detector(row, now_s - silent_s) for row in rows)
    return sorted(found, key=lambda each: (_STATES.index(each.state), *each[:3]))


def episodes_of(database: Database, site: int, from_s: int) -> list[Row[Any]]:
    """Return each fault that a site has had since this time, with the latest first."""
    query = select(episodes).where(*_within(from_s, site)).order_by(episodes.c.began_s.desc(), *episodes.primary_key)
    with database.reading() as connection:
        return list(connection.execute(query))


def _within(from_s: int, site: int | None) -> list[ColumnElement[bool]]:
    is_recent = or_(episodes.c.ended_s.is_(None), episodes.c.ended_s > from_s)
    return [is_recent] if site is None else [is_recent, episodes.c.site == site]


def _detector(row: Sequence[Any], heard_from_s: int) -> Detector:
    site, station, lane, loop, flags, began_s, ended_s, times, faulty_s, heard_s = row
    state = "cleared" if ended_s is not None else "faulty" if (heard_s or 0) >= heard_from_s else "unknown"
    return Detector(site, station, lane, loop, state, flags, began_s, ended_s, times, int(faulty_s))
