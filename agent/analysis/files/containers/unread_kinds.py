"""Names the kinds of file that users bring and that are not read, so that the refusal can say what to do."""

import re

from agent.analysis.files.containers.source import Source
from agent.errors import InputError

_UNPACK = "Unpack it, and give the files that it holds"
_KINDS = (
    (rb"PK\x03\x04.{26}mimetype", "an OpenDocument workbook", "Save it as .xlsx or CSV"),
    (rb"\xd0\xcf\x11\xe0", "an old .xls workbook, or one with a password", "Save it as .xlsx or CSV"),
    (rb"PK\x03\x04", "a damaged workbook or an archive of several files", "Copy it again, or unpack it"),
    (rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x1f\x8b|.{257}ustar *\0", "an archive", _UNPACK),
    (rb"ARROW1|\x89HDF|\x93NUMPY|SQLite format 3\0", "a binary table", "Write it as Parquet or CSV"),
    (rb"%PDF-", "a PDF document", "Export the figures as CSV or .xlsx"),
    (rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"', "JSON", "Write it as CSV, with a row for each record"),
    (
        rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html|table)",
        "a web page",
        "Open it in a spreadsheet and save it as CSV",
    ),
    (
        rb"[^\0]*Phases in use:[^\n]*\n.{0,40}\0",
        "a controller's binary log",
        "Have its maker's decoder turn it into CSV",
    ),
)


def refuse_unread_kind(source: Source) -> None:
    head = source.head(1024)
    for pattern, kind, fix in _KINDS:
        if re.match(pattern, head, re.DOTALL):
            raise InputError(source.name, f"this is {kind}, which is not read", fix)
