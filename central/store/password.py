"""The operator's password, kept as a salted scrypt hash."""

import hashlib
import hmac
import secrets

from sqlalchemy import select

from agent.errors import InputError
from central.store.database import Database
from central.store.schema import meta

SHORTEST, LONGEST = 12, 256
_NAME = "password"


def set_password(database: Database, password: str) -> None:
    if not SHORTEST <= len(password) <= LONGEST:
        raise InputError("the password", "it is too short or too long", f"Use {SHORTEST} to {LONGEST} characters")
    salt = secrets.token_bytes(16)
    with database.writing() as connection:
        connection.execute(meta.delete().where(meta.c.name == _NAME))
        connection.execute(meta.insert(), {"name": _NAME, "value": f"scrypt {salt.hex()} {_hash(password, salt)}"})


def stored_password(database: Database) -> str | None:
    with database.reading() as connection:
        stored: str | None = connection.scalar(select(meta.c.value).where(meta.c.name == _NAME))
    return stored


def matches(password: str, stored: str) -> bool:
    _, salt, expected = stored.split()
    return hmac.compare_digest(_hash(password, bytes.fromhex(salt)), expected)


def _hash(password: str, salt: bytes) -> str:
    return hashlib.scrypt(password.encode(errors="replace"), salt=salt, n=2**15, r=8, p=1, maxmem=2**26).hex()
