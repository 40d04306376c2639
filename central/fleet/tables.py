"""The fleet's state as records, which are exported as JSON or as a table in CSV."""

from collections.abc import Iterable, Mapping, Sequence

from agent.summary.rows import as_text, joined, start_text
from central.fleet.causes import Cause
from central.fleet.state import SiteState

VERSION = 1
"""The version of `/fleet.json` and `/faults.json`. Keys and columns may be added without raising it."""
FLEET_COLUMNS = (
    *("site", "state", "last_heard", "software", "revision", "settings_origin", "published_revision", "backlog"),
    *("clock_synced", "outbox", "faulty_lanes", "certificate_expires", "standstill", "muted_until", "mute_reason"),
    *("troubles", "last_reported", "disk_free_mb", "disk_size_mb"),
)
LAST_TIME_S = 253_402_300_799
"""The end of the year 9999, which is what a certificate with no end says."""
STATES = ("ok", "trouble", "silent", "token_refused", "never_heard")


def time_text(time_s: int | None) -> str | None:
    return None if time_s is None else start_text(min(max(time_s, 0), LAST_TIME_S))


def state_of(site: SiteState) -> str:
    """Sum a site up as one of `STATES`."""
    return next((cause.kind for cause in site.causes if cause.kind in STATES), "trouble" if site.causes else "ok")


def site_record(site: SiteState) -> dict[str, object]:
    """Return a site's state by column. What only a fresh heartbeat can tell is None for a site that is not heard."""
    last, now = site.heartbeat, site.current_heartbeat
    return {
        "site": site.name,
        "state": state_of(site),
        "last_heard": time_text(site.heard_s),
        "software": last.software if last else None,
        "revision": last.config_revision if last else None,
        "settings_origin": site.settings_origin,
        "published_revision": site.published,
        "backlog": now.backlog if now else None,
        "clock_synced": now.clock_synced if now else None,
        "outbox": now.outbox if now else None,
        "faulty_lanes": now.faulty_lanes if now else None,
        "certificate_expires": time_text(last.certificate_expires_s) if last else None,
        "standstill": bool(site.standstills) if site.has_recent_cycle else None,
        "muted_until": time_text(site.muted_until_s),
        "mute_reason": site.mute_reason or None,
        "troubles": cause_records(site.causes),
        "last_reported": cause_records(site.last_reported),
        "disk_free_mb": now.disk.free_mb if now and now.disk else None,
        "disk_size_mb": now.disk.size_mb if now and now.disk else None,
    }


def fleet_csv(fleet: Iterable[SiteState]) -> str:
    return as_csv(
        FLEET_COLUMNS,
        (
            site_record(site) | {"troubles": "; ".join(site.troubles), "last_reported": "; ".join(site.last_troubles)}
            for site in fleet
        ),
    )


def as_csv(columns: Sequence[str], records: Iterable[Mapping[str, object]]) -> str:
    """Write records as a table. An unknown value is an empty cell, and no text can be taken for a formula."""
    lines = [list(columns), *([_cell(record[column]) for column in columns] for record in records)]
    return "".join(joined(cells) + "\n" for cells in lines)


def _cell(value: object) -> str:
    if isinstance(value, str):
        return as_text("".join(letter if letter.isprintable() else " " for letter in value))
    return "" if value is None else str(value).lower()


def cause_records(causes: Iterable[Cause]) -> list[dict[str, str]]:
    return [{"kind": cause.kind, "text": cause.text} for cause in causes]
