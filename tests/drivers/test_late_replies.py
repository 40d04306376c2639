"""Replies come after their time, and so may pass for another's. Ten vehicles pass in each lane and cycle."""

import pytest

from tests.support.line_simulation import DOUBTS, simulate_lines, unflagged_counts


@pytest.mark.parametrize("name", ["ascii-polled", "ascii-polled-intervals"])
def test_late_lines_on_a_shared_line_are_not_filed_under_another_device(name):
    late = "late:at=21.73,lasts=21.70,rate=0.89,by=1.18"
    for seed in range(3):
        run = simulate_lines(name, late, seconds=60, lanes=2, lanes_per_device=1, shared=True, seed=seed)
        for lane, kmh in (("1", 70), ("2", 80)):
            assert {round(row.time_mean_kmh) for row in run.rows(lane).values() if not row.flags & DOUBTS} <= {kmh}


@pytest.mark.parametrize("name", ["ascii-polled", "ascii-polled-intervals"])
@pytest.mark.parametrize("listen_only", [True, False])
def test_a_dead_device_does_not_put_its_neighbours_lines_in_doubt(name, listen_only):
    shared = {"lanes": 2, "lanes_per_device": 1, "shared": True, "listen_only": listen_only}
    rows = simulate_lines(name, "missing:device=1", seconds=60, **shared).rows("2").values()
    assert [(row.count, row.flags & DOUBTS) for row in rows] == [(10, set()), (10, set())]


def test_a_late_line_is_not_filed_under_the_device_that_an_impatient_master_asks_next():
    shared = {"lanes": 2, "lanes_per_device": 1, "shared": True, "listen_only": True}
    for seed in range(3):
        run = simulate_lines(
            "ascii-polled-intervals", "late:at=20,lasts=20,rate=0.8,by=0.66", seconds=60, seed=seed, **shared
        )
        assert [{row.time_mean_kmh for row in run.rows(lane).values()} - {None} for lane in "12"] == [{70}, {80}]


@pytest.mark.parametrize("seed", [2, 7, 10])
def test_a_late_reply_and_its_repeat_lose_no_tls_vehicle_without_a_flag(seed):
    run = simulate_lines("tls", "late:at=18.59,lasts=15.99,rate=0.8,by=1.08", seconds=60, seed=seed)
    assert set(unflagged_counts(run)) <= {None, 10}
    assert sum(run.counts()) == 20


@pytest.mark.parametrize("seed", [7, 10, 16])
def test_a_canoga_reply_that_a_newer_one_has_overtaken_counts_no_vehicle_twice(seed):
    assert sum(simulate_lines("canoga", "late:at=5,lasts=40,rate=0.33,by=1.69", seconds=60, seed=seed).counts()) == 20


def test_a_tls_reply_whose_counter_has_just_gone_back_counts_no_vehicle_twice():
    faults = "wrap", "split:at=25.16,lasts=49.74,rate=0.82,by=0.02", "late:at=32.17,lasts=36.18,rate=0.15,by=0.81"
    noise = "noise:at=51.06,lasts=59.87,rate=0.16"
    run = simulate_lines("tls", *faults, noise, seconds=90, seed=89, lanes=2, lanes_per_device=1, shared=True)
    assert run.counts("2") == [10, 10, 10]
