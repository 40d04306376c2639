"""Finds the silences in a file of vehicles or events that are too long to be an empty road."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from operator import sub
from typing import NamedTuple

from agent.analysis.files.context import Batch, ReadContext
from agent.analysis.files.recording import Recording
from agent.analysis.files.survey import BREAK_S
from agent.summary.rows import start_text

SHORTEST_SILENCE_S = 120.0
GAPS_EACH_SIDE, FEWEST_GAPS = 100, 16
TIMES_THE_MEAN_GAP = 20
"""Random arrivals leave a gap so much longer than their mean twice in a billion."""
TIMES_THE_LONGEST_GAP = 5
"""A signal's red, or a quiet night, leaves other long gaps nearby."""
LONGEST_RED_S, GAPS_PER_OUTAGE = 300.0, 25
QUEUE_KMH, QUEUE_ON_TIME_S, QUEUE_WITHIN_S = 25.0, 1.5, 30.0
"""If half the lanes end with a vehicle this slow, traffic may be standing, which is for the estimators to judge."""


class Silence(NamedTuple):
    start_s: float
    end_s: float
    station: str


def find_silences(batches: Iterable[Batch]) -> list[Silence]:
    """Return each station's outages. The batches are in order of time, and begin with times and stations."""
    found: list[Silence] = []
    stations: dict[str, _StationTimes] = {}
    first_s = last_s = 0.0
    for times, names in _unbroken(batches):
        if not stations or times[0] - last_s > BREAK_S:
            for station in stations.values():
                station.finish(last_s)
            stations, first_s = {}, times[0]
        last_s = times[-1]
        grouped: dict[str, list[float]] = {name: [] for name in set(names)}
        if len(grouped) == 1:
            grouped[names[0]] += times
        else:
            for time_s, name in zip(times, names, strict=True):
                grouped[name].append(time_s)
        for name, own in grouped.items():
            if name not in stations:
                stations[name] = _StationTimes(name, first_s, found)
            stations[name].add(own)
    for station in stations.values():
        station.finish(last_s)
    return sorted(found)


def _unbroken(batches: Iterable[Batch]) -> Iterator[tuple[Sequence[float], Sequence[str]]]:
    """Cut the batches where the whole input has a break, which gets no rows anyway."""
    for times, names, *_ in batches:
        is_long = times[-1] - times[0] > BREAK_S
        cuts = [n for n in range(1, len(times)) if times[n] - times[n - 1] > BREAK_S] if is_long else []
        for first, end in zip([0, *cuts], [*cuts, len(times)], strict=True):
            yield times[first:end], names[first:end]


class _StationTimes:
    """Holds a station's latest times, and judges each gap once enough of the gaps after it are known."""

    def __init__(self, name: str, first_s: float, found: list[Silence]) -> None:
        self._name, self._found = name, found
        self._times, self._judged = [first_s], 0

    def add(self, times: list[float]) -> None:
        self._times += times
        if len(self._times) > 4 * GAPS_EACH_SIDE:
            self._judge(len(self._times) - 1 - GAPS_EACH_SIDE)
            self._times, self._judged = self._times[-2 * GAPS_EACH_SIDE - 1 :], GAPS_EACH_SIDE

    def finish(self, last_s: float) -> None:
        self._times.append(last_s)
        self._judge(len(self._times) - 1)

    def _judge(self, end: int) -> None:
        gaps = list(map(sub, self._times[1:], self._times))
        if max(gaps) < SHORTEST_SILENCE_S:
            return
        for n in range(self._judged, end):
            if gaps[n] >= SHORTEST_SILENCE_S and is_outage(gaps, n):
                self._found.append(Silence(self._times[n], self._times[n + 1], self._name))


def is_outage(gaps_s: list[float], index: int) -> bool:
    """Tell whether this gap between a station's vehicles is too long beside the gaps around it."""
    nearby = gaps_s[max(index - GAPS_EACH_SIDE, 0) : index] + gaps_s[index + 1 : index + 1 + GAPS_EACH_SIDE]
    others = sorted(filter(None, nearby))
    # The longest may be another outage. So may several, if this gap is too long to be a red signal.
    others = others[: -max(len(others) // GAPS_PER_OUTAGE if gaps_s[index] >= LONGEST_RED_S else 1, 1)]
    if len(others) < FEWEST_GAPS:
        return False
    return gaps_s[index] >= max(TIMES_THE_MEAN_GAP * sum(others) / len(others), TIMES_THE_LONGEST_GAP * others[-1])


def note_vehicle_outages(recording: Recording) -> None:
    """Note the outages of a file of vehicles, leaving out the silences that follow slow traffic."""
    names = [station for station, _ in recording.context.keys]
    silences = find_silences((batch[0], list(map(names.__getitem__, batch[1]))) for batch in recording.batches())
    starts = [silence.start_s for silence in silences]
    last_are_slow: dict[Silence, dict[int, bool]] = {silence: {} for silence in silences}
    covered = set()
    for times, lanes, _, _, speeds, _, on_times in recording.batches() if silences else ():
        for time_s, lane, kmh, on_time_s in zip(times, lanes, speeds, on_times, strict=True):
            left_s = time_s + (on_time_s or 0)
            for silence in silences[bisect_left(starts, time_s) : bisect_left(starts, left_s + QUEUE_WITHIN_S)]:
                if silence.station == names[lane]:
                    last_are_slow[silence][lane] = kmh < QUEUE_KMH if kmh else left_s - time_s > QUEUE_ON_TIME_S
                    if left_s > silence.start_s + QUEUE_WITHIN_S:
                        covered.add(silence)
    queues = covered | {each for each, slow in last_are_slow.items() if 0 < len(slow) <= 2 * sum(slow.values())}
    note_outages(recording.context, [silence for silence in silences if silence not in queues])


def note_outages(context: ReadContext, silences: list[Silence]) -> None:
    """Mark every lane of each silent station as unobserved, and warn of it."""
    for silence in silences:
        for lane, (station, _) in enumerate(context.keys):
            if station == silence.station:
                context.outage(lane, silence.start_s, silence.end_s)
    if silences:
        start_s, end_s, station = max(silences, key=lambda silence: silence.end_s - silence.start_s)
        others = f", and so are {len(silences) - 1} shorter silences" if len(silences) > 1 else ""
        context.warnings.append(
            f"station {station!r} is silent from {start_text(start_s)} to {start_text(end_s)}, amid traffic. "
            f"That is taken for an outage and not an empty road{others}"
        )
