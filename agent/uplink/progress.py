"""How an uplink is doing, for the log and for `status`."""

import math
import time

import structlog
from msgspec import Struct

from agent.uplink.outbox import Balance

STARTING, WORKING, FAILING = "starting", "working", "failing"
LOG_CHANGE_S, LOG_AGAIN_S = 60.0, 3600.0
MOST_CAUSES = 16
RECENT_S = 86_400.0

log = structlog.get_logger()


class UplinkView(Struct):
    name: str
    state: str
    cause: str
    backlog: int
    set_aside: int
    lost: int
    lately_undelivered: bool
    """Whether something was set aside or lost in the last day, and since the service started."""
    delivered: int
    """Since the service started."""
    last_delivery_s_ago: int | None
    certificate_expires_s: int | None


class Progress:
    def __init__(self, name: str, balance: Balance) -> None:
        self._name, self._state, self._cause = name, STARTING, ""
        self._delivered, self._delivered_s = 0, -math.inf
        self._lost, self._lost_s, self._refused_s = balance.lost, -math.inf, -math.inf
        self._logged_s: dict[str, float] = {}
        self._logged_cause = ""

    def delivered(self, count: int) -> None:
        if self._logged_cause:
            log.info("uplink works again", uplink=self._name)
        self._state, self._cause, self._logged_cause = WORKING, "", ""
        self._delivered, self._delivered_s = self._delivered + count, time.monotonic()

    def failed(self, cause: str) -> None:
        """Logged when the cause changes, each at most once a minute, and hourly while it lasts."""
        self._state, self._cause = FAILING, cause
        if self._is_due(cause, LOG_AGAIN_S if cause == self._logged_cause else LOG_CHANGE_S):
            self._logged_cause = cause
            log.warning("uplink failed", uplink=self._name, cause=cause)

    def refused(self, cause: str) -> None:
        self._refused_s = time.monotonic()
        if self._is_due("refused", LOG_AGAIN_S):
            log.error("a message was refused, and is set aside", uplink=self._name, cause=cause)

    def view(self, balance: Balance, certificate_expires_s: int | None) -> UplinkView:
        now_s = time.monotonic()
        if balance.lost > self._lost:
            self._lost, self._lost_s = balance.lost, now_s
        lately = now_s - max(self._lost_s, self._refused_s if balance.set_aside else -math.inf) < RECENT_S
        ago_s = round(now_s - self._delivered_s) if self._delivered_s > -math.inf else None
        return UplinkView(
            self._name, self._state, self._cause, *balance, lately, self._delivered, ago_s, certificate_expires_s
        )

    def _is_due(self, key: str, every_s: float) -> bool:
        if time.monotonic() - self._logged_s.get(key, -math.inf) < every_s:
            return False
        if len(self._logged_s) >= MOST_CAUSES:
            del self._logged_s[next(iter(self._logged_s))]
        self._logged_s[key] = time.monotonic()
        return True
