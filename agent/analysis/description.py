"""Says in a line or two how a replay understood its input."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator

from agent.analysis.plan import Plan
from agent.analysis.road_options import guesses_a_length
from agent.errors import shown
from agent.summary.model import WHOLE_STATION, Summary
from agent.summary.rows import start_text

MOST_NAMED = 3
GUESSED = " Single loops' speeds rest on a guessed length: give --speed-limit-kmh, --speed-limit-mph or --road."


def describe(plan: Plan) -> Iterator[str]:
    """Yield a line for each different way in which inputs were read, and one for what they hold together."""
    ways: dict[str, list[str]] = {}
    for recording in plan.recordings:
        how = recording.context.understanding
        words = "; ".join(filter(None, (how.kind, ", ".join(how.units), how.times)))
        ways.setdefault(words, []).append(recording.name)
    for words, names in ways.items():
        yield f"{names[0]}{f' and {len(names) - 1} more' if len(names) > 1 else ''}: {words}."
    cycle_s = plan.settings.cycle.seconds
    periods = [period for recording in plan.recordings for period in recording.survey.periods]
    span = None
    if periods:
        first, last = min(period.first_s for period in periods), max(period.last_s for period in periods)
        span = first // cycle_s * cycle_s, (last // cycle_s + 1) * cycle_s
    lanes = {key for recording in plan.recordings for key in recording.lanes}
    vehicles = sum(recording.survey.all_vehicles for recording in plan.recordings)
    skipped = sum((recording.context.skipped_rows for recording in plan.recordings), Counter[str]())
    reasons = f" ({', '.join(f'{number:,} {reason}' for reason, number in skipped.items())})" if skipped else ""
    advice = GUESSED if guesses_a_length(plan) else ""
    yield f"{_totals(vehicles, lanes, span, cycle_s)}; {_counted(skipped.total(), 'row')} skipped{reasons}.{advice}"


class CaptureTotals:
    """Adds up the rows made from captures, which have no survey."""

    def __init__(self) -> None:
        self._vehicles = self._cycle_s = 0
        self._lanes: set[tuple[str, str]] = set()
        self._span: tuple[float, float] | None = None

    def passing(self, summaries: Iterable[Summary]) -> Iterator[Summary]:
        for summary in summaries:
            rows = [row for row in summary.rows if row.lane != WHOLE_STATION]
            self._vehicles += sum(row.count or 0 for row in rows)
            self._lanes.update((row.station, row.lane) for row in rows)
            self._cycle_s = summary.seconds
            self._span = self._span[0] if self._span else summary.start_s, summary.start_s + summary.seconds
            yield summary

    def line(self) -> str:
        totals = _totals(self._vehicles, self._lanes, self._span, self._cycle_s)
        return f"Raw bytes from a capture, read by its drivers: {totals}."


def _totals(vehicles: int, lanes: Collection[tuple[str, str]], span: tuple[float, float] | None, cycle_s: int) -> str:
    if span is None:
        return "No traffic"
    stations = sorted({station for station, _ in lanes})
    names = ", ".join([*map(shown, stations[:MOST_NAMED]), *["..."] * (len(stations) > MOST_NAMED)])
    return (
        f"{_counted(vehicles, 'vehicle')} in {_counted(len(lanes), 'lane')} at {_counted(len(stations), 'station')} "
        f"({names}), from {start_text(span[0])} to {start_text(span[1])}, in cycles of {cycle_s} s"
    )


def _counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
