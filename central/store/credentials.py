"""Keeps the hashes of the sites' tokens and client certificates, and decides which of them are accepted.

    waiting    It has been issued to follow another, and has not been used. Both are accepted.
    current    It is the site's token, or its certificate. A waiting one becomes current when it is first used.
    replaced   Another has become current. It is accepted for GRACE_S more, and cannot be renewed.
    revoked    It is never accepted again.

Replaced and revoked ones are remembered, so that the operator is told when a cabinet is locked out with one.
"""

import hashlib
import secrets
from collections.abc import Collection
from enum import StrEnum
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Row, and_, or_, select

from agent.log import log
from agent.summary.renewal import Kind
from central.store.database import Database
from central.store.schema import credentials, sites

GRACE_S = 600
"""A cabinet may have several connections, and they do not all change to a new credential at the same moment."""
MOST_RENEWED = 8
"""Of one site and kind, this many renewed credentials are remembered, besides those that were installed by hand."""
NOTE_REFUSAL_EVERY_S = 60
_C = credentials.c


class State(StrEnum):
    WAITING = "waiting"
    CURRENT = "current"
    REPLACED = "replaced"
    REVOKED = "revoked"


class Credential(NamedTuple):
    """This is what the centre knows of a token or a certificate from the thing itself."""

    kind: Kind
    sha256: str
    issued_s: int = 0
    expires_s: int | None = None
    site: str = ""
    """A certificate names its site. The name counts only if the certificate is not yet known by its hash."""


def digest_of(token: str) -> str:
    """Hash a token for storing. It is 192 random bits, so a fast hash is as safe as a slow one."""
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


def new_token(now_s: int) -> tuple[str, Credential]:
    token = secrets.token_hex(24)
    return token, Credential("token", digest_of(token), now_s)


def is_accepted(now_s: int) -> ColumnElement[bool]:
    """Return the SQL condition that holds for the credentials that are accepted now."""
    is_in_grace = and_(_C.state == State.REPLACED, _C.changed_s > now_s - GRACE_S)
    is_unexpired = or_(_C.expires_s.is_(None), _C.expires_s >= now_s)
    return and_(or_(_C.state.in_([State.WAITING, State.CURRENT]), is_in_grace), is_unexpired)


def accepted_sites(connection: Connection, digests: Collection[str], now_s: int) -> dict[str, str]:
    """Return the site of each of these credentials that is accepted now."""
    query = select(_C.sha256, sites.c.name).join(sites, sites.c.id == _C.site)
    rows = connection.execute(query.where(_C.sha256.in_(digests), is_accepted(now_s))) if digests else ()
    return {row.sha256: row.name for row in rows}


def current_sites(database: Database, most: int) -> dict[str, str]:
    """Return the sites by the hashes of their current credentials."""
    query = select(_C.sha256, sites.c.name).join(sites, sites.c.id == _C.site).where(_C.state == State.CURRENT)
    with database.reading() as connection:
        return {row.sha256: row.name for row in connection.execute(query.limit(most))}


def is_known(database: Database, sha256: str) -> bool:
    with database.reading() as connection:
        return connection.scalar(select(_C.site).where(_C.sha256 == sha256)) is not None


def authenticate(database: Database, presented: Credential, now_s: int, *, is_at_broker: bool = False) -> str | None:
    """Return the site of a credential if it is accepted. Record its first use, or that it was refused.

    A refusal locks no site out of a broker, so there it is not recorded as one.
    """
    with database.reading() as connection:
        row = _find(connection, presented.sha256, now_s)
        site = row.site if row else _site_named(connection, presented.site)
    if site is None or (row and not _is_news(row, now_s)):
        return row.name if row and row.is_accepted else None
    with database.writing() as connection:
        lock_site(connection, site)
        if _find(connection, presented.sha256, now_s) is None and presented.site:
            _add_unknown_certificate(connection, site, presented, now_s)
        if (row := _find(connection, presented.sha256, now_s)) is None:
            return None
        if not row.is_accepted:
            if not is_at_broker:
                _note_refusal(connection, row, now_s)
            return None
        if row.state == State.WAITING:
            make_current(connection, row, now_s)
            log.info("a new credential is in use", site=row.name, kind=row.kind)
        return str(row.name)


def lock_site(connection: Connection, site: int) -> None:
    """Make other changes to this site's credentials wait until the transaction ends."""
    connection.execute(select(sites.c.id).where(sites.c.id == site).with_for_update())


def add(connection: Connection, site: int, new: Credential, state: State, now_s: int, *, is_renewed: bool) -> None:
    """Store a credential. A certificate falls due for renewal halfway through its life."""
    due_s = None if new.expires_s is None else (new.issued_s + new.expires_s) // 2
    connection.execute(
        credentials.insert(),
        {"sha256": new.sha256, "site": site, "kind": new.kind, "state": state, "changed_s": now_s}
        | {"issued_s": new.issued_s, "expires_s": new.expires_s, "due_s": due_s, "is_renewed": is_renewed},
    )


def make_current(connection: Connection, row: Row[Any], now_s: int) -> None:
    """Make this the site's credential of its kind, in place of the current one and of any unused renewal."""
    siblings = _C.site == row.site, _C.kind == row.kind, _C.sha256 != row.sha256
    is_displaced = or_(_C.state == State.CURRENT, and_(_C.state == State.WAITING, _C.is_renewed))
    update = credentials.update().values(changed_s=now_s)
    connection.execute(update.where(*siblings, is_displaced).values(state=State.REPLACED))
    connection.execute(update.where(_C.sha256 == row.sha256).values(state=State.CURRENT, refused_s=None))


def due_for_renewal(database: Database, now_s: int, token_days: int | None) -> set[str]:
    """Return the hashes of the credentials that their cabinets should renew."""
    with database.reading() as connection:
        return set(connection.scalars(select(_C.sha256).where(is_due(now_s, token_days))))


def add_renewal(database: Database, old_sha256: str, new: Credential, now_s: int, token_days: int | None) -> bool:
    """Store the successor of a credential, and return False if that one is not due for renewal.

    An earlier successor that was never used is dropped, since the cabinet may have lost it to a power cut.
    """
    with database.writing() as connection:
        if (old := _find(connection, old_sha256, now_s)) is None:
            return False
        lock_site(connection, old.site)
        if not connection.scalar(select(_C.sha256).where(_C.sha256 == old_sha256, is_due(now_s, token_days))):
            return False
        renewed = _C.site == old.site, _C.kind == new.kind, _C.is_renewed
        connection.execute(credentials.delete().where(*renewed, _C.state == State.WAITING))
        past = select(_C.sha256).where(*renewed, _C.state != State.CURRENT).order_by(_C.changed_s.desc())
        connection.execute(credentials.delete().where(_C.sha256.in_(connection.scalars(past).all()[MOST_RENEWED:])))
        add(connection, old.site, new, State.WAITING, now_s, is_renewed=True)
    return True


def is_due(now_s: int, token_days: int | None) -> ColumnElement[bool]:
    """Return the SQL condition that holds for the credentials that should be renewed now."""
    reasons = [_C.due_s <= now_s]
    if token_days:
        reasons.append(and_(_C.kind == "token", _C.issued_s <= now_s - 86_400 * token_days))
    return and_(_C.state == State.CURRENT, or_(*reasons))


def _find(connection: Connection, sha256: str, now_s: int) -> Row[Any] | None:
    query = select(credentials, sites.c.name, is_accepted(now_s).label("is_accepted"))
    return connection.execute(query.join(sites, sites.c.id == _C.site).where(_C.sha256 == sha256)).first()


def _site_named(connection: Connection, name: str) -> int | None:
    found: int | None = connection.scalar(select(sites.c.id).where(sites.c.name == name)) if name else None
    return found


def _is_news(row: Row[Any], now_s: int) -> bool:
    """Say whether this use of a known credential has to be written down."""
    if row.is_accepted:
        return bool(row.state == State.WAITING)
    return row.refused_s is None or abs(now_s - row.refused_s) >= NOTE_REFUSAL_EVERY_S


def _add_unknown_certificate(connection: Connection, site: int, certificate: Credential, now_s: int) -> None:
    """Store a certificate that the CA issued elsewhere. It is accepted only if nothing since has overtaken it."""
    revoked_s = connection.scalar(select(sites.c.revoked_s).where(sites.c.id == site))
    current = select(_C.issued_s).where(_C.site == site, _C.kind == "certificate", _C.state == State.CURRENT)
    state = State.WAITING
    if revoked_s is not None and certificate.issued_s <= revoked_s:
        state = State.REVOKED
    elif certificate.issued_s < (connection.scalar(current) or 0):
        state = State.REPLACED
    add(connection, site, certificate, state, now_s - GRACE_S, is_renewed=False)


def _note_refusal(connection: Connection, row: Row[Any], now_s: int) -> None:
    """Put the refusal where the fleet page shows it. It does not count as hearing from the site."""
    if row.expires_s is not None and row.expires_s < now_s:
        cause = "its certificate has expired"
    elif row.state == State.REVOKED:
        cause = f"its {row.kind} is revoked"
    else:
        cause = f"a replaced {row.kind} was used, so it was copied or the cabinet lost the new one"
    connection.execute(credentials.update().where(_C.sha256 == row.sha256).values(refused_s=now_s))
    connection.execute(sites.update().where(sites.c.id == row.site).values(refusal=cause, refusal_s=now_s))
    log.error("a site's credential was refused", site=row.name, cause=cause, fix="see loopside-central credentials")
