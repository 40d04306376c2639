"""A socket in the state folder, through which `monitor` and `status` see the running service.

Whoever connects is sent the board as JSON. Nothing is read from them, and nothing is written to the disk.
"""

import contextlib
import os
import socket
from collections.abc import Callable, Iterator
from pathlib import Path

import msgspec
import structlog

from agent.runtime.board import View

FILE_NAME = "monitor.sock"
SEND_S, RECEIVE_S = 0.1, 3.0
LARGEST = 2**23

log = structlog.get_logger()


@contextlib.contextmanager
def _address(state_dir: Path) -> Iterator[str]:
    """A socket's path may have only 107 bytes, so it is reached through the open folder."""
    folder = os.open(state_dir, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{folder}/{FILE_NAME}"
    finally:
        os.close(folder)


class Window:
    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE_NAME
        self._listener: socket.socket | None = None
        self._has_warned = False
        self.mend()

    def mend(self) -> None:
        """Listen, if the folder has become writable or been wiped."""
        if self._listener and os.access(self._path, os.F_OK):
            return
        self.close()
        state_dir, listener = self._path.parent, socket.socket(socket.AF_UNIX)
        try:
            state_dir.mkdir(parents=True, exist_ok=True)
            with _address(state_dir) as address, socket.socket(socket.AF_UNIX) as caller:
                caller.setblocking(False)
                if caller.connect_ex(address) == 0:
                    raise OSError("another service is using this state folder")
                self._path.unlink(missing_ok=True)
                listener.bind(address)
            self._path.chmod(0o660)
            listener.listen()
            listener.setblocking(False)
            self._listener = listener
        except OSError as error:
            listener.close()
            if not self._has_warned:
                fix = "give --state-dir a writable folder of its own"
                log.warning("status and the monitor will not see this service", cause=str(error), fix=fix)
            self._has_warned = True

    def serve(self, view: Callable[[], View]) -> None:
        if self._listener:
            with contextlib.suppress(OSError), self._listener.accept()[0] as caller:
                caller.settimeout(SEND_S)
                caller.sendall(msgspec.json.encode(view()))

    def close(self) -> None:
        if self._listener:
            self._listener.close()
            with contextlib.suppress(OSError):
                self._path.unlink()
        self._listener = None


def look(state_dir: Path) -> View:
    """Raises OSError if no service answers there."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(RECEIVE_S)
        with _address(state_dir) as address:
            connection.connect(address)
        with connection.makefile("rb") as stream:
            data = stream.read(LARGEST)
    try:
        return msgspec.json.decode(data, type=View)
    except msgspec.DecodeError as error:
        raise OSError(f"the service's answer cannot be read ({error})") from None
