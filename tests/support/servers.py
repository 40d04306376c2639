"""The far ends of the uplinks, on loopback: an HTTP receiver, a real mosquitto, and their certificates."""

import contextlib
import json
import os
import shutil
import socket
import ssl
import subprocess
import threading
import zlib
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import NamedTuple

from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from agent.summary import wire, wire_json
from tests.support.commands import wait_for

HOST = "127.0.0.1"
SILENCE = object()
MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")


def as_json(body):
    """A message in either format, with its numbers as their text."""
    return json.loads(body if body.startswith(b"{") else wire_json.encode(wire.decode(body)), parse_float=str)


def only_ids(body):
    """A quick stand-in for `as_json`, on CBOR."""
    return {"ids": [f"{summary.run.hex()}-{summary.number}" for summary in wire.decode(body).summaries]}


class MessageServer:
    """Takes messages, and drops repeats as a receiver should."""

    def __init__(self):
        self.messages, self.read = [], as_json
        # A socket that is bound and never listens keeps the port ours while the server is away.
        self._reserved = socket.socket()
        self._reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        self._reserved.bind((HOST, 0))
        self.port = self._reserved.getsockname()[1]

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        self._reserved.close()

    def numbers(self):
        """Of the summaries in each message that had any."""
        ids = (dict.fromkeys(message["ids"]) for message in list(self.messages) if message["ids"])
        return [[int(each.partition("-")[2]) for each in some] for some in ids]

    def summaries(self):
        """Their flat rows, by identity."""
        found = {}
        for message in list(self.messages):
            new = {}
            for name, row in zip(message["ids"], message["rows"], strict=True):
                new.setdefault(name, []).append({key: "" if cell is None else str(cell) for key, cell in row.items()})
            assert all(found.setdefault(name, rows) == rows for name, rows in new.items()), "one identity, two contents"
        return found

    def rows(self):
        return [row for rows in sorted(self.summaries().values(), key=lambda rows: rows[0]["start"]) for row in rows]

    def all_of(self, key):
        return [message[key] for message in list(self.messages) if key in message]


class Reply(NamedTuple):
    status: int
    headers: dict | None = None
    body: bytes = b""
    stores: bool = True
    """It is false for a portal, which answers in the receiver's place."""


class Receiver(MessageServer):
    def __init__(self, tls=None, answer=None):
        """`answer(request)` may give a status or a `Reply`, in place of taking the message."""
        super().__init__()
        self.tls, self.answer, self.requests = tls, answer, []
        self.url = f"{'https' if tls else 'http'}://{HOST}:{self.port}/ingest"
        self.links, self._server = [], None
        self.published, self.fetches = None, []
        """What a GET gives: bytes, or a function of the request. And each GET's headers and status."""

    def start(self):
        self._server = _Server((HOST, self.port), _Handler)
        self._server.receiver = self
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        if self._server:
            self._server.shutdown()
            self._server.server_close()
        self._server = None
        self.hang_up()

    def publish(self, _, data):
        self.published = data

    def hang_up(self):
        for link in list(self.links):
            with contextlib.suppress(OSError):
                socket.socket.shutdown(link, socket.SHUT_RDWR)


class _Server(ThreadingHTTPServer):
    def get_request(self):
        link, address = super().get_request()
        if self.receiver.tls:
            link = self.receiver.tls.wrap_socket(link, server_side=True, do_handshake_on_connect=False)
        self.receiver.links.append(link)
        return link, address

    def handle_error(self, *_):
        """Clients that are killed or distrust us are part of the tests."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def do_GET(self):
        receiver = self.server.receiver
        if callable(data := receiver.published):
            data(self)
            return
        tag = f'"{zlib.crc32(data or b"")}"'
        status = 404 if data is None else 304 if self.headers["If-None-Match"] == tag else 200
        receiver.fetches.append((self.headers, status))
        self.reply(status, {"ETag": tag}, data if status == 200 else b"")

    def reply(self, status, headers, body=b""):
        self.send_response_only(status)
        for name, value in {"Content-Length": len(body), **headers}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def do_POST(self):
        receiver, length = self.server.receiver, int(self.headers["Content-Length"])
        self.body = self.rfile.read(length)
        self.message = receiver.read(self.body)
        receiver.requests.append((self.path, self.headers))
        answer = (receiver.answer and receiver.answer(self)) or 204
        reply = Reply(*answer) if isinstance(answer, tuple) else Reply(answer)
        if reply.status // 100 == 2 and reply.stores:
            receiver.messages.append(self.message)
        self.reply(reply.status, reply.headers or {}, reply.body)


class Broker(MessageServer):
    """With a subscriber whose session outlasts a restart of the broker. It listens on a port of its own."""

    def __init__(self, folder, *lines, tls=None, subscribes=True):
        super().__init__()
        self._own = MessageServer()
        self.open_port = self._own.port
        self.url = f"{'mqtts' if tls else 'mqtt'}://{HOST}:{self.port}"
        self.topics, self._subscribes, self._process, self._client = [], subscribes, None, None
        self._config, self.log = folder / "mosquitto.conf", folder / "mosquitto.log"
        secure = [f"cafile {tls.ca}", f"certfile {tls.server}", f"keyfile {tls.server}"] if tls else []
        config = [
            *("user root", "per_listener_settings true", "persistence true", f"persistence_location {folder}/"),
            *("max_queued_messages 0", f"listener {self._own.port} {HOST}", "allow_anonymous true"),
            *(f"listener {self.port} {HOST}", "allow_anonymous true", *secure, *lines),
        ]
        self._config.write_text("\n".join(config) + "\n")

    def start(self):
        with self.log.open("a") as log:
            self._process = subprocess.Popen([MOSQUITTO, "-c", self._config], stderr=log)
        wait_for(self._listens, pause_s=0.02)
        if self._subscribes:
            self.subscribe()

    def subscribe(self):
        subscribed = threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2, "office", clean_session=False)
        client.on_message, client.on_subscribe = self._take, lambda *_: subscribed.set()
        client.connect(HOST, self._own.port)
        client.subscribe("#", qos=1)
        client.loop_start()
        assert subscribed.wait(10)

    def stop(self):
        if self._client:
            self._client.disconnect()
            self._client.loop_stop()
        if self._process:
            self._process.terminate()
            self._process.wait(10)
        self._client = self._process = None

    def kill(self):
        """It loses what it had not saved. Call `stop` next."""
        self._process.kill()

    def publish(self, topic, data):
        self._client.publish(topic, data, qos=1, retain=True).wait_for_publish(10)

    def _take(self, _, __, message):
        if message.topic.endswith("/settings"):
            return
        self.topics.append(message.topic)
        self.messages.append(self.read(message.payload))

    def _listens(self):
        assert self._process.poll() is None, self.log.read_text()
        with socket.socket() as first, socket.socket() as second:
            return first.connect_ex((HOST, self._own.port)) == second.connect_ex((HOST, self.port)) == 0


class StrictBroker(MessageServer):
    """A relay to a real broker. It adds the ways of refusing that other brokers have and mosquitto lacks."""

    def __init__(self, broker, rule):
        """`rule(packet)` gives None to pass a client's packet on, SILENCE, or bytes to answer before hanging up."""
        super().__init__()
        self.url, self.rule, self.packets = f"mqtt://{HOST}:{self.port}", rule, []
        self._broker_port, self._server = broker.port, None

    def start(self):
        self._server = _Server((HOST, self.port), lambda link, *_: self._serve(link))
        self._server.receiver, self.tls, self.links = self, None, []
        threading.Thread(target=self._server.serve_forever, args=[0.02], daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()
        Receiver.hang_up(self)

    def versions(self):
        return [packet.version for packet in self.packets if packet.version]

    def _serve(self, link):
        with socket.create_connection((HOST, self._broker_port)) as onward, link.makefile("rb") as stream:
            threading.Thread(target=_carry, args=(onward, link), daemon=True).start()
            try:
                while packet := Packet.read(stream):
                    self.packets.append(packet)
                    if (answer := self.rule(packet)) is SILENCE:
                        continue
                    if answer is not None:
                        link.sendall(answer)
                        return
                    onward.sendall(packet.data)
            finally:
                onward.shutdown(socket.SHUT_RDWR)


def _carry(source, target):
    with contextlib.suppress(OSError):
        while data := source.recv(4096):
            target.sendall(data)
    with contextlib.suppress(OSError):  # A reset is a hang-up too, and the client must hear of it.
        target.shutdown(socket.SHUT_RDWR)


class Packet(NamedTuple):
    """An MQTT packet from a client. Only a CONNECT has a version and a will, and only a PUBLISH has a topic."""

    data: bytes
    version: int = 0
    has_will: bool = False
    topic: str = ""

    @classmethod
    def read(cls, stream):
        if len(head := stream.read(2)) < 2:
            return None
        while head[-1] & 0x80:
            head += stream.read(1)
        body = stream.read(sum((byte & 0x7F) << 7 * place for place, byte in enumerate(head[1:])))
        if head[0] >> 4 == 1:
            return cls(head + body, version=body[6], has_will=bool(body[7] & 4))
        return cls(head + body, topic=body[2 : 2 + int.from_bytes(body[:2])].decode() if head[0] >> 4 == 3 else "")


class Certificates:
    def __init__(self, folder):
        import trustme  # Here, as most tests do not need it.

        self._folder, self.authority = folder, trustme.CA()
        self.ca = folder / "ca.pem"
        self.authority.cert_pem.write_to_path(self.ca)
        self.server, self.client = self.issue("server.pem"), self.issue("client.pem")

    def issue(self, name, host=HOST, **dates):
        """A file with the key and the certificate."""
        self.authority.issue_cert(host, **dates).private_key_and_cert_chain_pem.write_to_path(self._folder / name)
        return self._folder / name

    def context(self, file=None, *, wants_client=False):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.load_cert_chain(file or self.server)
        if wants_client:
            context.verify_mode = ssl.CERT_REQUIRED
            context.load_verify_locations(self.ca)
        return context
