"""Subscribes to a topic that the sender can do without."""

import contextlib
import math
import time
import weakref

from agent.log import log
from agent.uplink.mqtt_connection import MqttConnection
from agent.uplink.sender import UplinkError

FIRST_RETRY_S, LONGEST_RETRY_S = 60.0, 86_400.0


class OptionalSubscription:
    """Some brokers hang up on a subscription that their ACL forbids, so a refused one is tried ever more rarely."""

    def __init__(self, connection: MqttConnection, topic: str, name: str) -> None:
        """`name` is the uplink's, for the log."""
        self._connection, self.topic, self._name = connection, topic, name
        self._subscribed: weakref.ref[object] | None = None
        """This is the client that has subscribed. Each connection has a new one."""
        self._due_s, self._retry_s = -math.inf, FIRST_RETRY_S

    def ensure(self) -> None:
        """Subscribe, unless the present connection has done so or it is too soon to try again. It never raises."""
        link, client = self._connection, self._connection.client
        if not client or (self._subscribed and self._subscribed() is client) or time.monotonic() < self._due_s:
            return
        link.answers.clear()
        number = client.subscribe(self.topic, qos=0)[1]
        with contextlib.suppress(UplinkError):
            link.loop_until(lambda: number in link.answers)
        if number in link.answers and not link.answers[number].is_failure:
            self._subscribed, self._retry_s = weakref.ref(client), FIRST_RETRY_S
            return
        if self._retry_s == FIRST_RETRY_S:
            kind = self.topic.rpartition("/")[2]
            log.warning(f"the broker does not allow the {kind} topic, so it is left out", uplink=self._name)
        self._due_s = time.monotonic() + self._retry_s
        self._retry_s = min(4 * self._retry_s, LONGEST_RETRY_S)
