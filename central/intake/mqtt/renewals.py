"""Renews the certificates of cabinets that send through a broker.

The centre cannot see a cabinet's TLS connection, and does not trust the broker's ACL with this. It sends a random
challenge, and acts only on an answer that is signed with the key of the site's own certificate. Each challenge is good
once, and only in the process that made it, so neither a replay nor a second process can make a second certificate.
"""

import contextlib
import queue
import secrets
import threading
import time
from dataclasses import dataclass
from urllib.parse import unquote

import msgspec
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.properties import Properties
from paho.mqtt.reasoncodes import ReasonCode
from sqlalchemy.exc import SQLAlchemyError

from agent.log import log
from agent.summary import renewal
from agent.summary.renewal import Challenge, IssuedCertificate, KeyProof
from central.certificates import Authority, credential_of, proven_certificate
from central.intake.mqtt.login import BrokerAccess, new_client
from central.intake.mqtt.session import ANSWER_S
from central.store import broker_certificates
from central.store.credentials import State, add_renewal, authenticate, is_known
from central.store.database import Database, cause_of
from central.store.deliveries import MOST_SITES

TURN_S = 1.0
FIRST_PAUSE_S, LONGEST_PAUSE_S = 5.0, 6 * 3600.0
"""A challenge that gets no good answer is repeated ever more rarely, since the cabinet pays to receive it."""
ASKS_BEFORE_WARNING = 4
MOST_WAITING = 1000
SITES_AT_ONCE = 500


@dataclass
class _Asking:
    challenge: Challenge
    asks: int = 0
    next_s: float = 0.0


class BrokerRenewals:
    """This has a connection of its own, so that a broker that hangs up on its topics holds up no summary."""

    def __init__(self, access: BrokerAccess, database: Database, authority: Authority) -> None:
        self._access, self._database, self._authority = access, database, authority
        self._heard: dict[str, str] = {}
        self._asking: dict[str, _Asking] = {}
        self._proofs: queue.Queue[tuple[str, bytes]] = queue.Queue(MOST_WAITING)
        self._stopping, self._thread = threading.Event(), threading.Thread(target=self._work, daemon=True)
        self._client = client = new_client(access, f"renewals-{access.key}-{access.name}")
        client.on_connect, client.on_subscribe, client.on_message = self._on_connect, _on_subscribe, self._on_message
        client.reconnect_delay_set(2, 60)

    def start(self) -> None:
        terms = Properties(PacketTypes.CONNECT)  # type: ignore[no-untyped-call]
        terms.MaximumPacketSize = renewal.LARGEST
        self._client.connect_async(self._access.address.host, self._access.address.port, properties=terms)
        self._client.loop_start()
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join(ANSWER_S)
        self._client.disconnect()
        self._client.loop_stop()

    def note_heard(self, site: str, certificate_id: str) -> None:
        """Note which certificate a site's heartbeat names. That is a reason to ask it something, and proves nothing."""
        if len(self._heard) < MOST_SITES:
            self._heard[site] = certificate_id

    def _on_connect(self, client: Client, _: object, __: object, answer: ReasonCode, ___: object) -> None:
        if not answer.is_failure:
            client.subscribe(f"{self._access.address.path}/+/{renewal.PROOF_TOPIC}")

    def _on_message(self, _: Client, __: object, packet: MQTTMessage) -> None:
        if (site := unquote(packet.topic.split("/")[-2])) in self._asking:
            with contextlib.suppress(queue.Full):  # The site will be asked again.
                self._proofs.put_nowait((site, bytes(packet.payload)))

    def _work(self) -> None:
        while not self._stopping.wait(TURN_S):
            try:
                for _ in range(self._proofs.qsize()):
                    self._take_proof(*self._proofs.get())
                while self._heard and self._client.is_connected() and not self._stopping.is_set():
                    self._ask(dict(self._heard.popitem() for _ in range(min(len(self._heard), SITES_AT_ONCE))))
            except SQLAlchemyError as error:
                log.warning("certificates cannot be renewed now", cause=cause_of(error))
            except Exception as error:  # One bad turn must not end renewals for as long as the process lives.
                log.error("certificates cannot be renewed now", cause=repr(error)[:200])

    def _ask(self, heard: dict[str, str]) -> None:
        """Challenge each site whose certificate is due for renewal, or has yet to be proven."""
        now_s = int(time.time())
        known = broker_certificates.note_in_use(self._database, heard, now_s)
        for site, certificate_id in heard.items():
            row = known.get(site)
            is_due = row is not None and row.is_due and self._authority.can_renew(row.expires_s)
            if is_due or row is None or row.state == State.WAITING:
                self._challenge(site, certificate_id, is_due=bool(is_due))
            else:
                self._asking.pop(site, None)

    def _challenge(self, site: str, certificate_id: str, *, is_due: bool) -> None:
        asking = self._asking.get(site)
        if asking is None or (asking.challenge.certificate_id, asking.challenge.is_due) != (certificate_id, is_due):
            if len(self._asking) >= MOST_SITES:
                self._asking.clear()
            asking = self._asking[site] = _Asking(Challenge(1, secrets.token_hex(16), certificate_id, is_due))
        if time.monotonic() < asking.next_s:
            return
        asking.next_s = time.monotonic() + min(FIRST_PAUSE_S * 2 ** min(asking.asks, 20), LONGEST_PAUSE_S)
        asking.asks += 1
        if asking.asks == ASKS_BEFORE_WARNING:
            fix = f"allow the topics {renewal.CENTRE_TOPIC} and {renewal.PROOF_TOPIC} in the broker's ACL"
            log.warning("a site has not proven that it holds its certificate", site=site, fix=fix)
        self._client.publish(self._access.topic(site, renewal.CENTRE_TOPIC), msgspec.json.encode(asking.challenge))

    def _take_proof(self, site: str, payload: bytes) -> None:
        try:
            proof, asking = msgspec.json.decode(payload, type=KeyProof), self._asking.get(site)
            if asking and proof.challenge == asking.challenge.challenge:  # Another process may have made it.
                self._act_on(site, proof)
                del self._asking[site]
        except (ValueError, RecursionError) as error:
            cause = "".join(filter(str.isprintable, str(error)[:200]))
            log.warning("a request about a certificate was refused", site=site, cause=cause)

    def _act_on(self, site: str, proof: KeyProof) -> None:
        """Take the proven certificate to be in use, and renew it if that is asked and due. Raises ValueError."""
        now_s, certificate = int(time.time()), proven_certificate(proof, site)
        old = credential_of(certificate)
        if not is_known(self._database, old.sha256):
            self._authority.check_trusted(certificate, now_s)
        if authenticate(self._database, old, now_s, is_at_broker=True) != site:
            raise ValueError("its certificate is replaced, revoked or expired")
        if proof.signing_request:
            if not self._authority.can_renew(old.expires_s):
                raise ValueError("the CA is too near its own end")
            chain, new = self._authority.renew(certificate, proof.signing_request, now_s)
            if not add_renewal(self._database, old.sha256, new, now_s, None):
                raise ValueError("its certificate is not due for renewal")
            issued = msgspec.json.encode(IssuedCertificate(1, proof.challenge, chain))
            self._client.publish(self._access.topic(site, renewal.CENTRE_TOPIC), issued)
            log.info("a credential was renewed", site=site, kind="certificate")


def _on_subscribe(_: Client, __: object, ___: int, answers: list[ReasonCode], ____: object) -> None:
    if answers[0].is_failure:
        log.error("the broker refused the subscription for renewals", cause=str(answers[0]), fix="check its ACL")
