"""Runs any simulated cabinet, byte by byte, through the service's lines, drivers and estimators in simulated time."""

from collections import defaultdict
from dataclasses import dataclass, field

from agent.config.devices import lines_of
from agent.config.load import parse
from agent.summary.model import Flag
from hardware_sim.cabinet import Cabinet
from hardware_sim.cabinet_spec import CabinetSpec
from hardware_sim.device_catalog import DEVICES
from hardware_sim.faults import parse_fault
from hardware_sim.passage import at_steady_speed
from hardware_sim.traffic import simulated_lanes
from tests.support.canoga_simulation import EPOCH, TICK_S, live_site

_OTHER_NAMES = {"ascii": "ascii-vehicles", "wavetronix-vehicles": "wavetronix-events"}


def _models():
    """Yield a name and the CabinetSpec arguments for every simulated device, which enrols it in the fault tests."""
    for driver, kinds in DEVICES.items():
        for index, reports in enumerate(kinds):
            name = f"{driver}-{reports}" if index else driver
            yield _OTHER_NAMES.get(name, name), {"driver": driver} | ({"reports": reports} if index else {})
    yield "ascii-polled", {"driver": "ascii", "polled": True}
    yield "ascii-polled-intervals", {"driver": "ascii", "reports": "intervals", "polled": True}


ALL_MODELS = dict(_models())
DEVICE_OF = {name: CabinetSpec(**model).device for name, model in ALL_MODELS.items()}
MODELS = {name: model for name, model in ALL_MODELS.items() if DEVICE_OF[name].TRANSPORT == "serial"}
"""These can have a serial line's faults. The others' own tests put them through the faults that they can have."""
POLLED = [name for name, model in MODELS.items() if model.get("polled") or not DEVICE_OF[name].TALKS_UNASKED]
LEAD_IN_S = 35
DOUBTS = {Flag.GAP, Flag.LATE, Flag.REPEATED}
"""These flags say that a row's count may be wrong."""


def steady(lanes, seconds, headway_s=3.0):
    """Return ten vehicles to each lane's 30 s, clear of the edges. Lane n goes at 60 + 10 n km/h. No bins match."""
    passages = [
        at_steady_speed(lane, 1 + n * headway_s + index / 9, 70 + 10 * index, 4 + n * 7 % 23 / 20)
        for index, lane in enumerate(lanes)
        for n in range(int(seconds / headway_s))
    ]
    return sorted(passages, key=lambda passage: passage.arrival_s)


@dataclass
class Run:
    cabinet: Cabinet
    settings: object
    lines: list
    summaries: list = field(default_factory=list)
    traffic: list = field(default_factory=list)
    """(t, whether we sent it, bytes), with t from the start of the traffic."""
    readings: list = field(default_factory=list)
    """(t, device, reading)."""
    answered: dict = field(default_factory=lambda: defaultdict(list))
    """The t of each good reply, by device."""
    faulty_loops: dict = field(default_factory=dict)
    """The loops that each cycle's faults were put down to, by the cycle's t."""
    pair_checks: list = field(default_factory=list)

    @property
    def sent(self):
        """Return the time and the bytes of each request that we sent."""
        return [(t, data) for t, is_ours, data in self.traffic if is_ours]

    def rows(self, lane="1"):
        """Return the cycles of the traffic, by t."""
        rows = {s.start_s - EPOCH: row for s in self.summaries for row in s.rows if row.lane == lane}
        return {t: row for t, row in rows.items() if 0 <= t < max(rows)}

    def counts(self, lane="1"):
        return [row.count for row in self.rows(lane).values()]


def unflagged_counts(run):
    return [None if row.flags & DOUBTS else row.count for row in run.rows().values()]


def simulate_lines(name, *faults, seconds=120, lanes=1, passages=None, edit=str, each_tick=None, seed=1, **model):
    """Run one of ALL_MODELS through these faults, and return the Run. `each_tick(t, cabinet)` may alter the devices."""
    road = simulated_lanes(lanes)
    passages = steady(road, seconds) if passages is None else passages
    cabinet = Cabinet(road, passages, CabinetSpec(**ALL_MODELS[name], **model), [*map(parse_fault, faults)], seed)
    cabinet.begin(EPOCH)
    return run_cabinet(cabinet, -LEAD_IN_S, seconds + 6, edit, each_tick)


def ports_of(cabinet):
    """Return names for its lines. They are never opened."""
    prefix = "udp://line" if cabinet.devices[0].TRANSPORT == "udp" else "/line"
    return [f"{prefix}{n}" for n in range(len(cabinet.buses))]


def run_cabinet(cabinet, from_t, until_t, edit=str, each_tick=None):
    settings = parse(edit(cabinet.config(ports_of(cabinet))), "simulated.toml")
    run = Run(cabinet, settings, [plan.line() for plan in lines_of(settings)])
    site, closed = live_site(settings, EPOCH + from_t), set(run.lines)
    lines_and_buses = list(zip(run.lines, cabinet.buses, strict=True))
    closes_at_s = site.closes_at_s
    for tick in range(round((until_t - from_t) / TICK_S)):
        t = tick * TICK_S + from_t + 0.004
        now_s = round(EPOCH + t, 3)
        cabinet.advance(now_s)
        if each_tick:
            each_tick(t, cabinet)
        if now_s >= closes_at_s and now_s >= site.closes_at_s:
            run.summaries += site.advance(now_s)
            run.faulty_loops[run.summaries[-1].start_s - EPOCH] = site.faulty_loops()
            closes_at_s = run.summaries[-1].start_s + 2 * settings.cycle.seconds
        for line, bus in lines_and_buses:
            data = bus.due(now_s)
            if bus.is_unplugged(now_s):
                closed.add(line)
                continue
            if line in closed:
                closed.remove(line)
                line.opened(now_s)
            if data:
                run.traffic.append((t, False, data))
            for device, readings in line.receive(data, now_s):
                run.readings += ((t, device, reading) for reading in readings)
                site.add(device, readings, now_s)
            for contact in line.contacts:
                if contact.answered_s == now_s:
                    run.answered[contact.name].append(t)
            if line.is_idle and (request := line.transmit(now_s)):
                run.traffic.append((t, True, request))
                bus.hear(request, now_s)
    run.pair_checks = site.pair_checks()
    run.summaries += site.stop(now_s)[0]
    return run
