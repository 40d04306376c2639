"""Reads the cabinets' client certificates, and issues new ones as a small certificate authority (CA)."""

import contextlib
import hashlib
import os
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, padding, rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from agent.config.toml_file import read_text
from agent.errors import InputError, shown
from agent.summary.renewal import KeyProof
from central.store.credentials import Credential
from central.store.sites import is_name

DAY_S = 86_400
CA_DAYS = 30 * 365
BACKDATE_S = 3600
"""A new certificate is valid from a little earlier, as the computer that checks it may have a slower clock."""
LONGEST_COMMON_NAME = 64
PrivateKey = ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey | ed25519.Ed25519PrivateKey


def credential_of(certificate: x509.Certificate) -> Credential:
    """Describe a certificate. Its site is its common name, if it has exactly one."""
    names = [str(each.value) for each in certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)]
    digest = hashlib.sha256(certificate.public_bytes(Encoding.DER)).hexdigest()
    site = names[0] if len(names) == 1 and is_name(names[0]) else ""
    return Credential("certificate", digest, *_validity(certificate), site)


def proven_certificate(proof: KeyProof, site: str) -> x509.Certificate:
    """Return the proof's certificate, if it names this site and its key made the signature. Raises ValueError."""
    try:
        certificate = x509.load_pem_x509_certificate(proof.certificate.encode())
        key, signed = certificate.public_key(), (proof.signature, proof.statement(site))
        if isinstance(key, ec.EllipticCurvePublicKey):
            key.verify(*signed, ec.ECDSA(hashes.SHA256()))
        elif isinstance(key, rsa.RSAPublicKey):
            key.verify(*signed, padding.PKCS1v15(), hashes.SHA256())
        elif isinstance(key, ed25519.Ed25519PublicKey):
            key.verify(*signed)
        else:
            raise ValueError("its key is not an EC, RSA or Ed25519 key")
    except (InvalidSignature, UnsupportedAlgorithm, x509.InvalidVersion):
        raise ValueError("it is not signed with the key of its certificate") from None
    if credential_of(certificate).site != site:
        raise ValueError("its certificate's common name is not the site's id")
    return certificate


class Authority:
    """This is a CA whose key the centre has. Its file may also hold other CAs, which are only trusted."""

    def __init__(self, ca_file: Path, key_file: Path) -> None:
        self._key = _read_key(key_file)
        public = self._key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
        self._trusted = list(filter(_is_ca, _read_certificates(ca_file)))
        ours = [
            each
            for each in self._trusted
            if each.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo) == public
        ]
        if not ours:
            raise InputError(str(key_file), f"this is not the key of a CA in {ca_file}", "Check both paths")
        self._certificate = max(ours, key=lambda each: each.not_valid_after_utc)
        self.expires_s = _validity(self._certificate)[1]

    def can_renew(self, expires_s: int | None) -> bool:
        """Say whether a successor would last longer. No certificate outlasts its CA."""
        return self.expires_s > (expires_s or 0) + DAY_S

    def check_trusted(self, certificate: x509.Certificate, now_s: int) -> None:
        """Raise ValueError unless this is a client's certificate that is valid now, and a CA in the file signed it."""
        if not (_is_valid(certificate, now_s) and _is_for_clients(certificate)):
            raise ValueError("its certificate is out of date, or is not for a client")
        if not any(_is_valid(ca, now_s) and _has_signed(ca, certificate) for ca in self._trusted):
            raise ValueError("no CA in --client-ca-file signed its certificate")

    def issue(self, site: str, days: int, now_s: int) -> tuple[str, Credential]:
        """Return a new key and its certificate in one PEM text, for a cabinet's first installation."""
        if not is_name(site) or len(site.encode()) > LONGEST_COMMON_NAME:
            fix = f"Use 1 to {LONGEST_COMMON_NAME} bytes of printable text, or give the site a token"
            raise InputError(shown(site), "this id cannot go in a certificate", fix)
        if self.expires_s <= now_s:
            raise InputError("the CA", "its certificate has expired", "Make a new one with make-ca")
        key = ec.generate_private_key(ec.SECP256R1())
        builder = x509.CertificateBuilder(subject_name=_name(site), public_key=key.public_key())
        chain, credential = self._sign(builder, days * DAY_S, now_s)
        return _key_text(key) + chain, credential

    def renew(self, old: x509.Certificate, signing_request: str, now_s: int) -> tuple[str, Credential]:
        """Certify the request's key under the old certificate's names, for as long again. Raises ValueError.

        Nothing but the key is taken from the request, so a cabinet cannot ask to be another.
        """
        try:
            request = x509.load_pem_x509_csr(signing_request.encode())
            key, is_signed = request.public_key(), request.is_signature_valid
        except (ValueError, UnsupportedAlgorithm, x509.InvalidVersion):
            raise ValueError("the signing request is not PKCS #10 in PEM") from None
        if not (is_signed and isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, ec.SECP256R1)):
            raise ValueError("the signing request must be signed with its own key, on the curve P-256")
        builder = x509.CertificateBuilder(subject_name=old.subject, public_key=key)
        with contextlib.suppress(x509.ExtensionNotFound):
            names = old.extensions.get_extension_for_class(x509.SubjectAlternativeName)
            builder = builder.add_extension(names.value, names.critical)
        issued_s, expires_s = _validity(old)
        return self._sign(builder, max(expires_s - issued_s, DAY_S), now_s)

    def _sign(self, builder: x509.CertificateBuilder, life_s: int, now_s: int) -> tuple[str, Credential]:
        ca, from_s = self._certificate, now_s - BACKDATE_S
        try:
            key_id = ca.extensions.get_extension_for_class(x509.SubjectKeyIdentifier).value
        except x509.ExtensionNotFound:
            key_id = x509.SubjectKeyIdentifier.from_public_key(ca.public_key())
        certificate = (
            _dated(builder.issuer_name(ca.subject), from_s, min(from_s + life_s, self.expires_s))
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_key_usage(is_ca=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH]), critical=False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_subject_key_identifier(key_id), critical=False)
            .sign(self._key, None if isinstance(self._key, ed25519.Ed25519PrivateKey) else hashes.SHA256())
        )
        chain = [certificate] if ca.issuer == ca.subject else [certificate, ca]
        return "".join(each.public_bytes(Encoding.PEM).decode() for each in chain), credential_of(certificate)


def make_ca(ca_file: Path, key_file: Path, now_s: int) -> None:
    """Write a new CA's certificate and key. Neither file may exist."""
    key = ec.generate_private_key(ec.SECP256R1())
    key_id = x509.SubjectKeyIdentifier.from_public_key(key.public_key())
    name = _name(f"Loopside cabinets {key_id.digest.hex()[:8]}")
    certificate = (
        _dated(x509.CertificateBuilder(name, name, key.public_key()), now_s - DAY_S, now_s + CA_DAYS * DAY_S)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_key_usage(is_ca=True), critical=True)
        .add_extension(key_id, critical=False)
        .sign(key, hashes.SHA256())
    )
    _write_new(key_file, _key_text(key), 0o600)
    try:
        _write_new(ca_file, certificate.public_bytes(Encoding.PEM).decode(), 0o644)
    except InputError:
        key_file.unlink()
        raise


def _write_new(path: Path, text: str, mode: int) -> None:
    try:
        with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise InputError(str(path), f"cannot be created ({error.strerror})", "Name a new file") from None


def _read_key(path: Path) -> PrivateKey:
    try:
        key = serialization.load_pem_private_key(read_text(path).encode(), password=None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, PrivateKey):
        raise InputError(str(path), "this is not an unencrypted EC, RSA or Ed25519 key in PEM", "Give the CA's key")
    return key


def _read_certificates(path: Path) -> list[x509.Certificate]:
    try:
        return x509.load_pem_x509_certificates(read_text(path).encode())
    except ValueError:
        raise InputError(str(path), "this holds no certificate in PEM", "Give the CA's certificate") from None


def _is_ca(certificate: x509.Certificate) -> bool:
    return any(isinstance(each.value, x509.BasicConstraints) and each.value.ca for each in certificate.extensions)


def _is_for_clients(certificate: x509.Certificate) -> bool:
    usages = (each.value for each in certificate.extensions if isinstance(each.value, x509.ExtendedKeyUsage))
    return all(ExtendedKeyUsageOID.CLIENT_AUTH in usage for usage in usages)


def _has_signed(ca: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(ca)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return True


def _is_valid(certificate: x509.Certificate, now_s: int) -> bool:
    from_s, until_s = _validity(certificate)
    return from_s <= now_s <= until_s


def _validity(certificate: x509.Certificate) -> tuple[int, int]:
    return int(certificate.not_valid_before_utc.timestamp()), int(certificate.not_valid_after_utc.timestamp())


def _dated(builder: x509.CertificateBuilder, from_s: int, until_s: int) -> x509.CertificateBuilder:
    builder = builder.serial_number(x509.random_serial_number()).not_valid_before(datetime.fromtimestamp(from_s, UTC))
    return builder.not_valid_after(datetime.fromtimestamp(until_s, UTC))


def _name(common_name: str) -> x509.Name:
    return x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, common_name)])


def _key_usage(*, is_ca: bool) -> x509.KeyUsage:
    unused = ("content_commitment", "key_encipherment", "data_encipherment", "key_agreement")
    others = dict.fromkeys((*unused, "encipher_only", "decipher_only"), False)
    return x509.KeyUsage(digital_signature=not is_ca, key_cert_sign=is_ca, crl_sign=is_ca, **others)


def _key_text(key: ec.EllipticCurvePrivateKey) -> str:
    return key.private_bytes(Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()).decode()
