"""Who may see the pages and the exports."""

import base64
import hashlib
import hmac
import ipaddress
import secrets
import threading

from starlette.exceptions import HTTPException
from starlette.requests import Request

from central.store.database import Database
from central.store.password import LONGEST, matches, stored_password

PROXY_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Real-IP")
MOST_TRYING = 4


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class Doorkeeper:
    """Once there is a password it is always asked for, since a proxy makes every visitor look local."""

    def __init__(self, database: Database, *, is_local: bool) -> None:
        self._database, self._is_local = database, is_local
        self._key, self._proven = secrets.token_bytes(32), b""
        self._trying, self._hashing = threading.Semaphore(MOST_TRYING), threading.Lock()

    def admit(self, request: Request) -> None:
        """Raises HTTPException."""
        if (stored := stored_password(self._database)) is None:
            # Another name can be made to resolve to this machine, and a page from there could then read ours.
            host = request.headers.get("Host", "localhost")
            host = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
            if self._is_local and is_loopback(host) and not any(name in request.headers for name in PROXY_HEADERS):
                return
            raise HTTPException(403, "Pages are only for this machine, until you run: loopside-central set-password")
        if not ((password := _password_in(request)) and self._is_right(password, stored)):
            challenge = {"WWW-Authenticate": 'Basic realm="Loopside", charset="UTF-8"'}
            raise HTTPException(401, "Give the operator's password, with any user name.", challenge)

    def _is_right(self, password: str, stored: str) -> bool:
        """The hash is slow on purpose. So it is worked out once for the right password, and for one guess at a time."""
        proof = hmac.digest(self._key, f"{stored} {password}".encode(), hashlib.sha256)
        if hmac.compare_digest(proof, self._proven):
            return True
        if not self._trying.acquire(blocking=False):
            raise HTTPException(429, "Too many passwords are being tried.", {"Retry-After": "5"})
        try:
            with self._hashing:
                is_right = matches(password, stored)
        finally:
            self._trying.release()
        self._proven = proof if is_right else self._proven
        return is_right


def _password_in(request: Request) -> str:
    scheme, _, encoded = request.headers.get("Authorization", "").partition(" ")
    try:
        return base64.b64decode(encoded).decode().partition(":")[2][: LONGEST + 1] if scheme.lower() == "basic" else ""
    except ValueError:
        return ""
