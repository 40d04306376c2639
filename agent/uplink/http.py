"""Posts messages over one lasting HTTP connection. A redirect is not followed, as the token would go with it."""

import contextlib
import http.client
import socket
import ssl
import threading
import time
from email.utils import mktime_tz, parsedate_tz

from agent import VERSION
from agent.config.schema import Uplink
from agent.summary.message import Message
from agent.uplink import network
from agent.uplink.credentials import explained
from agent.uplink.sender import RefusedError, TooLargeError, UplinkError

LONGEST_REPLY = 4096
TOO_LARGE = 413
REFUSED = (400, 409, 422)
"""Every other status may be the fault of the settings or the server, and so drops nothing."""
ADVICE = {
    401: "check the token",
    403: "check the token",
    404: "check the url",
    405: "check the url",
    415: "check format",
}


class HttpSender(network.NetworkSender):
    def __init__(self, uplink: Uplink) -> None:
        super().__init__(uplink)
        self._connection: http.client.HTTPConnection | None = None

    def send(self, message: Message) -> None:
        body, was_open = self._encode(message), self._connection is not None
        try:
            try:
                reply = self._post(body)
            except (ConnectionError, ssl.SSLEOFError, ssl.SSLZeroReturnError):
                if not was_open:
                    raise
                reply = self._post(body)  # The server had closed the idle connection.
        except OSError as error:
            raise explained(error) from None
        except http.client.HTTPException:
            raise UplinkError("the reply is not HTTP; check the url") from None
        if reply.status // 100 == 2:
            return
        cause = f"HTTP {reply.status} {http.client.responses.get(reply.status, '')}".strip()
        wait_s = _retry_after_s(reply)
        if reply.status == TOO_LARGE and not wait_s:
            raise TooLargeError(cause)
        if reply.status in REFUSED and not wait_s:
            raise RefusedError(cause)
        advice = "put the new address in the url" if reply.status // 100 == 3 else ADVICE.get(reply.status)
        raise UplinkError(f"{cause}; {advice}" if advice else cause, wait_s)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    def _post(self, body: bytes) -> http.client.HTTPResponse:
        headers = {"Content-Type": self._media_type, "User-Agent": f"loopside/{VERSION}"}
        if token := self._credentials.token:
            headers["Authorization"] = f"Bearer {token}"
        connection, self._connection = self._connection or self._connect(), None
        # The socket's timeout is for each read, so a server that dribbles would outlast it.
        deadline = threading.Timer(2 * network.TIMEOUT_S, _cut, [connection.sock])
        deadline.daemon = True
        deadline.start()
        try:
            # A server may answer 413 and hang up before it has read the body.
            with contextlib.suppress(BrokenPipeError, ConnectionResetError):
                connection.request("POST", self._address.path, body, headers)
            with connection.getresponse() as reply, contextlib.suppress(OSError, http.client.HTTPException):
                if not reply.will_close:
                    reply.read(LONGEST_REPLY)
                    self._connection = connection if reply.isclosed() else None
            return reply
        finally:
            deadline.cancel()
            if self._connection is None:
                connection.close()

    def _connect(self) -> http.client.HTTPConnection:
        host, port, context = self._address.host, self._address.port, self._credentials.context
        connection = http.client.HTTPConnection(host, port, network.TIMEOUT_S)
        if self._address.has_tls:
            connection = http.client.HTTPSConnection(host, port, timeout=network.TIMEOUT_S, context=context)
        try:
            connection.connect()
        except OSError:
            connection.close()
            raise
        return connection


def _cut(link: socket.socket) -> None:
    with contextlib.suppress(OSError):
        socket.socket.shutdown(link, socket.SHUT_RDWR)


def _retry_after_s(reply: http.client.HTTPResponse) -> float:
    """A date is measured from the server's own, since our clock may be years out."""
    text = reply.getheader("Retry-After", "").strip()
    try:
        if text.isdecimal():
            return float(text)
        until, now = parsedate_tz(text), parsedate_tz(reply.getheader("Date", ""))
        return max(mktime_tz(until) - (mktime_tz(now) if now else time.time()), 0.0) if until else 0.0
    except (ValueError, OverflowError):
        return 0.0
