"""The command that runs the centre."""

from datetime import tzinfo
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from agent.errors import InputError
from central.cli.alerts import alert_options, with_alert_options
from central.cli.common import DB_OPTION, FILE, opened_database
from central.datex2.publisher import checked_publisher

if TYPE_CHECKING:
    from central.intake.mqtt.login import BrokerAccess


@click.command()
@DB_OPTION
@click.option("--host", default="127.0.0.1", help="Any but a loopback address needs an operator password.")
@click.option("--port", type=click.IntRange(0, 65_535), default=8080, help="0 takes any that is free.")
@click.option("--certificate-file", type=FILE, help="Serve HTTPS with this certificate, in PEM.")
@click.option("--key-file", type=FILE, help="Its key, unless that is in the same file.")
@click.option("--client-ca-file", type=FILE, help="Accept the cabinets' client certificates from the CAs in this file.")
@click.option("--client-ca-key-file", type=FILE, help="The key of one of those CAs, with which to renew certificates.")
@click.option("--renew-tokens-days", type=click.IntRange(1, 36_500), help="Have cabinets renew tokens of this age.")
@click.option("--accept-rollouts", is_flag=True, help="Let loopside remote rollout publish, with the password.")
@click.option("--mqtt", metavar="URL", help="Also take summaries from this broker, as mqtts://USER@HOST/PATH.")
@click.option("--mqtt-password-file", type=FILE)
@click.option("--mqtt-ca-file", type=FILE, help="[default: the system's]")
@click.option("--mqtt-certificate-file", type=FILE, help="A client certificate and its key.")
@click.option("--name", default="1", help="Of this process, at the broker. Each of several needs its own, for good.")
@click.option("--share", is_flag=True, help="Divide the broker's messages among the processes. Unsafe with mosquitto.")
@click.option("--leave", is_flag=True, help="Give up this name's subscription, and only take what waits for it.")
@click.option("--corridor", type=FILE, multiple=True, help="A corridor's file, or a folder of them. May be repeated.")
@click.option("--keep-days", type=click.IntRange(1, 36_500), help="Delete older summaries.  [default: keep all]")
@click.option("--keep-rollup-days", type=click.IntRange(1, 36_500), help="Delete older roll-ups.  [default: keep all]")
@click.option(
    "--db-disk",
    type=click.Path(exists=True, readable=False, path_type=Path),
    metavar="FOLDER",
    help="A folder on the disk that holds PostgreSQL's data, so that its free space is watched.",
)
@click.option("--timezone", default="UTC", help="Of the pages. Exports are in UTC.")
@click.option("--units", type=click.Choice(["kmh", "mph"]), default="kmh", help="Of the pages, at first.")
@click.option("--silent-minutes", type=click.IntRange(1), default=15, help="A site unheard for longer has trouble.")
@click.option(
    "--resend-after",
    type=click.IntRange(1, 86_400),
    default=120,
    metavar="SECONDS",
    help="How long a summary must be missing before its cabinet is first asked for it.",
)
@click.option("--datex2-country", metavar="CODE", default="zz", help="Two letters, such as fi. zz means unknown.")
@click.option("--datex2-publisher", default="loopside", help="Your organisation's national identifier in DATEX II.")
@click.option(
    "--datex2-v2-time",
    type=click.Choice(["start", "end"]),
    default="start",
    help="The end of a cycle that a time in DATEX II 2.3 marks.",
)
@with_alert_options
def serve(db: str, **given: Any) -> None:
    """Take summaries at POST /ingest, and serve the pages and GET /rows.csv?site=ID."""
    with opened_database(db) as database:
        from agent.log_output import configure_logging
        from central.certificates import Authority
        from central.figures.corridor_file import read_corridors
        from central.options import ListenOptions, Options
        from central.server import serve

        if given["key_file"] and not given["certificate_file"]:
            raise InputError("--key-file", "it has no certificate", "Give --certificate-file too")
        if given["client_ca_file"] and not (given["certificate_file"] or given["mqtt"]):
            fix = "Give --certificate-file or --mqtt too"
            raise InputError("--client-ca-file", "client certificates need HTTPS or a broker", fix)
        if (ca_key_file := given["client_ca_key_file"]) and not given["client_ca_file"]:
            raise InputError("--client-ca-key-file", "it has no certificate", "Give --client-ca-file too")
        if (days := given["keep_rollup_days"]) and not 0 < (given["keep_days"] or 0) <= days:
            raise InputError(
                "--keep-rollup-days", "the cycles would outlast them", f"Give --keep-days of {days} or less"
            )
        options = Options(
            listen=ListenOptions(*(given[name] for name in ListenOptions._fields)),
            broker=_broker(given),
            corridors=read_corridors(given["corridor"]),
            authority=Authority(given["client_ca_file"], ca_key_file) if ca_key_file else None,
            renew_tokens_days=given["renew_tokens_days"],
            accepts_rollouts=given["accept_rollouts"],
            db_disk=given["db_disk"],
            keep_days=given["keep_days"],
            keep_rollup_days=given["keep_rollup_days"],
            resend_after_s=given["resend_after"],
            zone=_zone(given["timezone"]),
            units=given["units"],
            alerts=alert_options(given),
            silent_s=60 * given["silent_minutes"],
            publisher=checked_publisher(given["datex2_country"], given["datex2_publisher"], given["datex2_v2_time"]),
        )
        configure_logging("loopside-central")
        serve(database, options)


def _zone(name: str) -> tzinfo:
    from agent.config.key_paths import SettingError
    from agent.config.rules import time_zone

    try:
        return time_zone(name)
    except SettingError as error:
        raise InputError("--timezone", error.cause, error.fix) from None


def _broker(given: dict[str, Any]) -> "BrokerAccess | None":
    from central.intake.mqtt.login import broker_access

    if not given["mqtt"]:
        return None
    files = (given[f"mqtt_{kind}_file"] for kind in ("password", "ca", "certificate"))
    broker = broker_access(given["mqtt"], given["name"], *files)
    return broker._replace(is_leaving=given["leave"], is_sharing=given["share"])


COMMANDS = (serve,)
