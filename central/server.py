"""Starts one process of the centre, with its HTTP server, its broker session and its background tasks."""

import contextlib
import gc
import resource
import signal
import socket
import ssl

import uvicorn
from starlette.types import ASGIApp

from agent.config.toml_file import read_text
from agent.errors import InputError
from agent.log import log
from central.centre import Centre
from central.options import ListenOptions, Options
from central.store.database import Database
from central.store.password import stored_password
from central.tasks import start_tasks
from central.web.app import application
from central.web.cabinet_login import ClientCertificateProtocol
from central.web.operator_login import is_loopback

IDLE_S = 900
"""Longer than cabinets wait between batches, so that they do not pay for a new connection each time."""
MOST_CONNECTIONS = 50_000
OBJECTS_BETWEEN_COLLECTIONS = 100_000


def serve(database: Database, options: Options) -> None:
    """Run the centre until SIGTERM or SIGINT."""
    listening, broker = options.listen, options.broker
    host, is_local = listening.host, is_loopback(listening.host)
    if not is_local and stored_password(database) is None:
        fix = "First run loopside-central set-password, with the same --db"
        raise InputError(f"--host {host}", "others could see every page, as there is no operator password", fix)
    if not (is_local or listening.certificate_file):
        log.warning("tokens and the password travel unencrypted", fix="give --certificate-file, or use a TLS proxy")
    with contextlib.suppress(ValueError, OSError):
        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    if not database.holds_any_text:
        fix = "move to a database in UTF8, with backup and restore"
        log.warning("the database's encoding cannot hold every site's id", fix=fix)
    centre = Centre(database, options)
    server = http_server(application(centre), listening)
    for number in (signal.SIGTERM, signal.SIGINT):  # uvicorn sends itself the signal again once it has stopped.
        signal.signal(number, lambda *_: setattr(server, "should_exit", True))
    with contextlib.ExitStack() as cleanup:
        listener = cleanup.enter_context(open_listener(listening))
        centre.writer.start()
        cleanup.callback(centre.writer.close)
        cleanup.callback(centre.stopping.set)
        start_tasks(centre)
        if broker and centre.subscriber:
            if broker.is_sharing:
                fix = "with mosquitto, leave out --share"
                log.warning("a broker that forgets shared subscriptions when it restarts loses summaries", fix=fix)
            cleanup.enter_context(contextlib.closing(centre.subscriber)).start()
        scheme, name = "https" if listening.certificate_file else "http", f"[{host}]" if ":" in host else host
        log.info("serving", url=f"{scheme}://{name}:{listener.getsockname()[1]}/", db=database.name)
        collect_garbage_rarely()
        server.run([listener])
    log.flush(everything=True)


def collect_garbage_rarely() -> None:
    """Stop the collector from walking all the libraries' objects again and again while a large page is made."""
    gc.collect()
    gc.freeze()
    gc.set_threshold(OBJECTS_BETWEEN_COLLECTIONS, 3, 3)


def http_server(app: ASGIApp, listening: ListenOptions) -> uvicorn.Server:
    config = uvicorn.Config(
        app,
        ssl_certfile=listening.certificate_file,
        ssl_keyfile=listening.key_file,
        ssl_keyfile_password="none",  # Or OpenSSL would ask for one on the terminal.
        timeout_keep_alive=IDLE_S,
        timeout_graceful_shutdown=5,
        limit_concurrency=MOST_CONNECTIONS,
        log_level="error",
        access_log=False,
        server_header=False,
        proxy_headers=False,
        lifespan="off",
        ws="none",
        http=ClientCertificateProtocol,  # It uses h11, which bounds a request's headers as httptools does not.
    )
    try:
        config.load()
    except (OSError, ssl.SSLError):
        fix = "Give files in PEM, and the key unencrypted"
        raise InputError(str(listening.certificate_file), "this or its key cannot be used", fix) from None
    if config.ssl and listening.client_ca_file:
        try:
            config.ssl.load_verify_locations(
                cadata=read_text(listening.client_ca_file).encode("ascii", "ignore").decode()
            )
        except (ValueError, ssl.SSLError):
            raise InputError(
                str(listening.client_ca_file), "this holds no certificate in PEM", "Give the CA's"
            ) from None
        config.ssl.verify_mode = ssl.CERT_OPTIONAL  # Browsers, and cabinets with tokens, have none.
    return uvicorn.Server(config)


def open_listener(listening: ListenOptions) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in listening.host else socket.AF_INET
        listener = socket.create_server(listening[:2], family=family, backlog=4096)
    except OSError as error:
        cause = f"it cannot be listened on ({error.strerror})"
        raise InputError(f"{listening.host} port {listening.port}", cause, "Check --host and --port") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener
