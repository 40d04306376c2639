"""Where the broker is, and how to log in to it."""

import ssl
from pathlib import Path
from typing import NamedTuple

from agent.config.keys import SettingError
from agent.config.source import read_text
from agent.config.uplinks import Address, address_of
from agent.errors import InputError


class BrokerAccess(NamedTuple):
    address: Address
    name: str
    password: str | None
    context: ssl.SSLContext | None
    is_leaving: bool = False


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
    return BrokerAccess(address, name, read_text(password_file).strip() if password_file else None, context)
