"""Keeps track of the numbers that each site has made and the centre has not received.

`runs` has the highest number known of each run, and `holes` has the stretches below it that have not come. All of
this is done in the transaction that stores the summaries, with their sites locked.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from sqlalchemy import ColumnElement, Connection, Table, bindparam, func, select, tuple_

from agent.summary import wire
from agent.summary.flat import cells_of
from agent.summary.message import RUN_BYTES, Message, NumberSpan
from agent.summary.model import Flag
from agent.summary.resend import uncovered
from central.store.schema import holes, runs, summaries

MOST_PER_SITE = 1000
"""The most runs, and the most holes. Past that the oldest are forgotten."""
SiteRun = tuple[int, int]


def run_key(run: bytes) -> int:
    return int.from_bytes(run, signed=True)


def run_bytes(key: int) -> bytes:
    return key.to_bytes(RUN_BYTES, signed=True)


def note_numbers(connection: Connection, messages: Sequence[tuple[int, Message]], now_s: int) -> None:
    """Open and close holes. Call this before the messages' summaries are written.

    An amendment does not fill its summary's hole, since other amendments may have been lost with that summary.
    """
    arrived: dict[SiteRun, list[int]] = defaultdict(list)
    highest: dict[SiteRun, int] = {}
    for site, message in messages:
        named = [(each.run, each.number) for each in (*message.summaries, *message.amendments)]
        for link in message.resend_answer.links if message.resend_answer else ():
            if link.previous:
                named.append((link.previous, link.last))
        for run, number in named:
            highest[site, run_key(run)] = max(number, highest.get((site, run_key(run)), 0))
        for summary in message.summaries:
            arrived[site, run_key(summary.run)].append(summary.number)
    if not highest:
        return
    known = _known_runs(connection, highest, now_s)
    fill(connection, {key: numbers for key, numbers in arrived.items() if min(numbers) <= known[key]}, now_s)
    raised = {key: last for key, last in highest.items() if last > known[key]}
    new = [
        {"site": site, "run": run, "first": low, "last": high, "changed_s": now_s, "asks": 0, "is_lost": False}
        for (site, run), last in raised.items()
        for low, high in uncovered(known[site, run] + 1, last, ((n, n) for n in arrived[site, run]))
    ]
    if raised:
        update = runs.update().where(runs.c.site == bindparam("its_site"), runs.c.run == bindparam("its_run"))
        connection.execute(update, [{"its_site": s, "its_run": r, "last": last} for (s, r), last in raised.items()])
    _insert(connection, holes, new)


def note_answers(connection: Connection, messages: Sequence[tuple[int, Message]], now_s: int) -> None:
    """Stop asking what the cabinets have answered. Call this after the messages' summaries are written."""
    for site, message in messages:
        if answer := message.resend_answer:
            linked = runs.c.site == site, runs.c.run.in_([run_key(link.run) for link in answer.links])
            connection.execute(runs.update().where(*linked).values(is_settled=True))
            for span in answer.gone:
                give_up(connection, site, span, now_s)


def fill(connection: Connection, arrived: Mapping[SiteRun, Sequence[int]], now_s: int) -> None:
    """Take these numbers out of the holes. What is left of a hole waits afresh, as the rest may be on its way."""
    for (site, run), numbers in arrived.items():
        for hole in _overlapping(connection, site, run, min(numbers), max(numbers)):
            left = uncovered(hole["first"], hole["last"], ((number, number) for number in numbers))
            if left != [(hole["first"], hole["last"])]:
                _replace(connection, hole, _parts(hole | {"asks": 0, "changed_s": now_s}, left))


def give_up(connection: Connection, site: int, span: NumberSpan, now_s: int) -> None:
    """Record that whatever is still missing of the span is lost."""
    for hole in _overlapping(connection, site, run := run_key(span.run), span.first, span.last):
        if hole["is_lost"]:
            continue
        first, last = max(span.first, hole["first"]), min(span.last, hole["last"])
        its = summaries.c.site == site, summaries.c.run == run
        amended = select(summaries.c.number).where(*its, summaries.c.number.between(first, last))
        lost = uncovered(first, last, ((n, n) for n in connection.scalars(amended.limit(MOST_PER_SITE))))
        if first == last and _follows_a_step(connection, *its, summaries.c.number == last + 1):
            lost = []
        parts = _parts(hole, uncovered(hole["first"], hole["last"], [(first, last)]))
        _replace(connection, hole, parts + _parts(hole | {"is_lost": True, "changed_s": now_s}, lost))


def restore_run(connection: Connection, run: dict[str, Any], its_holes: Iterable[dict[str, Any]]) -> None:
    """Add what a backup knows of a run, beyond the highest number that this database knows."""
    is_it = runs.c.site == run["site"], runs.c.run == run["run"]
    if (known := connection.scalar(select(runs.c.last).where(*is_it))) is None:
        _insert(connection, runs, [run])
        known = -1
    connection.execute(runs.update().where(*is_it, runs.c.last < run["last"]).values(last=run["last"]))
    beyond = [hole | {"first": max(hole["first"], known + 1)} for hole in its_holes if hole["last"] > known]
    _insert(connection, holes, beyond)


def _known_runs(connection: Connection, wanted: Mapping[SiteRun, int], now_s: int) -> dict[SiteRun, int]:
    """Return each run's highest known number, or -1. A run that an earlier release stored is taken to be whole."""
    query = select(runs.c.site, runs.c.run, runs.c.last)
    query = query.where(runs.c.site.in_({site for site, _ in wanted}), runs.c.run.in_({run for _, run in wanted}))
    known = {(site, run): last for site, run, last in connection.execute(query)}
    if new := dict.fromkeys(wanted.keys() - known.keys(), -1):
        blank = {"last": -1, "changed_s": now_s, "asks": 0, "is_settled": False}
        _insert(connection, runs, [{"site": site, "run": run} | blank for site, run in new])
        # One query serves them all, since a whole fleet starts new runs after a power cut or an upgrade.
        stored = select(func.max(summaries.c.number)).filter_by(site=runs.c.site, run=runs.c.run).scalar_subquery()
        added = select(runs.c.site, runs.c.run, stored).where(runs.c.site.in_({site for site, _ in new}))
        for site, run, last in connection.execute(added.where(runs.c.last == -1)).all():
            if last is not None and (site, run) in new:
                new[site, run] = last
                connection.execute(runs.update().filter_by(site=site, run=run).values(last=last, is_settled=True))
    return known | new


def _follows_a_step(connection: Connection, *is_it: ColumnElement[bool]) -> bool:
    """Say whether this summary carries on a cycle across a step of the clock, which skips the number before it."""
    body = connection.scalar(select(summaries.c.body).where(*is_it))
    rows = cells_of(wire.decode(body).summaries[0]) if body else []
    return any(Flag.CLOCK_STEP in row["flags"].split() for row in rows)


def _overlapping(connection: Connection, site: int, run: int, first: int, last: int) -> list[dict[str, Any]]:
    query = select(holes).where(holes.c.site == site, holes.c.run == run, holes.c.first <= last, holes.c.last >= first)
    return [row._asdict() for row in connection.execute(query)]


def _parts(hole: dict[str, Any], stretches: Iterable[tuple[int, int]]) -> list[dict[str, Any]]:
    return [hole | {"first": first, "last": last} for first, last in stretches]


def _replace(connection: Connection, hole: dict[str, Any], parts: list[dict[str, Any]]) -> None:
    connection.execute(holes.delete().where(*(column == hole[column.name] for column in holes.primary_key)))
    _insert(connection, holes, parts)


def _insert(connection: Connection, table: Table, rows: list[dict[str, Any]]) -> None:
    if not rows:
        return
    connection.execute(table.insert(), rows)
    crowded = select(table.c.site).where(table.c.site.in_({row["site"] for row in rows})).group_by(table.c.site)
    for site in connection.scalars(crowded.having(func.count() > MOST_PER_SITE)).all():
        oldest = select(*table.primary_key).where(table.c.site == site).order_by(table.c.changed_s.desc())
        connection.execute(table.delete().where(tuple_(*table.primary_key).in_(oldest.offset(MOST_PER_SITE))))
