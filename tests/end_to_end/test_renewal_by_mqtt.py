"""Cabinets renew their certificates at the real centre, through a real mosquitto that requires one."""

import contextlib
import json
import queue
import shutil
import signal
import subprocess
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import msgspec
import pytest
import trustme
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding
from msgspec.structs import replace
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from agent.summary import wire
from agent.summary.message import Message
from agent.summary.renewal import KeyProof
from agent.uplink import mqtt_renewal, renewal_steps, worker
from central.certificates import Authority, credential_of
from central.intake.mqtt import renewals
from central.intake.mqtt.login import broker_access
from central.store import credentials
from tests.end_to_end.test_renewal import beat, delivers
from tests.support.centre import central, centre_on_a_thread
from tests.support.commands import ROOT, wait_for
from tests.support.logs import capture_logs
from tests.support.messages import HEARTBEAT
from tests.support.revisions import SITE, Cabinet
from tests.support.secure_centre import SecureCentre
from tests.support.servers import HOST
from tests.support.uplinks import RunningUplinks, uplink_tables

pytestmark = [pytest.mark.real_time, pytest.mark.long]
ACL = (ROOT / "examples/mosquitto.acl").read_text()
STEPS = range(2, 21, 2)
"""These follow the making of the key, its proof, the request, each step of storing, and the new key's proof."""


class Office(SecureCentre):
    """The centre has no HTTPS. The broker's other listener has no ACL, and there we see and can write anything."""

    def start_broker(self, broker, acl=ACL):
        tls = self.certificates
        tls.ca.write_bytes(tls.ca.read_bytes() + self.ca.read_bytes())
        (file := self.folder / "acl").write_text(acl)
        lines = "require_certificate true", "use_identity_as_username true", f"acl_file {file}"
        self.broker, self.seen, self._from_centre = broker(*lines, tls=tls, subscribes=False), [], queue.Queue()
        self._login = self.install("certificate", "loopside-central", "--no-site")["certificate_file"]
        self.watcher = Client(CallbackAPIVersion.VERSION2)
        self.watcher.on_message = self._see
        self.watcher.connect(HOST, self.broker.open_port)
        self.watcher.subscribe("#")
        self.watcher.loop_start()

    def install(self, kind, site="site", *options):
        self.url = self.broker.url
        return super().install(kind, site, *options) | {"url": self.broker.url}

    @contextlib.contextmanager
    def running(self, name="1"):
        access = broker_access(self.broker.url, name, None, self.certificates.ca, self._login)
        before = self.broker.log.read_text().count("as renewals-")
        with centre_on_a_thread(self.db, {}, broker=access, authority=Authority(self.ca, self.ca_key)) as self.client:
            wait_for(lambda: self.broker.log.read_text().count("as renewals-") > before)
            time.sleep(0.2)
            yield self

    def renew(self, running):
        wait_for(lambda: beat(running) or self.current())
        before = self.current()
        self.command("renew", "site")
        wait_for(lambda: beat(running) or self.current() != before)

    def troubles(self):
        return [
            each["text"]
            for site in json.loads(self.client.get("/fleet.json").text)["sites"]
            for each in site["troubles"]
        ]

    def challenge_for(self, file):
        """Claim to be the site with this certificate, and return the challenge that comes."""
        name = credential_of(x509.load_pem_x509_certificate(file.read_bytes())).sha256[:8]
        claim = wire.encode(Message("site", heartbeat=replace(HEARTBEAT, certificate_id=name)))
        self._from_centre = queue.Queue()
        wait_for(lambda: self.watcher.publish("loopside/site/summaries", claim) and self._from_centre.qsize())
        time.sleep(0.5)  # The centre deals with the last claim.
        return self._from_centre.get()["challenge"]

    def issued(self):
        return [payload for topic, payload in self.seen if topic.endswith("/renew") and b"CERTIFICATE" in payload]

    def _see(self, _, __, message):
        self.seen.append((message.topic, message.payload))
        if message.topic.endswith("/renew"):
            self._from_centre.put(json.loads(message.payload))


@pytest.fixture
def stopped(tmp_path, certificates, monkeypatch):
    for module, name in ((worker, "FIRST_PAUSE_S"), (worker, "TICK_S"), (renewals, "TURN_S")):
        monkeypatch.setattr(module, name, 0.02)
    monkeypatch.setattr(renewal_steps, "FIRST_PAUSE_S", 0.001)
    monkeypatch.setattr(renewals, "LONGEST_PAUSE_S", 1.5)
    monkeypatch.setattr(renewals, "FIRST_PAUSE_S", 1.5)
    monkeypatch.setattr(credentials, "GRACE_S", 0)
    office = Office(tmp_path, tmp_path / "central.db", certificates)
    yield office
    office.watcher.loop_stop()
    office.watcher.disconnect()


@pytest.fixture
def office(stopped, broker):
    stopped.start_broker(broker)
    with stopped.running():
        yield stopped


def proof(challenge, certificate_file, key_file, *, site="site"):
    pem = x509.load_pem_x509_certificate(certificate_file.read_bytes()).public_bytes(Encoding.PEM).decode()
    made = KeyProof(1, challenge, pem, b"", renewal_steps.new_key()[1].decode())
    return replace(made, signature=renewal_steps.signature_of(made.statement(site), str(key_file)))


def test_a_certificate_is_renewed_once_beside_a_second_process_and_no_key_travels(office, tmp_path):
    uplink = office.install("certificate")
    with office.running("2"), RunningUplinks(tmp_path / "state", uplink) as running:
        office.renew(running)
    with RunningUplinks(tmp_path / "state", uplink) as running:
        delivers(running)
        assert office.current()[0].startswith(running.view().certificate_id)
    assert [row["state"] for row in office.listed()] == ["replaced", "current"]
    assert (len(office.issued()), b"PRIVATE" in b"".join(payload for _, payload in office.seen)) == (1, False)
    assert "loopside-central" not in office.command("fleet")
    [renewed] = (tmp_path / "state/credentials-v1").iterdir()
    verify = ["openssl", "verify", "-x509_strict", "-purpose", "sslclient", "-CAfile", office.ca, renewed]
    assert subprocess.run(verify, capture_output=True, text=True, check=False).stdout.endswith("OK\n")


def test_a_kill_at_each_step_leaves_a_certificate_that_the_broker_takes_and_the_centre_renews(office, spawn, tmp_path):
    uplink = office.install("certificate", "s1") | {"heartbeat_seconds": 1}
    cabinet = Cabinet(tmp_path / "cabinet", spawn, SITE + uplink_tables(uplink)).start()
    seen = set(wait_for(lambda: office.current("s1"), 60))
    cabinet.stop()
    for step in STEPS:
        cabinet.start("python", ROOT / "tests/support/kill_in_renewal.py", step)
        wait_for(lambda: office.command("renew", "s1") and cabinet.service.poll() is not None, 60, 0.2)
        assert cabinet.service.returncode == -signal.SIGKILL
        seen.update(office.current("s1"))
    assert len(seen) >= 5
    cabinet.start().status_when(lambda s: office.current("s1")[0].startswith(s["uplinks"][0]["certificate_id"] or "-"))
    assert "cryptography" not in Path(f"/proc/{cabinet.service.pid}/maps").read_text()
    cabinet.stop()
    assert not any(row["last_refused"] for row in office.listed("s1"))


def test_whoever_can_write_to_the_topic_gets_no_certificate_without_the_sites_current_key(office, tmp_path):
    file, other = (office.install("certificate", site)["certificate_file"] for site in ("site", "other"))
    foreign, misused = tmp_path / "foreign.pem", tmp_path / "server.pem"
    trustme.CA().issue_cert("s.example", common_name="site").private_key_and_cert_chain_pem.write_to_path(foreign)

    def refusal_of(made):
        with capture_logs() as logs:
            office.watcher.publish(
                "loopside/site/credentials", made if isinstance(made, bytes) else msgspec.json.encode(made)
            )
            return wait_for(lambda: [each["cause"] for each in logs if each["event"].endswith("was refused")])[0]

    challenge = office.challenge_for(file)
    good = proof(challenge, file, file)
    assert "not signed with the key" in refusal_of(proof(challenge, file, other))
    assert "not signed with the key" in refusal_of(proof(challenge, file, file, site="other"))
    assert "not signed with the key" in refusal_of(replace(good, signing_request=renewal_steps.new_key()[1].decode()))
    assert "not the site's id" in refusal_of(proof(challenge, other, other))
    assert "not the site's id" in refusal_of(proof(challenge, misused, misused))
    assert "no CA in" in refusal_of(proof(challenge, foreign, foreign))
    assert refusal_of(b"[" * 5000)
    assert office.current() == []
    assert "not due" in refusal_of(good)
    office.command("renew", "site")
    challenge = office.challenge_for(file)
    for made in (good, *[proof(challenge, file, file)] * 2):  # The first and the last are replays.
        office.watcher.publish("loopside/site/credentials", msgspec.json.encode(made))
    wait_for(office.issued)
    challenge = office.challenge_for(file)
    office.command("revoke", "site")
    assert "revoked" in refusal_of(proof(challenge, file, file))
    assert len(office.issued()) == 1


@pytest.mark.parametrize("key_type", list(trustme.KeyType))
def test_a_certificate_that_the_centre_has_never_seen_is_renewed_halfway_through_its_life(stopped, broker, key_type):
    authority, now = trustme.CA(key_type=key_type), datetime.now(UTC)
    authority.cert_pem.write_to_path(stopped.ca)
    authority.private_key_pem.write_to_path(stopped.ca_key)
    dates = {"not_before": now - timedelta(days=60), "not_after": now + timedelta(days=40)}
    own = authority.issue_cert("s.example", common_name="site", key_type=key_type, **dates)
    own.cert_chain_pems[0].write_to_path(file := stopped.folder / "own.pem")
    own.private_key_pem.write_to_path(key_file := stopped.folder / "own.key")
    stopped.start_broker(broker)
    uplink = {"url": stopped.broker.url, "ca_file": stopped.certificates.ca, "format": "json"}
    uplink |= {"certificate_file": file, "key_file": key_file}
    with stopped.running(), RunningUplinks(stopped.folder / "state", uplink) as running:
        wait_for(lambda: beat(running) or running.view().certificate_expires_s > time.time() + 99 * 86_400)
        wait_for(lambda: beat(running) or [row["state"] for row in stopped.listed()] == ["replaced", "current"])


def test_renewals_that_the_broker_refuses_never_push_out_the_certificate_that_works(stopped, broker, tmp_path):
    stopped.start_broker(broker)
    with RunningUplinks(tmp_path / "state", uplink := stopped.install("certificate")) as running:
        with stopped.running():
            stopped.renew(running)
        good, trusted = running.view().certificate_id, stopped.ca.read_bytes()
        stopped.ca, stopped.ca_key = tmp_path / "next.pem", tmp_path / "next.key"
        central("make-ca", stopped.ca, stopped.ca_key)
        stopped.ca.write_bytes(stopped.ca.read_bytes() + trusted)
        with stopped.running():
            stopped.command("renew", "site")
            wait_for(lambda: beat(running) or len(stopped.issued()) > 6, 60)
    with RunningUplinks(tmp_path / "state", uplink, waiting=1) as running:
        running.wait_until_sent()
        assert running.view().certificate_id == good


def test_a_cabinet_returns_to_its_newest_certificate_after_a_refusal_that_passes(office, tmp_path, monkeypatch):
    monkeypatch.setattr(mqtt_renewal, "FIRST_FALLBACK_S", 1.0)
    with RunningUplinks(tmp_path / "state", office.install("certificate")) as running:
        office.renew(running)
        newest = running.view().certificate_id
        [worker] = running.uplinks._workers.values()
        worker._sender._credentials.note_refused("certificate")
        wait_for(lambda: running.view().certificate_id != newest, pause_s=0.01)
        wait_for(lambda: running.view().certificate_id == newest)


def test_a_cabinet_that_lost_its_state_is_reported_and_renews_again_once_reinstated(office, tmp_path):
    with RunningUplinks(tmp_path / "state", uplink := office.install("certificate")) as running:
        office.renew(running)
    shutil.rmtree(tmp_path / "state")
    with RunningUplinks(tmp_path / "state", uplink) as running:
        wait_for(lambda: beat(running) or "a replaced certificate" in str(office.troubles()))
        office.command("reinstate", "site")
        wait_for(lambda: beat(running) or [row["state"] for row in office.listed()][2:] == ["current"])
        assert "certificate" not in str(office.troubles())
        office.command("revoke", "site")
        assert "its certificate is revoked, but the broker still lets it in" in office.troubles()


@pytest.mark.parametrize("topic", ["credentials", "renew"])
def test_an_acl_without_the_topics_stops_no_summary_and_the_log_says_what_to_allow(stopped, broker, tmp_path, topic):
    stopped.start_broker(broker, "\n".join(line for line in ACL.splitlines() if not line.endswith(f"%u/{topic}")))
    uplink = stopped.install("certificate")
    with capture_logs() as logs, stopped.running(), RunningUplinks(tmp_path / "state", uplink) as running:
        wait_for(lambda: beat(running) or delivers(running) or "allow the topics renew and credentials" in str(logs))
        delivers(running)
        assert (running.view().state, stopped.current()) == ("working", [])


def test_the_page_says_when_it_is_the_centre_that_the_broker_refuses(stopped, broker):
    stopped.start_broker(broker)
    access = broker_access(stopped.broker.url, "1", None, stopped.certificates.ca, None)
    with centre_on_a_thread(stopped.db, {}, broker=access) as client:
        wait_for(lambda: "so sites that send through it look silent" in client.get("/").text)
        assert "loopside_central_broker_up 0.0" in client.get("/metrics").text
