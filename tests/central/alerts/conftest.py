import contextlib
import threading

import pytest
from msgspec.structs import replace

from agent.summary.message import Message
from central.alerts.checking import check
from central.alerts.sending import send_waiting
from central.alerts.targets import AlertOptions, targets_of
from central.options import Options
from central.store.database import Database
from central.store.deliveries import Delivery, store
from tests.support.messages import HEARTBEAT
from tests.support.webhook import webhook

BEGAN_S = 1_800_000_000
"""This is 08:00 UTC."""


class Office:
    """A real database and a real webhook, on a simulated clock. Each site in `beats` is heard at every step."""

    def __init__(self, database, hook):
        self.database, self.hook, self.now_s, self.beats = database, hook, BEGAN_S, {}
        self.options = Options(alerts=AlertOptions(targets_of([hook.url])))

    def hear(self, beats):
        fresh = replace(HEARTBEAT, time_s=self.now_s)
        messages = [Message(site, heartbeat=replace(fresh, **changes)) for site, changes in beats.items()]
        store(self.database, [Delivery(message, None) for message in messages], self.now_s)

    def step(self, seconds=60):
        self.now_s += seconds
        self.hear(self.beats)
        check(self.database, self.options, self.now_s)
        self.send()

    def send(self):
        send_waiting(self.database, self.options.alerts.targets, threading.Event(), lambda: self.now_s)

    def titles_in(self, minutes):
        before = len(self.hook.messages)
        for _ in range(minutes):
            self.step()
        return [message["title"] for message in self.hook.messages[before:]]

    @property
    def last_body(self):
        return self.hook.messages[-1]["message"]


@pytest.fixture
def hook():
    with webhook() as server:
        yield server


@pytest.fixture
def office(db, hook, monkeypatch):
    monkeypatch.setattr("apprise.URLBase.throttle", lambda *_, **__: None)
    monkeypatch.setattr("central.fleet.centre_state.LEAST_FREE_BYTES", 0)
    with contextlib.closing(Database(db)) as database:
        yield Office(database, hook)
