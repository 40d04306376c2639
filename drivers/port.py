"""The one module that opens ports: device paths, socket://host:port and rfc2217://host:port."""

import contextlib
from collections.abc import Iterator
from urllib.parse import urlsplit

import serial

READ_WAIT_S = 0.025
"""Set once: changing a timeout makes pyserial renegotiate an RFC 2217 connection."""
WRITE_WAIT_S = 1.0
READ_SIZE = 4096


class PortError(Exception):
    """The port could not be opened, or has gone."""


def is_port_name(name: str) -> bool:
    """Whether this is a path or one of our two kinds of URL. pyserial has others, some of which write files."""
    if "://" not in name:
        return True
    try:
        url = urlsplit(name)
        return url.scheme in ("socket", "rfc2217") and bool(url.hostname and url.port)
    except ValueError:
        return False


@contextlib.contextmanager
def _as_port_error() -> Iterator[None]:
    # An unplugged adapter raises OSError, termios.error and others besides pyserial's own exception.
    try:
        yield
    except Exception as error:
        raise PortError(str(error) or type(error).__name__) from error


class Port:
    """An open port: 8N1, no flow control, and locked against a second Loopside."""

    def __init__(self, name: str, baud: int) -> None:
        if not is_port_name(name):
            raise PortError(f"{name} is not a path, socket://host:port or rfc2217://host:port")
        # pyserial's RFC 2217 client refuses a write timeout; its socket has one of its own.
        write_wait_s = None if name.lower().startswith("rfc2217://") else WRITE_WAIT_S
        with _as_port_error():
            self._serial = serial.serial_for_url(
                name, baudrate=baud, timeout=READ_WAIT_S, write_timeout=write_wait_s, exclusive=True
            )

    def read(self) -> bytes:
        """Whatever arrives within READ_WAIT_S."""
        with _as_port_error():
            return self._serial.read(READ_SIZE)

    def write(self, data: bytes) -> None:
        with _as_port_error():
            self._serial.write(data)

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._serial.close()
