"""What the operator chose when starting the centre."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from pathlib import Path
from typing import NamedTuple

from central.alerts.targets import AlertOptions
from central.certificates import Authority
from central.datex2.publisher import Publisher
from central.figures.corridor_file import Corridor
from central.intake.mqtt.login import BrokerAccess
from central.store.resend_requests import FIRST_WAIT_S


class ListenOptions(NamedTuple):
    """Where the centre listens, and its certificate if it serves HTTPS."""

    host: str = "127.0.0.1"
    port: int = 0
    certificate_file: Path | None = None
    key_file: Path | None = None
    client_ca_file: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of `loopside-central serve`, once they have been checked."""

    listen: ListenOptions = field(default_factory=ListenOptions)
    broker: BrokerAccess | None = None
    corridors: Mapping[str, Corridor] = field(default_factory=dict)
    authority: Authority | None = None
    renew_tokens_days: int | None = None
    accepts_rollouts: bool = False
    db_disk: Path | None = None
    keep_days: int | None = None
    keep_rollup_days: int | None = None
    resend_after_s: float = FIRST_WAIT_S
    zone: tzinfo = UTC
    units: str = "kmh"
    silent_s: int = 900
    alerts: AlertOptions = field(default_factory=AlertOptions)
    publisher: Publisher = field(default_factory=Publisher)
