import random
from itertools import accumulate

import numpy as np
import pytest

import loopside
from agent.analysis.files.outages import find_silences
from agent.summary.rows import start_text
from tests.support.files import column, figures, warnings_of

START_S = 1_715_932_800


def arrivals(seed, mean_gap_s, number):
    rng = random.Random(seed)
    return list(accumulate((rng.expovariate(1 / mean_gap_s) for _ in range(number)), initial=START_S))


def cut(times):
    return [time_s for time_s in times if not 600 <= time_s - START_S < 1200]


def silences(times):
    return find_silences((times[n : n + 50], ["s"] * len(times[n : n + 50])) for n in range(0, len(times), 50))


def test_a_silence_amid_traffic_is_unknown_in_the_command_and_the_library(replay):
    times = cut(arrivals(1, 3, 600))
    result = replay("time,station,lane,speed_kmh\n" + "".join(f"{time_s},s,1,90\n" for time_s in times))
    assert (figures(result, "count", "flags")[20:40], "outage" in result.stderr) == ([("", "gap")] * 20, True)
    with pytest.warns(loopside.InputWarning, match="outage"):
        rows = loopside.replay({"time": times, "station": "s", "lane": "1", "speed_kmh": 90})
    assert np.isnan(rows["count"][40:80]).all()


def test_a_silence_after_crawling_traffic_is_left_to_the_estimators(replay):
    rows = (f"{t},s,1,{8 if 570 < t - START_S < 600 else 90}\n" for t in cut(arrivals(1, 3, 600)))
    assert "outage" not in warnings_of(replay("time,station,lane,speed_kmh\n" + "".join(rows)))


@pytest.mark.parametrize(("is_logging", "count"), [(False, ""), (True, "0")])
def test_a_log_is_out_only_while_it_has_no_events_of_any_kind(replay, is_logging, count):
    events = [(t + late_s, code) for t in cut(range(START_S, START_S + 1800, 4)) for late_s, code in ((0, 82), (1, 81))]
    events += [(t, 1) for t in range(START_S, START_S + 1800, 40) if is_logging]
    result = replay("".join(f"7,{start_text(time_s)},{code},1\n" for time_s, code in events))
    assert column(result, "count")[20:40] == [count] * 20


@pytest.mark.parametrize("mean_gap_s", [5, 30, 120, 600])
def test_random_arrivals_and_signals_give_no_outage(mean_gap_s):
    times = arrivals(2, mean_gap_s, 10_000)
    assert silences(times) == []
    assert silences([time_s for time_s in times if time_s % 200 < 60]) == []


def test_an_outage_is_found_wherever_it_falls_among_the_batches():
    for before in range(1, 900, 7):
        times = [2.0 * n + 500 * (n >= before) for n in range(900)]
        assert [silence[:2] for silence in silences(times)] == [(2.0 * before - 2, 2.0 * before + 500)]


def test_outages_that_come_close_together_do_not_hide_each_other():
    times = [t for t in arrivals(3, 3, 1500) if not (800 < t - START_S < 2000 and (t - START_S) % 400 > 90)]
    assert len(silences(times)) == 3
