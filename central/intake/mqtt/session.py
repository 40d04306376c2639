"""One lasting session at an MQTT 5 broker, whose messages are acknowledged only once they are committed."""

import queue
import threading
from concurrent.futures import Future
from typing import Any
from urllib.parse import unquote

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode

from agent.log import log
from agent.summary.message import Message
from central.intake.decoding import LARGEST, decode
from central.intake.mqtt.login import BrokerAccess, new_client
from central.intake.writer import Writer
from central.store.deliveries import Delivery
from central.store.sites import is_name

IN_FLIGHT = 500
"""The broker sends no more than this many before they are acknowledged, which bounds what waits here."""
SESSION_S = 0xFFFF_FFFF
RETRY_S, ANSWER_S = 1.0, 10.0


class BrokerSession:
    """The session of this process's name under one key. A subclass says what it subscribes to."""

    def __init__(self, access: BrokerAccess, key: str, writer: Writer) -> None:
        self._access, self._writer = access, writer
        self._plain_filter = f"{access.address.path}/+/summaries"
        self._shared_filter = f"$share/{key}/{self._plain_filter}"
        self._stopping = threading.Event()
        self._taken: queue.Queue[tuple[int, MQTTMessage, Delivery, Future[bool]] | None] = queue.Queue()
        self._connection, self._lock = 0, threading.Lock()
        """A message's id means nothing on a later connection."""
        self._received = self._finished = 0
        self.trouble = ""
        """Why the session is not connected, once an attempt has failed."""
        self._client = client = new_client(access, f"central-{key}-{access.name}")
        client.on_connect, client.on_disconnect, client.on_message = self._on_connect, self._on_leave, self._on_message
        client.on_connect_fail = self._on_unreachable
        client.reconnect_delay_set(1, 15)
        self._threads = [threading.Thread(target=job, daemon=True) for job in (self._acknowledge, self._work)]

    def start(self) -> None:
        terms = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        terms.SessionExpiryInterval, terms.ReceiveMaximum, terms.MaximumPacketSize = SESSION_S, IN_FLIGHT, 2 * LARGEST
        address = self._access.address
        self._client.connect_async(address.host, address.port, clean_start=False, properties=terms)
        self._client.loop_start()
        for thread in self._threads:
            thread.start()

    def close(self) -> None:
        """Disconnect, and leave the session at the broker."""
        self._stopping.set()
        self._taken.put(None)
        for thread in self._threads:
            thread.join(ANSWER_S)
        self._client.disconnect()
        self._client.loop_stop()

    def _connected(self, *, is_resumed: bool) -> None:
        """Act on a connection that the broker has accepted."""

    def _stored(self, delivery: Delivery) -> None:
        """Act on a message that has been dealt with."""

    def _work(self) -> None:
        """Do the session's other work, on a thread of its own, until it stops."""

    def _on_connect(self, _: Client, __: object, flags: Any, answer: ReasonCode, ___: object) -> None:
        self.trouble = f"the broker refuses its login ({answer})" if answer.is_failure else ""
        if answer.is_failure:
            log.warning("the broker refused us", broker=self._access.address.name, cause=str(answer))
        else:
            self._connected(is_resumed=flags.session_present)

    def _on_unreachable(self, *_: object) -> None:
        self.trouble = "it cannot reach the broker"
        log.warning("the broker cannot be reached", broker=self._access.address.name)

    def _on_leave(self, *_: object) -> None:
        self.trouble = self.trouble or "the broker has hung up on it"
        with self._lock:
            self._connection += 1
        if not self._stopping.is_set():
            log.warning("the broker's connection was lost", broker=self._access.address.name, fix="is --name unique?")

    def _on_message(self, _: Client, __: object, packet: MQTTMessage) -> None:
        """Queue a message for storing. Its topic says whose it is, since the broker's ACL ties topics to senders."""
        self._received += 1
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
        """Acknowledge messages in the order that they came, as MQTT requires, and each only after its commit."""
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
            self._finished += 1
            self._stored(delivery)
