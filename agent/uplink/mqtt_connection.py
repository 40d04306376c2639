"""This is one connection to a broker, driven by its owner's thread.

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
from agent.uplink import cloud_brokers, network_sender
from agent.uplink.credentials import Credentials, explained, is_tls_alert
from agent.uplink.paho_client import BoundedClient
from agent.uplink.sender import UplinkError

UNSUPPORTED_VERSION = 0x84
BAD_LOGIN = (0x86, 0x87)
BRIEF_S, MOST_DOUBLINGS = 3.0, 8
Will = tuple[str, bytes, int, bool]
"""A will is its topic, its payload, its QoS, and whether it is retained."""


class ProtocolError(UplinkError):
    pass


class NoAnswerError(UplinkError):
    """The broker hung up or fell silent, and gave no reason."""


class NoConnackError(UplinkError):
    """The broker was reached, but neither accepted nor refused us."""


class MqttConnection:
    def __init__(self, address: Address, credentials: Credentials, site: str, client_id: str, keepalive_s: int) -> None:
        self._address, self._credentials, self._site = address, credentials, site
        self._client_id, self._keepalive_s = client_id, keepalive_s
        self.client: BoundedClient | None = None
        self._connected_s: float | None = None
        self._brief_connections = 0
        self.on_message: Callable[[str, bytes], None] = lambda _, __: None
        self.largest: int | None = None
        """The broker takes packets of up to this size."""
        self.answers: dict[int | None, ReasonCode] = {}
        """These are the broker's latest answers by message id. Its answer to the connection is under None."""

    @property
    def reports_drops(self) -> bool:
        """Return whether this connection is of version 5, in which a broker says that it has dropped a message."""
        return self.client is not None and self.client.protocol == MQTTProtocolVersion.MQTTv5

    def connect(self, will: Will | None = None) -> ReasonCode:
        """Connect and return the answer. Version 5 is tried first, since only there are dropped messages reported."""
        if cause := cloud_brokers.why_unsupported(self._address):
            raise UplinkError(cause)
        try:
            answer = self._negotiate(will)
        except NoConnackError:
            if will is None:
                self._credentials.note_refused("certificate")
            raise
        # A hang-up or "not authorized" may be the answer to the will alone. The sender then tries without one.
        if answer.value in BAD_LOGIN and (will is None or answer.value == BAD_LOGIN[0]):
            self._credentials.note_refused("certificate")
        return answer

    def _negotiate(self, will: Will | None) -> ReasonCode:
        answer = self._try_v5(will)
        if answer is None:
            # A broker that is just starting hangs up too, and to take it for an old one could lose messages. So
            # version 5 gets a second try, once the broker is known to be up.
            if (answer := self._connect(MQTTProtocolVersion.MQTTv311, None)).is_failure:
                self.drop()
                return answer
            self.close()
            answer = self._try_v5(will)
        if answer is None or answer.value == UNSUPPORTED_VERSION:
            answer = self._connect(MQTTProtocolVersion.MQTTv311, will)
        if answer.is_failure:
            self.drop()
        else:
            self._connected_s = time.monotonic()
        return answer

    def loop_until(self, is_done: Callable[[], bool]) -> None:
        until_s = time.monotonic() + network_sender.TIMEOUT_S
        while not is_done():
            if time.monotonic() > until_s:
                self.drop()
                raise NoAnswerError("no answer in time")
            self._loop(0.5)

    def loop(self, seconds: float) -> None:
        """Serve a connection on which no answer is awaited."""
        connected_s = self._connected_s
        try:
            self._loop(seconds)
        except NoAnswerError:
            raise self._lost(connected_s) from None

    def _loop(self, seconds: float) -> None:
        assert self.client
        try:
            if code := self.client.loop(seconds):
                kind = ProtocolError if code == MQTTErrorCode.MQTT_ERR_PROTOCOL else NoAnswerError
                raise kind("the connection was lost")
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

    def _try_v5(self, will: Will | None) -> ReasonCode | None:
        """Return None if the broker gives no answer, as RabbitMQ before 3.13 does."""
        try:
            return self._connect(MQTTProtocolVersion.MQTTv5, will)
        except NoConnackError:
            return None

    def _connect(self, version: MQTTProtocolVersion, will: Will | None) -> ReasonCode:
        self.drop()
        self.answers.clear()
        self.client = client = BoundedClient(
            CallbackAPIVersion.VERSION2, self._client_id, protocol=version, reconnect_on_failure=False
        )
        client.on_connect, client.on_publish, client.on_disconnect = self._on_connect, self._on_publish, self._on_leave
        client.on_subscribe = self._on_subscribe
        client.on_message = lambda _, __, packet: self.on_message(packet.topic, bytes(packet.payload))
        client.connect_timeout = network_sender.TIMEOUT_S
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
            if is_tls_alert(error):
                self._credentials.note_refused("certificate")
            raise explained(error) from None
        try:
            self.loop_until(lambda: None in self.answers)
        except UplinkError:
            if None not in self.answers or not self.answers[None].is_failure:
                cause = "the broker did not accept the connection; check the url and certificates"
                raise NoConnackError(cause) from None
        return self.answers[None]

    def _lost(self, connected_s: float | None) -> UplinkError:
        """Return the error for a lost connection. It asks for a pause if two cabinets keep throwing each other off."""
        if connected_s is None:
            return UplinkError("the connection was lost")
        was_brief = time.monotonic() - connected_s < BRIEF_S * 2**self._brief_connections
        self._brief_connections = count = min(self._brief_connections + 1, MOST_DOUBLINGS) if was_brief else 0
        if count < 3:
            return UplinkError("the connection was lost")
        return UplinkError("the connection keeps being lost; has another cabinet the same site id?", 2**count)

    def _on_connect(self, _: object, __: object, ___: object, answer: ReasonCode, properties: object) -> None:
        limits = getattr(properties, "MaximumPacketSize", None), cloud_brokers.largest_packet(self._address)
        self.answers[None], self.largest = answer, min(filter(None, limits), default=None)

    def _on_publish(self, _: object, __: object, number: int, answer: ReasonCode, ___: object) -> None:
        self.answers[number] = answer

    def _on_subscribe(self, _: object, __: object, number: int, answers: list[ReasonCode], ___: object) -> None:
        self.answers[number] = answers[0]

    def _on_leave(self, _: object, __: object, flags: Any, answer: ReasonCode, ___: object) -> None:
        if flags.is_disconnect_packet_from_server:
            self.answers[None] = answer


def refusal_of(answer: ReasonCode) -> UplinkError:
    return UplinkError(f"the broker refused us ({answer})" + "; check the token" * (answer.value in BAD_LOGIN))
