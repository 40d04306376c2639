"""Sorts a file's rows by time on disk, so that memory stays flat."""

import pickle
import sqlite3
from collections.abc import Iterable, Iterator

from agent.analysis.reader import Entry
from agent.errors import InputError


class SortedSpool:
    def __init__(self, entries: Iterable[Entry]) -> None:
        self._database = sqlite3.connect("")  # A private temporary file, so what is unpickled is our own.
        rows = ((entry.time_s, entry.line, pickle.dumps(entry)) for entry in entries)
        try:
            self._database.execute("CREATE TABLE entry (time_s REAL, line INTEGER, pickled BLOB)")
            self._database.executemany("INSERT INTO entry VALUES (?, ?, ?)", rows)
            self._database.execute("CREATE INDEX by_time ON entry (time_s, line)")
        except sqlite3.Error as error:
            self.close()
            fix = "Sort the file by time, or point TMPDIR at a folder with more room"
            raise InputError("temporary folder", f"cannot sort the rows ({error})", fix) from None
        except InputError:
            self.close()
            raise

    def __iter__(self) -> Iterator[Entry]:
        for (pickled,) in self._database.execute("SELECT pickled FROM entry ORDER BY time_s, line"):
            yield pickle.loads(pickled)

    def close(self) -> None:
        self._database.close()
