"""What is announced, through Apprise to a real webhook, on a simulated clock."""

import dataclasses
import datetime
import random
import re
import shutil
from zoneinfo import ZoneInfo

import pytest

from agent.summary.flat import flatten
from agent.summary.message import ConfigChange, DiskSpace, Fault, Message, Upgrade
from agent.summary.model import Flag
from central.alerts import checking
from central.fleet import centre_state
from central.store.credential_changes import add_site, revoke
from central.store.credentials import Credential, authenticate, digest_of
from central.store.deliveries import Delivery, store
from central.store.muting import set_mute
from tests.support.centre import central
from tests.support.messages import RUN, summary

on_both = pytest.mark.parametrize("db", ["sqlite", "postgresql"], indirect=True)


def faulty(*lanes, flags="failed stuck_on"):
    return {"faulty_lanes": len(lanes), "faults": tuple(Fault("north", lane, flags) for lane in lanes[:16])}


def report_traffic(office, *, is_standing):
    cycle = flatten(summary(office.now_s, flags=[Flag.STANDSTILL] * is_standing), RUN, office.now_s)
    store(office.database, [Delivery(Message("a", (cycle,)), None)], office.now_s)


def choose(office, **choices):
    office.options = dataclasses.replace(office.options, alerts=office.options.alerts._replace(**choices))


@on_both
def test_a_silent_site_makes_one_message_and_one_more_when_it_is_back(office):
    office.beats = {"ring-12": {}, "other": {}}
    assert office.titles_in(1) == []
    del office.beats["ring-12"]
    assert [office.titles_in(15), office.titles_in(1), office.titles_in(5)] == [[], ["ring-12: silent"], []]
    assert office.last_body == "ring-12: silent for 16 min\nAs of 2027-01-15 08:17 UTC"
    office.beats["ring-12"] = {}
    assert [office.titles_in(1), office.titles_in(2)] == [["ring-12: heard again"], []]
    assert [message["type"] for message in office.hook.messages] == ["failure", "success"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (faulty("2"), "detector fault at north 2 (failed stuck_on)"),
        ({"outbox": "memory"}, "its disk cannot be written"),
        ({"backlog": 50_000}, "a backlog of 50000"),
        ({"config_change": ConfigChange("rolled_back", "office", 4, "no rows")}, "revision 4 rolled back: no rows"),
        ({"upgrade": Upgrade("rolled_back", "2.0", "no rows", True)}, "version 2.0 was rolled back: no rows"),
        ({"certificate_expires_s": 1_800_900_000}, "a certificate expires in 10 days"),
    ],
)
def test_each_cause_is_named_once_and_again_when_it_clears(office, changes, words):
    office.beats = {"a": changes}
    assert (len(office.titles_in(1)), office.titles_in(2), f"a: {words}" in office.last_body) == (1, [], True)
    office.beats = {"a": {}}
    assert (len(office.titles_in(3)), office.hook.messages[-1]["type"]) == (1, "success")


def test_a_carriers_outage_makes_one_message_though_its_sites_stop_and_return_at_different_times(office):
    chance = random.Random(1)
    phases = {f"s{n:03}": (chance.randrange(5), chance.randrange(8)) for n in range(310)}
    for minute in range(45):
        heard = {
            site: {"backlog": 400 * (minute == 32 + back)}
            for n, (site, (phase, back)) in enumerate(phases.items())
            if (minute == 32 + back and n < 299)
            or (minute % 5 == phase and (n >= 300 or minute < 5 or (minute > 32 + back and n < 299)))
        }
        office.hear(heard)
        office.step()
    first, second = office.hook.messages
    assert (first["title"], second["title"]) == ("300 sites: silent", "299 sites: heard again")
    assert (len(set(re.findall(r"s\d{3}", first["message"]))), "not cleared: 1\n" in second["message"]) == (300, True)


def test_the_centres_own_downtime_calls_no_site_silent_until_it_has_had_time_to_return(office):
    office.beats = {"back": {}, "gone": {}}
    office.step()
    office.beats = {}
    office.step(7200)
    assert office.titles_in(5) == []
    office.beats = {"back": {}}
    assert office.titles_in(12) == ["gone: silent"]


def test_a_site_that_was_silent_before_alerts_were_turned_on_is_announced_at_once(office):
    office.hear({"gone": {}})
    office.now_s, office.beats = office.now_s + 7200, {"other": {}}
    assert office.titles_in(1) == ["gone: silent"]


def test_a_fault_is_not_cleared_or_repeated_by_silence_a_restart_or_a_list_that_is_cut_short(office):
    office.beats = {"a": faulty("z")}
    assert office.titles_in(1) == ["a: detector fault"]
    office.beats = {}
    assert office.titles_in(17) == ["a: silent"]
    office.beats = {"a": {"uptime_s": 5}}
    assert office.titles_in(1) == ["a: heard again"]
    office.beats = {"a": faulty(*"abcdefghijklmnopz")}
    assert (office.titles_in(2), "north z" in office.last_body) == (["a: detector fault"], False)


def test_what_often_passes_by_itself_must_last_before_it_is_announced(office):
    office.beats = {"brief": faulty("1", flags="gap") | {"backlog": 400}, "dead": faulty("1", "2", flags="gap")}
    assert office.titles_in(10) == []
    office.beats["brief"] = {}
    assert office.titles_in(7) == ["dead: detector fault"]


def test_a_fault_that_keeps_coming_back_stops_making_messages(office):
    for turn in range(12):
        office.beats = {"a": {} if turn % 2 else faulty("1")}
        office.titles_in(3)
    assert (len(office.hook.messages), "keeps coming back" in office.last_body) == (5, True)
    assert [office.titles_in(57), office.titles_in(2)] == [[], ["a: detector fault cleared"]]


def test_a_wave_of_rollbacks_makes_a_few_messages_that_name_every_site(office):
    for n in range(12):
        office.beats[f"s{n:02}"] = {"config_change": ConfigChange("rolled_back", "office", 4, "no rows")}
        office.step()
    office.titles_in(5)
    named = [site for message in office.hook.messages for site in re.findall(r"s\d\d", message["message"])]
    assert (len(office.hook.messages), named) == (4, list(office.beats))


def test_a_second_rollback_is_news_and_does_not_call_the_first_cleared(office):
    for revision in (4, 5):
        office.beats = {"a": {"config_change": ConfigChange("rolled_back", "office", revision, "no rows")}}
        assert office.titles_in(2) == ["a: settings refused or rolled back"]


@on_both
def test_a_muted_site_makes_no_message_until_its_time_is_up(office):
    office.hear({"a": {}, "b": {}})
    set_mute(office.database, ("a", "b"), office.now_s + 330, "works")
    office.beats = {"a": faulty("1"), "b": faulty("1")}
    assert office.titles_in(3) == []
    office.beats["b"] = {}
    assert [office.titles_in(2), office.titles_in(2)] == [[], ["a: detector fault"]]


@pytest.mark.parametrize("is_chosen", [False, True])
def test_a_standstill_is_announced_only_by_choice_and_no_data_does_not_end_it(office, is_chosen):
    choose(office, standstill=is_chosen)
    office.beats = {"a": {}}
    report_traffic(office, is_standing=True)
    assert office.titles_in(17) == ["a: standstill"] * is_chosen
    report_traffic(office, is_standing=False)
    assert office.titles_in(1) == ["a: traffic is moving again"] * is_chosen


def test_the_digest_goes_once_a_day_at_the_local_time_even_when_the_clock_skips_it(office):
    choose(office, digest_at=datetime.time(2, 30))
    office.options = dataclasses.replace(office.options, zone=ZoneInfo("Europe/Amsterdam"))
    office.now_s = int(datetime.datetime.fromisoformat("2027-03-27T00:00+01:00").timestamp())
    office.beats = {"a": {"clock_synced": False, "uptime_s": 9}, "b": {}}
    for _ in range(46):
        office.step(3600)
    assert [message["title"] for message in office.hook.messages] == ["Daily digest: 1 of 2 sites with trouble"] * 2
    assert office.last_body.endswith("a: its clock is not synchronised\nAs of 2027-03-28 03:00 CEST")


@on_both
def test_a_check_that_another_process_overtakes_changes_nothing(office, monkeypatch):
    office.hear({"a": faulty("1")})
    real = checking.review

    def overtaken(*arguments):
        monkeypatch.setattr(checking, "review", real)
        checking.check(office.database, office.options, office.now_s)
        return real(*arguments)

    for changes, title in ((faulty("1"), "a: detector fault"), ({}, "a: detector fault cleared")):
        office.beats = {"a": changes}
        monkeypatch.setattr(checking, "review", overtaken)
        assert office.titles_in(2) == [title]


def test_a_cabinets_text_stays_on_its_line_and_calls_nobody_in_a_database_of_any_encoding(office, postgres):
    office.database = type(office.database)(postgres.new_database("LATIN1"))
    office.beats = {"a": {"config_change": ConfigChange("refused", "office", 4, "路\0\nb: @everyone <!channel>")}}
    office.step()
    office.database.close()
    assert office.last_body.splitlines()[0] == "a: revision 4 refused: 路  b: @\u200beveryone <!\u200bchannel>"


def test_a_filling_disk_is_announced_before_it_is_full_and_once_though_it_hovers_at_the_limit(office):
    def titles_at(*frees_mb, size_mb=8000, **changes):
        titles = []
        for free_mb in frees_mb:
            office.beats = {"a": {"disk": None if free_mb is None else DiskSpace(free_mb, size_mb)} | changes}
            titles += office.titles_in(1)
        return titles

    assert titles_at(None, 900, 500) + titles_at(30, size_mb=300) == []
    assert titles_at(499) == ["a: disk nearly full"]
    assert office.last_body.startswith("a: its disk is nearly full, with 499 MB free of 8000")
    assert titles_at(510, 490, 749, None, 480) == []
    assert titles_at(0, outbox="memory") == ["a: disk trouble"]
    assert titles_at(20) == ["a: disk trouble cleared"]
    assert titles_at(750, 700, 510) == ["a: disk has room again"]


@on_both
def test_the_centres_own_disk_is_announced_once_though_it_hovers_at_the_limit(office, monkeypatch, tmp_path):
    if not office.database.is_sqlite:
        office.options = dataclasses.replace(office.options, db_disk=tmp_path)
    monkeypatch.setattr(centre_state, "LEAST_FREE_BYTES", 2**30)
    usage, titles = shutil.disk_usage(tmp_path)._replace(used=0), []
    for free_mib in (1030, 1020, 1030, 1020, 1500, 1540, 1030):
        monkeypatch.setattr(shutil, "disk_usage", lambda _, free=free_mib * 2**20: usage._replace(free=free))
        titles.append(office.titles_in(1))
    assert titles == [[], ["The centre: disk trouble"], [], [], [], ["The centre: disk trouble cleared"], []]


def test_a_restored_centre_repeats_nothing_and_a_removed_site_is_forgotten(office, db, tmp_path):
    office.beats = {"a": faulty("1"), "b": faulty("1")}
    assert office.titles_in(1) == ["2 sites: detector fault"]
    central("backup", "--db", db, tmp_path / "copy")
    central("restore", "--db", tmp_path / "new.db", tmp_path / "copy")
    central("remove-site", "--db", tmp_path / "new.db", "b")
    office.database, office.beats = type(office.database)(tmp_path / "new.db"), {"a": faulty("1")}
    assert office.titles_in(2) == []
    office.beats = {"a": {}}
    assert office.titles_in(1) == ["a: detector fault cleared"]
    office.database.close()


def test_a_certificate_is_announced_a_month_before_a_week_before_and_when_it_expires(office):
    choose(office, certificate_expires_s=office.now_s + 40 * 86_400)
    for _ in range(43):
        office.step(86_400)
    assert [message["message"].splitlines()[0] for message in office.hook.messages] == [
        "The centre: a certificate expires in 29 days",
        "The centre: a certificate expires in 6 days",
        "The centre: a certificate has expired",
    ]


def test_a_revoked_token_makes_one_message_and_its_silence_makes_no_other(office):
    token = Credential("token", digest_of(add_site(office.database, "a")))
    office.hear({"a": {}})
    revoke(office.database, "a")
    assert authenticate(office.database, token, office.now_s + 30) is None
    assert (office.titles_in(20), "is revoked" in office.last_body) == (["a: token or certificate refused"], True)
    office.beats = {"a": {}}
    assert office.titles_in(2) == ["a: accepted again"]


def test_stop_and_go_traffic_stops_making_messages(office):
    choose(office, standstill=True)
    for turn in range(12):
        report_traffic(office, is_standing=turn % 2 == 0)
        office.step()
    assert (len(office.hook.messages), office.titles_in(11)) == (5, ["a: traffic is moving again"])
