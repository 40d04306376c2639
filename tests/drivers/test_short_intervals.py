"""A restart or a step of the clock cuts a device's interval short. Ten vehicles pass in each whole one."""

import pytest

from drivers.period_meter import PeriodMeter
from tests.support.line_simulation import simulate_lines, unflagged_counts


@pytest.mark.parametrize("name", ["ab3418", "mndot170", "wavetronix", "ascii-intervals", "ascii-polled-intervals"])
@pytest.mark.parametrize("at_s", [17.9, 58.1])
def test_a_step_of_the_clock_that_ends_an_interval_early_leaves_no_wrong_row_unflagged(name, at_s):
    counts = unflagged_counts(simulate_lines(name, f"clock:at={at_s},lasts=10,by=45", seconds=150))
    assert (set(counts), counts[-1]) == ({None, 10}, 10)


@pytest.mark.parametrize("name", ["ab3418", "mndot170", "wavetronix"])
def test_a_restart_between_a_slow_masters_polls_is_flagged_if_it_leaves_almost_nothing(name):
    counts = unflagged_counts(simulate_lines(name, "reset:at=142,lasts=5", seconds=150, listen_only=True))
    assert counts == [10, 10, 10, 10, None]


def test_an_interval_in_which_a_devices_signs_of_life_stopped_is_flagged():
    def falls_silent(t, cabinet):
        if 38 < t < 44:
            cabinet.devices[0].unasked = bytes
        else:
            vars(cabinet.devices[0]).pop("unasked", None)

    assert unflagged_counts(simulate_lines("ascii-intervals", seconds=90, each_tick=falls_silent)) == [10, None, 10]


def test_one_short_period_is_not_averaged_into_a_new_length_but_a_lasting_change_is_followed():
    meter, found = PeriodMeter(30), []
    for end_s in (0, 30, 60, 88.1, 118.1, 148.1, 168.1, 188.1, 208.1):
        meter.add(end_s - 0.25, end_s + 0.25, 1)
        found.append(None if meter.is_contradicted else meter.period_s)
    assert found == [30, 30, 30, None, 30, 30, None, None, 20]


def test_an_interval_whose_start_was_not_seen_after_a_restart_is_flagged():
    faults = "reset:at=47.02,lasts=4.08", "clock:at=43.95,lasts=49.46,by=982962.95"
    assert unflagged_counts(simulate_lines("ascii-polled-intervals", *faults, seconds=150)) == [
        10,
        None,
        None,
        None,
        10,
    ]


@pytest.mark.parametrize("name", ["ab3418", "mndot170", "wavetronix", "ascii-polled-intervals"])
def test_an_interval_that_ends_while_the_polls_are_failing_is_flagged(name):
    faults = "missing:at=8.54,lasts=22.3", "clock:at=24.9,by=-259962.05"
    assert unflagged_counts(simulate_lines(name, *faults, seconds=30)) == [None]
