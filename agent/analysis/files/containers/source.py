"""Opens users' files, and deals with pipes, gzip, ZIP and encodings."""

import codecs
import contextlib
import gzip
import io
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO, cast

from agent.analysis.files.containers.sheet import LONGEST_LINE, ROWS_AT_ONCE, check_unpacked_size
from agent.analysis.files.options import ReadOptions
from agent.analysis.progress import Progress
from agent.errors import InputError
from agent.text import encoding_of

CODE_PAGES = ("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1257", "cp932", "cp936", "cp949", "cp950")
_ARCHIVES = (b"PK\x03\x04", b"PAR1")
_SAVE_AS_CSV = "Save the file as CSV in UTF-8, or name its encoding with --encoding"


class Source:
    """Holds a file that can be read more than once.

    A pipe, or "-" for standard input, is copied to disk first. So is the one file of a ZIP archive, and a workbook or a
    Parquet file inside gzip.
    """

    def __init__(self, name: str, options: ReadOptions, progress: Progress, cleanup: contextlib.ExitStack) -> None:
        self.name = "standard input" if name == "-" else name
        self.path = Path(name)
        self._options, self._progress = options, progress
        self._encoding: str | None = None
        self.guess: str | None = None
        """This is a warning, if the encoding had to be guessed."""
        if name == "-" or not self.path.is_file():
            with (
                self._errors(),
                contextlib.nullcontext(sys.stdin.buffer) if name == "-" else self.path.open("rb") as pipe,
            ):
                self._copy(pipe, cleanup)
        with self._errors():
            self.packed_bytes = self.path.stat().st_size
            """This is the size of the file as it was given, against which every limit on unpacking is set."""
            self._leave_zip(cleanup)
        with self._open() as (data, raw):
            unpacked_bytes = 0
            while data is not raw and (block := data.read(2**16)):
                unpacked_bytes += len(block)
                check_unpacked_size(self.name, self.packed_bytes, unpacked_bytes)
            if unpacked_bytes and self.is_archive:
                data.seek(0)
                self._copy(data, cleanup)

    def _copy(self, data: IO[bytes], cleanup: contextlib.ExitStack) -> None:
        copy = cleanup.enter_context(tempfile.NamedTemporaryFile(prefix="loopside-"))  # noqa: SIM115
        shutil.copyfileobj(data, copy)
        copy.flush()
        self.path = Path(copy.name)

    def _leave_zip(self, cleanup: contextlib.ExitStack) -> None:
        """Take the file out of an archive that has just one. `zipfile` never unpacks more than the size it states."""
        if self.head(2) != b"PK":
            return
        damage = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError
        with contextlib.suppress(*damage), zipfile.ZipFile(self.path) as archive:
            files = [each for each in archive.infolist() if not (each.is_dir() or "__MACOSX/" in each.filename)]
            if len(files) == 1 and files[0].compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                check_unpacked_size(self.name, self.packed_bytes, files[0].file_size)
                with archive.open(files[0]) as data:
                    self._copy(data, cleanup)

    def at(self, line: int) -> str:
        return f"{self.name}, line {line}" if line else self.name

    @property
    def is_archive(self) -> bool:
        """Tell whether the contents are a workbook, a ZIP archive or Parquet, none of which is text."""
        return self.head(4) in _ARCHIVES

    def head(self, size: int) -> bytes:
        with self._open() as (data, _):
            return data.read(size)

    def blocks(self) -> Iterator[bytes]:
        with self._open() as (data, raw):
            for block in iter(partial(data.read, 65_536), b""):
                self._show(raw)
                yield block

    def lines(self) -> Iterator[list[str]]:
        """Yield the text, many lines at a time, each with its ending."""
        self._encoding = self._encoding or self._find_encoding()
        with self._open() as (data, raw), io.TextIOWrapper(data, self._encoding, "replace", newline="") as text:
            each, before = iter(partial(text.readline, LONGEST_LINE + 1), ""), 0
            while lines := list(islice(each, ROWS_AT_ONCE)):
                self._check(lines, before)
                self._show(raw)
                before += len(lines)
                yield lines

    def _check(self, lines: list[str], before: int) -> None:
        joined = "".join(lines)
        if "\ufffd" in joined or "\0" in joined or max(map(len, lines)) > LONGEST_LINE:
            for number, line in enumerate(lines, before + 1):
                if "\ufffd" in line or "\0" in line:
                    encoding = str(self._encoding).removesuffix("-sig").upper()
                    raise InputError(self.at(number), f"not {encoding} text", _SAVE_AS_CSV)
                if len(line) > LONGEST_LINE:
                    raise InputError(self.at(number), f"longer than {LONGEST_LINE} characters", _SAVE_AS_CSV)

    def _find_encoding(self) -> str:
        head = self.head(512)
        marked = encoding_of(head)
        if marked != "utf-8-sig" or head.startswith(codecs.BOM_UTF8):
            return marked
        if self._options.encoding:
            return self._options.encoding
        for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
            if zeros.count(0) > 0.7 * len(zeros):
                return encoding
        decoder, earlier = codecs.getincrementaldecoder("utf-8")(), b""
        for block in self.blocks():
            try:
                decoder.decode(block)
            except UnicodeDecodeError:
                return self._code_page(earlier[-256:] + block)
            earlier = block
        return marked

    def _code_page(self, sample: bytes) -> str:
        """Return the code page that spells a name in the settings, or else the Western one, with a warning."""
        stations = self._options.settings.station if self._options.settings else ()
        names = [station.name for station in stations] + [lane.name for station in stations for lane in station.lane]
        for page in CODE_PAGES:
            text = sample.decode(page, "replace")
            if any(name in text for name in names if not name.isascii()):
                return page
        if any(not line.isascii() and "\ufffd" not in line.decode("utf-8", "replace") for line in sample.splitlines()):
            return "utf-8-sig"  # With a stray byte, which is then refused by its line.
        self.guess = "not UTF-8, so read as Windows-1252. If names look wrong, give --encoding"
        return CODE_PAGES[0]

    @contextlib.contextmanager
    def _open(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """Give the contents, and the file on disk."""
        with self._errors(), self.path.open("rb") as raw:
            yield cast(IO[bytes], gzip.GzipFile(fileobj=raw)) if raw.peek(2)[:2] == b"\x1f\x8b" else raw, raw

    def _show(self, raw: IO[bytes]) -> None:
        if self._progress.shown:
            self._progress.show(f"reading {Path(self.name).name}", raw.tell() / max(self.path.stat().st_size, 1))

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(self.name, f"the gzip data is damaged or cut short ({error})", "Copy it again") from None
        except IsADirectoryError:
            raise InputError(self.name, "cannot be read, as it is a folder", "Give the files that are in it") from None
        except OSError as error:
            raise InputError(self.name, f"cannot be read ({error.strerror})", "Check the path") from None
