"""The one module that opens ports: device paths, socket://host:port and rfc2217://host:port."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import serial

from drivers.contract import Parity

READ_WAIT_S = 0.025
"""Set once: changing a timeout makes pyserial renegotiate an RFC 2217 connection."""
WRITE_WAIT_S = 1.0
READ_SIZE = 4096
BY_SOCKET = Path("/dev/serial/by-path")
"""Where udev names each adapter after the socket that it is plugged into."""


class Framing(NamedTuple):
    baud: int
    parity: Parity = "none"
    data_bits: int = 8
    stop_bits: int = 1

    @property
    def byte_s(self) -> float:
        return (1 + self.data_bits + (self.parity != "none") + self.stop_bits) / self.baud

    def __str__(self) -> str:
        return f"{self.baud} {self.data_bits}{self.parity[0].upper()}{self.stop_bits}"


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


def name_by_socket(name: str) -> str | None:
    """A name for the adapter that will still be right if it returns as another /dev/ttyUSB."""
    with contextlib.suppress(OSError):
        if "://" not in name and not Path(name).is_symlink():
            return next((str(link) for link in sorted(BY_SOCKET.iterdir()) if os.path.realpath(link) == name), None)
    return None


class Port:
    """An open port, with no flow control, and locked against a second Loopside."""

    def __init__(self, name: str, framing: Framing) -> None:
        if not is_port_name(name):
            raise PortError(f"{name} is not a path, socket://host:port or rfc2217://host:port")
        self._name, self._target = name, os.path.realpath(name)
        if self._target.startswith("/dev/pts/"):  # A pseudo-terminal refuses any other framing.
            framing = Framing(framing.baud)
        # pyserial's RFC 2217 client refuses a write timeout; its socket has one of its own.
        write_wait_s = None if name.lower().startswith("rfc2217://") else WRITE_WAIT_S
        with _as_port_error():
            self._serial = serial.serial_for_url(
                name,
                baudrate=framing.baud,
                bytesize=framing.data_bits,
                parity=framing.parity[0].upper(),
                stopbits=framing.stop_bits,
                timeout=READ_WAIT_S,
                write_timeout=write_wait_s,
                exclusive=True,
            )

    @property
    def has_moved(self) -> bool:
        """Whether the name is a link that now leads to another port."""
        return "://" not in self._name and os.path.realpath(self._name) != self._target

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
