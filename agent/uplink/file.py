"""Flat rows, appended to <folder>/<UTC date>.csv."""

import os
from pathlib import Path
from typing import BinaryIO

import structlog

from agent.summary.model import Summary
from agent.summary.rows import COLUMNS, HEADER, csv_lines, start_text

LONGEST_ROW = 2048
"""Bytes, with room to spare. It bounds how much of a file is read back."""

log = structlog.get_logger()


class FileUplink:
    def __init__(self, folder: Path) -> None:
        self.name = str(folder)
        self._folder = folder

    def prepare(self) -> None:
        self._folder.mkdir(parents=True, exist_ok=True)

    def send(self, summary: Summary) -> None:
        """Leave the file with this cycle's rows once. Raises OSError, after which it is safe to try again."""
        self.prepare()
        start = start_text(summary.start_s)
        with (self._folder / f"{start[:10]}.csv").open("a+b") as file:
            whole_lines_end, cycle_begins = _read_back(file, start.encode(), len(summary.rows))
            file.seek(0)
            columns = file.readline(LONGEST_ROW).decode("utf-8-sig", "replace").strip().split(",")
            if not whole_lines_end or "start" not in columns:
                columns = list(COLUMNS)
            lines = csv_lines(summary, columns).encode()
            file.seek(cycle_begins)
            written = file.read(whole_lines_end - cycle_begins)
            if summary.supersedes or lines.startswith(written):  # The latter is our own write, cut short.
                file.truncate(cycle_begins)
                file.write(lines if cycle_begins else HEADER.encode() + lines)
                file.flush()
                os.fsync(file.fileno())
            else:
                log.warning("this cycle is in the file already; keeping those rows", start=start, folder=self.name)


def _read_back(file: BinaryIO, start: bytes, rows: int) -> tuple[int, int]:
    """Where the file's last whole line ends, and where any closing rows with this start begin."""
    size = file.seek(0, os.SEEK_END)
    file.seek(max(size - (rows + 64) * LONGEST_ROW, 0))
    *lines, torn = file.read().split(b"\n")
    end = begin = size - len(torn)
    while lines and lines[-1].startswith(start):
        begin -= len(lines.pop()) + 1
    return end, begin
