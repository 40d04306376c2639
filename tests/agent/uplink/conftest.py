import pytest

from agent.uplink import courier, disk


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    monkeypatch.setattr(courier, "FIRST_PAUSE_S", 0.02)
    monkeypatch.setattr(courier, "TICK_S", 0.02)
    monkeypatch.setattr(disk, "RETRY_S", 0.0)
