"""The card's end of a serial line: a pseudo-terminal, or a TCP port on the loopback address."""

import contextlib
import math
import os
import socket
import tty
from typing import Protocol

from hardware_sim.canoga import REQUEST_SIZE

TURNAROUND_S = 0.002
MOST_WAITING = 256


class Wire(Protocol):
    port: str
    """What the agent's settings call it."""

    def descriptors(self) -> list[int]: ...

    def read(self, descriptor: int) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


class PtyWire:
    def __init__(self) -> None:
        # Holding the agent's end open too lets the agent come and go.
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        self.port = os.ttyname(self._theirs)

    def descriptors(self) -> list[int]:
        return [self._ours]

    def read(self, descriptor: int) -> bytes:
        with contextlib.suppress(BlockingIOError):
            return os.read(descriptor, 1024)
        return b""

    def write(self, data: bytes) -> None:
        with contextlib.suppress(BlockingIOError):
            os.write(self._ours, data)

    def close(self) -> None:
        os.close(self._ours)
        os.close(self._theirs)


class TcpWire:
    """Like a serial device server, it serves one client: the latest."""

    def __init__(self, number: int) -> None:
        self._listener = socket.create_server(("127.0.0.1", number))
        self._client: socket.socket | None = None
        self.port = f"socket://127.0.0.1:{self._listener.getsockname()[1]}"

    def descriptors(self) -> list[int]:
        return [end.fileno() for end in (self._client, self._listener) if end]

    def read(self, descriptor: int) -> bytes:
        with contextlib.suppress(OSError):
            if descriptor == self._listener.fileno():
                client, _ = self._listener.accept()
                client.setblocking(False)
                client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                self._hang_up()
                self._client = client
                return b""
            if self._client and (data := self._client.recv(1024)):
                return data
        self._hang_up()
        return b""

    def write(self, data: bytes) -> None:
        if self._client:
            with contextlib.suppress(OSError):
                self._client.send(data)

    def close(self) -> None:
        self._hang_up()
        self._listener.close()

    def _hang_up(self) -> None:
        if self._client:
            self._client.close()
        self._client = None


class Pacer:
    """Lets a reply out no faster than the baud rate allows, after the time its request took on the wire."""

    def __init__(self, baud: int) -> None:
        self._byte_s = 10 / baud
        self._waiting = b""
        self.next_byte_s = math.inf

    def queue(self, reply: bytes, now_s: float) -> None:
        if not self._waiting:
            self.next_byte_s = now_s + TURNAROUND_S + (REQUEST_SIZE + 1) * self._byte_s
        self._waiting = (self._waiting + reply)[:MOST_WAITING]

    def due(self, now_s: float) -> bytes:
        if now_s < self.next_byte_s:
            return b""
        size = 1 + int((now_s - self.next_byte_s) / self._byte_s)
        due, self._waiting = self._waiting[:size], self._waiting[size:]
        self.next_byte_s = self.next_byte_s + size * self._byte_s if self._waiting else math.inf
        return due
