"""Renews a client certificate through a broker, when the centre asks for that. It publishes nothing secret.

The new key is only in memory until its certificate comes, and the two are then stored in one step. A broker accepts
the old certificate until it expires, so a power cut at any step leaves the cabinet with one that works.
"""

import time
from collections.abc import Callable
from typing import NamedTuple

import msgspec

from agent.log import log
from agent.summary import renewal
from agent.summary.renewal import Challenge, IssuedCertificate, KeyProof
from agent.uplink.certificate_fields import subject_of
from agent.uplink.credentials import ClientCertificate, Credentials
from agent.uplink.renewal_steps import ONE_AT_A_TIME, GrowingPause, new_key, signature_of
from agent.uplink.sender import UplinkError

ANSWER_S = 30.0
"""While a certificate may be on its way, the challenges of the centre's other processes are ignored."""
FIRST_FALLBACK_S, LONGEST_FALLBACK_S = 60.0, 6 * 3600.0
"""The newest certificate is tried again after this, since a broker that was restarting may have seemed to refuse it."""


class _Awaited(NamedTuple):
    """A signing request that has been sent for `key`, in answer to `challenge`."""

    challenge: str
    key: bytes
    old: ClientCertificate
    until_s: float


class MqttRenewer:
    def __init__(self, credentials: Credentials, site: str, name: str, publish: Callable[[bytes], None]) -> None:
        """`publish` sends a proof to the centre, or raises UplinkError. `name` is for the log."""
        self._credentials, self._site, self._name, self._publish = credentials, site, name, publish
        self._challenge: Challenge | None = None
        self._awaited: _Awaited | None = None
        self._issued: IssuedCertificate | None = None
        self._proof_pause, self._renewal_pause = GrowingPause(), GrowingPause()
        self._fallback_s = FIRST_FALLBACK_S
        self._fallback_until_s: float | None = None

    @property
    def certificate_id(self) -> str | None:
        """Return the id of the certificate in use, if it is one that can be renewed."""
        certificate = self._credentials.certificate
        return certificate.id if certificate and "certificate" in self._credentials.renewable else None

    def take(self, payload: bytes) -> None:
        """Note a message from the centre, for `advance` to act on."""
        try:
            message = renewal.FROM_CENTRE.decode(payload[: renewal.LARGEST])
        except (ValueError, RecursionError) as error:
            log.warning("a message about renewal is ignored", uplink=self._name, cause=str(error)[:100])
            return
        if isinstance(message, Challenge):
            self._challenge = message
        elif self._awaited and message.challenge == self._awaited.challenge:
            self._issued = message

    def advance(self) -> None:
        """Take the next step, while connected. A failure is only logged, since the old certificate still works."""
        self._leave_fallback_if_due()
        if not (self._challenge or self._issued) or not ONE_AT_A_TIME.acquire(blocking=False):
            return
        challenge, issued, self._challenge, self._issued = self._challenge, self._issued, None, None
        try:
            if self._credentials.have_changed():  # Another connection has just renewed it.
                return
            if issued:
                self._keep(issued)
            elif challenge and challenge.certificate_id == self.certificate_id:
                self._answer(challenge)
        except UplinkError as error:
            log.warning("a credential cannot be renewed yet", kind="certificate", url=self._name, cause=str(error))
        finally:
            ONE_AT_A_TIME.release()

    def _answer(self, challenge: Challenge) -> None:
        old, pause = self._credentials.certificate, self._renewal_pause if challenge.is_due else self._proof_pause
        if old is None or not pause.is_over() or (self._awaited and time.monotonic() < self._awaited.until_s):
            return
        pause.begin()
        key, signing_request = new_key() if challenge.is_due else (b"", b"")
        proof = KeyProof(1, challenge.challenge, old.pem, b"", signing_request.decode())
        proof.signature = signature_of(proof.statement(self._site), old.key_file)
        self._awaited = _Awaited(challenge.challenge, key, old, time.monotonic() + ANSWER_S) if key else None
        self._publish(msgspec.json.encode(proof))

    def _keep(self, issued: IssuedCertificate) -> None:
        awaited, chain = self._awaited, issued.credential.encode()
        self._awaited = None
        if awaited is None or awaited.old != self._credentials.certificate:
            return
        if subject_of(chain) != subject_of(awaited.old.pem.encode()):
            raise UplinkError("the reply holds no certificate in this site's name")
        # Otherwise a run of certificates that the broker refuses would push the one that works out of the store.
        self._credentials.note_accepted("certificate")
        self._credentials.keep_renewed("certificate", awaited.key + chain)
        log.info("a credential was renewed", kind="certificate", url=self._name)

    def _leave_fallback_if_due(self) -> None:
        if not self._credentials.is_fallback("certificate"):
            self._fallback_s, self._fallback_until_s = FIRST_FALLBACK_S, None
        elif self._fallback_until_s is None:
            self._fallback_until_s = time.monotonic() + self._fallback_s
            self._fallback_s = min(4 * self._fallback_s, LONGEST_FALLBACK_S)
            log.warning("the broker did not take the newest certificate, so an earlier one is used", uplink=self._name)
        elif time.monotonic() >= self._fallback_until_s:
            self._fallback_until_s = None
            self._credentials.forget_refusals()
