"""Stops, kills and steps of the clock, through the real estimators, recorder and outbox on a simulated clock."""

import json
import shutil

import msgspec
import pytest

from agent.config.load import load
from agent.outbox.outbox import Outbox
from agent.runtime import checkpoint, clock_history
from agent.runtime.clock_history import ClockReading
from agent.runtime.recorder import Recorder
from agent.summary.flat import cells_of
from agent.summary.model import Flag
from drivers.readings import Actuation, Coverage
from tests.support.canoga_simulation import EPOCH, live_site, settings_from
from tests.support.commands import ROOT

FIXTURES = ROOT / "tests/fixtures"
SETTINGS = load(FIXTURES / "settings-v1.toml")
YEAR_S = 360 * 86_400


class Life:
    """One start of the service. Times are true seconds since EPOCH, and the wall clock is `off_s` out."""

    def __init__(self, folder, t, settings=SETTINGS, *, off_s=0, synced=True, boot="first", forget=False):
        self.settings, self.off_s, self.synced, self.boot = settings, off_s, synced, boot
        self.outbox = Outbox(folder, 10**8, ["office"])
        self.recorder = Recorder(settings, self.outbox)
        self.recorder.begin(self.reading(t), folder, forget=forget)
        self.start(t)

    def wall(self, t):
        return EPOCH + self.off_s + t

    def reading(self, t):
        return ClockReading(self.boot, 1000 + t, self.wall(t), self.synced)

    def start(self, t):
        self.site = live_site(self.settings, self.wall(t), self.recorder.snapshot)
        self.save(t)

    def save(self, t):
        self.recorder.keep([], self.site.snapshot(self.wall(t)))
        return self

    def drive(self, start, end, kmh=60):
        """One vehicle, a second into a watched span."""
        at_s, travel_s = self.wall(start + 1), 6 * 3.6 / kmh
        loops = [Actuation(1, at_s, travel_s, at_s), Actuation(2, at_s + travel_s, travel_s, at_s + travel_s)]
        watched = [Coverage(channel, self.wall(start), self.wall(end)) for channel in (1, 2)]
        self.site.add("card", loops + watched, self.wall(end))
        return self.until(end)

    def until(self, t):
        for summary in self.site.advance(self.wall(t)):
            self.recorder.keep([summary], self.site.snapshot(self.wall(t)))
        return self

    def step(self, t, off_s, *, synced):
        self.recorder.expect_step()
        self.recorder.keep(*self.site.stop(self.wall(t)))
        self.off_s, self.synced = off_s, synced
        self.recorder.observe(self.reading(t))
        self.start(t)
        return self

    def stop(self, t):
        self.recorder.keep(*self.site.stop(self.wall(t)))
        self.kill()

    def kill(self):
        self.outbox.disk.close()

    def messages(self):
        return [entry.message for entry in self.outbox.oldest("office", 10**8)]

    def summaries(self):
        return [summary for message in self.messages() for summary in message.summaries]

    def rows(self):
        """The first lane's: start, count and flags, but for those of its section and its speeds."""
        ignored = {Flag.WARM_UP, Flag.TRANSIENT}
        cells = ((summary.start_s - EPOCH, cells_of(summary)[0]) for summary in self.summaries())
        return [(t, row["count"], " ".join(f for f in row["flags"].split() if f not in ignored)) for t, row in cells]

    def true_starts(self):
        """As docs/reference/wire-format.md tells a receiver to work them out."""
        steps = sorted((step for m in self.messages() for step in m.clock_steps), key=lambda step: step.uptime_s)
        seconds = {
            (each.run, number): each.seconds
            for step in steps
            for each in step.corrections
            for number in range(each.first, each.last + 1)
        }
        return [s.start_s - EPOCH + seconds.get((s.run, s.number), 0) for s in self.summaries()]


def test_a_cycle_closes_within_two_seconds_of_its_end():
    site = live_site(SETTINGS, EPOCH)
    assert (len(list(site.advance(EPOCH + 31))), len(list(site.advance(EPOCH + 32)))) == (0, 1)


@pytest.mark.parametrize("stored_by", ["this release", "v1", "v2", "v3"])
def test_a_restart_within_the_cycle_carries_on_with_it_and_gives_one_row(tmp_path, stored_by):
    if stored_by == "this release":
        Life(tmp_path, 0).drive(0, 10).stop(10)
    elif stored_by == "v3":
        shutil.copy(FIXTURES / "outbox-v1.db", tmp_path / "outbox.db")
    else:
        shutil.copy(FIXTURES / f"open-cycle-{stored_by}.json", tmp_path / "open-cycle.json")
    life = Life(tmp_path, 20).drive(20, 61, 30).until(62)
    *earlier, resumed, following = life.summaries()
    row = cells_of(resumed)[0]
    assert (resumed.supersedes, following.supersedes) == (True, False)
    assert (row["count"], row["flow_vph"], row["flags"]) == ("2", "360.0", "warm_up partial transient")
    assert (row["speed_kmh"], row["section_flow_vph"]) == ("40.00", "240.0")
    assert [cells_of(summary)[0]["speed_kmh"] for summary in earlier] == ["72.00"] * (stored_by == "v3")
    assert not (tmp_path / "open-cycle.json").exists()


def test_a_restart_in_a_later_cycle_sends_the_stops_summary_at_once_and_invents_no_cycles(tmp_path):
    Life(tmp_path, 0).drive(0, 10).stop(10)
    life = Life(tmp_path, 100)
    assert life.rows() == [(0, "1", "partial")]
    assert life.drive(100, 122).rows() == [(0, "1", "partial"), (90, "1", "partial")]


@pytest.mark.parametrize("forget", [False, True])
def test_what_was_learnt_outlasts_a_kill_and_a_reboot_unless_it_is_to_be_forgotten(tmp_path, forget):
    Life(tmp_path, 0).drive(0, 32).kill()
    life = Life(tmp_path, 0, synced=False, boot="second", forget=forget)
    assert life.site._site.lanes["north", "1"].speed._standby.lengths.light_vehicles == (not forget)
    assert life.rows()[0][:2] == (0, "1")


def test_a_stop_just_after_an_edge_writes_both_open_cycles(tmp_path):
    Life(tmp_path, 0).drive(0, 30.5).stop(30.6)
    assert Life(tmp_path, 70).rows() == [(0, "1", ""), (30, "0", "partial")]


def test_a_lane_that_is_renamed_within_a_cycle_starts_it_empty_and_the_others_carry_on(tmp_path):
    Life(tmp_path, 0).drive(0, 10).stop(10)
    renamed = settings_from((FIXTURES / "settings-v1.toml").read_text().replace('"north-2"', '"south"'))
    assert Life(tmp_path, 20, renamed).drive(20, 32).rows() == [(0, "2", "partial")]


@pytest.mark.parametrize(("back_at", "second"), [(35, "1"), (70, "")])
def test_a_kill_before_an_ended_cycle_has_closed_keeps_it_and_flags_both(tmp_path, back_at, second):
    Life(tmp_path, 0).drive(0, 30).save(30).drive(30, 31.5).kill()
    life = Life(tmp_path, back_at).drive(back_at, back_at + 28)
    assert life.rows()[:2] == [(0, "1", "partial"), (30, second, "partial")]


def test_a_stop_and_then_kills_within_one_cycle_count_no_vehicle_twice(tmp_path):
    Life(tmp_path, 0).drive(0, 5).stop(5)
    Life(tmp_path, 6).drive(6, 10).kill()
    Life(tmp_path, 11).drive(11, 15).save(15).kill()
    assert [(t, count) for t, count, _ in Life(tmp_path, 100).rows()] == [(0, "2")]


def test_identity_outlasts_a_wiped_folder_and_a_clock_that_repeats(tmp_path):
    lives = [Life(tmp_path / name, 0).drive(0, 62) for name in ("state", "wiped")]
    summaries = [summary for life in lives for summary in life.summaries()]
    assert (len({s.start_s for s in summaries}), len({(s.run, s.number) for s in summaries})) == (2, 4)


def test_a_cycle_that_was_sent_from_memory_comes_again_only_under_the_same_identity(tmp_path):
    life = Life(tmp_path / "live", 0).drive(0, 30).save(30)
    shutil.copytree(tmp_path / "live", tmp_path / "last written")
    (sent,), (again, _) = life.until(32).summaries(), Life(tmp_path / "last written", 100).summaries()
    assert (again.run, again.number, again.start_s) == (sent.run, sent.number, sent.start_s)


def test_a_stops_summary_that_was_superseded_only_in_memory_comes_as_a_repeat(tmp_path):
    Life(tmp_path / "live", 0).drive(0, 10).stop(10)
    shutil.copytree(tmp_path / "live", tmp_path / "last written")
    (sent,) = Life(tmp_path / "live", 20).drive(20, 32).summaries()
    (again,) = Life(tmp_path / "last written", 100).summaries()
    assert (again.run, again.number) == (sent.run, sent.number)


@pytest.mark.parametrize("stored", [b"rubbish", checkpoint.encode(checkpoint.Checkpoint(version=5, number=9))])
def test_saved_state_that_is_damaged_or_of_a_later_format_is_not_used(stored):
    assert checkpoint.decode(stored) == checkpoint.Checkpoint()


def test_an_old_checkpoint_that_is_damaged_or_of_another_format_is_left_alone(tmp_path):
    later = json.loads((FIXTURES / "open-cycle-v2.json").read_text()) | {"version": 3}
    for text in ('{"version": 1, "si', json.dumps(later)):
        (tmp_path / "open-cycle.json").write_text(text)
        assert (checkpoint.take_old_file(tmp_path), (tmp_path / "open-cycle.json").exists()) == (None, True)


@pytest.mark.parametrize("off_s", [-50 * YEAR_S, -90, 90, 70 * YEAR_S])
def test_summaries_of_a_wrong_clock_are_flagged_and_then_put_at_their_true_time(tmp_path, off_s):
    life = Life(tmp_path, 0, off_s=off_s, synced=False).drive(0, 62)
    assert [flags for *_, flags in life.rows()] == ["clock_unsynced"] * 2
    life.until(100).step(100, 0, synced=True).drive(100, 152)
    assert life.true_starts() == [0, 30, 60, 90, 90, 120]
    assert ["clock_unsynced" in flags for *_, flags in life.rows()] == [True] * 4 + [False] * 2
    assert [len(message.clock_steps) for message in life.messages()][3:6].count(1) == 1


def test_the_record_of_a_step_follows_the_last_summary_that_it_corrects(tmp_path):
    life = Life(tmp_path, 0, off_s=-YEAR_S, synced=False).step(10, 0, synced=True)
    first = life.outbox.oldest("office", 1)[0].message
    assert (len(first.summaries), life.messages()[1].clock_steps[0].seconds) == (1, YEAR_S)


def test_corrections_add_up_over_several_steps_kills_and_a_step_while_the_service_is_down(tmp_path):
    life = Life(tmp_path, 0, off_s=-50 * YEAR_S, synced=False).drive(0, 32).step(45, -3600, synced=False)
    life.drive(45, 62).kill()
    Life(tmp_path, 95, off_s=-3600, synced=False).drive(95, 122).kill()
    assert Life(tmp_path, 200).true_starts() == [0, 30, 30, 60, 90, 120]


def test_a_clock_that_turns_out_right_is_confirmed_and_later_steps_leave_those_summaries_alone(tmp_path):
    life = Life(tmp_path, 0, synced=False).drive(0, 32)
    life.synced = True
    life.recorder.observe(life.reading(33))
    life.step(40, YEAR_S, synced=False).until(62).step(70, 0, synced=True)
    steps = [step for message in life.messages() for step in message.clock_steps]
    assert [(step.seconds, step.synced, len(step.corrections)) for step in steps] == [
        (0, True, 1),
        (YEAR_S, False, 0),
        (-YEAR_S, True, 1),
    ]
    assert life.true_starts() == [0, 30, 30, 60]


def test_a_step_just_after_the_clock_was_called_synchronised_still_corrects(tmp_path):
    life = Life(tmp_path, 0, off_s=-3600, synced=False).drive(0, 32)
    life.synced = True
    life.recorder.observe(life.reading(33))
    assert life.until(62).step(64, 0, synced=True).true_starts() == [0, 30, 60]
    assert "clock_unsynced" in life.rows()[-1][2]


def test_a_step_of_a_clock_that_has_long_been_synchronised_corrects_nothing(tmp_path):
    life = Life(tmp_path, 0, synced=False)
    life.synced = True
    for t in (1, 62):
        life.until(t).recorder.observe(life.reading(t))
    assert life.step(64, 3600, synced=True).true_starts() == [0, 30, 60]
    assert "clock_unsynced" not in life.rows()[-1][2]


def test_after_a_reboot_on_a_saved_time_nothing_is_corrected_or_merged_and_repeated_starts_are_flagged(tmp_path):
    Life(tmp_path, 0, synced=False).drive(0, 40).stop(40)
    life = Life(tmp_path, 3641, off_s=-3600, synced=False, boot="second").drive(3641, 3692).step(3695, 0, synced=True)
    assert life.true_starts() == [0, 30, 3630, 3660, 3690]
    assert ["clock_step" in flags for *_, flags in life.rows()] == [False, False, True, False, False]


@pytest.mark.parametrize(
    ("step_s", "flagged"),
    [
        (1, {90: True, 120: False}),
        (-1, {90: True, 120: False}),
        (-60, {30: True, 60: True, 90: True, 120: False}),
        (-YEAR_S, {90 - YEAR_S: True, 120 - YEAR_S: False}),
        (YEAR_S, {90 + YEAR_S: False, 120 + YEAR_S: False}),
    ],
)
def test_a_step_brings_no_flood_and_flags_the_starts_that_come_round_again(tmp_path, step_s, flagged):
    life = Life(tmp_path, 0).until(100).step(100, step_s, synced=True).until(100 + 30 * len(flagged) - 5)
    before = 3 + (abs(step_s) > 1)
    assert [(t, "clock_step" in flags) for t, _, flags in life.rows()[before:]] == list(flagged.items())


def test_the_timeline_stays_small_through_a_thousand_restarts_with_no_clock(tmp_path):
    line, (summary,) = clock_history.ClockHistory(), live_site(SETTINGS, EPOCH).stop(EPOCH)[0]
    for number in range(1000):
        line.flagged(msgspec.structs.replace(summary, start_s=90 * number), number.to_bytes(8), 0)
    assert (len(line.spans), len(line.starts.runs())) == (clock_history.MOST_SPANS, clock_history.MOST_STRETCHES)
    assert all(90 * number in line.starts for number in range(1000))
