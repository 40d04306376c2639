"""Works out how each site is doing. The fleet's page, its exports, the metrics and the alerts all show this."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Row, select

from agent.summary.message import Heartbeat
from central.fleet.causes import (
    CLOCK_AHEAD_S,
    Cause,
    certificate_causes,
    contact_causes,
    missing_causes,
    reported_causes,
    settings_origin,
)
from central.fleet.logins import ended_credentials, old_certificate_causes, silence_reason
from central.fleet.missing_summaries import Missing, missing_by_site
from central.fleet.standstills import Standstill, standstills_of
from central.store.database import Database
from central.store.schema import credentials, published, sites
from central.store.summary_queries import Span

LANES_NAMED = 4
_HEARTBEAT = msgspec.json.Decoder(Heartbeat)


class SiteState(NamedTuple):
    """One site as it is now."""

    id: int
    name: str
    heard_s: int | None
    heard_s_ago: int | None
    is_current: bool
    """Whether the site is being heard, so that its heartbeat can be taken to be true now."""
    heartbeat: Heartbeat | None
    published: int | None
    causes: list[Cause]
    """What is wrong now, with the worst first."""
    last_reported: list[Cause]
    """What a site that is no longer heard said last. It may or may not still be so."""
    standstills: list[Standstill]
    """Where traffic is standing now. That is the road's trouble and not the cabinet's, so it has no weight."""
    has_recent_cycle: bool
    """Whether there is a cycle new enough to tell of a standstill."""
    muted_until_s: int | None
    mute_reason: str

    @property
    def current_heartbeat(self) -> Heartbeat | None:
        return self.heartbeat if self.is_current else None

    @property
    def weight(self) -> int:
        return self.causes[0].weight if self.causes else 0

    @property
    def troubles(self) -> list[str]:
        """The causes in words, with the faulty detectors together."""
        return self._texts(self.causes)

    @property
    def last_troubles(self) -> list[str]:
        return self._texts(self.last_reported)

    @property
    def settings_origin(self) -> str | None:
        return settings_origin(self.heartbeat) if self.heartbeat else None

    def _texts(self, causes: list[Cause]) -> list[str]:
        if not causes:
            return []
        named = [cause.text for cause in causes if cause.kind == "detector"][:LANES_NAMED]
        more = self.heartbeat.faulty_lanes - len(named) if self.heartbeat else 0
        lanes = f"detector faults: {', '.join(named)}" + f", and {more} more" * (more > 0)
        return list(dict.fromkeys(lanes if cause.kind == "detector" else cause.text for cause in causes))


def fleet_of(
    database: Database, now_s: int, silent_s: int, name: str | None = None, *, with_standstills: bool = True
) -> list[SiteState]:
    """Return every site, or the one named, with the worst first. Finding standstills is most of the work."""
    query = select(sites, published.c.revision, published.c.site.label("published_site"))
    refused = select(credentials.c.state).filter_by(site=sites.c.id, refused_s=sites.c.refusal_s).limit(1)
    query = query.add_columns(refused.scalar_subquery().label("refused_credential"))
    query = query.outerjoin(published, published.c.site == sites.c.id)
    with database.reading() as connection:
        rows = connection.execute(query if name is None else query.where(sites.c.name == name)).all()
        missing, ended = missing_by_site(connection, now_s), ended_credentials(connection, now_s)
    recent = Span(now_s - silent_s, now_s + CLOCK_AHEAD_S)
    standing = standstills_of(database, recent, name) if with_standstills else {}
    states = (
        _state(row, now_s, silent_s, standing.get(row.name), missing.get(row.name), ended.get(row.id, ()))
        for row in rows
    )
    return sorted(states, key=lambda site: (-site.weight, not site.standstills, site.name))


def _state(
    row: Row[Any],
    now_s: int,
    silent_s: int,
    standstills: list[Standstill] | None,
    missing: Missing | None,
    ended: Sequence[Row[Any]],
) -> SiteState:
    beat = _HEARTBEAT.decode(row.heartbeat) if row.heartbeat else None
    is_current = row.heard_s is not None and now_s - row.heard_s <= silent_s
    if beat and row.refusal_s == row.heard_s:  # A message that could not be read brings no heartbeat.
        is_current &= now_s - beat.time_s <= silent_s
    reported = list(reported_causes(row, beat, now_s)) if beat else []
    why = "" if is_current else silence_reason(row, beat, ended, now_s)
    causes = [*contact_causes(row, now_s, silent_s, why), *(reported if is_current else ())]
    causes += old_certificate_causes(beat, ended) if beat and is_current else ()
    causes += certificate_causes(beat.certificate_expires_s, now_s) if beat else ()
    causes += missing_causes(missing) if missing else ()
    is_muted = row.muted_until_s is not None and row.muted_until_s > now_s
    return SiteState(
        id=row.id,
        name=row.name,
        heard_s=row.heard_s,
        heard_s_ago=None if row.heard_s is None else max(now_s - row.heard_s, 0),
        is_current=is_current,
        heartbeat=beat,
        published=row.revision,
        causes=sorted(causes, key=lambda cause: -cause.weight),
        last_reported=[] if is_current else sorted(reported, key=lambda cause: -cause.weight),
        standstills=standstills or [],
        has_recent_cycle=standstills is not None,
        muted_until_s=row.muted_until_s if is_muted else None,
        mute_reason=(row.mute_reason or "") if is_muted else "",
    )
