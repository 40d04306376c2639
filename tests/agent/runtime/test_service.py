"""The service in this process, where its wall clock can be stepped."""

import io
import signal
import time

import pytest

from agent.runtime import clock
from agent.runtime.service import Service
from tests.support.commands import parse, start_of
from tests.support.rig import settings_from


@pytest.fixture
def settings(spawn):
    return settings_from(spawn("loopside-sim", "serve", "--lanes", 1, "--cycle", 1).stdout.read())


@pytest.mark.parametrize("step_s", [10**8, -(10**8)])
def test_a_clock_step_of_years_brings_neither_a_flood_nor_a_stall(settings, tmp_path, monkeypatch, step_s):
    began_s, out, handlers = time.time(), io.BytesIO(), {}

    class SteppedTime:
        monotonic = time.monotonic

        def time():
            if time.time() > began_s + 3.5:
                handlers[signal.SIGTERM]()
            return time.time() + step_s * (time.time() > began_s + 1.5)

    monkeypatch.setattr(clock, "time", SteppedTime)
    monkeypatch.setattr(signal, "signal", handlers.__setitem__)
    Service(settings, tmp_path, out).run()
    rows = [row for row in parse(out.getvalue().decode()) if row["lane"] == "1"]
    after = [row for row in rows if abs(start_of(row) - began_s - step_s) < 60]
    assert 2 <= len(after) < len(rows) < 15
    assert any(row["count"] for row in after)
    assert {"clock_step" in row["flags"] for row in after} == {step_s < 0}
