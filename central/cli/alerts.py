"""The options and the commands for alerts."""

import sys
import time
from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from agent.errors import InputError
from central.cli.common import DB_OPTION, opened_database, reporting_bad_input

if TYPE_CHECKING:
    from central.alerts.targets import AlertOptions

URLS_VARIABLE = "LOOPSIDE_ALERT"
_URLS_OPTION = click.option(
    "--alert",
    multiple=True,
    envvar=URLS_VARIABLE,
    metavar="URL",
    help=f"Send alerts to this Apprise URL. May be repeated. Or set {URLS_VARIABLE}, with spaces between.",
)


def with_alert_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that `alert_options` reads."""
    digest = click.option(
        "--digest", type=click.DateTime(["%H:%M"]), metavar="HH:MM", help="Send a digest daily, in --timezone."
    )
    standstill = click.option("--alert-standstill", is_flag=True, help="Also alert when traffic stands.")
    return _URLS_OPTION(standstill(digest(command)))


def alert_options(given: dict[str, Any]) -> "AlertOptions":
    from central.alerts.targets import AlertOptions, targets_of

    digest: datetime | None = given["digest"]
    if not given["alert"] and (digest or given["alert_standstill"]):
        raise InputError("--digest" if digest else "--alert-standstill", "it has nowhere to go", "Give --alert too")
    expiries = (_expiry_s(given[name]) for name in ("certificate_file", "mqtt_certificate_file"))
    digest_at, expires_s = digest.time() if digest else None, min(filter(None, expiries), default=None)
    return AlertOptions(targets_of(given["alert"]), digest_at, given["alert_standstill"], expires_s)


def _expiry_s(certificate_file: Path | None) -> int | None:
    """Return when a file's first certificate expires. A file that cannot be used is refused when it is served."""
    from cryptography import x509

    try:
        found = x509.load_pem_x509_certificate(certificate_file.read_bytes()) if certificate_file else None
    except (OSError, ValueError):
        return None
    return int(found.not_valid_after_utc.timestamp()) if found else None


@click.command("test-alert")
@_URLS_OPTION
def test_alert(alert: tuple[str, ...]) -> None:
    """Send a test message to each URL. The status is 1 if any did not take it."""
    with reporting_bad_input():
        from central.alerts.targets import Notice, targets_of

        if not (targets := targets_of(alert)):
            raise InputError("--alert", "it is missing", f"Give a URL, or set {URLS_VARIABLE}")
    notice = Notice("info", "A test from Loopside", "The centre's alerts can be sent here.")
    causes = [target.send(notice) for target in targets]
    for target, cause in zip(targets, causes, strict=True):
        click.echo(f"{target.name}: {cause or 'sent'}", err=bool(cause))
    sys.exit(1 if any(causes) else 0)


@click.command()
@DB_OPTION
@click.option("--hours", type=click.IntRange(1, 24 * 366), default=24, help="Alerts resume by themselves after this.")
@click.option("--reason", default="", help="Shown on the fleet's page.")
@click.argument("sites", nargs=-1, required=True, metavar="ID...")
def mute(db: str, hours: int, reason: str, sites: tuple[str, ...]) -> None:
    """Send no alerts about these sites for a time, as during works."""
    with opened_database(db) as database:
        from central.store.muting import set_mute

        set_mute(database, sites, until_s := int(time.time()) + 3600 * hours, reason)
        click.echo(time.strftime("Muted until %Y-%m-%d %H:%M UTC", time.gmtime(until_s)))


@click.command()
@DB_OPTION
@click.argument("sites", nargs=-1, required=True, metavar="ID...")
def unmute(db: str, sites: tuple[str, ...]) -> None:
    """Send alerts about these sites again, beginning with whatever is still wrong."""
    with opened_database(db) as database:
        from central.store.muting import set_mute

        set_mute(database, sites, None)


COMMANDS = (mute, unmute, test_alert)
