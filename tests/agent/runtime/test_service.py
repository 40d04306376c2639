"""The service in this process, where its wall clock can be stepped and its reader broken."""

import io
import queue
import signal
import time

import pytest
from structlog.testing import capture_logs

from agent.config.devices import lines_of
from agent.runtime import clock, poller
from agent.runtime.service import Service
from drivers.line import Line
from tests.support.commands import parse, start_of, wait_for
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


def test_a_reader_that_fails_unexpectedly_is_logged_and_started_again(settings, monkeypatch):
    receive, failures = Line.receive, [RuntimeError("unforeseen")]

    def fail_once(line, data, now_s):
        if failures:
            raise failures.pop()
        return receive(line, data, now_s)

    monkeypatch.setattr(Line, "receive", fail_once)
    inbox = queue.Queue()

    def plan():
        return lines_of(settings)[0]

    with capture_logs() as logs:
        reader = poller.Poller(0, plan(), plan, clock.SteadyClock(), inbox, captures=False)
        reader.start()
        try:
            assert inbox.get(timeout=10).reports
            wait_for(lambda: len(logs) == 2)
        finally:
            reader.stopping.set()
            reader.join()
    assert [entry["event"] for entry in logs] == ["reader failed; starting it afresh", "device answering"]
