"""Runs Canoga cards' bytes through the service's lines, drivers and estimators, on a simulated clock.

It jumps from reply to reply, so a day takes seconds. `line_simulation` models the wire itself, for every driver.
"""

import heapq
import math
from collections import defaultdict
from statistics import harmonic_mean

import tomli

from agent.config.convert import convert_table
from agent.config.devices import lane_measures, lines_of
from agent.config.rules import local_hours
from agent.config.schema import Settings
from agent.estimation.live import LiveSite
from hardware_sim.cabinet import Cabinet
from hardware_sim.cabinet_spec import CabinetSpec
from hardware_sim.faults import parse_fault

EPOCH = 1_700_000_400  # A multiple of 30, 60 and 600.
EXCHANGE_S = 0.05  # 45 bytes at 9600 baud.
TICK_S = 0.025


def settings_from(text):
    return convert_table(tomli.loads(text), Settings)


def live_site(settings, now_s, earlier=None):
    return LiveSite(settings, lane_measures(settings), local_hours(settings), now_s, earlier)


def simulate_cards(
    lanes, passages, *, begins_s=EPOCH, cycle_s=30, poll_ms=200, wire=None, at_least_s=0, edit=str, faults=()
):
    """Return every summary of a run. `wire(t, reply)` may damage or drop the replies; t counts from `begins_s`.

    `edit` may change the settings' text.
    """
    cabinet = Cabinet(lanes, passages, CabinetSpec(cycle_s=cycle_s), [*map(parse_fault, faults)])
    cabinet.begin(0.0)
    text = cabinet.config([f"/card{n}" for n in range(len(cabinet.devices))])
    settings = settings_from(edit(text).replace("address = 1", f"address = 1\npoll_ms = {poll_ms}"))
    lines = [plan.line() for plan in lines_of(settings)]
    site = live_site(settings, begins_s - 3)
    summaries, ends_s, closes_at_s = [], math.inf, site.closes_at_s
    events = [(-3 + index * 0.013, index, b"") for index in range(len(lines))]
    while (t := events[0][0]) < ends_s:
        _, index, reply = events[0]
        line, now_s = lines[index], begins_s + t
        if now_s >= closes_at_s:
            summaries += site.advance(now_s)
            closes_at_s = site.closes_at_s
        if reply or not line.is_idle:
            for device, readings in line.receive(reply, now_s):
                site.add(device, readings, now_s)
        if request := line.transmit(now_s):
            cabinet.advance(t + 0.01)
            reply = cabinet.devices[index].hear(request)
            event = t + EXCHANGE_S, index, wire(t, reply) if wire else reply
            if cabinet.finished:
                ends_s = min(ends_s, max(t + 5, at_least_s))
        else:  # After a good reply, nothing happens until the next poll is due.
            is_well = reply and not line.contacts[0].problem
            event = t + (poll_ms / 1000 - EXCHANGE_S + 1e-3 if is_well else TICK_S), index, b""
        heapq.heapreplace(events, event)
    return summaries + site.stop(begins_s + ends_s)[0]


def lane_rows(summaries):
    return [(summary.start_s, row) for summary in summaries for row in summary.rows if row.lane != "*"]


def weighted_speed_error(summaries, vehicles, cycle_s=30):
    """Against the harmonic means of (Unix time, lane, km/h), weighted by count. A missing speed is 100 % off."""
    cycles = defaultdict(list)
    for time_s, lane, kmh in vehicles:
        cycles[time_s // cycle_s * cycle_s, lane].append(kmh)
    ours = {(start_s, row.lane): row.speed.kmh for start_s, row in lane_rows(summaries) if row.speed}
    errors = (len(speeds) * abs(ours.get(key, 0) / harmonic_mean(speeds) - 1) for key, speeds in cycles.items())
    return sum(errors) / sum(map(len, cycles.values()))
