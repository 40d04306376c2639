"""Looks at the fleet, and queues the messages that are due.

The alerts' new states and their messages are committed together, and only if no other process has made a check
meanwhile. So a cause makes one message, however many processes there are and whenever they restart.
"""

import dataclasses
from datetime import datetime

import msgspec
from sqlalchemy import Connection, bindparam, select

from central.alerts.rules import Alert, Key, Timing, review
from central.alerts.targets import Notice
from central.alerts.wording import digest_of, notice_of
from central.fleet.causes import DAY_S
from central.fleet.centre_state import centre_causes
from central.fleet.state import SiteState, fleet_of
from central.options import Options
from central.store.database import Database
from central.store.schema import alert_messages, alerts, meta

EVERY_S = 5
SITES_A_SECOND = 250
"""A large fleet is checked less often, by one second for this many sites."""
LONGEST_PAUSE_S, BREAK_S = 30, 60
"""A longer time than `BREAK_S` between two checks means that the centre was not listening."""
MOST_MESSAGES, MESSAGE_DAYS = 1000, 7
CENTRE_ID = 0
"""The centre's own troubles are kept under this id, which no site has."""
_NAME = "alerts"


class _Progress(msgspec.Struct):
    """What the last check left for the next. It is kept as JSON in the table `meta`."""

    checked_s: int = 0
    next_s: int = 0
    paused_s: int = 0
    resumed_s: int = 0
    last_message: int = 0
    digest_day: str = ""


def check(database: Database, options: Options, now_s: int) -> None:
    """Make one check, unless alerts are off or some process has only just made one."""
    if not options.alerts.targets:
        return
    with database.reading() as connection:
        stored = connection.scalar(select(meta.c.value).where(meta.c.name == _NAME))
        progress = msgspec.json.decode(stored or "{}", type=_Progress)
        if progress.checked_s - BREAK_S <= now_s < progress.next_s:
            return
        before = {alert.key: alert for alert in (Alert(**row._asdict()) for row in connection.execute(select(alerts)))}
    fleet = fleet_of(database, now_s, options.silent_s, with_standstills=options.alerts.standstill)
    if abs(now_s - progress.checked_s) > BREAK_S:
        progress.paused_s = progress.checked_s or max((site.heard_s or 0 for site in fleet), default=0)
        progress.resumed_s = now_s
    progress.checked_s, progress.next_s = now_s, now_s + min(EVERY_S + len(fleet) // SITES_A_SECOND, LONGEST_PAUSE_S)
    centre = _centre_state(database, options, now_s, before.get((CENTRE_ID, "disk", "")))
    sites = {site.id: site for site in (*fleet, centre)}
    after = {key: dataclasses.replace(alert) for key, alert in before.items()}
    if not options.alerts.standstill:
        after = {key: alert for key, alert in after.items() if alert.kind != "standstill"}
    now = datetime.fromtimestamp(now_s, options.zone)
    timing = Timing(now_s, options.silent_s, progress.paused_s, progress.resumed_s)
    notices = [notice_of(each, sites, now) for each in review(after, sites, timing)]
    digest_at, today = options.alerts.digest_at, now.date().isoformat()
    if digest_at is not None and now.time() >= digest_at and progress.digest_day != today:
        progress.digest_day = today
        notices.append(digest_of(fleet, sum((a.raised_s or 0) > now_s - DAY_S for a in after.values()), now))
    progress.last_message += len(notices)
    with database.writing() as connection:
        if _take_turn(database, connection, stored, progress):
            _save(connection, before, after)
            _queue(connection, notices, progress.last_message, now_s)


def _centre_state(database: Database, options: Options, now_s: int, disk_alert: Alert | None) -> SiteState:
    """Describe the centre as a site, so that its own troubles are announced by the same rules."""
    was_nearly_full = disk_alert is not None and disk_alert.state == "raised"
    causes = centre_causes(database, options, now_s, was_nearly_full=was_nearly_full)
    return SiteState(CENTRE_ID, "The centre", None, None, True, None, None, causes, [], [], False, None, "")


def _take_turn(database: Database, connection: Connection, stored: str | None, progress: _Progress) -> bool:
    """Record this check, and say whether it is the only one to have followed `stored`."""
    if stored is None:
        connection.execute(database.insert_new(meta), {"name": _NAME, "value": "{}"})
    update = meta.update().where(meta.c.name == _NAME, meta.c.value == (stored or "{}"))
    return bool(connection.execute(update.values(value=msgspec.json.encode(progress).decode())).rowcount)


def _save(connection: Connection, before: dict[Key, Alert], after: dict[Key, Alert]) -> None:
    if changed := [key for key in before.keys() | after.keys() if before.get(key) != after.get(key)]:
        names = [column.name for column in alerts.primary_key]
        delete = alerts.delete().where(*(alerts.c[name] == bindparam(name) for name in names))
        connection.execute(delete, [dict(zip(names, key, strict=True)) for key in changed])
    if rows := [dataclasses.asdict(after[key]) for key in changed if key in after]:
        connection.execute(alerts.insert(), rows)


def _queue(connection: Connection, notices: list[Notice], last_id: int, now_s: int) -> None:
    for number, notice in enumerate(notices, last_id - len(notices) + 1):
        connection.execute(alert_messages.insert(), {"id": number, "made_s": now_s} | notice._asdict())
    is_old = (alert_messages.c.id <= last_id - MOST_MESSAGES) | (alert_messages.c.made_s < now_s - MESSAGE_DAYS * DAY_S)
    connection.execute(alert_messages.delete().where(is_old))
