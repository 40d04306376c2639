"""The one place that opens users' CSV files."""

import contextlib
import csv
import io
import shutil
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import IO, TextIO

from agent.errors import InputError
from agent.text import encoding_of

LONGEST_LINE = 16_384
_SAVE_AS_CSV = "Save the file as CSV in UTF-8"


class Table:
    """A CSV file that can be read more than once. A pipe, or "-" for standard input, is copied to disk first."""

    def __init__(self, name: str, cleanup: contextlib.ExitStack) -> None:
        self.name = "standard input" if name == "-" else name
        self.delimiter = ","
        self._copy: IO[bytes] | None = None
        try:
            if name == "-" or not Path(name).is_file():
                self._copy = cleanup.enter_context(tempfile.NamedTemporaryFile(prefix="loopside-"))  # noqa: SIM115
                with contextlib.nullcontext(sys.stdin.buffer) if name == "-" else Path(name).open("rb") as pipe:
                    shutil.copyfileobj(pipe, self._copy)
                self._copy.flush()
        except OSError as error:
            raise self._unreadable(error) from None
        self._path = Path(self._copy.name if self._copy else name)

    def at(self, line: int) -> str:
        return f"{self.name}, line {line}"

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each row that is not blank, header first, with its line number."""
        try:
            with self._path.open("rb") as raw:
                text = io.TextIOWrapper(raw, encoding_of(raw.peek(4)), errors="replace", newline="")
                yield from self._split(self._lines(text))
        except OSError as error:
            raise self._unreadable(error) from None

    def _split(self, lines: Iterator[str]) -> Iterator[tuple[int, list[str]]]:
        blank, header = next(((n, line) for n, line in enumerate(lines) if line.strip(" ,;\t\r\n")), (0, ""))
        self.delimiter = max(",;\t", key=header.count)
        reader = csv.reader(chain([header], lines), delimiter=self.delimiter, skipinitialspace=True, strict=True)
        line = blank
        try:
            for cells in reader:
                line = blank + reader.line_num
                if cells and (cells[0].strip() or "".join(cells).strip()):
                    yield line, cells
        except csv.Error as error:  # Read leniently, an unclosed quote would swallow the rows after it.
            fix = "Close the quote right before the separator, or remove it"
            raise InputError(self.at(line + 1), f"a quoted cell does not end properly ({error})", fix) from None

    def _lines(self, text: TextIO) -> Iterator[str]:
        for number, line in enumerate(iter(partial(text.readline, LONGEST_LINE + 1), ""), 1):
            if "\ufffd" in line or "\0" in line:
                raise InputError(self.at(number), "not UTF-8 text", _SAVE_AS_CSV)
            if len(line) > LONGEST_LINE:
                raise InputError(self.at(number), f"longer than {LONGEST_LINE} characters", _SAVE_AS_CSV)
            yield line

    def _unreadable(self, error: OSError) -> InputError:
        return InputError(self.name, f"cannot be read ({error.strerror})", "Check the path")
