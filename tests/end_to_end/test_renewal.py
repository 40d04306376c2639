"""Cabinets renew their tokens and certificates at the real centre, over real TLS."""

import errno
import json
import shutil
import signal
import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest
import trustme
from cryptography import x509

from agent.uplink import renewal_steps, renewed_store, worker
from central.store import credentials
from central.web import renewal_routes
from tests.support.centre import central
from tests.support.commands import ROOT, loopside, parse, wait_for
from tests.support.logs import capture_logs
from tests.support.revisions import SITE, Cabinet, remote_table
from tests.support.secure_centre import SecureCentre
from tests.support.servers import Reply
from tests.support.uplinks import RunningUplinks, uplink_tables

pytestmark = [pytest.mark.real_time, pytest.mark.long]
both_kinds = pytest.mark.parametrize("kind", ["token", "certificate"])
STEPS = {"certificate": (1, 2, 4, 6, 8, 10, 12, 14), "token": (2, 8, 14)}
"""Nothing happens between an even step and the next. A token is stored by the same code, so it has fewer kills."""


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    for module, name in (
        *((worker, "FIRST_PAUSE_S"), (worker, "TICK_S"), (renewal_steps, "FIRST_PAUSE_S")),
        *((renewal_routes, "REREAD_S"), (credentials, "GRACE_S")),
    ):
        monkeypatch.setattr(module, name, 0 if name in ("REREAD_S", "GRACE_S") else 0.02)


@pytest.fixture
def stopped(tmp_path, certificates):
    return SecureCentre(tmp_path, tmp_path / "central.db", certificates)


@pytest.fixture
def centre(stopped):
    with stopped.running():
        yield stopped


def beat(running):
    running.uplinks.ask()
    wait_for(lambda: not running.uplinks.is_asking, pause_s=0.01)


def renew(centre, running):
    beat(running)
    before = centre.current()
    centre.command("renew", "site")
    wait_for(lambda: beat(running) or centre.current() != before)


def delivers(running):
    running.add()
    running.wait_until_sent()


def refusal(centre):
    return centre.ask({}, "/", method="GET").text


@both_kinds
def test_a_renewed_credential_replaces_the_installed_one_and_outlasts_a_restart(centre, tmp_path, kind):
    uplink = centre.install(kind)
    installed = uplink[f"{kind}_file"].read_bytes()
    with capture_logs() as logs, RunningUplinks(tmp_path / "state", uplink) as running:
        renew(centre, running)
    with RunningUplinks(tmp_path / "state", uplink) as running:
        delivers(running)
    assert [(row["state"], row["last_refused"]) for row in centre.listed()] == [("replaced", ""), ("current", "")]
    assert centre.ask(uplink).status == 401
    assert uplink[f"{kind}_file"].read_bytes() == installed
    [file] = (tmp_path / "state/credentials-v1").iterdir()
    assert file.stat().st_mode & 0o777 == 0o600
    assert file.read_text() not in str(logs)


@both_kinds
def test_a_kill_at_each_step_of_a_renewal_leaves_a_credential_that_works(centre, spawn, tmp_path, kind):
    """A cabinet is asked to renew only once it has been accepted, so each kill proves that the last did no harm."""
    uplink = centre.install(kind, "s1") | {"heartbeat_seconds": 1}
    assert centre.ask(uplink, site="s1").status == 204
    cabinet, seen = Cabinet(tmp_path / "cabinet", spawn, SITE + uplink_tables(uplink)), set()
    for step in STEPS[kind]:
        cabinet.start("python", ROOT / "tests/support/kill_in_renewal.py", step)
        wait_for(lambda: centre.command("renew", "s1") and cabinet.service.poll() is not None, 60, 0.2)
        assert cabinet.service.returncode == -signal.SIGKILL
        seen.update(centre.current("s1"))
    assert len(seen) > 1
    cabinet.start().status_when(lambda status: status["uplinks"][0]["state"] == "working")
    assert "cryptography" not in Path(f"/proc/{cabinet.service.pid}/maps").read_text()
    cabinet.stop()
    assert not any(row["last_refused"] for row in centre.listed("s1"))


@both_kinds
def test_a_cabinet_that_lost_its_state_is_reported_and_let_back_in_from_the_office(centre, tmp_path, kind):
    uplink = centre.install(kind)
    with RunningUplinks(tmp_path / "state", uplink) as running:
        renew(centre, running)
    shutil.rmtree(tmp_path / "state")
    with RunningUplinks(tmp_path / "state", uplink, waiting=3) as running:
        assert running.wait_for_failure("401").backlog == 3
        assert f"a replaced {kind} was used" in refusal(centre)
        centre.command("reinstate", "site")
        running.wait_until_sent()
        wait_for(lambda: beat(running) or len(centre.listed()) == 3)
    assert "was used" not in refusal(centre)


@both_kinds
def test_a_copy_that_renews_first_cannot_lock_the_cabinet_out_unnoticed(centre, tmp_path, kind):
    uplink = centre.install(kind)
    with RunningUplinks(tmp_path / "copy", uplink) as copy:
        renew(centre, copy)
    with capture_logs() as logs, RunningUplinks(tmp_path / "true", uplink, waiting=1) as running:
        running.wait_for_failure("401")
    assert "a site's credential was refused" in [entry["event"] for entry in logs]
    assert "so it was copied" in refusal(centre)
    assert [bool(row["last_refused"]) for row in parse(centre.command("credentials"))].count(True) == 1


@both_kinds
def test_a_cabinet_goes_back_to_what_a_restored_centre_knows(stopped, tmp_path, kind):
    with stopped.running() as centre, RunningUplinks(tmp_path / "state", uplink := centre.install(kind)) as running:
        renew(centre, running)
        centre.command("backup", tmp_path / "backup")
        renew(centre, running)
    stopped.db = tmp_path / "new.db"
    stopped.command("restore", tmp_path / "backup")
    with stopped.running() as centre:
        for _ in range(2):
            with RunningUplinks(tmp_path / "state", uplink) as running:
                delivers(running)
        assert not any(row["last_refused"] for row in centre.listed())


@both_kinds
def test_a_newly_installed_credential_takes_the_place_of_a_renewed_one(centre, tmp_path, kind):
    uplink = centre.install(kind)
    with RunningUplinks(tmp_path / "state", uplink) as running:
        renew(centre, running)
        centre.command("revoke", "site")
        running.add()
        running.wait_for_failure("401")
        assert f"its {kind} is revoked" in refusal(centre)
        assert central("reinstate", "--db", centre.db, "site").exit_code == 2
        centre.install(kind)[f"{kind}_file"].replace(uplink[f"{kind}_file"])
        running.wait_until_sent()


def test_a_disk_that_cannot_be_written_keeps_the_old_token_in_use(centre, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with capture_logs() as logs, RunningUplinks(tmp_path / "state", centre.install("token")) as running:
        before = centre.current()
        with monkeypatch.context() as patch:
            patch.setattr(renewed_store, "sync", full)
            centre.command("renew", "--all")
            wait_for(lambda: beat(running) or "No space left" in str(logs))
            delivers(running)
            assert centre.current() == before
        renew(centre, running)


def test_a_damaged_renewed_certificate_is_passed_over(centre, tmp_path):
    with RunningUplinks(tmp_path / "state", uplink := centre.install("certificate")) as running:
        renew(centre, running)
    [file] = (tmp_path / "state/credentials-v1").iterdir()
    file.write_bytes(b"\0" * 100)
    with RunningUplinks(tmp_path / "state", uplink, waiting=1) as running:
        running.wait_for_failure("401")
        centre.command("reinstate", "site")
        running.wait_until_sent()


@pytest.mark.parametrize("body", [b"<html>", b'{"version":2,"credential":"x"}', b'{"version":1,"credential":"a\\nb"}'])
def test_a_reply_with_no_usable_token_is_not_stored(receiver, tmp_path, body):
    def answer(request):
        return (
            Reply(200, None, body, False) if request.path == "/credentials" else Reply(204, {"Loopside-Renew": "token"})
        )

    (tmp_path / "token").write_text("sesame")
    server = receiver(answer=answer)
    server.read = lambda _: {}
    with (
        capture_logs() as logs,
        RunningUplinks(tmp_path, {"url": server.url, "token_file": tmp_path / "token"}) as running,
    ):
        wait_for(lambda: beat(running) or "the reply holds no" in str(logs))
        delivers(running)
    assert {headers["Authorization"] for _, headers in server.requests} == {"Bearer sesame"}


def test_a_certificate_of_the_agencys_own_ca_is_renewed_halfway_through_its_life(stopped, tmp_path):
    issuing = (root := trustme.CA(key_type=trustme.KeyType.RSA)).create_child_ca()
    stopped.ca.write_bytes(root.cert_pem.bytes() + issuing.cert_pem.bytes())
    issuing.private_key_pem.write_to_path(stopped.ca_key)
    now, file = datetime.now(UTC), tmp_path / "own.pem"
    dates = {"not_before": now - timedelta(days=60), "not_after": now + timedelta(days=40)}
    issuing.issue_cert("site.example", common_name="site", **dates).private_key_and_cert_chain_pem.write_to_path(file)
    with stopped.running() as centre:
        uplink = {"url": f"{centre.url}/ingest", "ca_file": centre.certificates.ca, "certificate_file": file}
        assert centre.ask(uplink).status == 401
        centre.command("add-site", "site")
        with RunningUplinks(tmp_path / "state", uplink) as running:
            wait_for(lambda: beat(running) or (len(centre.listed()) == 3 and centre.ask(uplink).status == 401))
            assert running.view().certificate_expires_s == pytest.approx(time.time() + 100 * 86_400, abs=7200)
    [renewed] = (tmp_path / "state/credentials-v1").iterdir()
    new, old = (x509.load_pem_x509_certificate(each.read_bytes()) for each in (renewed, file))
    assert (new.subject, new.public_key() != old.public_key()) == (old.subject, True)
    verify = ["openssl", "verify", "-x509_strict", "-purpose", "sslclient", "-CAfile", stopped.ca, renewed]
    assert subprocess.run(verify, capture_output=True, text=True, check=False).stdout.endswith("OK\n")


@pytest.mark.parametrize("trusts_the_renewal", [True, False])
def test_a_broker_gets_the_renewed_certificate_unless_it_refuses_it(stopped, broker, tmp_path, trusts_the_renewal):
    tls, file = stopped.certificates, tmp_path / "own.pem"
    stopped.ca.write_bytes(stopped.ca.read_bytes() + tls.ca.read_bytes())
    if trusts_the_renewal:
        tls.ca.write_bytes(stopped.ca.read_bytes())
    server = broker("require_certificate true", tls=tls)
    files = {"ca_file": tls.ca, "certificate_file": file}
    dates = {"not_before": datetime.now(UTC) - timedelta(days=9), "not_after": datetime.now(UTC) + timedelta(days=1)}
    tls.authority.issue_cert("s.example", common_name="site", **dates).private_key_and_cert_chain_pem.write_to_path(
        file
    )
    with stopped.running() as centre:
        centre.command("add-site", "site")
        with RunningUplinks(tmp_path / "state", {"url": f"{centre.url}/ingest"} | files) as running:
            wait_for(lambda: beat(running) or "replaced" in [row["state"] for row in centre.listed()])
    with RunningUplinks(tmp_path / "state", {"url": server.url} | files) as running:
        delivers(running)
        assert (running.view().certificate_expires_s > time.time() + 5 * 86_400) == trusts_the_renewal


def test_a_token_is_renewed_through_the_settings_link_and_the_doctor_uses_it(centre, broker, spawn, tmp_path):
    """The same file is the password at a broker, which must go on getting the installed one."""
    files = centre.install("token", "s1")
    (passwords := tmp_path / "passwords").write_text(f"s1:{files['token_file'].read_text()}")
    passwords.chmod(0o600)
    subprocess.run(["mosquitto_passwd", "-U", passwords], check=True)
    server = broker("allow_anonymous false", f"password_file {passwords}")
    text = SITE + uplink_tables({"url": server.url, "token_file": files["token_file"]})
    text += remote_table(f"{centre.url}/config/s1.toml")
    text += "".join(f"{key} = {json.dumps(str(files[key]))}\n" for key in ("ca_file", "token_file"))
    before = centre.current("s1")
    centre.command("renew", "s1")
    cabinet = Cabinet(tmp_path / "cabinet", spawn, text).start()
    wait_for(lambda: centre.current("s1") != before)
    cabinet.stop()
    report = loopside("doctor", "--config", cabinet.config, "--state-dir", cabinet.state).stdout
    assert "it takes our messages" in report
    assert "nothing is published there" in report
    assert not any(row["last_refused"] for row in centre.listed("s1"))
