"""One logfmt line per event, on standard error."""

import contextlib
import sys

import structlog


class _Stderr:
    """A log that cannot be written must not stop the service."""

    def _write(self, line: str) -> None:
        with contextlib.suppress(OSError):
            sys.stderr.write(line + "\n")
            sys.stderr.flush()

    debug = info = warning = error = exception = _write


def configure_logging(*, quiet: bool = False) -> None:
    structlog.configure(
        processors=[
            structlog.processors.add_log_level,
            structlog.processors.TimeStamper(fmt="%Y-%m-%dT%H:%M:%SZ", key="time"),
            structlog.processors.format_exc_info,
            structlog.processors.LogfmtRenderer(key_order=["time", "level", "event"]),
        ],
        logger_factory=structlog.ReturnLoggerFactory() if quiet else _Stderr,
    )
