"""An uplink's token and certificates are read from their files, and read again whenever those change."""

import contextlib
import hashlib
import os
import re
import socket
import ssl
import stat
import time
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from agent.config.remote import usable_source
from agent.config.schema import Settings, Uplink
from agent.config.uplinks import address_of
from agent.log import log
from agent.summary.renewal import Kind, certificate_id
from agent.summary.rows import start_text
from agent.text import encoding_of
from agent.uplink.certificate_fields import expiry_times, first_certificate
from agent.uplink.cloud_brokers import alpn_protocols
from agent.uplink.renewed_store import RenewedStore
from agent.uplink.sender import UplinkError

T = TypeVar("T")

LARGEST_FILE = 2**20
LONGEST_TOKEN = 8192
_TOKEN = re.compile(r"[ -~]+")
_NOT_YET_VALID, _EXPIRED = 9, 10
"""These are OpenSSL's X509_V_ERR codes."""


class ClientCertificate(NamedTuple):
    """This is the certificate in use. `pem` holds it alone, without the key that may share its file."""

    id: str
    pem: str
    key_file: str


class Credentials:
    """If there is a store of `renewed` ones, the newest that descends from an installed file is used in its place."""

    def __init__(self, uplink: Uplink, *, has_tls: bool, renewed: RenewedStore | None = None) -> None:
        self._uplink, self._has_tls, self._renewed = uplink, has_tls, renewed
        self._address = address_of(uplink.url)
        self._files = [f for f in (uplink.token_file, uplink.ca_file, uplink.certificate_file, uplink.key_file) if f]
        self._tried: list[object] | None = None
        self._are_good = False
        self._installed: dict[Kind, bytes] = {}
        self._refusals: Counter[Kind] = Counter()
        self._fallbacks: dict[Kind, Path | None] = {}
        """These are in use although they are not the first choice."""
        self.token: str | None = None
        self.context: ssl.SSLContext | None = None
        self.certificate: ClientCertificate | None = None
        self.expires_s: int | None = None
        """This is when the client's certificate or the last of the private CAs expires, whichever is sooner."""

    @property
    def renewable(self) -> list[Kind]:
        return list(self._installed) if self._renewed and not self._renewed.is_read_only else []

    def have_changed(self) -> bool:
        return self._tried != self._stamps()

    def refresh(self) -> bool:
        """Read the files again if they have changed, and return whether they were read. Raises UplinkError."""
        stamps = self._stamps()
        if stamps != self._tried:
            self._refusals.clear()
        elif self._are_good:
            return False
        self._tried, self._are_good, self._fallbacks = stamps, False, {}
        if file := self._uplink.token_file:
            self.token = _token_in(file)
            if self._address.scheme.startswith("http"):  # A broker's password is the broker's, and is never renewed.
                self.token = self._choose("token", self.token.encode(), _token_in) or self.token
        if self._has_tls:
            self.context = self._new_context()
        self._are_good = True
        return True

    def note_refused(self, kind: Kind) -> None:
        """Have the next `refresh` move on to an earlier credential of this kind, if there is one."""
        if self._renewed and kind in self._installed and self._are_good and len(self._choices(kind)) > 1:
            self._refusals[kind] += 1
            self._are_good = False

    def is_fallback(self, kind: Kind) -> bool:
        """Say whether an earlier credential of this kind is in use, because the first choice was refused."""
        return kind in self._fallbacks

    def forget_refusals(self) -> None:
        """Have the next `refresh` go back to the first choices."""
        self._refusals.clear()
        self._are_good = False

    def note_accepted(self, kind: Kind) -> None:
        """Make an earlier credential the first choice, if that is the one that the receiver has accepted."""
        if kind in self._fallbacks and kind in self.renewable and not self.have_changed():
            path = self._fallbacks.pop(kind)
            with contextlib.suppress(OSError, UplinkError):
                self._add(kind, path.read_bytes() if path else b"", lambda _: None)
                log.warning("an earlier credential is in use again", kind=kind, url=self._address.name)

    def keep_renewed(self, kind: Kind, data: bytes) -> None:
        """Store a new token, or a new key with its certificate, if it can be used. Raises UplinkError."""
        load = _token_in if kind == "token" else partial(_load_chain, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT))
        self._add(kind, data, lambda path: load(str(path)))

    def _add(self, kind: Kind, data: bytes, check: Callable[[Path], object]) -> None:
        assert self._renewed
        try:
            self._renewed.add(self._installed[kind], self._host_for(kind), data, check)
        except OSError as error:
            raise UplinkError(f"the state folder cannot be written ({error.strerror})") from None
        except UplinkError:
            raise UplinkError(f"the reply holds no {kind} that can be used") from None

    def _stamps(self) -> list[object]:
        return [*map(_stamp, self._files), *(self._renewed.names() if self._renewed and self._files else ())]

    def _host_for(self, kind: Kind) -> str:
        """Return the host that a renewed credential is for. A certificate is for every server that gets the old one."""
        return self._address.host if kind == "token" else ""

    def _choices(self, kind: Kind) -> list[Path | None]:
        return self._renewed.choices(self._installed[kind], self._host_for(kind)) if self._renewed else [None]

    def _choose(self, kind: Kind, installed: bytes, load: Callable[[str], T]) -> T | None:
        """Load the renewed credential whose turn it is, or return None if it is the installed one's turn."""
        self._installed[kind] = installed
        choices = self._choices(kind)
        turn = self._refusals[kind] % len(choices)
        for path in choices[turn:] + choices[:turn]:
            if turn:
                self._fallbacks[kind] = path
            if path is None or self._renewed is None:
                break
            self._renewed.sync()
            try:
                return load(str(path))
            except UplinkError:
                log.warning("a renewed credential is damaged, and is passed over", file=str(path))
        return None

    def _new_context(self) -> ssl.SSLContext:
        """Return a TLS context that verifies the server's certificate and name. No setting turns that off."""
        uplink, context, expiries = self._uplink, ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), []
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        context.post_handshake_auth = True  # A TLS 1.3 server may ask for our certificate only once it sees the path.
        if protocols := alpn_protocols(self._address):
            context.set_alpn_protocols(protocols)
        if uplink.ca_file:
            pem = _as_text(_read("ca_file", uplink.ca_file)).encode("ascii", "ignore")
            try:
                context.load_verify_locations(cadata=pem.decode())
            except (ssl.SSLError, ValueError):
                raise UplinkError(f"ca_file {uplink.ca_file} holds no certificate in PEM form") from None
            expiries.append(max(expiry_times(pem), default=None))
        else:
            context.load_default_certs()
        if file := uplink.certificate_file:
            load = partial(_load_chain, context)
            renewed = self._choose("certificate", _read("certificate_file", file).strip(), load)
            self.certificate = renewed or load(file, uplink.key_file)
            expiries += expiry_times(self.certificate.pem.encode())
        self.expires_s = min(filter(None, expiries), default=None)
        return context


def _load_chain(context: ssl.SSLContext, file: str, key_file: str | None = None) -> ClientCertificate:
    """Make a context present the certificate in this file, and return it. Raises UplinkError."""
    pem = _read("certificate_file", file)
    if key_file:
        _read("key_file", key_file)
    try:  # Without a password, OpenSSL would ask for one on the terminal.
        context.load_cert_chain(file, key_file, password=lambda: b"")
    except OSError:
        cause = "must be PEM, saved as ASCII, and have its own key, unencrypted, in it or in key_file"
        raise UplinkError(f"certificate_file {file} {cause}") from None
    der = first_certificate(pem)
    name = certificate_id(hashlib.sha256(der).hexdigest())
    return ClientCertificate(name, ssl.DER_cert_to_PEM_cert(der), key_file or file)


def faults_in_files(settings: Settings) -> Iterator[str]:
    """Yield what is wrong with the credentials' files. These are warnings, as settings may be checked anywhere."""
    places = [("uplink", uplink) for uplink in settings.uplink]
    places += [("remote", source) for source in usable_source(settings)]
    for kind, uplink in places:
        address = address_of(uplink.url)
        try:
            if address.scheme not in ("file", "pems"):
                Credentials(uplink, has_tls=address.has_tls).refresh()
        except UplinkError as error:
            yield f"{kind} {address.name}: {error}"


def is_tls_alert(error: OSError) -> bool:
    """Say whether the server broke off TLS with an alert, as one does that distrusts our certificate."""
    return isinstance(error, ssl.SSLError) and "_ALERT_" in (getattr(error, "reason", None) or "")


def explained(error: OSError) -> UplinkError:
    """Describe a network error in our own words, since a library's may repeat what was sent or received."""
    if isinstance(error, ssl.SSLCertVerificationError):
        today = start_text(time.time())[:10]
        if error.verify_code == _NOT_YET_VALID:
            return UplinkError(
                f"TLS fails while the clock is behind: it says {today}, and the server's certificate is not yet valid"
            )
        if error.verify_code == _EXPIRED:
            return UplinkError(f"the server's certificate has expired, or the clock is ahead: it says {today}")
        return UplinkError(f"the server's certificate is not trusted ({error.verify_message}); check url and ca_file")
    if isinstance(error, ssl.SSLError):
        reason = (getattr(error, "reason", None) or "the connection was closed").lower().replace("_", " ")
        return UplinkError(f"TLS failed ({reason}); check the url and the client certificate")
    if isinstance(error, socket.gaierror):
        return UplinkError("the host's name cannot be looked up")
    if isinstance(error, TimeoutError):
        return UplinkError("no answer in time")
    return UplinkError(os.strerror(error.errno).lower() if error.errno else "the connection was closed")


def _stamp(file: str) -> object:
    try:
        found = Path(file).stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def _read(key: str, file: str) -> bytes:
    """Read a file. A relative token_file is not named in errors, as it may be the token, put in the wrong key."""
    try:
        if not stat.S_ISREG(Path(file).stat().st_mode):
            raise UplinkError(f"{key} {file} is not a file")
        with Path(file).open("rb") as stream:
            data = stream.read(LARGEST_FILE + 1)
    except OSError as error:
        shown = f" {file}" * (file.startswith("/") or key != "token_file")
        raise UplinkError(f"{key}{shown} cannot be read ({error.strerror})") from None
    if len(data) > LARGEST_FILE:
        raise UplinkError(f"{key} {file} is larger than 1 MiB")
    return data


def _as_text(data: bytes) -> str:
    return data.decode(encoding_of(data), "replace")


def _token_in(file: str) -> str:
    token = _as_text(_read("token_file", file)).strip()
    if len(token) > LONGEST_TOKEN or not _TOKEN.fullmatch(token):
        raise UplinkError(f"token_file {file} must hold one line of 1 to {LONGEST_TOKEN} ASCII characters")
    return token
