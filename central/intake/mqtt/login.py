"""Where the broker is, and how to log in to it."""

import hashlib
import ssl
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from agent.config.key_paths import SettingError
from agent.config.toml_file import read_text
from agent.config.uplinks import Address, address_of
from agent.errors import InputError

USER = "loopside-central"


class BrokerAccess(NamedTuple):
    address: Address
    name: str
    password: str | None
    context: ssl.SSLContext | None
    key: str
    """Part of the client id and of a shared subscription's name."""
    is_leaving: bool = False
    is_sharing: bool = False

    def topic(self, site: str, kind: str) -> str:
        return f"{self.address.path}/{quote(site, safe='')}/{kind}"


def new_client(access: BrokerAccess, client_id: str) -> Client:
    """Return a client that has the centre's login, and acknowledges nothing by itself."""
    client = Client(CallbackAPIVersion.VERSION2, client_id, protocol=MQTTv5, manual_ack=True)
    if access.address.user or access.password:
        client.username_pw_set(access.address.user or USER, access.password)
    if access.context:
        client.tls_set_context(access.context)
    return client


def broker_access(
    url: str, name: str, password_file: Path | None, ca_file: Path | None, certificate_file: Path | None
) -> BrokerAccess:
    try:
        address = address_of(url)
    except SettingError as error:
        raise InputError("--mqtt", error.cause, error.fix.replace("token_file", "--mqtt-password-file")) from None
    if not address.scheme.startswith("mqtt") or ((ca_file or certificate_file) and not address.has_tls):
        raise InputError(
            "--mqtt", "this is not a broker's URL, or lacks the TLS that its files need", "Begin it with mqtts://"
        )
    context = None
    if address.has_tls:
        try:
            context = ssl.create_default_context(
                cadata=read_text(ca_file).encode("ascii", "ignore").decode() if ca_file else None
            )
            if certificate_file:
                context.load_cert_chain(certificate_file, password=lambda: b"")
        except (OSError, ValueError):
            fix = "Give files in PEM, with the unencrypted key in the certificate's"
            raise InputError("--mqtt-ca-file or --mqtt-certificate-file", "cannot be used", fix) from None
    password = read_text(password_file).strip() if password_file else None
    secret = password or (read_text(certificate_file) if certificate_file else "")
    return BrokerAccess(address, name, password, context, session_key(secret, address.path))


def session_key(secret: str, path: str) -> str:
    """Derive the key of the centre's sessions from its own secret at the broker, so that it outlasts any database.

    A site that could guess the client id could take the session and empty it. The hash is slow because the id
    appears in the broker's log. Changing how it is derived would leave a new database's session behind.
    """
    salt = f"loopside-central session 1 {path}".encode()
    return hashlib.scrypt(secret.encode(), salt=salt, n=2**14, r=8, p=1, dklen=12).hex()
