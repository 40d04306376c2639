"""Which tokens and client certificates the centre accepts, and which it renews."""

import json
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta

import pytest
import trustme

from agent.uplink.renewal_steps import KEY_MAKER
from central.store import credentials
from central.web import renewal_routes
from tests.support.centre import central
from tests.support.secure_centre import SecureCentre

both_engines = pytest.mark.parametrize("db", ["sqlite", "postgresql"], indirect=True)
TOKEN_REQUEST = b'{"version":1,"kind":"token"}'


@pytest.fixture
def stopped(tmp_path, db, certificates, monkeypatch):
    monkeypatch.setattr(renewal_routes, "REREAD_S", 0)
    return SecureCentre(tmp_path, db, certificates)


@pytest.fixture
def secure(stopped):
    with stopped.running():
        yield stopped


def renewed(centre, uplink):
    reply = centre.ask(uplink, "/credentials", TOKEN_REQUEST)
    assert (reply.status, json.loads(reply.text)["version"]) == (200, 1)
    (file := centre.folder / f"renewed-{time.monotonic_ns()}").write_text(json.loads(reply.text)["credential"])
    return {"token_file": file}


@both_engines
def test_old_and_new_tokens_overlap_until_the_new_one_has_been_in_use_for_a_while(secure, monkeypatch):
    old, new = secure.install("token"), secure.install("token", "site", "--overlap")
    with monkeypatch.context() as patch:
        patch.setattr(credentials, "GRACE_S", 0)
        assert secure.ask(old).status == 204
    assert [secure.ask(each).status for each in (new, old)] == [204, 204]
    monkeypatch.setattr(credentials, "GRACE_S", 0)
    assert [secure.ask(each).status for each in (new, old)] == [204, 401]
    newest = secure.install("token", "site", "--new-token")
    assert [secure.ask(each).status for each in (newest, new)] == [204, 401]


@both_engines
def test_only_a_current_token_that_is_due_can_be_renewed(secure):
    old = secure.install("token")
    assert secure.ask(old).getheader("Loopside-Renew") is None
    assert secure.ask(old, "/credentials", TOKEN_REQUEST).status == 409
    secure.command("renew", "site")
    assert secure.ask(old).getheader("Loopside-Renew") == "token"
    lost, new = renewed(secure, old), renewed(secure, old)
    assert [secure.ask(each).status for each in (lost, new, old)] == [401, 204, 204]
    secure.command("renew", "site")
    assert secure.ask(old, "/credentials", TOKEN_REQUEST).status == 409


def test_the_installed_token_is_remembered_through_any_number_of_renewals(secure, monkeypatch):
    monkeypatch.setattr(credentials, "GRACE_S", 0)
    uplink = installed = secure.install("token")
    for _ in range(credentials.MOST_RENEWED + 4):
        secure.command("renew", "site")
        assert secure.ask(uplink := renewed(secure, uplink)).status == 204
    assert len(secure.listed()) <= credentials.MOST_RENEWED + 3
    assert secure.ask(installed).status == 401
    secure.command("reinstate", "site")
    assert [secure.ask(each).status for each in (installed, uplink)] == [204, 401]


def test_a_token_falls_due_at_the_age_given(stopped, monkeypatch):
    with stopped.running(renew_tokens_days=30) as centre:
        uplink, now_s = centre.install("token"), time.time()
        for days, header in ((29, None), (31, "token")):
            monkeypatch.setattr(time, "time", lambda days=days: now_s + days * 86_400)
            assert centre.ask(uplink).getheader("Loopside-Renew") == header


@both_engines
def test_a_certificate_speaks_for_its_own_site_only(secure):
    ours, _ = secure.install("certificate", "Väylä 1/2"), secure.install("token", "other")
    assert [secure.ask(ours, site=site).status for site in ("Väylä 1/2", "other")] == [204, 403]
    assert secure.ask(ours, "/config/other.toml", method="GET").status == 403
    assert secure.ask({}).status == 401


def test_a_certificate_from_another_ca_is_refused(secure, tmp_path):
    secure.install("token")
    other = trustme.CA().issue_cert("site.example", common_name="site")
    other.private_key_and_cert_chain_pem.write_to_path(tmp_path / "other.pem")
    with pytest.raises(OSError):  # noqa: PT011  # The handshake fails, and OpenSSL's versions word that differently.
        secure.ask({"certificate_file": tmp_path / "other.pem"})


def test_revoking_a_site_also_refuses_earlier_certificates_that_were_never_seen(stopped, tmp_path, monkeypatch):
    def issued(days_ago):
        leaf = ca.issue_cert("s.example", common_name="site", not_before=datetime.now(UTC) - timedelta(days=days_ago))
        leaf.private_key_and_cert_chain_pem.write_to_path(tmp_path / f"{days_ago}.pem")
        return {"certificate_file": tmp_path / f"{days_ago}.pem"}

    (ca := trustme.CA()).cert_pem.write_to_path(stopped.ca)
    ca.private_key_pem.write_to_path(stopped.ca_key)
    with stopped.running() as centre:
        centre.install("token")
        with monkeypatch.context() as patch:
            patch.setattr(time, "time", lambda now_s=time.time(): now_s - 5 * 86_400)  # noqa: B008
            centre.command("revoke", "site")
        assert [centre.ask(issued(days)).status for days in (6, 2, 3, 1)] == [401, 204, 401, 204]


def test_a_cabinet_with_both_is_known_by_its_token_and_can_renew_its_certificate(secure):
    uplink = secure.install("token") | secure.install("certificate")
    assert secure.ask(uplink).status == 204
    secure.command("renew", "site")
    request = subprocess.check_output([sys.executable, "-P", KEY_MAKER], text=True).partition("\n\n")[2]
    for text, status in ((request, 200), ("", 400), (request.replace("A", "B", 9), 400)):
        body = json.dumps({"version": 1, "kind": "certificate", "signing_request": text})
        assert secure.ask(uplink, "/credentials", body).status == status
    uplink["token_file"].write_text("wrong")
    assert secure.ask(uplink).status == 401


def test_without_the_cas_key_a_certificate_is_accepted_and_never_asked_for(stopped):
    with stopped.running(authority=None) as centre:
        assert centre.ask(uplink := centre.install("certificate")).status == 204
        centre.command("renew", "site")
        assert centre.ask(uplink).getheader("Loopside-Renew") is None


@pytest.mark.parametrize("body", [b"[", b'{"version":2,"kind":"token"}', b'{"version":1,"kind":"x"}', b"\xff"])
def test_an_unreadable_request_to_renew_is_refused(secure, body):
    assert secure.ask(secure.install("token"), "/credentials", body).status == 400


def test_a_ca_is_never_overwritten_and_must_match_its_key(stopped, tmp_path):
    before = stopped.ca.read_bytes()
    assert central("make-ca", stopped.ca, tmp_path / "new.key").exit_code == 2
    assert (stopped.ca.read_bytes(), (tmp_path / "new.key").exists()) == (before, False)
    files = "--client-ca-file", stopped.certificates.ca, "--client-ca-key-file", stopped.ca_key
    assert "not the key of a CA" in central("issue-certificate", "--db", stopped.db, *files, "site").stderr
