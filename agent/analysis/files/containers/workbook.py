"""Reads an .xlsx workbook a row at a time, through openpyxl."""

import contextlib
import csv
import warnings
import zipfile
from collections.abc import Iterator
from datetime import datetime, time, timedelta
from itertools import islice
from typing import Any

from agent.analysis.extras import need_desk
from agent.analysis.files.containers.csv_text import DELIMITERS
from agent.analysis.files.containers.sheet import (
    HEADER_WITHIN_ROWS,
    MOST_COLUMNS,
    NumberedRow,
    Rows,
    Sheet,
    check_unpacked_size,
    in_groups,
)
from agent.analysis.files.containers.source import Source
from agent.errors import InputError

LARGEST_PART_BYTES = 64 * 2**20
"""Only the sheets are streamed. Every other part of a workbook is held in memory."""
LARGEST_ROW_BYTES = 4 * 2**20
"""A sheet is streamed by rows, so each row is held in memory."""
MOST_SHEETS = 64
MOST_ROWS = 2**20


def is_workbook(source: Source) -> bool:
    with contextlib.suppress(zipfile.BadZipFile, OSError, ValueError, NotImplementedError):
        return source.head(2) == b"PK" and "xl/workbook.xml" in _part_sizes(source)
    return False


def workbook_sheets(source: Source, cleanup: contextlib.ExitStack) -> list[Sheet]:
    need_desk(f"{source.name}: reading .xlsx", "openpyxl", "defusedxml")
    import openpyxl

    sizes = _part_sizes(source)
    check_unpacked_size(source.name, source.packed_bytes, sum(sizes.values()))
    if sum(size for name, size in sizes.items() if not name.startswith("xl/worksheets/")) > LARGEST_PART_BYTES:
        cause = f"its texts and styles unpack to more than {LARGEST_PART_BYTES >> 20} MiB"
        raise InputError(source.name, cause, "Save the sheet as CSV")
    with _errors(source):
        _check_row_sizes(source)
        file = cleanup.enter_context(source.path.open("rb"))
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        if len(book.worksheets) > MOST_SHEETS:
            raise InputError(source.name, f"it has more than {MOST_SHEETS} sheets", "Save the sheet as CSV")
        return [WorkbookSheet(source, sheet) for sheet in book.worksheets]


class WorkbookSheet:
    def __init__(self, source: Source, sheet: Any) -> None:
        self.title: str = sheet.title
        self._source, self._sheet = source, sheet
        sheet.reset_dimensions()  # Some programs state them wrongly, which would cut the sheet short.
        self._separator: str | None = None
        with _errors(source):
            lines = [cells[0] if len(cells) == 1 else "" for _, cells in islice(self._numbered(), 3)]
        self._separator = next(
            (each for each in DELIMITERS[::-1] if lines and all(each in line for line in lines)), None
        )
        """This is set if a CSV file was opened with the wrong separator, which left each line whole in one cell."""

    def first_rows(self) -> list[NumberedRow]:
        with _errors(self._source):
            return list(islice(self._numbered(), HEADER_WITHIN_ROWS))

    def rows(self, first_line: int) -> Iterator[Rows]:
        groups = in_groups(self._numbered(), first_line)
        while True:
            with _errors(self._source):
                group = next(groups, None)
            if group is None:
                return
            yield group

    def _numbered(self) -> Iterator[NumberedRow]:
        """A sheet stores no empty cells at a row's end, so each row is filled out to the widest so far."""
        width = 0
        for line, row in enumerate(self._sheet.iter_rows(), 1):
            if len(row) > MOST_COLUMNS or line > MOST_ROWS:
                cause = f"the sheet has more than {MOST_COLUMNS} columns or {MOST_ROWS} rows"
                raise InputError(self._source.name, cause, "Delete those that hold no traffic")
            if any(cells := list(map(_text, row))):
                if self._separator and len(cells) == 1:
                    cells = next(csv.reader(cells, delimiter=self._separator))
                width = max(width, len(cells))
                yield line, cells + [""] * (width - len(cells))


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float):
        if "%" in cell.number_format and '"%' not in cell.number_format and "\\%" not in cell.number_format:
            return f"{100 * value:.10g}%"
        return repr(value).removesuffix(".0")
    if isinstance(value, timedelta):
        value = (datetime.min + value).time() if timedelta() <= value < timedelta(days=1) else value  # noqa: DTZ901
    if isinstance(value, datetime) and value.time() == time() and "h" not in cell.number_format.lower():
        value = value.date()
    return "" if value is None else str(value)


def _check_row_sizes(source: Source) -> None:
    with zipfile.ZipFile(source.path) as archive:
        for name in (
            name for name in archive.namelist() if name.startswith("xl/worksheets/") and name.endswith(".xml")
        ):
            with archive.open(name) as sheet:
                row_bytes = 0
                while block := sheet.read(2**16):
                    row_bytes = 0 if b"<row" in block or b":row" in block else row_bytes + len(block)
                    if row_bytes > LARGEST_ROW_BYTES:
                        cause = f"one row unpacks to more than {LARGEST_ROW_BYTES >> 20} MiB"
                        raise InputError(source.name, cause, "Save the sheet as CSV")


def _part_sizes(source: Source) -> dict[str, int]:
    """Return the size that each part states. `zipfile` never unpacks more than that."""
    with zipfile.ZipFile(source.path) as archive:
        return {part.filename: part.file_size for part in archive.infolist()}


@contextlib.contextmanager
def _errors(source: Source) -> Iterator[None]:
    """A damaged workbook makes openpyxl raise errors of many kinds. Its warnings are about styles and the like."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:
        cause = f"the workbook is damaged ({type(error).__name__})"
        raise InputError(source.name, cause, "Copy it again, or save it as CSV") from None
