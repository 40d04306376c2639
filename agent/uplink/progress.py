"""An uplink's progress is tracked here, for the log and for `status`."""

import math
import time

from msgspec import Struct

from agent.log import log
from agent.outbox.outbox import QueueCounts

STARTING, WORKING, FAILING = "starting", "working", "failing"
RECENT_S = 86_400.0


class UplinkView(Struct):
    name: str
    state: str
    cause: str
    backlog: int
    set_aside: int
    lost: int
    lately_undelivered: bool
    """It is true if something was set aside or lost in the last day, and since the service started."""
    delivered: int
    """This many records have been delivered since the service started."""
    last_delivery_s_ago: int | None
    certificate_expires_s: int | None
    certificate_id: str | None = None


class Progress:
    def __init__(self, name: str, counts: QueueCounts) -> None:
        self._name, self._state, self._cause = name, STARTING, ""
        self._delivered, self._delivered_s = 0, -math.inf
        self._lost, self._lost_s, self._refused_s = counts.lost, -math.inf, -math.inf

    def delivered(self, count: int) -> None:
        if self._state == FAILING:
            log.recovery("uplink works again", uplink=self._name)
        self._state, self._cause = WORKING, ""
        self._delivered, self._delivered_s = self._delivered + count, time.monotonic()

    def failed(self, cause: str) -> None:
        self._state, self._cause = FAILING, cause
        log.warning("uplink failed", uplink=self._name, cause=cause)

    def refused(self, cause: str) -> None:
        self._refused_s = time.monotonic()
        log.error("a message was refused, and is set aside", uplink=self._name, cause=cause)

    def view(
        self, counts: QueueCounts, certificate_expires_s: int | None, certificate_id: str | None = None
    ) -> UplinkView:
        now_s = time.monotonic()
        if counts.lost > self._lost:
            self._lost, self._lost_s = counts.lost, now_s
        lately = now_s - max(self._lost_s, self._refused_s if counts.set_aside else -math.inf) < RECENT_S
        ago_s = round(now_s - self._delivered_s) if self._delivered_s > -math.inf else None
        certificate = certificate_expires_s, certificate_id
        return UplinkView(self._name, self._state, self._cause, *counts, lately, self._delivered, ago_s, *certificate)
