"""Decides which causes to announce, and which to call cleared. It does no I/O and reads no clock.

An alert is `pending` from when its cause is first seen, `raised` once it has been announced, and `cleared` once its
end has been. A cleared one is remembered for a day, so that a cause that keeps coming back is noticed.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from agent.summary.message import ROOM_TO_CLEAR
from central.fleet.causes import DAY_S, Cause
from central.fleet.state import SiteState
from central.store.fault_episodes import lists_every_fault


class Kind(NamedTuple):
    """How the alerts of one kind are worded. Each follows a site's name, or a number of sites."""

    raised: str
    cleared: str


KINDS = {
    "silent": Kind("silent", "heard again"),
    "token_refused": Kind("token or certificate refused", "accepted again"),
    "no_summary": Kind("no summaries", "summaries are coming again"),
    "message_refused": Kind("message refused", "no message refused for a day"),
    "deferred": Kind("messages deferred", "deferred messages stored"),
    "detector": Kind("detector fault", "detector fault cleared"),
    "disk": Kind("disk trouble", "disk trouble cleared"),
    "disk_space": Kind("disk nearly full", "disk has room again"),
    "backlog": Kind("long backlog", "backlog cleared"),
    "settings": Kind("settings refused or rolled back", "settings trouble cleared"),
    "upgrade": Kind("upgrade failed", "upgrade trouble cleared"),
    "certificate": Kind("certificate near its end", "certificate renewed"),
    "old_certificate": Kind("replaced or revoked certificate in use", "that certificate is no longer in use"),
    "standstill": Kind("standstill", "traffic is moving again"),
}
"""The kinds of cause that are announced. The others are only on the pages and in the digest."""
OUTAGE_SPREAD = 2 / 3
"""Sites whose last messages are within this share of the silent time may have been cut off together."""
RETURN_PAUSE = 1 / 3
"""Once no more of them have come back for this share of the silent time, those that have are announced."""
MOST_MESSAGES = 3
"""After this many messages of one kind within the silent time, the rest wait and go together."""
RECURRING_TIMES, RECURRING_CLEAR_S, STOP_AND_GO_CLEAR_S = 3, 3600, 600
"""A cause that has been raised this often, each within a day of the last, must stay away this long to be cleared."""
Key = tuple[int, str, str]


@dataclass(slots=True)
class Alert:
    """One cause at one site. It is a row of the table `alerts`."""

    site: int
    kind: str
    subject: str
    text: str
    state: str
    since_s: int
    gone_s: int | None = None
    raised_s: int | None = None
    cleared_s: int | None = None
    times: int = 0

    @property
    def key(self) -> Key:
        return self.site, self.kind, self.subject

    @property
    def clear_after_s(self) -> int:
        """How long its cause must stay away before it is called cleared."""
        if self.times < RECURRING_TIMES:
            return 0
        return STOP_AND_GO_CLEAR_S if self.kind == "standstill" else RECURRING_CLEAR_S


class Timing(NamedTuple):
    """The time of a check, and the centre's last break in listening."""

    now_s: int
    silent_s: int
    paused_s: int = 0
    resumed_s: int = 0


class Announcement(NamedTuple):
    """The alerts of one kind that go in one message."""

    kind: str
    is_cleared: bool
    alerts: list[Alert]
    remaining: int = 0
    """How many that were raised with these have not cleared."""


def review(alerts: dict[Key, Alert], sites: Mapping[int, SiteState], timing: Timing) -> list[Announcement]:
    """Bring the alerts up to date with the sites, in place, and return what is to be announced."""
    causes = {(s.id, c.kind, c.subject): c for s in sites.values() for c in _causes_of(s) if c.kind in KINDS}
    _note_causes(alerts, causes, timing.now_s)
    _note_ends(alerts, causes, sites, timing.now_s)
    by_kind: defaultdict[str, list[Alert]] = defaultdict(list)
    for alert in alerts.values():
        by_kind[alert.kind].append(alert)
    announcements = []
    for kind, its in by_kind.items():
        audible = [alert for alert in its if sites[alert.site].muted_until_s is None]
        due = [a for a in audible if a.key in causes and _is_due(a, causes[a.key], sites[a.site], timing)]
        is_spreading = kind == "silent" and _may_spread([sites[alert.site] for alert in due], sites.values(), timing)
        if due and not is_spreading and _may_send(kind, (alert.raised_s for alert in its), timing):
            for alert in due:
                alert.state, alert.raised_s, alert.times = "raised", timing.now_s, alert.times + 1
            announcements.append(Announcement(kind, False, due))
        if (ended := _ended(audible, timing)).alerts and _may_send(kind, (a.cleared_s for a in its), timing):
            for alert in ended.alerts:
                alert.state, alert.cleared_s = "cleared", timing.now_s
            announcements.append(ended)
    return announcements


def _causes_of(site: SiteState) -> list[Cause]:
    return site.causes + [Cause("standstill", 0, f"standstill {at.place}"[:400], at.station) for at in site.standstills]


def _note_causes(alerts: dict[Key, Alert], causes: Mapping[Key, Cause], now_s: int) -> None:
    for key, cause in causes.items():
        alert = alerts.setdefault(key, Alert(*key, cause.text, "pending", now_s))
        if alert.state == "cleared":
            alert.state, alert.since_s = "pending", now_s
        if alert.state == "pending":
            alert.text = cause.text
        alert.gone_s, alert.since_s = None, min(alert.since_s, now_s)


def _note_ends(
    alerts: dict[Key, Alert], causes: Mapping[Key, Cause], sites: Mapping[int, SiteState], now_s: int
) -> None:
    # A site has only one cause of most kinds. One that gives way to another has not cleared.
    replacing = {(site, kind) for site, kind, _ in causes if kind not in ("detector", "standstill")}
    for key, alert in list(alerts.items()):
        if key in causes:
            continue
        if alert.site not in sites or alert.kind not in KINDS or (alert.site, alert.kind) in replacing:
            del alerts[key]
        elif alert.state != "raised":
            alert.state = "cleared"
            if alert.cleared_s is None or abs(now_s - alert.cleared_s) > DAY_S:
                del alerts[key]
        elif not _can_tell(sites[alert.site], alert.kind):
            alert.gone_s = None
        elif alert.gone_s is None or alert.gone_s > now_s:
            alert.gone_s = now_s


def _can_tell(site: SiteState, kind: str) -> bool:
    """Say whether the lack of a cause shows that it has ended, and not just that there is no news of it."""
    if kind == "standstill":
        return site.has_recent_cycle
    if kind == "detector":
        return site.is_current and site.heartbeat is not None and lists_every_fault(site.heartbeat)
    if kind == "disk_space":
        disk = beat.disk if (beat := site.current_heartbeat) else None
        return disk is not None and disk.free_mb >= ROOM_TO_CLEAR * disk.least_mb
    return site.is_current


def _is_due(alert: Alert, cause: Cause, site: SiteState, timing: Timing) -> bool:
    if alert.state != "pending" or (cause.may_pass and timing.now_s - alert.since_s < timing.silent_s):
        return False
    # A site cannot be heard while the centre is down, so it has the whole silent time again once that is back.
    was_cut_off = alert.kind == "silent" and (site.heard_s or 0) + timing.silent_s >= timing.paused_s
    return not (was_cut_off and timing.now_s < timing.resumed_s + timing.silent_s)


def _may_spread(silent: Sequence[SiteState], sites: Iterable[SiteState], timing: Timing) -> bool:
    """Say whether a site that was last heard at about the same time as these has yet to speak or be called silent."""
    if not silent:
        return False
    until_s = min(site.heard_s or 0 for site in silent) + OUTAGE_SPREAD * timing.silent_s
    heard = (site.heard_s for site in sites if site.heard_s is not None and site.muted_until_s is None)
    return any(timing.now_s - timing.silent_s <= heard_s <= until_s for heard_s in heard)


def _may_send(kind: str, sent_s: Iterable[int | None], timing: Timing) -> bool:
    recent = {time_s for time_s in sent_s if time_s is not None and 0 <= timing.now_s - time_s < timing.silent_s}
    return len(recent) < MOST_MESSAGES or kind == "standstill"


def _ended(alerts: Sequence[Alert], timing: Timing) -> Announcement:
    """Gather the alerts that can be called cleared. Sites that fell silent together wait for each other."""
    together: defaultdict[int | None, list[Alert]] = defaultdict(list)
    for alert in alerts:
        if alert.state == "raised":
            together[alert.raised_s].append(alert)
    ended, remaining = list[Alert](), 0
    for group in together.values():
        ages_s = {alert.key: timing.now_s - alert.gone_s for alert in group if alert.gone_s is not None}
        gone = [a for a in group if a.key in ages_s and ages_s[a.key] >= a.clear_after_s]
        if not gone:
            continue
        waits_s = [ages_s[alert.key] for alert in gone]
        is_returning = min(waits_s) < RETURN_PAUSE * timing.silent_s and max(waits_s) < timing.silent_s
        if not (group[0].kind == "silent" and len(ages_s) < len(group) and is_returning):
            ended, remaining = ended + gone, remaining + len(group) - len(ages_s)
    return Announcement(ended[0].kind if ended else "", True, ended, remaining)
