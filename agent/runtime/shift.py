"""One port through a change of settings, so that it stays open and no reply is missed. No I/O.

The line under the new settings first overhears the old one's exchanges, as a replay does, and then takes over.
"""

import math
from typing import NamedTuple

from agent.config.devices import LinePlan, lines_of, real_port
from agent.config.schema import Settings
from drivers.line import Report


class Duty:
    """One line under one set of settings. Its identity says whose readings are whose."""

    def __init__(self, settings: Settings, number: int, plan: LinePlan) -> None:
        self._settings, self._number = settings, number
        self.plan, self.line = plan, plan.line()
        drivers = plan.drivers.items()
        self.wire = real_port(plan.port), plan.framing, type(next(iter(plan.drivers.values())))
        """Duties can follow each other on an open port if this is the same."""
        self.terms = self.wire, plan.port, [(name, driver.setup) for name, driver in drivers]

    def renew(self) -> None:
        self.line = lines_of(self._settings)[self._number].line()


def duties_of(settings: Settings) -> list[Duty]:
    return [Duty(settings, number, plan) for number, plan in enumerate(lines_of(settings))]


class Orders(NamedTuple):
    now: Duty
    next: Duty | None = None
    at_s: float = math.inf


Heard = dict[Duty, list[Report]]


class Shift:
    """Another thread may replace `orders`, and read `leader`."""

    def __init__(self, duty: Duty) -> None:
        self.orders, self.leader = Orders(duty), duty
        self._successor = duty
        self._hearing = [duty]

    def follow_orders(self, now_s: float, *, is_open: bool = True) -> None:
        orders, leader = self.orders, self.leader
        if orders.next in (None, leader) and orders.now is leader and len(self._hearing) == 1:
            return
        due = orders.next if orders.next and now_s >= orders.at_s else orders.now
        hearing = list(dict.fromkeys([leader, due, orders.next or due]))
        for duty in hearing:
            if duty not in self._hearing:
                duty.line.opened(now_s)
                duty.line.learn_from(leader.line)
        self._hearing = hearing
        if due is not self._successor and due is not leader:
            due.line.learn_from(leader.line)
        self._successor = due
        if due is not leader and (leader.line.is_idle or not is_open):
            due.line.take_over(leader.line)
            self.leader = due
            self._hearing.remove(leader)

    def renew(self) -> None:
        for duty in self._hearing:
            duty.renew()

    def opened(self, now_s: float) -> None:
        for duty in self._hearing:
            duty.line.opened(now_s)

    def transmit(self, now_s: float) -> bytes:
        if request := self.leader.line.transmit(now_s):
            for duty in self._hearing:
                if duty is not self.leader:
                    duty.line.sent(request, now_s)
        return request

    def receive(self, data: bytes, now_s: float) -> Heard:
        self.follow_orders(now_s)
        return {duty: reports for duty in self._hearing if (reports := duty.line.receive(data, now_s))}
