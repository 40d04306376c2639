"""This reads a few fields of certificates. The ssl module does not tell them, and a library would take 9 MiB."""

import base64
import re
from datetime import UTC, datetime

_PEM = re.compile(rb"-----BEGIN CERTIFICATE-----([^-]+)-----END CERTIFICATE-----")
_VERSION_TAG, _UTC_TIME_TAG = 0xA0, 0x17
_VALIDITY, _SUBJECT = 3, 4
"""By RFC 5280, 4.1, these fields follow the serial number, the signature and the issuer."""


def expiry_times(pem: bytes) -> list[int]:
    """Return the Unix time at which each certificate in a PEM file expires, leaving out unreadable ones."""
    return [time_s for text in _PEM.findall(pem) if (time_s := _not_after(text)) is not None]


def first_certificate(pem: bytes) -> bytes:
    """Return the first certificate in a PEM file, in DER. It is empty if there is none."""
    try:
        return base64.b64decode(_PEM.findall(pem)[0])
    except (ValueError, IndexError):
        return b""


def subject_of(pem: bytes) -> bytes | None:
    """Return the subject of the first certificate in a PEM file, in DER, or None if it cannot be read."""
    try:
        return _fields(first_certificate(pem))[_SUBJECT]
    except IndexError:
        return None


def _fields(der: bytes) -> list[bytes]:
    return [value for tag, value in _elements(_elements(_elements(der)[0][1])[0][1]) if tag != _VERSION_TAG]


def _not_after(text: bytes) -> int | None:
    try:
        tag, value = _elements(_fields(base64.b64decode(text))[_VALIDITY])[1]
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
