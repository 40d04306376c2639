"""Posts messages."""

from agent.config.schema import Uplink
from agent.summary.message import Message
from agent.uplink.http_link import HttpLink, failure_of, retry_after_s, skip_body, status_text
from agent.uplink.network import NetworkSender
from agent.uplink.sender import RefusedError, TooLargeError

REFUSALS = {400: RefusedError, 409: RefusedError, 413: TooLargeError, 422: RefusedError}
"""Every other status may be the fault of the settings or the server, and so drops nothing."""


class HttpSender(NetworkSender):
    def __init__(self, uplink: Uplink) -> None:
        super().__init__(uplink)
        self._link = HttpLink(self._address, self._credentials)

    def send(self, message: Message) -> None:
        reply = self._link.exchange(self._encode(message), {"Content-Type": self._media_type}, skip_body)
        if reply.status in REFUSALS and not retry_after_s(reply):
            raise REFUSALS[reply.status](status_text(reply))
        if reply.status // 100 != 2:
            raise failure_of(reply)

    def close(self) -> None:
        self._link.close()
