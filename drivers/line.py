"""One request at a time on a serial line: echo removal, timeouts and getting back in step. No I/O."""

import math

from drivers.contract import BadReplyError, Driver
from drivers.readings import LoopReading

BITS_PER_BYTE = 10
QUIET_S = 0.1
"""Silence required after a failure or stray bytes, so that a late reply is not taken for the next one."""


class Line:
    def __init__(self, driver: Driver, baud: int, timeout_s: float) -> None:
        self._driver = driver
        self._byte_s = BITS_PER_BYTE / baud
        self._timeout_s = timeout_s
        self._request = b""
        self._possible_echo: bytes | None = None
        self._deadline_s = 0.0
        self._quiet_until_s = -math.inf
        self.replied_at_s: float | None = None
        """When the last good reply came."""
        self.problem = ""
        """Why the last exchange failed. Empty after a good one."""

    def transmit(self, now_s: float) -> bytes:
        """What to write to the port now, if anything."""
        if self._request and now_s >= self._deadline_s:
            self._fail("no whole reply", now_s)
        if self._request or now_s < self._quiet_until_s:
            return b""
        self._request = self._driver.request(now_s)
        self._possible_echo = b""
        wire_s = (len(self._request) + self._driver.longest_reply) * self._byte_s
        self._deadline_s = now_s + wire_s + self._timeout_s
        return self._request

    def receive(self, data: bytes, now_s: float) -> list[LoopReading]:
        """The readings that these bytes complete."""
        if not data:
            return []
        if not self._request:
            self.problem = "bytes that were not asked for"
            self._quiet_until_s = now_s + QUIET_S
            return []
        try:
            readings = self._driver.feed(self._without_echo(data), now_s)
        except BadReplyError as error:
            self._fail(str(error), now_s)
            return []
        if readings is None:
            return []
        self._request, self.problem, self.replied_at_s = b"", "", now_s
        return readings

    def _without_echo(self, data: bytes) -> bytes:
        """Two-wire adapters hear their own request. Hold bytes back for as long as they could be that."""
        if self._possible_echo is None:
            return data
        data = self._possible_echo + data
        if len(data) < len(self._request) and self._request.startswith(data):
            self._possible_echo = data
            return b""
        self._possible_echo = None
        return data.removeprefix(self._request)

    def _fail(self, problem: str, now_s: float) -> None:
        self._request, self.problem = b"", problem
        self._quiet_until_s = now_s + QUIET_S
