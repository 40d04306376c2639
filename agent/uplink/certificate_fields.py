"""This reads when certificates expire. The ssl module does not tell, and a library for it would take 9 MiB."""

import base64
import re
from datetime import UTC, datetime

_PEM = re.compile(rb"-----BEGIN CERTIFICATE-----([^-]+)-----END CERTIFICATE-----")
_VERSION_TAG, _UTC_TIME_TAG = 0xA0, 0x17


def expiry_times(pem: bytes) -> list[int]:
    """Return the Unix time at which each certificate in a PEM file expires, leaving out unreadable ones."""
    return [time_s for text in _PEM.findall(pem) if (time_s := _not_after(text)) is not None]


def _not_after(text: bytes) -> int | None:
    """Return the expiry. By RFC 5280, 4.1, the validity follows the version, serial number, signature and issuer."""
    try:
        certificate = _elements(base64.b64decode(text))[0][1]
        fields = [value for tag, value in _elements(_elements(certificate)[0][1]) if tag != _VERSION_TAG]
        tag, value = _elements(fields[3])[1]
        century = ("19" if value >= b"50" else "20") * (tag == _UTC_TIME_TAG)
        return int(datetime.strptime(century + value.decode(), "%Y%m%d%H%M%SZ").replace(tzinfo=UTC).timestamp())
    except (ValueError, IndexError):
        return None


def _elements(der: bytes) -> list[tuple[int, bytes]]:
    elements = []
    while der:
        tag, length, start = der[0], der[1], 2
        if length > 0x7F:
            start += length - 0x80
            length = int.from_bytes(der[2:start])
        elements.append((tag, der[start : start + length]))
        der = der[start + length :]
    return elements
