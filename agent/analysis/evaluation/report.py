"""Formats an evaluation as tables for a terminal, or as CSV."""

import csv
import io
from collections.abc import Iterator
from itertools import pairwise

from agent.analysis.evaluation.evaluate import ARRIVALS, BAND_EDGES_KMH, LOOP, NEXT_SPEED, SECTION, Evaluation
from agent.analysis.scores import Score, aligned, figure, total
from agent.analysis.truth import Truth
from agent.summary.rows import as_text

TITLES = {
    LOOP: "Space-mean speed at the loops, km/h",
    SECTION: "Speed over the section, against Edie's, km/h",
    NEXT_SPEED: "The next cycle's section speed, km/h",
    ARRIVALS: "The next cycle's arrivals at the downstream station, vehicles",
}
FIGURES = ("cycles", "error", "error_pct", "rmse", "bias", "answered_pct", "coverage_pct")
ALSO_KNOWN_AS = {"moments": "moments (classical)"}
BANDS = (
    f"under_{BAND_EDGES_KMH[0]}",
    *(f"{low}_to_{high}" for low, high in pairwise(BAND_EDGES_KMH)),
    f"from_{BAND_EDGES_KMH[-1]}",
)
FAVOURED = {
    "dailey": "dailey is fitted to the speeds that it is scored on, which favours it.",
    "median": "median is the median of on-times. Its car length is fitted to the speeds that it is scored on.",
    "g_factor": "g_factor is Caltrans's method. It looks ahead, and takes its free speed from those it is scored on.",
    "median_as_set": "median_as_set knows only the settings, so it is the fair rival to an uncalibrated lane.",
    "g_factor_as_set": "g_factor_as_set takes its free speed from the settings, as an uncalibrated lane does.",
}
NO_DAILEY = "dailey is left out, because numpy is not installed"


def as_tables(result: Evaluation, truth: Truth, *, by_lane: bool) -> str:
    """Give a table for each kind of estimate, followed by notes on how to read them."""
    parts = []
    for kind, title in TITLES.items():
        names = ["station", "lane", "method"] if by_lane else ["method"]
        rows = [
            [*(place if by_lane else ()), ALSO_KNOWN_AS.get(method, method), *figures]
            for place, method, figures in _lines(result, kind, by_lane=by_lane)
        ]
        if rows:
            parts.append(f"{title}\n{aligned([[*names, *FIGURES], *rows], left=len(names))}")
        if rows and kind in (LOOP, SECTION):
            parts.append(_band_table(result, kind, names, by_lane=by_lane))
    notes = ["error is the mean absolute error. It includes what a method falls back on where it has no answer."]
    if truth.self_referred:
        notes.append("With no reference_kmh, the truth at a loop is the harmonic mean of its own vehicles' speeds.")
    notes += [note for method, note in FAVOURED.items() if (LOOP, method) in result.scores]
    return "\n".join([*parts, *notes]) + "\n"


def as_csv(result: Evaluation, *, by_lane: bool) -> str:
    """Give all the scores as one CSV table, whose first column says what was estimated."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    by_band = [f"{name}_{band}_kmh" for band in BANDS for name in ("cycles", "error")]
    writer.writerow(["estimate", "station", "lane", "method", *FIGURES, *by_band])
    for kind in TITLES:
        for place, method, figures in _lines(result, kind, by_lane=by_lane):
            scores = _band_scores(result, kind, method, place if by_lane else None)
            cells = [cell for score in scores for cell in (str(score.cycles or ""), figure(score.error))]
            writer.writerow([kind, *map(as_text, place), method, *figures, *cells])
    return text.getvalue()


def _band_table(result: Evaluation, kind: str, names: list[str], *, by_lane: bool) -> str:
    rows = []
    for place, method, _ in _lines(result, kind, by_lane=by_lane):
        scores = _band_scores(result, kind, method, place if by_lane else None)
        cells = [f"{figure(score.error)} ({score.cycles})" if score.figures else "" for score in scores]
        rows.append([*(place if by_lane else ()), ALSO_KNOWN_AS.get(method, method), *cells])
    header = [*names, *(band.replace("_", " ") for band in BANDS)]
    return f"The error (and cycles) by band of true speed, km/h\n{aligned([header, *rows], left=len(names))}"


def _band_scores(result: Evaluation, kind: str, method: str, place: tuple[str, str] | None) -> list[Score]:
    """Give a method's score in each band of speed, for one lane or for all of them."""
    bands = (result.bands.get((kind, method, band), {}) for band in range(len(BANDS)))
    return [total(score for key, score in lanes.items() if place in (None, key)) for lanes in bands]


def _lines(result: Evaluation, kind: str, *, by_lane: bool) -> Iterator[tuple[tuple[str, str], str, list[str]]]:
    methods = {method: lanes for (of, method), lanes in result.scores.items() if of == kind}
    if not by_lane:
        methods = {method: {("", ""): total(lanes.values())} for method, lanes in methods.items()}
    for place in dict.fromkeys(key for lanes in methods.values() for key in lanes):
        for method, lanes in methods.items():
            if place in lanes:
                yield place, method, _figures(lanes[place], relative=kind != ARRIVALS)


def _figures(score: Score, *, relative: bool) -> list[str]:
    errors = score.error, score.error_pct if relative else None, score.rmse, score.bias
    return [str(score.cycles), *map(figure, errors), figure(score.answered_pct, 1), figure(score.coverage_pct, 1)]
