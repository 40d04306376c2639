"""The service's log: an event in words, and fields. A fault that repeats is told once, and then only with a count.

It is not a library's, since structlog and the asyncio that it loads take 4 MiB, an eighth of all the service's memory.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

Level = Literal["info", "warning", "error"]
Fields = dict[str, object]
Sink = Callable[[Level, str, Fields], None]

FIRST_QUIET_S, LONGEST_QUIET_S = 60.0, 3600.0
MOST_FAULTS = 512


@dataclass(slots=True)
class _Fault:
    level: Level
    event: str
    fields: Fields
    quiet_s: float
    quiet_until_s: float
    untold: int = 0


class Log:
    """Any thread may call it."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self.use(lambda *_: None)

    def use(self, sink: Sink) -> None:
        self._sink = sink
        self._faults: dict[str, _Fault] = {}
        """The one that came last is last."""

    def always(self, level: Level, event: str, **fields: object) -> None:
        """For the answer to something that a person did."""
        with self._lock:
            self._sink(level, event, fields)

    def info(self, event: str, **fields: object) -> None:
        with self._lock:
            self._sink("info", event, fields)

    def recovery(self, event: str, **fields: object) -> None:
        """The end of a fault, which repeats as often as the fault does."""
        self._counted("info", event, fields)

    def warning(self, event: str, **fields: object) -> None:
        self._counted("warning", event, fields)

    def error(self, event: str, **fields: object) -> None:
        self._counted("error", event, fields)

    def flush(self, *, everything: bool = False) -> None:
        """Tell the counts, if one is due. All are told, in order, so that the last line about a thing is true of it."""
        with self._lock:
            now_s, untold = time.monotonic(), [fault for fault in self._faults.values() if fault.untold]
            if everything or any(now_s >= fault.quiet_until_s for fault in untold):
                for fault in untold:
                    self._tell(fault, now_s)

    def _counted(self, level: Level, event: str, fields: Fields) -> None:
        with self._lock:
            now_s, key = time.monotonic(), repr((event, fields))
            fault = self._faults.pop(key, None)
            if fault and (fault.untold or now_s < fault.quiet_until_s + LONGEST_QUIET_S):
                fault.untold += 1
                self._faults[key] = fault
                if now_s >= fault.quiet_until_s:
                    self.flush()
                return
            self.flush(everything=True)  # Or an older count would come after this, and seem the last word.
            if level != "info":  # The end of a new fault is news too, even in words that have been told.
                for known in self._faults.values():
                    if known.level == "info":
                        known.quiet_until_s = min(known.quiet_until_s, now_s)
            if len(self._faults) >= MOST_FAULTS:
                del self._faults[next(iter(self._faults))]
            self._faults[key] = _Fault(level, event, fields, FIRST_QUIET_S, now_s + FIRST_QUIET_S)
            self._sink(level, event, fields)

    def _tell(self, fault: _Fault, now_s: float) -> None:
        self._sink(fault.level, fault.event, fault.fields | {"repeats": fault.untold})
        fault.quiet_s = min(2 * fault.quiet_s, LONGEST_QUIET_S)
        fault.quiet_until_s, fault.untold = now_s + fault.quiet_s, 0


log = Log()
