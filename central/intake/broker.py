"""Takes summaries from an MQTT 5 broker, through a shared subscription, and gives it each site's settings."""

import queue
import threading
from concurrent.futures import Future
from typing import Any
from urllib.parse import quote, unquote

from paho.mqtt.client import Client, MQTTMessage, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from sqlalchemy.exc import SQLAlchemyError

from agent.log import log
from agent.summary.message import Message
from central.intake.broker_access import BrokerAccess
from central.intake.decoding import LARGEST, decode
from central.intake.writer import Writer
from central.store import publishing
from central.store.database import Database, cause_of
from central.store.sites import is_name
from central.store.writing import Delivery

USER = "loopside-central"
IN_FLIGHT = 500
"""The broker sends no more than this many before they are acknowledged, which bounds what waits here."""
SESSION_S = 0xFFFF_FFFF
RETRY_S, PUBLISH_EVERY_S, ANSWER_S = 1.0, 1.0, 10.0


class BrokerIntake:
    def __init__(self, access: BrokerAccess, database: Database, writer: Writer) -> None:
        self._access, self._database, self._writer = access, database, writer
        self._stopping = threading.Event()
        self._taken: queue.Queue[tuple[int, MQTTMessage, Delivery, Future[bool]] | None] = queue.Queue()
        self._connection, self._lock = 0, threading.Lock()
        """A message's id means nothing on a later connection."""
        self._has_forgotten = False
        self._answers: queue.Queue[tuple[int, ReasonCode]] = queue.Queue()
        key = database.broker_key()
        self._topics = f"$share/{key}/{access.address.path}/+/summaries"
        client_id = f"central-{key}-{access.name}"
        self._client = client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=MQTTv5, manual_ack=True)
        client.on_connect, client.on_disconnect, client.on_message = self._on_connect, self._on_leave, self._on_message
        client.on_connect_fail = lambda *_: log.warning("the broker cannot be reached", broker=access.address.name)
        client.on_subscribe = self._on_subscribe
        client.on_unsubscribe = lambda *_: log.info("left the subscription", name=access.name)
        client.on_publish = lambda _, __, number, answer, ___: self._answers.put((number, answer))
        client.reconnect_delay_set(1, 15)
        if access.address.user or access.password:
            client.username_pw_set(access.address.user or USER, access.password)
        if access.context:
            client.tls_set_context(access.context)
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._acknowledge, self._keep_published)]

    def start(self) -> None:
        terms = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        terms.SessionExpiryInterval, terms.ReceiveMaximum, terms.MaximumPacketSize = SESSION_S, IN_FLIGHT, 2 * LARGEST
        address = self._access.address
        self._client.connect_async(address.host, address.port, clean_start=False, properties=terms)
        self._client.loop_start()
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._taken.put(None)
        for thread in self._threads:
            thread.join(ANSWER_S)
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(self, client: Client, _: object, flags: Any, answer: ReasonCode, __: object) -> None:
        if answer.is_failure:
            log.warning("the broker refused us", broker=self._access.address.name, cause=str(answer))
            return
        self._has_forgotten |= not flags.session_present  # Then it may have lost its retained messages too.
        if self._access.is_leaving:
            client.unsubscribe(self._topics)
        else:
            client.subscribe(self._topics, qos=1)

    def _on_subscribe(self, _: Client, __: object, ___: int, answers: list[ReasonCode], ____: object) -> None:
        if answers[0].is_failure:
            log.error("the broker refused the subscription", cause=str(answers[0]), fix="check its ACL")
        else:
            log.recovery("subscribed", broker=self._access.address.name)

    def _on_leave(self, *_: object) -> None:
        with self._lock:
            self._connection += 1
        if not self._stopping.is_set():
            log.warning("the broker's connection was lost", broker=self._access.address.name, fix="is --name unique?")

    def _on_message(self, _: Client, __: object, packet: MQTTMessage) -> None:
        """The broker's ACL ties the topic to the sender, so the topic says whose it is."""
        site = unquote(packet.topic.split("/")[-2])
        try:
            if (message := decode(bytes(packet.payload))).site != site:
                raise ValueError("it names another site than its topic does")
            delivery = Delivery(message, None)
        except Exception as error:  # Whatever it is, it would come again for ever unless it is acknowledged.
            cause = "".join(filter(str.isprintable, str(error)[:200])) or type(error).__name__
            log.warning("a message was dropped", site=site[:64], cause=cause)
            delivery = Delivery(Message(site if is_name(site) else ""), None, cause)
        if not self._stopping.is_set():
            self._taken.put((self._connection, packet, delivery, self._writer.submit(delivery)))

    def _acknowledge(self) -> None:
        """In the order that they came, as MQTT requires, and each only after its commit."""
        while taken := self._taken.get():
            connection, packet, delivery, future = taken
            while connection == self._connection and future.exception():
                if self._stopping.is_set():
                    return
                if (future := self._writer.submit(delivery)).exception():
                    self._stopping.wait(RETRY_S)
            with self._lock:
                if connection == self._connection:
                    self._client.ack(packet.mid, packet.qos)

    def _keep_published(self) -> None:
        while not self._stopping.wait(PUBLISH_EVERY_S):
            try:
                if self._has_forgotten:
                    publishing.forget_retained(self._database)
                    self._has_forgotten = False
                for site, name, file in publishing.not_yet_retained(self._database, 100):
                    if self._client.is_connected() and not self._stopping.is_set() and self._retain(name, file):
                        publishing.note_retained(self._database, site, file)
            except SQLAlchemyError as error:
                log.warning("published settings cannot be read", cause=cause_of(error))

    def _retain(self, name: str, file: bytes) -> bool:
        topic = f"{self._access.address.path}/{quote(name, safe='')}/settings"
        sent = self._client.publish(topic, file, qos=1, retain=True).mid
        try:
            while (found := self._answers.get(timeout=ANSWER_S))[0] != sent:
                pass
        except queue.Empty:
            return False
        if found[1].is_failure:
            log.warning("the broker refused to take settings", cause=str(found[1]), fix="check its ACL")
        return not found[1].is_failure
