"""A cabinet renews its token or certificate with these messages, version 1. The page on renewal specifies them."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

HEADER = "Loopside-Renew"
"""A receiver sets this header of a reply to the kind of credential that the cabinet should renew."""
PATH = "credentials"
"""Renewals are posted here, relative to the root under which the receiver has `ingest` and `config`."""
LARGEST = 32_768
CENTRE_TOPIC, PROOF_TOPIC = "renew", "credentials"
"""Through a broker, the centre writes to the first of these topics of a site, and the cabinet to the second."""
Kind = Literal["token", "certificate"]
_Challenge = Annotated[str, Meta(pattern=r"^[0-9a-f]{32}\Z")]


class RenewalRequest(Struct, omit_defaults=True):
    version: Literal[1]
    kind: Kind
    signing_request: str = ""
    """For a certificate, this is a PKCS #10 request in PEM. The new private key never leaves the cabinet."""


class RenewalReply(Struct):
    version: Literal[1]
    credential: str
    """This is the new token, or the new certificate and its chain in PEM."""


class Challenge(Struct, tag_field="kind", tag="challenge"):
    """The centre asks, through a broker, for proof that the cabinet has the key of this certificate."""

    version: Literal[1]
    challenge: _Challenge
    certificate_id: str
    is_due: bool
    """Whether the proof should come with a signing request."""


class KeyProof(Struct, omit_defaults=True):
    """This answers a challenge. The signature is of `statement`, by the key of the certificate, which is in PEM."""

    version: Literal[1]
    challenge: _Challenge
    certificate: str
    signature: bytes
    signing_request: str = ""

    def statement(self, site: str) -> bytes:
        """Return what is signed. Its first line keeps the signature from meaning anything in TLS."""
        return f"loopside key proof 1\n{self.challenge}\n{site}\n{self.signing_request}".encode()


class IssuedCertificate(Struct, tag_field="kind", tag="certificate"):
    """This answers a proof that had a signing request, with the new certificate and its chain in PEM."""

    version: Literal[1]
    challenge: _Challenge
    credential: str


FROM_CENTRE: msgspec.json.Decoder[Challenge | IssuedCertificate] = msgspec.json.Decoder(Challenge | IssuedCertificate)


def certificate_id(sha256: str) -> str:
    """Shorten the hash of a certificate in DER, for a heartbeat. It need only tell a site's few certificates apart."""
    return sha256[:8]
