"""Finds what is wrong with a site, from when it was heard and from its last heartbeat."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from sqlalchemy import Row

from agent.summary.message import Fault, Heartbeat
from agent.summary.model import Flag
from central.fleet.missing_summaries import Missing
from central.store.credentials import State
from central.store.fault_episodes import lane_of, loop_of, printable

DAY_S = 86_400
LONG_BACKLOG, DANGEROUS_BACKLOG = 150, 20_000
"""These are about an hour and about a week of cycles of 30 s."""
CERTIFICATE_DAYS = 30
CLOCK_AHEAD_S, CLOCK_BEHIND_S = 300, 3600
FIRST_SUMMARY_S = 7200
OUTBOX_TEXTS = {
    "memory": "its disk cannot be written",
    "damaged": "the outbox on its disk is damaged",
    "salvaged": "the outbox on its disk was damaged and has been salvaged",
}


class Cause(NamedTuple):
    """One thing that is wrong with a site."""

    kind: str
    """A word that programs may rely on. `/fleet.json` and `/metrics` give it."""
    weight: int
    """Sites are listed with the highest weight first."""
    text: str
    subject: str = ""
    """What tells it from others of its kind at the same site, such as its lane."""
    may_pass: bool = False
    """Whether it often ends by itself, so that nobody should be alerted until it has lasted."""


def duration(seconds: float) -> str:
    units = (("days", DAY_S), ("h", 3600), ("min", 60))
    return next((f"{seconds // size:.0f} {unit}" for unit, size in units if seconds >= 2 * size), f"{seconds:.0f} s")


def contact_causes(site: Row[Any], now_s: int, silent_s: int, silence_reason: str) -> Iterator[Cause]:
    """Yield what the centre has seen for itself. `silence_reason` is what it knows against the site's login."""
    why = f". Its login may be refused, as {silence_reason}" if silence_reason else ""
    is_silent = site.heard_s is not None and now_s - site.heard_s > silent_s
    is_locked_out = site.refused_credential is not None and site.refusal_s > (site.heard_s or 0)
    if refused_s := max(site.token_refused_s or 0, site.refusal_s if is_locked_out else 0):
        is_explained = site.refused_credential is not None and site.refusal_s >= (site.heard_s or 0)
        text = site.refusal if is_explained else "its token is refused"
        text += f". It last tried {duration(max(now_s - refused_s, 0))} ago"
        text += f", and nothing has been taken for {duration(now_s - site.heard_s)}" if is_silent else ""
        # Anyone can send a message in a site's name, so this means little while the site may still be heard.
        yield Cause("token_refused", 9, text, may_pass=not (is_silent or is_explained))
    elif site.heard_s is None:
        yield Cause("never_heard", 3, f"never heard from{why}")
    elif is_silent:
        yield Cause("silent", 9, f"silent for {duration(now_s - site.heard_s)}{why}")
    elif site.summary_heard_s and now_s - site.summary_heard_s > max(silent_s, DAY_S + 3600):
        # After a long outage, a heartbeat can come before the first summary does.
        yield Cause("no_summary", 8, f"no summary for {duration(now_s - site.summary_heard_s)}", may_pass=True)
    # A replaced credential that is in use beside its successor may have been copied, so that is still told.
    is_news = site.refused_credential is None or (site.refused_credential == State.REPLACED and not refused_s)
    if site.refusal_s and now_s - site.refusal_s < DAY_S and is_news:
        yield Cause("message_refused", 7, f"a message was refused: {site.refusal}")


def missing_causes(missing: Missing) -> Iterator[Cause]:
    if missing.deferred:
        text = f"deferred messages: {missing.deferred}, as its rows here are locked or cannot be written"
        yield Cause("deferred", 10, text, may_pass=True)
    if missing.asked_for:
        yield Cause("summaries_missing", 3, f"missing summaries: {missing.asked_for}, asked for again")
    if missing.lost:
        yield Cause("summaries_lost", 2, f"missing summaries: {missing.lost}, given up as lost")


def certificate_causes(expires_s: int | None, now_s: int) -> Iterator[Cause]:
    """Yield a certificate's coming end. That stays true of a silent site, and may be why it is silent."""
    if expires_s and expires_s < now_s + CERTIFICATE_DAYS * DAY_S:
        if (left_s := expires_s - now_s) > 0:
            subject = "last week" if left_s < 7 * DAY_S else ""
            yield Cause("certificate", 5, f"a certificate expires in {duration(left_s)}", subject)
        else:
            yield Cause("certificate", 5, "a certificate has expired", "expired")


def reported_causes(site: Row[Any], beat: Heartbeat, now_s: int) -> Iterator[Cause]:
    """Yield what the heartbeat tells of. It is true only of the time when that was sent."""
    if beat.outbox != "ok":
        yield Cause("disk", 8, OUTBOX_TEXTS.get(beat.outbox, f"its outbox: {printable(beat.outbox)}"))
    if beat.disk and beat.disk.is_nearly_full:
        yield Cause("disk_space", 6, f"its disk is {beat.disk.text}")
    yield from map(_detector_cause, beat.faults)
    yield from _settings_causes(site, beat)
    if beat.upgrade and beat.upgrade.is_trouble:
        subject = printable(f"{beat.upgrade.version} {beat.upgrade.outcome}")
        yield Cause("upgrade", 6, printable(beat.upgrade.text, 400), subject)
    if beat.backlog > LONG_BACKLOG:
        yield Cause("backlog", 5, f"a backlog of {beat.backlog}", may_pass=beat.backlog < DANGEROUS_BACKLOG)
    if not beat.clock_synced:
        yield Cause("clock", 4, "its clock is not synchronised")
    elif beat.time_s > site.heard_s + CLOCK_AHEAD_S:
        yield Cause("clock", 4, f"its clock is {duration(beat.time_s - site.heard_s)} ahead")
    elif beat.time_s < site.heard_s - CLOCK_BEHIND_S:
        age = duration(now_s - beat.time_s)
        yield Cause("clock", 4, f"its clock is behind, or the broker is: its heartbeat is {age} old")
    if site.summary_heard_s is None and beat.uptime_s > FIRST_SUMMARY_S:
        yield Cause("no_summary", 8, "no summary has ever come", may_pass=True)
    if beat.lost or beat.set_aside:
        yield Cause("undelivered", 1, f"{beat.lost} summaries lost and {beat.set_aside} set aside, in all")


def settings_origin(beat: Heartbeat) -> str | None:
    """Return `office` or `local` for the settings in force. An earlier release tells it only by its last change."""
    change = beat.config_change
    is_in_force = change and change.outcome in ("applied", "kept") and change.revision == beat.config_revision
    return beat.config_origin or (change.origin if change and is_in_force else None)


def _detector_cause(fault: Fault) -> Cause:
    station, lane = lane_of(fault)
    loop = f" on {loop}" if (loop := loop_of(fault)) else ""
    text = f"{station} {lane}{loop} ({printable(fault.flags)})"
    return Cause("detector", 7, text, f"{station}\n{lane}", may_pass=fault.flags == Flag.GAP)


def _settings_causes(site: Row[Any], beat: Heartbeat) -> Iterator[Cause]:
    change, published, running = beat.config_change, site.revision, beat.config_revision
    if change and change.outcome in ("refused", "rolled_back"):
        is_withdrawn = site.published_site is not None and published is None
        is_replaced = None not in (published, change.revision) and published > change.revision
        if change.origin != "office" or not (is_withdrawn or is_replaced):
            what = "settings" if change.revision is None else f"revision {change.revision}"
            what = what if change.origin == "office" else "its local file was"
            what += f" {change.outcome.replace('_', ' ')}"
            yield Cause("settings", 6, f"{what}: {printable(change.cause, 400)}", what)
            return
    if published is not None and settings_origin(beat) == "local" and (change or running != published):
        text = f"revision {published} is published, and not in force: the cabinet runs its local file"
        yield Cause("not_in_force", 2, text)
    elif published is not None and (running is None or running < published):
        yield Cause("not_in_force", 2, f"revision {published} is published, and not in force")
