"""The fleet's page and its exports say what is true now."""

import json
import time

import pytest
from msgspec.structs import replace

from agent.summary.message import ConfigChange, Fault, Message
from central.store.credential_changes import add_certificate, revoke
from central.store.credentials import Credential
from central.store.deliveries import Delivery, store
from tests.central.store.test_published_settings import TEXT
from tests.support.centre import central
from tests.support.commands import parse
from tests.support.messages import HEARTBEAT
from tests.support.revisions import revision

FAULTY = {"faulty_lanes": 1, "faults": (Fault("north", "2", "failed"),), "backlog": 400}


def hear(centre, site="site", ago_s=0, **changes):
    at_s = int(time.time()) - ago_s
    store(centre.database, [Delivery(Message(site, heartbeat=replace(HEARTBEAT, time_s=at_s, **changes)), None)], at_s)


def record(centre, site="site"):
    return next(each for each in json.loads(centre.get("/fleet.json").text)["sites"] if each["site"] == site)


def publish(centre, tmp_path, number):
    (file := tmp_path / "signed.toml").write_bytes(revision(number, TEXT.replace('id = "s1"', 'id = "site"')))
    assert central("publish", "--db", centre.db, file).exit_code == 0


def kinds(centre, key="troubles"):
    return [each["kind"] for each in record(centre)[key]]


@pytest.mark.parametrize(
    "told",
    [
        {"config_change": ConfigChange("kept", "local", 3, "")},
        {"config_change": ConfigChange("kept", "local", 3, ""), "config_origin": "local"},
    ],
    ids=["an earlier release", "this release"],
)
def test_a_local_edit_that_keeps_the_offices_number_is_not_called_the_offices_revision(centre, tmp_path, told):
    hear(centre, config_change=ConfigChange("kept", "office", 3, ""))
    publish(centre, tmp_path, 3)
    assert (record(centre)["settings_origin"], kinds(centre)) == ("office", [])
    hear(centre, **told)
    assert (record(centre)["settings_origin"], kinds(centre)) == ("local", ["not_in_force"])
    assert "local file, marked 3 (3 published)" in centre.get("/").text


@pytest.mark.parametrize(("outcome", "number"), [("refused", 4), ("refused", None), ("rolled_back", 4)])
def test_a_refused_file_is_no_trouble_once_it_is_withdrawn(centre, tmp_path, outcome, number):
    hear(centre, config_change=ConfigChange(outcome, "office", number, "a cause"))
    assert kinds(centre) == ["settings"]
    publish(centre, tmp_path, 4)
    assert kinds(centre) == ["settings"]
    central("withdraw", "--db", centre.db, "site")
    assert (kinds(centre), "none with trouble" in centre.get("/").text) == ([], True)
    hear(centre, config_change=ConfigChange("refused", "local", None, "a cause"))
    assert kinds(centre) == ["settings"]


def test_a_refusal_gives_way_to_a_later_revision(centre, tmp_path):
    hear(centre, config_change=ConfigChange("refused", "office", 4, "a cause"))
    publish(centre, tmp_path, 5)
    assert kinds(centre) == ["not_in_force"]


def test_a_silent_sites_faults_are_what_it_last_said_and_its_figures_are_unknown(centre):
    hear(centre, ago_s=7200, **FAULTY)
    assert (kinds(centre), kinds(centre, "last_reported")) == (["silent"], ["detector", "backlog"])
    assert [record(centre)[key] for key in ("state", "backlog", "faulty_lanes")] == ["silent", None, None]
    assert "When last heard: detector faults: north 2 (failed)" in centre.get("/").text
    store(centre.database, [Delivery(Message("site"), None, "it is cut short")], int(time.time()))
    assert kinds(centre) == ["message_refused"]


def test_the_table_has_a_row_for_each_site_with_text_that_is_no_formula(centre):
    hear(centre, "=1+1", software="@SUM(A1)\r\n", certificate_expires_s=2**61, **FAULTY)
    centre.token("new")
    table = centre.get("/fleet.csv").text
    first, second = parse(table)
    assert list(first) == list(record(centre, "new"))
    assert (first["site"], first["software"], first["clock_synced"]) == ("'=1+1", "'@SUM(A1)  ", "true")
    assert first["troubles"] == "detector faults: north 2 (failed); a backlog of 400"
    assert (second["state"], second["backlog"], second["last_heard"]) == ("never_heard", "", "")
    assert central("fleet", "--db", centre.db).stdout == table


def test_muting_shows_on_the_page_and_takes_all_the_sites_or_none(centre):
    hear(centre)
    assert central("mute", "--db", centre.db, "site", "misspelt").exit_code == 2
    assert record(centre)["muted_until"] is None
    central("mute", "--db", centre.db, "--hours", 3, "--reason", "<b>works", "site")
    assert ": &lt;b&gt;works" in centre.get("/", find="muted").text
    central("unmute", "--db", centre.db, "site")
    assert record(centre)["muted_until"] is None


@pytest.mark.parametrize("db", ["sqlite", "postgresql"], indirect=True)
def test_a_silent_site_is_given_what_the_centre_knows_against_its_login(centre):
    now_s = int(time.time())
    for n, (site, left_s) in enumerate({"expired": -3000, "revoked": 9**9, "well": 9**9, "reissued": -3000}.items()):
        add_certificate(centre.database, site, Credential("certificate", str(n) * 64, 1, now_s + left_s))
    add_certificate(centre.database, "reissued", Credential("certificate", "a" * 64, 2, now_s + 9**9))
    reasons = {
        "expired": "its certificate expired 50 min ago",
        "revoked": "its certificate was revoked",
        "issued elsewhere": "one of its certificates expired 50 min ago",
        "password": "it was revoked",
        "well": None,
        "reissued": None,
    }
    for site in reasons:
        hear(centre, site, 3600, certificate_expires_s=now_s - 3000 if site == "issued elsewhere" else None)
    for site in ("revoked", "password"):
        revoke(centre.database, site)
    for site, reason in reasons.items():
        state, text = (found := record(centre, site))["state"], found["troubles"][0]["text"]
        assert state == "silent"
        assert f"Its login may be refused, as {reason}" in text if reason else text == "silent for 60 min"
    hear(centre, "reissued", 3500, certificate_id="3" * 8)
    assert "its certificate expired" in record(centre, "reissued")["troubles"][0]["text"]
