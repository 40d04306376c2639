"""Reads the XML that SUMO's induction loops (E1 detectors) write, with each interval as a row."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from xml.parsers import expat

from agent.analysis.files.containers.sheet import HEADER_WITHIN_ROWS, NumberedRow, Rows, in_groups
from agent.analysis.files.containers.source import Source
from agent.config.schema import LONGEST_CYCLE_S
from agent.errors import InputError, shown

ATTRIBUTES = ("id", "nVehContrib", "occupancy", "speed", "harmonicMeanSpeed")
LONGEST_ELEMENT_BYTES = 2**20
_XML = re.compile(r"\s*<(\?xml|!--|!DOCTYPE|detector\b)")
_UNIT_S = (1, 60, 3600, 86_400)


def is_xml(source: Source) -> bool:
    return bool(_XML.match(source.head(1024).decode("ascii", "ignore").replace("\0", "")))


class SumoSheet:
    def __init__(self, source: Source) -> None:
        self._source = source

    def first_rows(self) -> list[NumberedRow]:
        return list(islice(self._numbered(), HEADER_WITHIN_ROWS))

    def rows(self, first_line: int) -> Iterator[Rows]:
        return in_groups(self._numbered(), first_line)

    def _numbered(self) -> Iterator[NumberedRow]:
        yield 0, ["begin", "seconds", *ATTRIBUTES]
        found: list[NumberedRow] = []
        parser, unparsed_bytes = expat.ParserCreate(), 0

        def read_element(name: str, attributes: dict[str, str]) -> None:
            if name != "detector":
                found.append(self._row(attributes, parser.CurrentLineNumber))

        parser.StartElementHandler, parser.StartDoctypeDeclHandler = read_element, self._refuse
        try:
            for block in chain(self._source.blocks(), [b""]):
                parser.Parse(block, not block)
                unparsed_bytes = 0 if found else unparsed_bytes + len(block)
                if unparsed_bytes > LONGEST_ELEMENT_BYTES:
                    self._refuse()
                yield from found
                found.clear()
        except expat.ExpatError as error:
            cause = f"not well-formed XML ({expat.ErrorString(error.code)})"
            raise InputError(self._source.at(error.lineno), cause, "Let SUMO finish writing it") from None
        except (LookupError, ValueError):
            raise InputError(self._source.name, "its encoding is not supported", "Save it as UTF-8") from None

    def _row(self, attributes: dict[str, str], line: int) -> NumberedRow:
        if not attributes.keys() >= {"begin", "end", "id", "nVehContrib"}:
            self._refuse()
        begin_s, end_s = (self._seconds(attributes[name], line) for name in ("begin", "end"))
        if end_s - begin_s > LONGEST_CYCLE_S:
            cause = f"this interval is longer than {LONGEST_CYCLE_S} s"
            raise InputError(self._source.at(line), cause, "Give the inductionLoop a period, and run SUMO again")
        return line, [f"{begin_s:.3f}", f"{end_s - begin_s:.0f}", *(attributes.get(name, "") for name in ATTRIBUTES)]

    def _seconds(self, text: str, line: int) -> float:
        """With --human-readable-time, SUMO writes days:hours:minutes:seconds."""
        try:
            return sum(float(part) * unit_s for part, unit_s in zip(reversed(text.split(":")), _UNIT_S, strict=False))
        except ValueError:
            raise InputError(self._source.at(line), f"time {shown(text)} is not understood", "Correct it") from None

    def _refuse(self, *_: object) -> None:
        fix = "Give the file that an inductionLoop wrote. Floating car data is for `loopside evaluate`"
        raise InputError(self._source.name, "this XML is not the output of SUMO's E1 detectors", fix)
