"""Flat rows on a stream such as standard output."""

from collections.abc import Callable
from typing import BinaryIO

from agent.summary.model import Summary
from agent.summary.rows import HEADER, csv_lines


class StreamUplink:
    name = "standard output"

    def __init__(self, stream: BinaryIO, on_reader_gone: Callable[[], None]) -> None:
        self._stream, self._on_reader_gone = stream, on_reader_gone

    def prepare(self) -> None:
        self._write(HEADER)

    def send(self, summary: Summary) -> None:
        self._write(csv_lines(summary))

    def _write(self, text: str) -> None:
        try:
            self._stream.write(text.encode())
            self._stream.flush()
        except BrokenPipeError:
            self._on_reader_gone()
