"""The commands for the sites' tokens and certificates, and for the operator's password."""

import sys
import time
from pathlib import Path

import click

from central.cli.common import DB_OPTION, FILE, opened_database, reporting_bad_input


@click.command()
@DB_OPTION
@click.argument("site", metavar="ID")
def revoke(db: str, site: str) -> None:
    """Make a site's tokens and certificates useless at once. Its summaries stay."""
    with opened_database(db) as database:
        from central.store.credential_changes import revoke

        revoke(database, site)


@click.command()
@DB_OPTION
@click.option("--all", "is_all", is_flag=True, help="Every site that has a token or certificate here.")
@click.argument("sites", nargs=-1, metavar="[ID]...")
def renew(db: str, is_all: bool, sites: tuple[str, ...]) -> None:
    """Have cabinets renew their own tokens and certificates at their next heartbeat."""
    if is_all == bool(sites):
        raise click.UsageError("Name the sites, or give --all.")
    with opened_database(db) as database:
        from central.store.credential_changes import ask_to_renew

        click.echo(f"Credentials now due for renewal: {ask_to_renew(database, sites)}")


@click.command()
@DB_OPTION
@click.argument("site", metavar="ID")
def reinstate(db: str, site: str) -> None:
    """Let a cabinet back in that has lost its renewed token or certificate, and is presenting an earlier one."""
    with opened_database(db) as database:
        from central.store.credential_changes import reinstate

        click.echo(f"{site}: the {reinstate(database, site)} that was refused is accepted again, and due for renewal")


@click.command("credentials")
@DB_OPTION
@click.argument("site", metavar="[ID]", required=False)
def list_credentials(db: str, site: str | None) -> None:
    """List the credentials that are accepted or have been refused, as CSV. For one site, list all of its."""
    with opened_database(db) as database:
        from agent.summary.rows import as_text, joined, start_text
        from central.store.credential_changes import listed

        rows = listed(database, site)
        click.echo("site,kind,sha256,state,issued,expires,renewal_due,last_refused")
        for row in rows:
            times_s = row.issued_s, row.expires_s, row.due_s if row.state == "current" else None, row.refused_s
            times = (start_text(time_s) if time_s else "" for time_s in times_s)
            click.echo(joined([as_text(row.name), row.kind, row.sha256[:16], row.state, *times]))


@click.command("make-ca")
@click.argument("ca_file", type=FILE)
@click.argument("key_file", type=FILE)
def make_ca(ca_file: Path, key_file: Path) -> None:
    """Make a certificate authority (CA) for the cabinets' client certificates."""
    with reporting_bad_input():
        from central.certificates import make_ca

        make_ca(ca_file, key_file, int(time.time()))


@click.command("issue-certificate")
@DB_OPTION
@click.option("--client-ca-file", type=FILE, required=True, help="The CA's certificate.")
@click.option("--client-ca-key-file", type=FILE, required=True, help="The CA's key.")
@click.option("--days", type=click.IntRange(1, 36_500), default=730, help="How long it, and each renewal, lasts.")
@click.option("--no-site", is_flag=True, help="Add no site, as for the centre's own login at a broker.")
@click.argument("site", metavar="ID")
def issue_certificate(
    db: str, client_ca_file: Path, client_ca_key_file: Path, days: int, no_site: bool, site: str
) -> None:
    """Add a site if it is new, and print a key and a client certificate for it. The key cannot be shown again."""
    with opened_database(db) as database:
        from central.certificates import Authority
        from central.store.credential_changes import add_certificate

        pem, credential = Authority(client_ca_file, client_ca_key_file).issue(site, days, int(time.time()))
        if not no_site:
            add_certificate(database, site, credential)
        click.echo(pem, nl=False)


@click.command("set-password")
@DB_OPTION
def set_password(db: str) -> None:
    """Set the operator's password, from the terminal or from standard input."""
    with opened_database(db) as database:
        from central.store.password import set_password

        if sys.stdin.isatty():
            set_password(database, click.prompt("Password", hide_input=True, confirmation_prompt=True, err=True))
        else:
            set_password(database, sys.stdin.readline(4096).rstrip("\r\n"))


COMMANDS = (revoke, renew, reinstate, list_credentials, make_ca, issue_certificate, set_password)
