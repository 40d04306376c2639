import shutil

import pytest

from agent.config.load import load
from agent.runtime import checkpoint
from agent.summary.model import Flag
from drivers.readings import Actuation, Coverage
from tests.support.commands import ROOT
from tests.support.rig import EPOCH, live_site, settings_from

FIXTURES = ROOT / "tests/fixtures"
SETTINGS = load(FIXTURES / "settings-v1.toml")


def drive(site, start_s, end_s, kmh):
    """One vehicle, a second into a watched span."""
    at_s, travel_s = EPOCH + start_s + 1, 6 * 3.6 / kmh
    loops = [Actuation(1, at_s, travel_s, at_s), Actuation(2, at_s + travel_s, travel_s, at_s + travel_s)]
    site.add(
        "card", [*loops, *(Coverage(channel, EPOCH + start_s, EPOCH + end_s) for channel in (1, 2))], EPOCH + end_s
    )


def first_run():
    site = live_site(SETTINGS, EPOCH)
    drive(site, 0, 10, 60)
    return site.stop(EPOCH + 10)


def test_a_cycle_closes_within_two_seconds_of_its_end():
    site = live_site(SETTINGS, EPOCH)
    assert (len(list(site.advance(EPOCH + 31))), len(list(site.advance(EPOCH + 32)))) == (0, 1)


@pytest.mark.parametrize("stored_by", ["this release", "v1", "v2"])
def test_a_restart_within_the_cycle_carries_on_with_it(tmp_path, stored_by):
    if stored_by == "this release":
        checkpoint.save(tmp_path, SETTINGS, first_run()[1])
    else:
        shutil.copy(FIXTURES / f"open-cycle-{stored_by}.json", tmp_path / "open-cycle.json")
    site = live_site(SETTINGS, EPOCH + 20, checkpoint.take(tmp_path, SETTINGS))
    drive(site, 20, 61, 30)
    resumed, following = site.advance(EPOCH + 62)
    row = resumed.rows[0]
    assert (resumed.supersedes, following.supersedes) == (True, False)
    assert (row.count, row.flow_vph, row.flags) == (2, 360, {Flag.PARTIAL, Flag.WARM_UP, Flag.TRANSIENT})
    assert (row.speed.kmh, row.section.flow_vph) == pytest.approx((40, 240), rel=1e-5)
    assert checkpoint.take(tmp_path, SETTINGS) is None


def test_a_restart_in_a_later_cycle_starts_afresh():
    (summary,), _ = live_site(SETTINGS, EPOCH + 40, first_run()[1]).stop(EPOCH + 41)
    assert (summary.supersedes, summary.rows[0].count) == (False, None)


def test_a_stop_just_after_an_edge_writes_both_open_cycles():
    site = live_site(SETTINGS, EPOCH)
    drive(site, 0, 30.5, 60)
    summaries, unfinished = site.stop(EPOCH + 30.6)
    assert [Flag.PARTIAL in summary.rows[0].flags for summary in summaries] == [False, True]
    assert unfinished.start_s == EPOCH + 30


def test_a_checkpoint_of_other_lanes_or_a_damaged_one_is_not_used(tmp_path):
    checkpoint.save(tmp_path, SETTINGS, first_run()[1])
    renamed = settings_from((FIXTURES / "settings-v1.toml").read_text().replace('"north"', '"south"'))
    assert checkpoint.take(tmp_path, renamed) is None
    (tmp_path / "open-cycle.json").write_text('{"version": 1, "si')
    assert checkpoint.take(tmp_path, SETTINGS) is None


def test_a_checkpoint_of_a_later_format_is_left_alone(tmp_path):
    later = (FIXTURES / "open-cycle-v2.json").read_text().replace('"version":2', '"version":3')
    (tmp_path / "open-cycle.json").write_text(later)
    assert (checkpoint.take(tmp_path, SETTINGS), (tmp_path / "open-cycle.json").exists()) == (None, True)
