"""Reads a Parquet file a batch at a time, through pyarrow."""

import contextlib
from collections.abc import Iterator
from typing import Any

from agent.analysis.extras import need_desk
from agent.analysis.files.containers.sheet import (
    HEADER_WITHIN_ROWS,
    LONGEST_LINE,
    MOST_COLUMNS,
    ROWS_AT_ONCE,
    NumberedRow,
    Rows,
    check_unpacked_size,
)
from agent.analysis.files.containers.source import Source
from agent.errors import InputError

LARGEST_GROUP_BYTES = 2**30


def is_parquet(source: Source) -> bool:
    return source.head(4) == b"PAR1"


class ParquetSheet:
    def __init__(self, source: Source) -> None:
        need_desk(f"{source.name}: reading Parquet", "pyarrow")
        import pyarrow.parquet

        self._source = source
        with self._errors(), pyarrow.parquet.ParquetFile(source.path) as file:
            self._names = [field.name for field in file.schema_arrow if not pyarrow.types.is_nested(field.type)]
            stated = file.metadata
            groups = [stated.row_group(number).total_byte_size for number in range(stated.num_row_groups)]
            chunks = (stated.row_group(g).column(n) for g in range(len(groups)) for n in range(stated.num_columns))
            deltas = [chunk for chunk in chunks if any("BYTE_ARRAY" in name for name in chunk.encodings)]
            cells = stated.num_rows * stated.num_columns
        check_unpacked_size(source.name, source.packed_bytes, max(sum(groups), cells))
        if max(groups, default=0) > LARGEST_GROUP_BYTES or len(self._names) > MOST_COLUMNS:
            cause = f"it has a row group of over {LARGEST_GROUP_BYTES >> 20} MiB, or over {MOST_COLUMNS} columns"
            raise InputError(source.name, cause, "Write it again with smaller row groups, or fewer columns")
        # Read as dictionaries, a text that is stored once is also unpacked once, however many rows have it.
        self._dictionaries = sorted(set(self._names) - {chunk.path_in_schema for chunk in deltas})
        # Texts that are stored as differences cannot be read that way, and each might be as long as all of them.
        longest = max((chunk.total_uncompressed_size for chunk in deltas), default=1)
        self._rows_at_once = max(min(ROWS_AT_ONCE, LARGEST_GROUP_BYTES // max(longest, 1)), 1)

    def first_rows(self) -> list[NumberedRow]:
        lines, cells = next(self.rows(1), Rows((), ()))
        return [(0, self._names), *zip(lines[:HEADER_WITHIN_ROWS], map(list, cells), strict=False)]

    def rows(self, first_line: int) -> Iterator[Rows]:
        import pyarrow.parquet

        if not first_line:
            yield Rows([0], [self._names])
        line = 1
        options = {"read_dictionary": self._dictionaries, "buffer_size": 2**16, "pre_buffer": False}
        with self._errors(), pyarrow.parquet.ParquetFile(self._source.path, **options) as file:
            for batch in file.iter_batches(self._rows_at_once, columns=self._names, use_threads=False):
                rows = list(zip(*map(self._texts, batch.columns), strict=True))[max(first_line - line, 0) :]
                line += batch.num_rows
                if rows:
                    yield Rows(range(line - len(rows), line), rows)

    def _texts(self, column: Any) -> list[str]:
        import pyarrow
        import pyarrow.compute

        if pyarrow.types.is_dictionary(column.type):
            used = column.indices.unique().drop_null()
            texts = dict(zip(used.to_pylist(), self._texts(column.dictionary.take(used)), strict=True))
            return [texts.get(index, "") for index in column.indices.to_pylist()]
        if pyarrow.types.is_timestamp(column.type) and column.type.tz:
            in_utc = self._texts(column.cast(pyarrow.timestamp(column.type.unit)))
            return [text and text + "Z" for text in in_utc]
        if pyarrow.types.is_decimal(column.type):
            column = column.cast(pyarrow.float64())
        if pyarrow.types.is_duration(column.type):
            return ["" if value is None else str(value.total_seconds()) for value in column.to_pylist()]
        try:
            column = column.cast(pyarrow.string())
        except (pyarrow.ArrowInvalid, pyarrow.ArrowNotImplementedError):  # Bytes that are not text, such as a shape.
            return ["?"] * len(column)
        if (pyarrow.compute.max(pyarrow.compute.binary_length(column)).as_py() or 0) > LONGEST_LINE:
            raise InputError(self._source.name, f"a cell is longer than {LONGEST_LINE} characters", "Drop its column")
        return ["" if text in (None, "nan") else text for text in column.to_pylist()]

    @contextlib.contextmanager
    def _errors(self) -> Iterator[None]:
        import pyarrow

        try:
            yield
        except (pyarrow.ArrowException, OSError, ValueError, KeyError) as error:
            cause = f"the Parquet data is damaged or cut short ({type(error).__name__})"
            raise InputError(self._source.name, cause, "Copy it again") from None
