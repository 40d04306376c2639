"""Publishes messages at QoS 1, one at a time.

paho keeps a copy of every QoS 1 message until it is acknowledged, even when `publish` reports no connection, and sends
it again on reconnecting. The outbox does that job, so each connection has a new client, and its copy goes with it.
"""

import contextlib
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import quote

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from agent.config.schema import Uplink
from agent.summary.message import Message
from agent.uplink import network
from agent.uplink.credentials import explained
from agent.uplink.sender import RefusedError, TooLargeError, UplinkError

NO_SUBSCRIBERS, UNSUPPORTED_VERSION, TOO_LARGE, INVALID_PAYLOAD = 0x10, 0x84, 0x95, 0x99
INVALID_TOPIC, NO_RETAINING = 0x90, 0x9A
BAD_LOGIN = (0x86, 0x87)
PUBLISH_OVERHEAD = 10
BRIEF_S, MOST_DOUBLINGS = 3.0, 8


class _ProtocolError(UplinkError):
    pass


class MqttSender(network.NetworkSender):
    def __init__(self, uplink: Uplink, site: str, client_id: str) -> None:
        super().__init__(uplink)
        self._uplink, self._site, self._client_id = uplink, site, client_id
        self._client: Client | None = None
        self._announces = self._retains = True
        self._connected_s: float | None = None
        self._brief_connections = 0
        self._largest: int | None = None
        self._answers: dict[int | None, ReasonCode] = {}
        """The broker's latest, by message id, and under None to the connection."""

    def open(self) -> None:
        """Version 5 is tried first, since only there does a broker say that it has dropped a message."""
        super().open()
        if self._client:
            return
        if (answer := self._connect(MQTTv5)).value == UNSUPPORTED_VERSION:
            answer = self._connect(MQTTv311)
        elif answer.value in (NO_RETAINING, INVALID_TOPIC):  # It is the will that is refused.
            self._retains, self._announces = False, answer.value == NO_RETAINING
            answer = self._connect(MQTTv5)
        if answer.is_failure:
            self._drop()
            raise UplinkError(f"the broker refused us ({answer})" + "; check the token" * (answer.value in BAD_LOGIN))
        self._connected_s = time.monotonic()
        if self._announces and self._publish(*self._status(online=True), retain=self._retains).is_failure:
            self._announces = False  # An ACL may allow only the summaries, which matter more.
            self.open()

    def send(self, message: Message) -> None:
        topic, payload = self._topic(message.site, "summaries"), self._encode(message)
        if self._largest and len(topic.encode()) + len(payload) + PUBLISH_OVERHEAD > self._largest:
            raise TooLargeError(f"the broker takes at most {self._largest} bytes")
        answer = self._publish(topic, payload)
        if answer.value in (TOO_LARGE, INVALID_PAYLOAD):
            raise (TooLargeError if answer.value == TOO_LARGE else RefusedError)(str(answer))
        if answer.is_failure:
            raise UplinkError(f"the broker refused to publish to {topic} ({answer}); check the url and its ACL")
        if answer.value == NO_SUBSCRIBERS and self._uplink.needs_subscriber:
            raise UplinkError(f"nobody subscribes to {topic}")

    def tend(self) -> None:
        if self._client:
            self._loop(0.0)

    def close(self) -> None:
        try:
            if self._client and self._announces:
                self._client.publish(*self._status(online=False), qos=1, retain=self._retains)
            if self._client:
                self._client.disconnect()
        finally:
            self._drop()

    def _topic(self, site: str, kind: str) -> str:
        return f"{self._address.path}/{quote(site, safe='')}/{kind}"

    def _status(self, *, online: bool) -> tuple[str, bytes]:
        return self._topic(self._site, "status"), self._encode(Message(self._site, online=online))

    def _publish(self, topic: str, payload: bytes, *, retain: bool = False) -> ReasonCode:
        """The broker's answer. After a refusal the connection is dropped, as mosquitto would do next."""
        assert self._client
        self._answers.clear()
        number = self._client.publish(topic, payload, qos=1, retain=retain).mid
        try:
            self._loop_until(lambda: number in self._answers)
        except _ProtocolError:  # mosquitto's message_size_limit gives a PUBACK this code, which is not allowed there.
            return ReasonCode(PacketTypes.DISCONNECT, identifier=TOO_LARGE)
        except UplinkError:
            if None not in self._answers or self._answers[None].value not in (TOO_LARGE, INVALID_PAYLOAD, *BAD_LOGIN):
                raise
        answer = self._answers[number if number in self._answers else None]
        if answer.is_failure:
            self._drop()
        return answer

    def _connect(self, version: Any) -> ReasonCode:
        self._drop()
        self._answers.clear()
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, self._client_id, protocol=version, reconnect_on_failure=False
        )
        client.on_connect, client.on_publish, client.on_disconnect = self._on_connect, self._on_publish, self._on_leave
        client.connect_timeout = network.TIMEOUT_S
        if self._announces:
            client.will_set(*self._status(online=False), qos=1, retain=self._retains)
        if self._address.user or self._credentials.token:
            client.username_pw_set(self._address.user or self._site, self._credentials.token)
        if self._address.has_tls:
            client.tls_set_context(self._credentials.context)
        try:
            client.connect(self._address.host, self._address.port, self._uplink.keepalive_seconds)
        except OSError as error:
            self._drop()
            raise explained(error) from None
        try:
            self._loop_until(lambda: None in self._answers)
        except UplinkError:
            if None not in self._answers or not self._answers[None].is_failure:
                raise UplinkError("the broker did not accept the connection; check the url and certificates") from None
        return self._answers[None]

    def _loop_until(self, is_done: Callable[[], bool]) -> None:
        until_s = time.monotonic() + network.TIMEOUT_S
        while not is_done():
            if time.monotonic() > until_s:
                self._drop()
                raise UplinkError("no answer in time")
            self._loop(0.5)

    def _loop(self, seconds: float) -> None:
        assert self._client
        if code := self._client.loop(seconds):
            error = (
                _ProtocolError("the connection was lost") if code == MQTTErrorCode.MQTT_ERR_PROTOCOL else self._lost()
            )
            self._drop()
            raise error

    def _lost(self) -> UplinkError:
        """Two cabinets with one site id throw each other off. Each connection works, so the courier would not pause."""
        if self._connected_s is None:
            return UplinkError("the connection was lost")
        was_brief = time.monotonic() - self._connected_s < BRIEF_S * 2**self._brief_connections
        self._brief_connections = count = min(self._brief_connections + 1, MOST_DOUBLINGS) if was_brief else 0
        if count < 3:
            return UplinkError("the connection was lost")
        return UplinkError("the connection keeps being lost; has another cabinet the same site id?", 2**count)

    def _drop(self) -> None:
        if self._client and (link := self._client.socket()):
            with contextlib.suppress(OSError):
                link.close()
        self._client = self._connected_s = None

    def _on_connect(self, _: Client, __: object, ___: object, answer: ReasonCode, properties: object) -> None:
        self._answers[None], self._largest = answer, getattr(properties, "MaximumPacketSize", None)

    def _on_publish(self, _: Client, __: object, number: int, answer: ReasonCode, ___: object) -> None:
        self._answers[number] = answer

    def _on_leave(self, _: Client, __: object, flags: Any, answer: ReasonCode, ___: object) -> None:
        if flags.is_disconnect_packet_from_server:
            self._answers[None] = answer
