"""Renews a token or a client certificate over an HTTP connection, when the receiver asks for that.

The receiver goes on accepting the old credential until the new one is first used, and the new one is not used until
it is on the disk. A power cut at any step therefore leaves the cabinet with one that works.
"""

import math
import subprocess
import sys
import threading
import time
from http.client import HTTPResponse
from pathlib import Path

import msgspec

from agent.log import log
from agent.summary import renewal
from agent.summary.renewal import Kind, RenewalReply, RenewalRequest
from agent.uplink.credentials import Credentials
from agent.uplink.http_connection import HttpConnection, skip_body, status_text
from agent.uplink.sender import UplinkError

KEY_MAKER, KEY_SIGNER = (Path(__file__).with_name(name) for name in ("key_maker.py", "key_signer.py"))
CHILD_S = 60.0
FIRST_PAUSE_S, LONGEST_PAUSE_S = 5.0, 6 * 3600.0
ONE_AT_A_TIME = threading.Lock()


class GrowingPause:
    """The pause between attempts grows, so that neither a fault nor a receiver that keeps asking wears out the card."""

    def __init__(self) -> None:
        self._began_s, self._pause_s = -math.inf, 0.0

    def is_over(self) -> bool:
        return time.monotonic() - self._began_s >= self._pause_s

    def begin(self) -> None:
        is_repeat = time.monotonic() - self._began_s < 2 * LONGEST_PAUSE_S
        self._pause_s = min(4 * self._pause_s, LONGEST_PAUSE_S) if is_repeat else FIRST_PAUSE_S
        self._began_s = time.monotonic()


class Renewer:
    def __init__(self, connection: HttpConnection, credentials: Credentials, name: str, path: str) -> None:
        """`path` is where on the server renewals are posted, and `name` is for the log."""
        self._connection, self._credentials, self._name, self._path = connection, credentials, name, path
        self._pause = GrowingPause()

    def renew_if_asked(self) -> None:
        """Renew what the last reply asked for. A failure is only logged, since the old credential still works."""
        kind = next((each for each in self._credentials.renewable if each == self._connection.renewal_asked), None)
        if kind is None or not self._pause.is_over() or not ONE_AT_A_TIME.acquire(blocking=False):
            return
        try:
            if self._credentials.have_changed():  # Another connection has just renewed it.
                return
            self._pause.begin()
            self._renew(kind)
            log.info("a credential was renewed", kind=kind, url=self._name)
        except UplinkError as error:
            log.warning("a credential cannot be renewed yet", kind=kind, url=self._name, cause=str(error))
        finally:
            ONE_AT_A_TIME.release()

    def _renew(self, kind: Kind) -> None:
        key, signing_request = new_key() if kind == "certificate" else (b"", b"")
        body = msgspec.json.encode(RenewalRequest(1, kind, signing_request.decode()))
        issued = self._connection.exchange(body, {"Content-Type": "application/json"}, _credential_in, self._path)
        self._credentials.keep_renewed(kind, key + issued.encode())


def new_key() -> tuple[bytes, bytes]:
    """Return a new private key and its signing request, which a child process makes. Raises UplinkError."""
    key, _, signing_request = _output_of([KEY_MAKER], b"", "no key can be made").partition(b"\n\n")
    return key + b"\n", signing_request


def signature_of(statement: bytes, key_file: str) -> bytes:
    """Have a child process sign with the key in this file. Raises UplinkError."""
    return _output_of([KEY_SIGNER, key_file], statement, "the certificate's key cannot sign")


def _output_of(script: list[Path | str], data: bytes, failure: str) -> bytes:
    try:
        command = [sys.executable, "-P", *script]
        return subprocess.run(command, input=data, capture_output=True, timeout=CHILD_S, check=True).stdout
    except (OSError, subprocess.SubprocessError) as error:
        raise UplinkError(f"{failure} ({type(error).__name__}); check the installation") from None


def _credential_in(reply: HTTPResponse) -> str:
    if reply.status != 200:
        raise UplinkError(status_text(skip_body(reply)))
    try:
        return msgspec.json.decode(reply.read(renewal.LARGEST), type=RenewalReply).credential
    except (ValueError, RecursionError):
        raise UplinkError("the reply holds no credential") from None
