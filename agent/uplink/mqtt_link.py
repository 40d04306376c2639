"""One connection to a broker, driven by its owner's thread.

paho keeps a copy of every QoS 1 message until it is acknowledged, even when `publish` reports no connection, and sends
it again on reconnecting. The outbox does that job, so each connection has a new client, and its copy goes with it.
"""

import contextlib
import time
from collections.abc import Callable
from typing import Any

from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode, MQTTProtocolVersion
from paho.mqtt.reasoncodes import ReasonCode

from agent.config.uplinks import Address
from agent.uplink import network
from agent.uplink.credentials import Credentials, explained
from agent.uplink.paho_client import BoundedClient
from agent.uplink.sender import UplinkError

UNSUPPORTED_VERSION = 0x84
BAD_LOGIN = (0x86, 0x87)
BRIEF_S, MOST_DOUBLINGS = 3.0, 8
Will = tuple[str, bytes, int, bool]
"""Topic, payload, QoS, and whether it is retained."""


class ProtocolError(UplinkError):
    pass


class MqttLink:
    def __init__(self, address: Address, credentials: Credentials, site: str, client_id: str, keepalive_s: int) -> None:
        self._address, self._credentials, self._site = address, credentials, site
        self._client_id, self._keepalive_s = client_id, keepalive_s
        self.client: BoundedClient | None = None
        self._connected_s: float | None = None
        self._brief_connections = 0
        self.largest: int | None = None
        """The packet size that the broker takes."""
        self.answers: dict[int | None, ReasonCode] = {}
        """The broker's latest, by message id, and under None to the connection."""

    def connect(self, will: Will | None = None) -> ReasonCode:
        """Version 5 is tried first, since only there does a broker say that it has dropped a message."""
        if (answer := self._connect(MQTTProtocolVersion.MQTTv5, will)).value == UNSUPPORTED_VERSION:
            answer = self._connect(MQTTProtocolVersion.MQTTv311, will)
        if answer.is_failure:
            self.drop()
        else:
            self._connected_s = time.monotonic()
        return answer

    def loop_until(self, is_done: Callable[[], bool]) -> None:
        until_s = time.monotonic() + network.TIMEOUT_S
        while not is_done():
            if time.monotonic() > until_s:
                self.drop()
                raise UplinkError("no answer in time")
            self.loop(0.5)

    def loop(self, seconds: float) -> None:
        assert self.client
        try:
            if code := self.client.loop(seconds):
                is_protocol = code == MQTTErrorCode.MQTT_ERR_PROTOCOL
                raise ProtocolError("the connection was lost") if is_protocol else self._lost()
        except UplinkError:
            self.drop()
            raise

    def close(self) -> None:
        try:
            if self.client:
                self.client.disconnect()
        finally:
            self.drop()

    def drop(self) -> None:
        if self.client and (link := self.client.socket()):
            with contextlib.suppress(OSError):
                link.close()
        self.client = self._connected_s = None

    def _connect(self, version: MQTTProtocolVersion, will: Will | None) -> ReasonCode:
        self.drop()
        self.answers.clear()
        self.client = client = BoundedClient(
            CallbackAPIVersion.VERSION2, self._client_id, protocol=version, reconnect_on_failure=False
        )
        client.on_connect, client.on_publish, client.on_disconnect = self._on_connect, self._on_publish, self._on_leave
        client.on_subscribe = self._on_subscribe
        client.connect_timeout = network.TIMEOUT_S
        if will:
            client.will_set(*will)
        if self._address.user or self._credentials.token:
            client.username_pw_set(self._address.user or self._site, self._credentials.token)
        if self._address.has_tls:
            client.tls_set_context(self._credentials.context)
        try:
            client.connect(self._address.host, self._address.port, self._keepalive_s)
        except OSError as error:
            self.drop()
            raise explained(error) from None
        try:
            self.loop_until(lambda: None in self.answers)
        except UplinkError:
            if None not in self.answers or not self.answers[None].is_failure:
                raise UplinkError("the broker did not accept the connection; check the url and certificates") from None
        return self.answers[None]

    def _lost(self) -> UplinkError:
        """Two cabinets with one site id throw each other off. Each connection works, so the courier would not pause."""
        if self._connected_s is None:
            return UplinkError("the connection was lost")
        was_brief = time.monotonic() - self._connected_s < BRIEF_S * 2**self._brief_connections
        self._brief_connections = count = min(self._brief_connections + 1, MOST_DOUBLINGS) if was_brief else 0
        if count < 3:
            return UplinkError("the connection was lost")
        return UplinkError("the connection keeps being lost; has another cabinet the same site id?", 2**count)

    def _on_connect(self, _: object, __: object, ___: object, answer: ReasonCode, properties: object) -> None:
        self.answers[None], self.largest = answer, getattr(properties, "MaximumPacketSize", None)

    def _on_publish(self, _: object, __: object, number: int, answer: ReasonCode, ___: object) -> None:
        self.answers[number] = answer

    def _on_subscribe(self, _: object, __: object, number: int, answers: list[ReasonCode], ___: object) -> None:
        self.answers[number] = answers[0]

    def _on_leave(self, _: object, __: object, flags: Any, answer: ReasonCode, ___: object) -> None:
        if flags.is_disconnect_packet_from_server:
            self.answers[None] = answer


def refusal_of(answer: ReasonCode) -> UplinkError:
    return UplinkError(f"the broker refused us ({answer})" + "; check the token" * (answer.value in BAD_LOGIN))
