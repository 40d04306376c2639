import json

import msgspec
import pytest

from agent.config.load import load
from agent.estimation.live import LiveSite
from agent.estimation.snapshot import Snapshot
from agent.summary.model import Flag
from drivers.readings import Actuation, Coverage, Measures, Vehicle
from tests.support.canoga_simulation import EPOCH, live_site, settings_from
from tests.support.commands import ROOT

FIXTURES = ROOT / "tests/fixtures"
TEXT = """
[site]
id = "s"
[health]
no_hits_seconds = 600
[[device]]
name = "card"
driver = "canoga"
port = "/dev/null"
[[station]]
name = "s"
[[station.lane]]
name = "single"
channels = [1]
effective_length_m = 9
free_flow_kmh = 90
[[station.lane]]
name = "pair"
channels = [3, 4]
spacing_m = 6
method = "spread"
"""
SETTINGS = settings_from(TEXT)


def traffic(site, start_s, cycles, channels=(1, 3, 4)):
    """Vehicles of about 5.5 m at 90 km/h, the same in any cycle of a given start. Gives the last cycle's rows."""
    summaries = []
    for t in range(EPOCH + start_s, EPOCH + start_s + 30 * cycles, 5):
        summaries += site.advance(t + 2)
        on_s, travel_s = 0.21 + t // 5 % 11 / 500, 0.23 + t // 5 % 7 / 300
        pulses = [Actuation(c, t + 1 + travel_s * (c == 4), on_s, t + 1 + travel_s * (c == 4)) for c in channels]
        site.add("card", [*pulses, *(Coverage(channel, t, t + 5) for channel in (1, 3, 4))], t + 5)
    return [*summaries, *site.advance(EPOCH + start_s + 30 * cycles + 2)][-1].rows


def stored(site, t):
    return msgspec.json.decode(msgspec.json.encode(site.snapshot(EPOCH + t)), type=Snapshot)


def taught(*more_channels):
    site = live_site(SETTINGS, EPOCH)
    traffic(site, 0, 40)
    for channels in more_channels:
        traffic(site, site._site.start_s - EPOCH, 15, channels)
    return site


def test_a_restart_carries_on_exactly_as_if_there_had_been_none():
    site = taught()
    restarted = live_site(SETTINGS, EPOCH + 1200, stored(site, 1200))
    assert traffic(restarted, 1200, 1) == traffic(site, 1200, 1) != traffic(live_site(SETTINGS, EPOCH + 1200), 1200, 1)


def test_so_does_a_calibrated_site_with_a_two_ended_section_once_that_has_filled():
    settings = load(FIXTURES / "calibrated-v1.toml")
    keys = [(station.name, lane.name) for station in settings.station for lane in station.lane]

    def site_at(t, earlier=None):
        return LiveSite(settings, dict.fromkeys(keys, Measures.EACH_ON_TIME), lambda _: 8.0, EPOCH + t, earlier)

    def speeds(site, cycles):
        for cycle in cycles:
            for lane in site._site.lanes.values():
                lane.watch(lane.start_s, lane.start_s + 30)
                for n in range(4):
                    lane.add_vehicle(Vehicle(lane.start_s + 7 * n, on_time_s=0.2 + (cycle + n) % 7 / 20))
            rows = site._site.close().rows
        return [(row.speed, row.forecast) for row in rows]

    speeds(site := site_at(0), range(50))
    assert speeds(site_at(1500, stored(site, 1500)), [50]) == speeds(site, [50]) != speeds(site_at(1500), [50])


@pytest.mark.parametrize("back_s", [86_400 * 30, -86_400 * 3650])
@pytest.mark.parametrize("stored_by", ["this release", "v3"])
def test_learnt_lengths_outlast_any_break_and_the_filters_do_not(back_s, stored_by):
    snapshot = stored(taught(), 1200)
    if stored_by == "v3":
        snapshot = msgspec.json.decode((FIXTURES / "snapshot-v3.json").read_bytes(), type=Snapshot)
    site = live_site(SETTINGS, EPOCH + back_s, snapshot)
    assert site._site.lanes["s", "single"].speed.method.li_filter.mean is None
    single, pair, _ = traffic(site, back_s, 3, channels=(1, 3))
    assert (single.speed.kmh, single.flags) == (pytest.approx(90, rel=0.03), set())
    assert (pair.speed.kmh, pair.flags) == (pytest.approx(90, rel=0.03), {Flag.SINGLE_LOOP, Flag.PAIR_MISMATCH})


def test_a_lane_whose_settings_have_changed_starts_afresh_and_the_others_do_not():
    for change, learns_again in ((("= 90", "= 100"), True), (("spacing_m = 6", "spacing_m = 7"), False)):
        site = live_site(settings_from(TEXT.replace(*change)), EPOCH + 1200, stored(taught(), 1200))
        assert (Flag.LEARNING in traffic(site, 1200, 1)[0].flags) == learns_again


def test_health_timers_and_faults_outlast_a_restart():
    site = live_site(SETTINGS, EPOCH + 9000, stored(taught([4]), 1650))
    single, pair, _ = traffic(site, 9000, 1, channels=[4])
    assert (Flag.NO_HITS in single.flags, pair.count, Flag.SINGLE_LOOP in pair.flags) == (False, 6, True)
    assert Flag.NO_HITS in traffic(site, 9030, 6, channels=[4])[0].flags
    again = live_site(SETTINGS, EPOCH + 18_000, stored(site, 9210))
    assert {Flag.NO_HITS, Flag.FAILED} <= again.stop(EPOCH + 18_001)[0][0].rows[0].flags


def test_everything_in_the_stored_format_is_still_recalled():
    pinned = json.loads((FIXTURES / "snapshot-v3.json").read_text())
    site = live_site(SETTINGS, EPOCH + 1200, msgspec.convert(pinned, Snapshot, str_keys=True))

    def known_to(old, new):
        return {key: known_to(old[key], new[key]) for key in old} if isinstance(old, dict) else new

    recalled = json.loads(msgspec.json.encode(site.snapshot(EPOCH + 1200).memories))
    assert known_to(pinned["memories"], recalled) == pinned["memories"]


@pytest.mark.parametrize("rubbish", [None, "text", [None], {"a": 1}])
def test_a_value_that_is_unfit_is_passed_over(rubbish):
    def spoilt(memory):
        return {key: spoilt(value) if isinstance(value, dict) else rubbish for key, value in memory.items()}

    site = live_site(SETTINGS, EPOCH, Snapshot(spoilt(stored(taught(), 1200).memories)))
    assert traffic(site, 0, 2) == traffic(live_site(SETTINGS, EPOCH), 0, 2)
