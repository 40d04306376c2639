"""Writes the status as a Prometheus text file, for node_exporter's textfile collector."""

import math
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from agent.config.schema import Settings
from agent.log import log
from agent.status.assessment import Status, problem_flags, status_of
from agent.status.device_conditions import ANSWERING
from agent.status.disk_space import MB
from agent.status.snapshot import StatusSnapshot
from agent.uplink.progress import FAILING

EVERY_S = 30
Sample = tuple[dict[str, str], float | None]
"""A sample is its labels and a value. One that is unknown is left out."""


class PrometheusFile:
    def __init__(self, settings: Settings) -> None:
        self._file, self._site = settings.status.prometheus_file, settings.site.id
        self._every_s, self._due_s = min(settings.cycle.seconds, EVERY_S), -math.inf
        self._is_failing = False

    def update(self, snapshot: StatusSnapshot) -> None:
        if self._file and time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + self._every_s
            self.write(status_of(snapshot))

    def write(self, status: Status | None) -> None:
        """Replace the file whole, so that a reader never sees half of it. None says that the service has stopped."""
        if not self._file:
            return
        scratch = Path(self._file + ".part")
        try:
            scratch.parent.mkdir(parents=True, exist_ok=True)
            scratch.write_text(exposition(self._site, status), encoding="utf-8")
            scratch.chmod(0o644)  # The collector is another user.
            scratch.replace(self._file)
            self._is_failing = False
        except OSError as error:
            if not self._is_failing:
                log.warning("the Prometheus file cannot be written", cause=str(error))
            self._is_failing = True


def exposition(site: str, status: Status | None) -> str:
    """Return the metrics in Prometheus's text format."""
    lines = []
    for name, meaning, samples in _metrics(status):
        if known := [({"site": site} | labels, value) for labels, value in samples if value is not None]:
            kind = "counter" if name.endswith("_total") else "gauge"
            lines += [f"# HELP loopside_{name} {meaning}", f"# TYPE loopside_{name} {kind}"]
            lines += (f"loopside_{name}{{{_labels(labels)}}} {value:.15g}" for labels, value in known)
    return "\n".join(lines) + "\n"


def _labels(labels: dict[str, str]) -> str:
    escapes = str.maketrans({"\\": r"\\", '"': r"\"", "\n": r"\n"})
    return ",".join(f'{name}="{value.translate(escapes)}"' for name, value in labels.items())


def _metrics(status: Status | None) -> Iterator[tuple[str, str, Iterable[Sample]]]:
    yield "up", "1 while the service runs, and 0 after a clean stop.", [({}, status is not None)]
    if status is None:
        return
    yield "build_info", "The release, in a label.", [({"version": status.software or ""}, 1)]
    on_probation = status.config.probation_s is not None if status.config else None
    is_file_usable = not status.config.file_fault if status.config else None
    free_bytes = status.disk.free_mb * MB if status.disk else None
    for name, meaning, value in (
        ("problems", "How many things need attention.", len(status.problems)),
        ("written_timestamp_seconds", "When this file was written.", status.time_s),
        ("last_cycle_timestamp_seconds", "The start of the last cycle that closed.", status.last_start_s),
        ("uptime_seconds", "Since the service started.", status.uptime_s),
        ("config_revision", "The revision of the settings.", status.config_revision),
        ("config_on_probation", "1 while new settings are on probation.", on_probation),
        ("config_file_usable", "0 while the local file is broken, empty or missing.", is_file_usable),
        ("clock_synced", "1 if the clock is synchronised.", status.clock_synced),
        ("outbox_on_disk", "0 while new summaries are only in memory.", status.outbox != "memory"),
        ("disk_free_bytes", "On the disk that holds the state folder.", free_bytes),
    ):
        yield name, meaning, [({}, value)]

    devices = [({"device": each.name}, each) for each in status.devices]
    yield "device_up", "1 if the device is answering.", [(at, d.state == ANSWERING.event) for at, d in devices]
    yield "device_replies_total", "Good replies.", [(at, d.replies) for at, d in devices]
    yield "device_timeouts_total", "Requests with no reply.", [(at, d.timeouts) for at, d in devices]
    yield "device_damaged_total", "Replies that could not be read.", [(at, d.damaged) for at, d in devices]

    lanes = [({"station": each.station, "lane": each.lane}, each) for each in status.lanes]
    yield "lane_faulty", "1 if the last cycle had a gap or a fault.", [(at, bool(problem_flags(x))) for at, x in lanes]
    standing = [(at, x.is_standing if x.is_standing or x.count is not None else None) for at, x in lanes]
    yield "lane_standstill", "1 if traffic was standing at the loop in the last cycle.", standing
    occupancies = [(at, x.occupancy_pct and round(x.occupancy_pct / 100, 5)) for at, x in lanes]
    yield "lane_occupancy_ratio", "The share of the last cycle for which the loop was covered.", occupancies
    yield "lane_vehicles", "Counted in the last cycle.", [(at, x.count) for at, x in lanes]
    speeds = [(at, x.speed_kmh and round(x.speed_kmh / 3.6, 3)) for at, x in lanes]
    yield "lane_speed_meters_per_second", "The space-mean speed in the last cycle.", speeds

    uplinks = [({"number": str(n), "uplink": each.name}, each) for n, each in enumerate(status.uplinks, 1)]
    yield "uplink_up", "0 if the last attempt failed.", [(at, u.state != FAILING) for at, u in uplinks]
    yield "uplink_backlog", "Records that wait for it.", [(at, u.backlog) for at, u in uplinks]
    yield "uplink_set_aside", "Records that it has refused.", [(at, u.set_aside) for at, u in uplinks]
    yield "uplink_lost_total", "Records that it will never get.", [(at, u.lost) for at, u in uplinks]
    yield "uplink_delivered_total", "Records that it has acknowledged.", [(at, u.delivered) for at, u in uplinks]
    expiries = [(at, u.certificate_expires_s) for at, u in uplinks]
    yield "uplink_certificate_expiry_timestamp_seconds", "Of its client certificate or private CA.", expiries
