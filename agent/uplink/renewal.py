"""Renews a token or a client certificate over an HTTP connection, when the receiver asks for that.

The receiver goes on accepting the old credential until the new one is first used, and the new one is not used until
it is on the disk. A power cut at any step therefore leaves the cabinet with one that works.
"""

from http.client import HTTPResponse

import msgspec

from agent.log import log
from agent.summary import renewal
from agent.summary.renewal import Kind, RenewalReply, RenewalRequest
from agent.uplink.credentials import Credentials
from agent.uplink.http_connection import HttpConnection, skip_body, status_text
from agent.uplink.renewal_steps import ONE_AT_A_TIME, GrowingPause, new_key
from agent.uplink.sender import UplinkError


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


def _credential_in(reply: HTTPResponse) -> str:
    if reply.status != 200:
        raise UplinkError(status_text(skip_body(reply)))
    try:
        return msgspec.json.decode(reply.read(renewal.LARGEST), type=RenewalReply).credential
    except (ValueError, RecursionError):
        raise UplinkError("the reply holds no credential") from None
