"""Looks up the certificates that cabinets say they give to a broker, which a heartbeat names by an id."""

from collections.abc import Mapping
from typing import Any

from sqlalchemy import Row, select

from agent.summary.renewal import certificate_id
from central.store.credentials import NOTE_REFUSAL_EVERY_S, State, is_accepted, is_due
from central.store.database import Database
from central.store.schema import credentials, sites

_C = credentials.c


def note_in_use(database: Database, ids: Mapping[str, str], now_s: int) -> dict[str, Row[Any]]:
    """Return the row of each site's certificate that is known. Mark a replaced one, so that it can be reinstated."""
    labels = is_accepted(now_s).label("is_accepted"), is_due(now_s, None).label("is_due")
    query = select(credentials, sites.c.name, *labels).join(sites, sites.c.id == _C.site)
    with database.reading() as connection:
        rows = connection.execute(query.where(sites.c.name.in_(ids), _C.kind == "certificate"))
        known = {row.name: row for row in rows if certificate_id(row.sha256) == ids[row.name]}
    replaced = [row for row in known.values() if row.state == State.REPLACED and not row.is_accepted]
    if news := [row.sha256 for row in replaced if abs(now_s - (row.refused_s or 0)) >= NOTE_REFUSAL_EVERY_S]:
        with database.writing() as connection:
            update = credentials.update().where(_C.sha256.in_(news), _C.state == State.REPLACED)
            connection.execute(update.values(refused_s=now_s))
    return known
