"""Publishes messages at QoS 1, one at a time."""

from urllib.parse import quote

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from agent.config.schema import Uplink
from agent.summary.message import Message
from agent.uplink.mqtt_link import BAD_LOGIN, MqttLink, ProtocolError, refusal_of
from agent.uplink.network import NetworkSender
from agent.uplink.sender import RefusedError, TooLargeError, UplinkError

NO_SUBSCRIBERS, TOO_LARGE, INVALID_PAYLOAD = 0x10, 0x95, 0x99
INVALID_TOPIC, NO_RETAINING = 0x90, 0x9A
PUBLISH_OVERHEAD = 10


class MqttSender(NetworkSender):
    def __init__(self, uplink: Uplink, site: str, client_id: str) -> None:
        super().__init__(uplink)
        self._uplink, self._site = uplink, site
        self._link = MqttLink(self._address, self._credentials, site, client_id, uplink.keepalive_seconds)
        self._announces = self._retains = True

    def open(self) -> None:
        super().open()
        if self._link.client:
            return
        if (answer := self._connect()).value in (NO_RETAINING, INVALID_TOPIC):  # It is the will that is refused.
            self._retains, self._announces = False, answer.value == NO_RETAINING
            answer = self._connect()
        if answer.is_failure:
            raise refusal_of(answer)
        if self._announces and self._publish(*self._status(online=True), retain=self._retains).is_failure:
            self._announces = False  # An ACL may allow only the summaries, which matter more.
            self.open()

    def send(self, message: Message) -> None:
        topic, payload, largest = self._topic(message.site, "summaries"), self._encode(message), self._link.largest
        if largest and len(topic.encode()) + len(payload) + PUBLISH_OVERHEAD > largest:
            raise TooLargeError(f"the broker takes at most {largest} bytes")
        answer = self._publish(topic, payload)
        if answer.value in (TOO_LARGE, INVALID_PAYLOAD):
            raise (TooLargeError if answer.value == TOO_LARGE else RefusedError)(str(answer))
        if answer.is_failure:
            raise UplinkError(f"the broker refused to publish to {topic} ({answer}); check the url and its ACL")
        if answer.value == NO_SUBSCRIBERS and self._uplink.needs_subscriber:
            raise UplinkError(f"nobody subscribes to {topic}")

    def tend(self) -> None:
        if self._link.client:
            self._link.loop(0.0)

    def close(self) -> None:
        try:
            if self._link.client and self._announces:
                self._link.client.publish(*self._status(online=False), qos=1, retain=self._retains)
        finally:
            self._link.close()

    def _connect(self) -> ReasonCode:
        return self._link.connect((*self._status(online=False), 1, self._retains) if self._announces else None)

    def _topic(self, site: str, kind: str) -> str:
        return f"{self._address.path}/{quote(site, safe='')}/{kind}"

    def _status(self, *, online: bool) -> tuple[str, bytes]:
        return self._topic(self._site, "status"), self._encode(Message(self._site, online=online))

    def _publish(self, topic: str, payload: bytes, *, retain: bool = False) -> ReasonCode:
        """The broker's answer. After a refusal the connection is dropped, as mosquitto would do next."""
        link, answers = self._link, self._link.answers
        assert link.client
        answers.clear()
        number = link.client.publish(topic, payload, qos=1, retain=retain).mid
        try:
            link.loop_until(lambda: number in answers)
        except ProtocolError:  # mosquitto's message_size_limit gives a PUBACK this code, which is not allowed there.
            return ReasonCode(PacketTypes.DISCONNECT, identifier=TOO_LARGE)
        except UplinkError:
            if None not in answers or answers[None].value not in (TOO_LARGE, INVALID_PAYLOAD, *BAD_LOGIN):
                raise
        answer = answers[number if number in answers else None]
        if answer.is_failure:
            link.drop()
        return answer
