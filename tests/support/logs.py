import contextlib

from agent.log import log


@contextlib.contextmanager
def capture_logs():
    entries = []
    log.use(lambda level, event, fields: entries.append({"event": event, "log_level": level, **fields}))
    try:
        yield entries
    finally:
        log.use(lambda *_: None)
