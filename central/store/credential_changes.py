"""The changes that an operator makes to the sites' tokens and certificates."""

import time
from collections.abc import Sequence
from typing import Any

from sqlalchemy import Connection, Row, select

from agent.errors import InputError, shown
from central.store.credentials import Credential, State, add, is_accepted, lock_site, make_current, new_token
from central.store.database import Database
from central.store.schema import credentials, sites
from central.store.sites import ensure_site, known_id

_C = credentials.c


def add_site(database: Database, name: str, *, replace: bool = False, overlap: bool = False) -> str:
    """Add a site if it is new, and return a token for it, of which only a hash is stored.

    With `replace`, its other tokens are revoked. With `overlap`, they work until the new one is first used.
    """
    token, new = new_token(now_s := int(time.time()))
    with database.writing() as connection:
        lock_site(connection, site := ensure_site(database, connection, name))
        others = _C.site == site, _C.kind == "token", _C.state != State.REVOKED
        if connection.scalar(select(_C.sha256).where(*others).limit(1)) and not (replace or overlap):
            fix = "Add --overlap to keep it until the new one is used, or --new-token to revoke it at once"
            raise InputError(f"site {shown(name)}", "it has a token already", fix)
        if not overlap:
            connection.execute(credentials.update().where(*others).values(state=State.REVOKED, changed_s=now_s))
        add(connection, site, new, State.WAITING if overlap else State.CURRENT, now_s, is_renewed=False)
    return token


def add_certificate(database: Database, name: str, certificate: Credential) -> None:
    """Add a site if it is new, and accept this certificate. Its present one works until this one is first used."""
    with database.writing() as connection:
        lock_site(connection, site := ensure_site(database, connection, name))
        add(connection, site, certificate, State.WAITING, int(time.time()), is_renewed=False)


def revoke(database: Database, name: str) -> None:
    """Revoke all of a site's tokens, and all the certificates that have been issued for it so far."""
    now_s = int(time.time())
    with database.writing() as connection:
        site = known_id(connection, name)
        connection.execute(sites.update().where(sites.c.id == site).values(revoked_s=now_s))
        connection.execute(credentials.update().where(_C.site == site).values(state=State.REVOKED, changed_s=now_s))


def ask_to_renew(database: Database, names: Sequence[str]) -> int:
    """Make the current credentials of these sites, or of all if none is named, due. Return how many there are."""
    with database.writing() as connection:
        update = credentials.update().where(_C.state == State.CURRENT).values(due_s=int(time.time()))
        if not names:
            return connection.execute(update).rowcount
        return sum(_make_due(connection, name) for name in dict.fromkeys(names))


def _make_due(connection: Connection, name: str) -> int:
    its_current = _C.site == known_id(connection, name), _C.state == State.CURRENT
    if count := connection.execute(credentials.update().where(*its_current).values(due_s=int(time.time()))).rowcount:
        return count
    fix = "A broker's password cannot be renewed from here, and a new certificate only once its cabinet has used it"
    raise InputError(f"site {shown(name)}", "it has no token or certificate in use at the centre", fix)


def reinstate(database: Database, name: str) -> str:
    """Make the replaced credential that was last refused current again, and due for renewal. Return its kind."""
    now_s = int(time.time())
    with database.writing() as connection:
        lock_site(connection, site := known_id(connection, name))
        query = select(credentials).where(_C.site == site, _C.state == State.REPLACED, _C.refused_s.is_not(None))
        rows = connection.execute(query.order_by(_C.refused_s.desc(), _C.issued_s.desc()))
        if not (usable := [row for row in rows if row.expires_s is None or row.expires_s > now_s]):
            fix = "One that is revoked or has expired cannot be brought back, so install a new one"
            raise InputError(f"site {shown(name)}", "no replaced token or certificate of it has been refused", fix)
        make_current(connection, usable[0], now_s)
        connection.execute(credentials.update().where(_C.sha256 == usable[0].sha256).values(due_s=now_s))
        connection.execute(credentials.update().where(_C.site == site).values(refused_s=None))
        connection.execute(sites.update().where(sites.c.id == site).values(refusal=None, refusal_s=None))
    return str(usable[0].kind)


def listed(database: Database, name: str | None) -> Sequence[Row[Any]]:
    """Return one site's credentials, or else those of every site that are accepted or have been refused."""
    query = select(credentials, sites.c.name).join(sites, sites.c.id == _C.site).order_by(sites.c.name, _C.issued_s)
    with database.reading() as connection:
        if name is None:
            return connection.execute(query.where(is_accepted(int(time.time())) | _C.refused_s.is_not(None))).all()
        return connection.execute(query.where(_C.site == known_id(connection, name))).all()
