"""Serves `/metrics` for Prometheus, and `/healthz` for a proxy or an uptime monitor."""

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import select
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response

from agent import VERSION
from central.alerts.sending import waiting_count
from central.centre import Centre
from central.fleet.centre_state import database_disk
from central.fleet.state import SiteState, fleet_of
from central.fleet.tables import STATES, state_of
from central.store.schema import meta

PREFIX = "loopside_central_"
UNHEALTHY_S = 30
"""A process counts as unhealthy for this long after it could not store a message, unless it has stored one since."""
SITE_GAUGES: dict[str, tuple[str, Callable[[SiteState], float | None]]] = {
    "last_heard_timestamp_seconds": ("When the site was last heard.", lambda site: site.heard_s),
    "up": ("1 if the site has been heard within --silent-minutes.", lambda site: site.is_current),
    "muted": ("1 if the site's alerts are muted.", lambda site: site.muted_until_s is not None),
    "backlog": (
        "Records that wait in the cabinet.",
        lambda site: beat.backlog if (beat := site.current_heartbeat) else None,
    ),
    "faulty_lanes": (
        "Lanes with a gap or a detector fault.",
        lambda site: beat.faulty_lanes if (beat := site.current_heartbeat) else None,
    ),
    "disk_free_bytes": (
        "On the disk that holds the cabinet's state folder.",
        lambda site: beat.disk.free_mb * 10**6 if (beat := site.current_heartbeat) and beat.disk else None,
    ),
    "standstill": (
        "1 if traffic stands in the latest cycle.",
        lambda site: bool(site.standstills) if site.has_recent_cycle else None,
    ),
    "certificate_expiry_timestamp_seconds": (
        "When the first of the cabinet's certificates expires.",
        lambda site: site.heartbeat.certificate_expires_s if site.heartbeat else None,
    ),
}
"""Each has a sample for each site, unless its value is unknown."""
_ESCAPES = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})


class _CentreCollector(Collector):
    """This gives the metrics that are not of one site."""

    def __init__(self, centre: Centre, fleet: Sequence[SiteState]) -> None:
        self._centre, self._fleet = centre, fleet

    def collect(self) -> Iterator[Metric]:
        centre = self._centre
        yield _gauge("build_info", "The centre's version.", ["version"], {(VERSION,): 1})
        states = Counter(map(state_of, self._fleet))
        yield _gauge("sites", "Sites in each state.", ["state"], {(state,): states[state] for state in STATES})
        free_bytes = disk.free_bytes if (disk := database_disk(centre.database, centre.options)) else None
        yield _gauge("disk_free_bytes", "On the disk that holds the database.", [], {(): free_bytes})
        is_up = not centre.subscriber.trouble if centre.subscriber else None
        yield _gauge("broker_up", "0 while this process cannot log in to the broker.", [], {(): is_up})
        waiting = waiting_count(centre.database, centre.options.alerts.targets)
        yield _gauge("alerts_waiting", "Alert messages that have yet to reach every URL.", [], {(): waiting})
        text = "Messages that this process has tried to store."
        messages = CounterMetricFamily(f"{PREFIX}messages", text, labels=["outcome"])
        for outcome, count in centre.writer.outcomes.items():
            messages.add_metric([outcome], count)
        yield messages


def metrics(centre: Centre, _: Request) -> Response:
    fleet = fleet_of(centre.database, int(time.time()), centre.options.silent_s)
    body = generate_latest(_CentreCollector(centre, fleet)) + "".join(_site_lines(fleet)).encode()
    return Response(body, media_type=CONTENT_TYPE_PLAIN_0_0_4)


def _site_lines(fleet: Sequence[SiteState]) -> Iterator[str]:
    """Write the sites' samples. The library escapes each label of each one, which doubles a scrape's cost."""
    labelled = [(f'site="{site.name.translate(_ESCAPES)}"', site) for site in fleet]
    for name, (text, value_of) in SITE_GAUGES.items():
        yield _heading(metric := f"{PREFIX}site_{name}", text)
        for label, site in labelled:
            if (value := value_of(site)) is not None:
                yield f"{metric}{{{label}}} {float(value)}\n"
    yield _heading(metric := f"{PREFIX}site_trouble", "1 for each kind of trouble that a site has.")
    for label, site in labelled:
        for kind in dict.fromkeys(cause.kind for cause in site.causes):
            yield f'{metric}{{kind="{kind}",{label}}} 1.0\n'


def _heading(metric: str, text: str) -> str:
    return f"# HELP {metric} {text}\n# TYPE {metric} gauge\n"


def health(centre: Centre, _: Request) -> Response:
    """Say whether this process can take summaries. It needs no password, so it tells nothing of the fleet."""
    with centre.database.reading() as connection:
        connection.execute(select(meta.c.name).limit(1))
    writer, headers = centre.writer, {"Cache-Control": "no-store"}
    if not writer.is_alive() or time.monotonic() - (writer.failed_at_s or -math.inf) < UNHEALTHY_S:
        return PlainTextResponse("Messages cannot be stored. The centre's log says why.\n", 503, headers)
    return PlainTextResponse("ok\n", headers=headers)


def _gauge(name: str, text: str, labels: list[str], values: dict[tuple[str, ...], float | None]) -> Metric:
    gauge = GaugeMetricFamily(PREFIX + name, text, labels=labels)
    for key, value in values.items():
        if value is not None:
            gauge.add_metric(key, value)
    return gauge
