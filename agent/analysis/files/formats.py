"""Tells which container and which format a file is in, by what it holds, and hands it to that reader."""

import contextlib
from collections.abc import Sequence
from itertools import islice

from agent.analysis.files.containers.csv_text import csv_sheets
from agent.analysis.files.containers.parquet import ParquetSheet, is_parquet
from agent.analysis.files.containers.sheet import HEADER_WITHIN_ROWS, Sheet
from agent.analysis.files.containers.source import Source
from agent.analysis.files.containers.sumo_xml import SumoSheet, is_xml
from agent.analysis.files.containers.unread_kinds import refuse_unread_kind
from agent.analysis.files.containers.workbook import is_workbook, workbook_sheets
from agent.analysis.files.context import Contents, ReadContext
from agent.analysis.files.layouts.column_names import plain_name
from agent.analysis.files.layouts.known import PLAIN
from agent.analysis.files.layouts.matching import Column
from agent.analysis.files.layouts.recognition import Recognised, recognise
from agent.analysis.files.layouts.row_kind import are_event_codes, are_switch_states, are_switch_words
from agent.analysis.files.readers import pems
from agent.analysis.files.readers.events import STATES, read_events
from agent.analysis.files.readers.traffic_table import read_traffic
from agent.analysis.files.spool import Spool

BLOCKS_SEARCHED = 20
_TRAFFIC_FIGURES = {"count", "flow", "flow_vph", "speed", "speed_kmh", "length_m", "on_time_s", "occupancy_pct"}


def read_file(source: Source, context: ReadContext, spool: Spool, cleanup: contextlib.ExitStack) -> Contents:
    if is_parquet(source):
        context.line_word = "row"
        return read_sheets([ParquetSheet(source)], context, spool)
    if is_workbook(source):
        context.line_word = "row"
        return read_sheets(workbook_sheets(source, cleanup), context, spool)
    refuse_unread_kind(source)
    if is_xml(source):
        return read_sheets([SumoSheet(source)], context, spool)
    first_lines = next(source.lines(), [])[:HEADER_WITHIN_ROWS]
    if source.guess:
        context.warnings.append(source.guess)
    if first_line := pems.feed_begins(first_lines):
        return pems.read_pems(source, context, first_line)
    return read_sheets(csv_sheets(source), context, spool)


def read_sheets(sheets: Sequence[Sheet], context: ReadContext, spool: Spool) -> Contents:
    found = recognise(sheets, context)
    if found.layout is PLAIN and not context.options.each_row:
        _find_event_codes(found)
    return read_events(found, context, spool) if "event_code" in found.matched.columns else read_traffic(found, context)


def _find_event_codes(found: Recognised) -> None:
    """In a table with no figures of traffic, a column of ons and offs makes an event log, whatever its heading."""
    table, _, matched = found
    if matched.lanes or (_TRAFFIC_FIGURES | {"event_code"}) & matched.columns.keys():
        return
    unused = sorted(set(range(len(table.header))) - matched.positions())
    names = [matched.columns[name].position for name in ("station", "lane", "detector") if name in matched.columns]
    for block in islice(table.blocks(), BLOCKS_SEARCHED if unused else 0):
        lanes = list(zip(*(block.columns[position] for position in names), strict=True)) or [()] * len(block.lines)
        for position in unused:
            cells, written = block.columns[position], table.header[position]
            are_states = are_switch_states(plain_name(written), cells, lanes)
            if are_states or are_event_codes(cells) or are_switch_words(cells):
                matched.columns["event_code"] = Column(
                    position, written, 1.0, STATES if are_states else "event_code", "usual"
                )
                if "detector" in matched.columns:
                    matched.columns.setdefault("lane", matched.columns.pop("detector"))
                return
