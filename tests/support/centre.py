"""The centre's real server, on a thread or in a process, and a client for it."""

import contextlib
import http.client
import re
import threading
from urllib.parse import urlencode

from click.testing import CliRunner

from agent.summary import wire, wire_json
from central.centre import Centre
from central.cli import main
from central.options import Options
from central.server import http_server, open_listener
from central.store.credential_changes import add_site
from central.store.database import Database
from central.web.app import application
from tests.support.commands import parse, wait_for

FORMS = {"cbor": wire.encode, "json": wire_json.encode}


def central(*arguments, stdin=None):
    return CliRunner().invoke(main, [str(argument) for argument in arguments], input=stdin, catch_exceptions=False)


class Client:
    def __init__(self, db, port):
        self.db, self.port, self.url, self.tokens = db, port, f"http://127.0.0.1:{port}", {}

    def ask(self, method, target, body=None, headers=None):
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)) as connection:
            with contextlib.suppress(BrokenPipeError, ConnectionResetError):
                connection.request(method, target, body, headers or {})
            reply = connection.getresponse()
            reply.text = reply.read().decode()
        return reply

    def get(self, path, headers=None, **query):
        return self.ask("GET", f"{path}?{urlencode(query)}", headers=headers)

    def rows(self, site="site", **query):
        reply = self.get("/rows.csv", site=site, **query)
        assert reply.status == 200, reply.text
        return parse(reply.text)

    def token(self, site):
        if site not in self.tokens:
            with contextlib.closing(Database(self.db)) as database:
                self.tokens[site] = add_site(database, site)
        return self.tokens[site]

    def post(self, body, site="site", **headers):
        return self.ask("POST", "/ingest", body, {"Authorization": f"Bearer {self.token(site)}", **headers})

    def send(self, *messages, form="cbor"):
        for message in messages:
            reply = self.post(FORMS[form](message), message.site)
            assert reply.status == 204, reply.text


@contextlib.contextmanager
def centre_on_a_thread(db, corridors, **options):
    options = Options(corridors=corridors, **options)
    with contextlib.closing(Database(db)) as database, open_listener(options.listen) as listener:
        centre = Centre(database, options)
        server, writer = http_server(application(centre), options.listen), centre.writer
        thread = threading.Thread(target=server.run, args=[[listener]])
        client = Client(db, listener.getsockname()[1])
        client.database, client.corridors, client.writer = database, corridors, writer
        writer.start()
        thread.start()
        if centre.subscriber:
            centre.subscriber.start()
        try:
            yield client
        finally:
            server.should_exit = True
            thread.join()
            if centre.subscriber:
                centre.subscriber.close()
            writer.close()


def centre_in_a_process(spawn, db, *options, env=None):
    """Several share one log, so each must be started before the next."""
    process = spawn("loopside-central", "serve", "--db", db, "--port", 0, *options, env=env)
    before = process.log.stat().st_size

    def serving():
        assert process.poll() is None, process.log.read_text()
        return re.search(r"event=serving url=\S+:(\d+)/", process.log.read_text()[before:])

    client = Client(db, int(wait_for(serving, 60)[1]))
    client.process = process
    return client
