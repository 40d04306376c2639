"""The MQTT sender publishes messages at QoS 1, one at a time, and keeps the site's retained status up to date."""

import math
import time
from enum import Enum, auto
from urllib.parse import quote

from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

from agent.config.schema import Uplink
from agent.log import log
from agent.summary import renewal, resend
from agent.summary.message import Message
from agent.uplink.mqtt_connection import (
    BAD_LOGIN,
    MqttConnection,
    NoAnswerError,
    NoConnackError,
    ProtocolError,
    refusal_of,
)
from agent.uplink.mqtt_renewal import MqttRenewer
from agent.uplink.mqtt_subscription import OptionalSubscription
from agent.uplink.network_sender import NetworkSender
from agent.uplink.renewed_store import RenewedStore
from agent.uplink.sender import DeniedError, RefusedError, TooLargeError, UplinkError

NO_SUBSCRIBERS, TOO_LARGE, INVALID_PAYLOAD = 0x10, 0x95, 0x99
UNSPECIFIED, BROKER_SPECIFIC, NOT_AUTHORIZED, INVALID_TOPIC, NO_RETAINING = 0x80, 0x83, 0x87, 0x90, 0x9A
TOPIC_REFUSALS = (UNSPECIFIED, BROKER_SPECIFIC, NOT_AUTHORIZED, INVALID_TOPIC)
PUBLISH_OVERHEAD = 10
FIRST_STATUS_RETRY_S, LONGEST_STATUS_RETRY_S = 5.0, 6 * 3600.0
TRIES_AT_NEW_SIZE, TRIES_AT_KNOWN_SIZE = 2, 4
"""A message must go unanswered this often before its size is blamed. A known size is one that was taken before."""


class Status(Enum):
    """This says how the status topic is used on the present connection."""

    RETAINED = auto()
    NOT_RETAINED = auto()
    LEFT_OUT = auto()


class MqttSender(NetworkSender):
    def __init__(self, uplink: Uplink, site: str, client_id: str, renewed: RenewedStore | None = None) -> None:
        super().__init__(uplink, renewed)
        self._uplink, self._site = uplink, site
        self._connection = MqttConnection(self._address, self._credentials, site, client_id, uplink.keepalive_seconds)
        self._status, self._was_left_out = Status.RETAINED, False
        self._status_due_s, self._status_retry_s = math.inf, FIRST_STATUS_RETRY_S
        self._status_is_unproven = False
        """A 3.1.1 broker may acknowledge a forbidden status and then hang up, so only its next answer clears this."""
        self._largest_taken = 0
        self._connection.on_message = self._take
        self._resends, self._renewals = (
            OptionalSubscription(self._connection, self._topic(site, kind), self._address.name)
            for kind in (resend.TOPIC, renewal.CENTRE_TOPIC)
        )
        self._renewer = MqttRenewer(self._credentials, site, self._address.name, self._publish_proof)

    def open(self) -> None:
        if self._connection.client:
            self._renewer.advance()
        super().open()
        self.certificate_id = self._renewer.certificate_id
        if self._connection.client and time.monotonic() < self._status_due_s:
            return
        if self._status is Status.LEFT_OUT:
            self._connection.close()  # A will can be given only on connecting.
        is_new = not self._connection.client
        if (is_new and self._status_is_unproven) or not self._announce():
            self._connect_without_status()  # An ACL may allow only the summaries, which matter more.
        self._plan_status_retry(is_new_connection=is_new)

    def send(self, message: Message) -> None:
        topic, payload, largest = (
            self._topic(message.site, "summaries"),
            self._encode(message),
            self._connection.largest,
        )
        if largest and len(topic.encode()) + len(payload) + PUBLISH_OVERHEAD > largest:
            raise TooLargeError(f"the broker takes at most {largest} bytes")
        answer = self._publish_or_find_cause(topic, payload, self._encode(Message(message.site)))
        if answer.value in (TOO_LARGE, INVALID_PAYLOAD):
            raise (TooLargeError if answer.value == TOO_LARGE else RefusedError)(str(answer))
        if answer.is_failure:
            kind = DeniedError if answer.value in TOPIC_REFUSALS else UplinkError
            raise kind(f"the broker refused to publish to {topic} ({answer}); check the url and its ACL")
        self._largest_taken = max(self._largest_taken, len(payload))
        if answer.value == NO_SUBSCRIBERS and self._uplink.needs_subscriber:
            raise DeniedError(f"nobody subscribes to {topic}")
        self._resends.ensure()
        if self.certificate_id:
            self._renewals.ensure()

    def keep_alive(self) -> None:
        if self._connection.client:
            self._connection.loop(0.0)

    def close(self) -> None:
        self._status_is_unproven = False
        try:
            if self._connection.client and self._status is not Status.LEFT_OUT:
                self._connection.client.publish(*self._status_message(online=False), qos=1, retain=self._retains)
        finally:
            self._connection.close()

    @property
    def _retains(self) -> bool:
        return self._status is Status.RETAINED

    def _take(self, topic: str, payload: bytes) -> None:
        if topic == self._renewals.topic:
            self._renewer.take(payload)
        else:
            self.resend_request = payload[: resend.LARGEST_REQUEST + 1] or None

    def _publish_proof(self, payload: bytes) -> None:
        self._status_is_unproven = False  # A hang-up now would not be the status's fault.
        if (answer := self._publish(topic := self._topic(self._site, renewal.PROOF_TOPIC), payload)).is_failure:
            raise UplinkError(f"the broker refused to publish to {topic} ({answer}); check its ACL")

    def _announce(self) -> bool:
        """Connect with a will if need be, and publish that the site is online. Return whether the broker took both."""
        if not self._connection.client:
            try:
                if (answer := self._connect_with_will(Status.RETAINED)).value == NO_RETAINING:
                    answer = self._connect_with_will(Status.NOT_RETAINED)
            except NoConnackError:
                return False
            if answer.value in TOPIC_REFUSALS:
                return False
            if answer.is_failure:
                raise refusal_of(answer)
        try:
            return not self._publish(*self._status_message(online=True), retain=self._retains).is_failure
        except UplinkError:  # 3.1.1 has no way to refuse but to hang up, or not to answer.
            return False

    def _plan_status_retry(self, *, is_new_connection: bool) -> None:
        """Plan when to publish the status again. An ACL may be put right, and 3.1.1 may drop it silently."""
        is_left_out = self._status is Status.LEFT_OUT
        if is_left_out and not self._was_left_out:
            log.warning("the broker does not take the status topic, so it is left out", uplink=self._address.name)
        if is_new_connection and not self._was_left_out:
            self._status_retry_s = FIRST_STATUS_RETRY_S
        is_sure = self._connection.reports_drops and not is_left_out
        self._status_due_s = math.inf if is_sure else time.monotonic() + self._status_retry_s
        self._status_retry_s = min(2 * self._status_retry_s, LONGEST_STATUS_RETRY_S)
        self._status_is_unproven = not (is_sure or is_left_out)
        if not self._status_is_unproven:
            self._was_left_out = is_left_out

    def _connect_with_will(self, status: Status) -> ReasonCode:
        self._status = status
        return self._connection.connect((*self._status_message(online=False), 1, self._retains))

    def _connect_without_status(self) -> None:
        self._status = Status.LEFT_OUT
        if (answer := self._connection.connect()).is_failure:
            raise refusal_of(answer)

    def _topic(self, site: str, kind: str) -> str:
        return f"{self._address.path}/{quote(site, safe='')}/{kind}"

    def _status_message(self, *, online: bool) -> tuple[str, bytes]:
        return self._topic(self._site, "status"), self._encode(Message(self._site, online=online))

    def _publish_or_find_cause(self, topic: str, payload: bytes, empty: bytes) -> ReasonCode:
        """Return the broker's answer. If it gives none, an `empty` message is used to find out why."""
        for _ in range(TRIES_AT_NEW_SIZE if len(payload) > self._largest_taken else TRIES_AT_KNOWN_SIZE):
            try:
                return self._publish(topic, payload)
            except NoAnswerError:
                self.open()
            try:
                if (answer := self._publish(topic, empty)).is_failure:
                    return answer
            except NoAnswerError:
                raise DeniedError(f"the broker answers no message to {topic}; check the url and its ACL") from None
        self._largest_taken = min(self._largest_taken, len(payload) // 2)
        raise TooLargeError(f"the broker does not answer a message of {len(payload)} bytes, but takes a smaller one")

    def _publish(self, topic: str, payload: bytes, *, retain: bool = False) -> ReasonCode:
        """Return the broker's answer. After a refusal the connection is dropped, as mosquitto would do next."""
        link, answers = self._connection, self._connection.answers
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
        if self._status_is_unproven:
            self._status_is_unproven = self._was_left_out = False
        answer = answers[number if number in answers else None]
        if answer.is_failure:
            link.drop()
        return answer
