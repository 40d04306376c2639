"""Says what the centre knows of a site's login when someone else, such as a broker, is the one who checks it."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from sqlalchemy import Connection, Row, select

from agent.summary.message import Heartbeat
from agent.summary.renewal import certificate_id
from central.fleet.causes import DAY_S, Cause, duration
from central.store.credentials import State, is_accepted
from central.store.schema import credentials

_C = credentials.c


def ended_credentials(connection: Connection, now_s: int) -> dict[int, list[Row[Any]]]:
    """Return, by site, the credentials that are no longer accepted and may still be in a cabinet."""
    usable_sites = select(_C.site).where(is_accepted(now_s))
    query = select(credentials, _C.site.in_(usable_sites).label("has_other"))
    query = query.where((_C.state != State.REPLACED) | _C.refused_s.is_not(None), ~is_accepted(now_s))
    found = defaultdict(list)
    for row in connection.execute(query.order_by(_C.issued_s.desc())):
        found[row.site].append(row)
    return found


def silence_reason(site: Row[Any], beat: Heartbeat | None, ended: Sequence[Row[Any]], now_s: int) -> str:
    """Return why a silent site's login may be refused, or nothing if the centre knows of no reason."""
    row = _named_in(beat, ended) or next((each for each in ended if not each.has_other), None)
    if row and row.state == State.REVOKED:
        return f"its {row.kind} was revoked {_ago(row.changed_s, now_s)}"
    if row and row.expires_s is not None and row.expires_s < now_s:
        return f"its certificate expired {_ago(row.expires_s, now_s)}"
    if beat and beat.certificate_expires_s and beat.certificate_expires_s < now_s:
        return f"one of its certificates expired {_ago(beat.certificate_expires_s, now_s)}"
    if site.revoked_s is not None and site.revoked_s > (site.heard_s or 0) - DAY_S:
        return f"it was revoked {_ago(site.revoked_s, now_s)}"
    return ""


def old_certificate_causes(beat: Heartbeat, ended: Sequence[Row[Any]]) -> Iterator[Cause]:
    """Yield a certificate that a broker goes on accepting, although the centre would not."""
    row = _named_in(beat, ended)
    if row and row.state == State.REVOKED:
        yield Cause("old_certificate", 7, "its certificate is revoked, but the broker still lets it in", may_pass=True)
    elif row and row.state == State.REPLACED:
        text = "it gives the broker a replaced certificate, which will not be renewed"
        yield Cause("old_certificate", 7, text, may_pass=True)


def _named_in(beat: Heartbeat | None, ended: Sequence[Row[Any]]) -> Row[Any] | None:
    return next((row for row in ended if beat and certificate_id(row.sha256) == beat.certificate_id), None)


def _ago(time_s: int, now_s: int) -> str:
    return f"{duration(max(now_s - time_s, 0))} ago"
