"""We only listen to a master that polls once an interval. Ten vehicles pass in each whole one."""

import pytest

from hardware_sim.devices import ab3418, wavetronix
from hardware_sim.devices.checksums import xor_of
from hardware_sim.traffic import simulated_lanes
from tests.support.canoga_simulation import EPOCH
from tests.support.line_simulation import simulate_lines, steady, unflagged_counts


def mndot170_frame(*body):
    return bytes([*body, xor_of(bytes(body))])


def setting_of_the_clock(name, address):
    if name == "ab3418":
        return ab3418.frame(address, bytes([0x92, 5, 12, 24, 26, 9, 30, 0, 0]))
    if name == "mndot170":
        return mndot170_frame(16 * address + 2, 6, 0x12, 0x24, 0x26, 0x09, 0x30, 0x00)
    return wavetronix.frame(address, 0, 0, b"\x0e\0\x01" + wavetronix.date(EPOCH))


def overhear(frame, *times_s):
    waiting = list(times_s)

    def each_tick(t, cabinet):
        if waiting and t >= waiting[0]:
            cabinet.buses[0].pacer.queue(frame, EPOCH + waiting.pop(0))

    return each_tick


@pytest.mark.parametrize("name", ["ab3418", "mndot170", "wavetronix"])
def test_the_interval_in_which_the_master_sets_the_clock_is_flagged_unless_it_did_so_lately(name):
    sets_clock = overhear(setting_of_the_clock(name, 1), 45, 105)
    assert unflagged_counts(simulate_lines(name, listen_only=True, each_tick=sets_clock)) == [10, None, 10, 10]


@pytest.mark.parametrize("name", ["ab3418", "mndot170", "wavetronix"])
def test_setting_another_devices_clock_flags_nothing(name):
    sets_clock = overhear(setting_of_the_clock(name, 2), 15)
    assert unflagged_counts(simulate_lines(name, seconds=30, listen_only=True, each_tick=sets_clock)) == [10]


@pytest.mark.parametrize("listen_only", [True, False])
def test_the_interval_in_which_a_170_asks_for_its_settings_is_flagged(listen_only):
    def restarts(t, cabinet):
        device = cabinet.devices[0]
        if 31 < t < 38:
            device.reset()
            device.hear = lambda request: mndot170_frame(16 + 3, 0)
        else:
            vars(device).pop("hear", None)

    counts = unflagged_counts(simulate_lines("mndot170", listen_only=listen_only, each_tick=restarts))
    assert counts[1:] == [None, 10, 10]


def test_the_interval_after_a_170_has_shown_the_same_totals_twice_is_flagged():
    run = simulate_lines("mndot170", "clock:at=39,by=-6", seconds=120, listen_only=True)
    assert unflagged_counts(run) == [10, None, None, 10]


def test_a_restart_that_happens_to_give_the_next_sequence_number_is_flagged_if_it_leaves_nothing():
    run = simulate_lines("ab3418", "wrap", "reset:at=24.1,lasts=4.72", seconds=60, listen_only=True)
    assert unflagged_counts(run) == [None, 10]


@pytest.mark.parametrize("name", ["mndot170", "wavetronix"])
def test_a_restart_between_polls_gives_the_same_bytes_as_a_pause_in_the_traffic(name):
    """This is why no driver can flag every such restart, unless it flags every interval of a sound device too."""
    restarted = simulate_lines(name, "reset:at=33,lasts=5.5", seconds=90, listen_only=True)
    fewer = [passage for passage in steady(simulated_lanes(1), 90) if not 30 < passage.arrival_s < 38.5]
    sound = simulate_lines(name, seconds=90, listen_only=True, passages=fewer)
    assert restarted.traffic == sound.traffic
    assert unflagged_counts(sound) == [10, 7, 10]
