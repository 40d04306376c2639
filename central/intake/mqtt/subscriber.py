"""Takes summaries from an MQTT 5 broker, and gives it each site's settings and requests for what is missing."""

import math
import queue
import threading
import time

from paho.mqtt.client import Client
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from sqlalchemy.exc import SQLAlchemyError

from agent.log import log
from agent.summary import resend
from central.certificates import Authority
from central.intake.mqtt.login import BrokerAccess
from central.intake.mqtt.renewals import BrokerRenewals
from central.intake.mqtt.session import ANSWER_S, RETRY_S, BrokerSession
from central.intake.writer import Writer
from central.store import published_settings
from central.store.database import Database, cause_of
from central.store.deliveries import MOST_SITES, Delivery
from central.store.mqtt_session_keys import former_keys
from central.store.resend_requests import ResendRequester

PUBLISH_EVERY_S = 1.0
QUIET_S = 3.0
HUNG_UP_WAITS = 5
"""A broker may hang up on a forbidden topic, so requests then pause for this many of the first wait."""


class BrokerSubscriber(BrokerSession):
    """The session that takes new summaries. It also empties those that this name had under former keys.

    Its subscription is a plain one unless the operator asks to share it, since mosquitto forgets shared
    subscriptions when it restarts.
    """

    def __init__(
        self,
        access: BrokerAccess,
        database: Database,
        writer: Writer,
        resend_requester: ResendRequester,
        authority: Authority | None,
    ) -> None:
        super().__init__(access, access.key, writer)
        self._database, self._resend_requester = database, resend_requester
        self._renewals = BrokerRenewals(access, database, authority) if authority else None
        self._heard: set[str] = set()
        self._ask_from_s = -math.inf
        self._asked_on: int | None = None
        """The connection on which requests went in the last turn."""
        self._has_forgotten = False
        self._answers: queue.Queue[tuple[int, ReasonCode]] = queue.Queue()
        self._has_taken_over = threading.Event()
        self._former = [
            FormerSession(access, key, writer, self._has_taken_over) for key in former_keys(database, access.key)
        ]
        self._client.on_subscribe, self._client.on_unsubscribe = self._on_subscribe, self._on_unsubscribe
        self._client.on_publish = lambda _, __, number, answer, ___: self._answers.put((number, answer))

    def start(self) -> None:
        if self._renewals:
            self._renewals.start()
        super().start()
        for session in self._former:
            session.start()

    def close(self) -> None:
        for session in self._former:
            session.close()
        super().close()
        if self._renewals:
            self._renewals.close()

    def _connected(self, *, is_resumed: bool) -> None:
        self._has_forgotten |= not is_resumed  # Then it may have lost its retained messages too.
        if self._access.is_leaving:
            self._client.unsubscribe([self._plain_filter, self._shared_filter])
        else:
            self._client.subscribe(self._shared_filter if self._access.is_sharing else self._plain_filter, qos=1)

    def _on_subscribe(self, client: Client, _: object, __: int, answers: list[ReasonCode], ___: object) -> None:
        if answers[0].is_failure:
            log.error("the broker refused the subscription", cause=str(answers[0]), fix="check its ACL")
            return
        client.unsubscribe(self._plain_filter if self._access.is_sharing else self._shared_filter)
        self._has_taken_over.set()
        log.recovery("subscribed", broker=self._access.address.name)

    def _on_unsubscribe(self, *_: object) -> None:
        if self._access.is_leaving:
            self._has_taken_over.set()
            log.info("left the subscription", name=self._access.name)

    def _stored(self, delivery: Delivery) -> None:
        if not delivery.refusal and len(self._heard) < MOST_SITES:
            self._heard.add(delivery.message.site)
        if self._renewals and (beat := delivery.message.heartbeat) and beat.certificate_id:
            self._renewals.note_heard(delivery.message.site, beat.certificate_id)

    def _work(self) -> None:
        """Keep each site's published settings retained at the broker, and ask for what is missing."""
        while not self._stopping.wait(PUBLISH_EVERY_S):
            self._ask_those_heard()
            while not self._answers.empty():  # paho reports each request here too.
                self._answers.get()
            try:
                if self._has_forgotten:
                    published_settings.forget_retained(self._database)
                    self._has_forgotten = False
                for site, name, file in published_settings.not_yet_retained(self._database, 100):
                    if self._client.is_connected() and not self._stopping.is_set() and self._retain(name, file):
                        published_settings.note_retained(self._database, site, file)
            except SQLAlchemyError as error:
                log.warning("published settings cannot be read", cause=cause_of(error))

    def _ask_those_heard(self) -> None:
        """Ask for missing summaries, at QoS 0. paho would repeat any other for ever to a broker that hangs up."""
        if self._asked_on not in (None, self._connection):
            fix = "allow the resend topic in its ACL"
            log.warning("the broker hung up after a request for missing summaries", fix=fix)
            self._ask_from_s = time.monotonic() + HUNG_UP_WAITS * self._resend_requester.first_wait_s
        heard, self._heard, self._asked_on = self._heard, set(), None
        for site in list(heard):
            if time.monotonic() < self._ask_from_s or self._stopping.is_set() or not self._client.is_connected():
                return
            if request := self._resend_requester.request_for(site):
                self._asked_on = self._connection
                self._client.publish(self._access.topic(site, resend.TOPIC), resend.encode_request(request))

    def _retain(self, name: str, file: bytes) -> bool:
        sent = self._client.publish(self._access.topic(name, "settings"), file, qos=1, retain=True).mid
        try:
            while (found := self._answers.get(timeout=ANSWER_S))[0] != sent:
                pass
        except queue.Empty:
            return False
        if found[1].is_failure:
            log.warning("the broker refused to take settings", cause=str(found[1]), fix="check its ACL")
        return not found[1].is_failure


class FormerSession(BrokerSession):
    """A session under a key that is no longer used. It is ended once it is empty and another has taken over."""

    def __init__(self, access: BrokerAccess, key: str, writer: Writer, has_successor: threading.Event) -> None:
        super().__init__(access, key, writer)
        self._has_successor, self._unsubscribed = has_successor, threading.Event()
        self._was_there = False
        self._client.on_unsubscribe = lambda *_: self._unsubscribed.set()

    def _connected(self, *, is_resumed: bool) -> None:
        self._was_there |= is_resumed

    def _work(self) -> None:
        while not (self._has_successor.is_set() and self._is_empty()):
            if self._stopping.wait(RETRY_S):
                return
        self._stopping.set()
        terms = Properties(PacketTypes.DISCONNECT)  # type: ignore[no-untyped-call]
        terms.SessionExpiryInterval = 0
        self._client.disconnect(properties=terms)
        if self._was_there:
            log.info("a former session was emptied and ended", messages=self._received)

    def _is_empty(self) -> bool:
        """Say whether all is acknowledged, and the broker sent nothing between two answers some seconds apart."""
        before = self._connection, self._finished
        has_answered = self._unsubscribe() and not self._stopping.wait(QUIET_S) and self._unsubscribe()
        return has_answered and before == (self._connection, self._received)

    def _unsubscribe(self) -> bool:
        if not self._client.is_connected():
            return False
        self._unsubscribed.clear()
        self._client.unsubscribe([self._plain_filter, self._shared_filter])
        return self._unsubscribed.wait(ANSWER_S)
