"""The outbox and all the uplinks of one site."""

import hashlib
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING
from urllib.parse import quote

from agent.config.schema import Settings, Uplink
from agent.config.uplinks import address_of, place_of
from agent.summary.message import Heartbeat
from agent.summary.model import Summary
from agent.uplink.courier import Courier, NetworkCourier
from agent.uplink.file import FileSender
from agent.uplink.outbox import Outbox
from agent.uplink.progress import UplinkView

if TYPE_CHECKING:
    from agent.uplink.pems import PemsFeed
    from agent.uplink.sender import Sender

STOP_S = 2.0


def account_of(uplink: Uplink) -> str:
    """A digest, so that no secret of a URL is stored."""
    return hashlib.sha256(place_of(uplink).encode()).hexdigest()[:12]


class Dispatch:
    """Each kind of sender is imported only if it is used, as it takes memory."""

    def __init__(
        self, settings: Settings, state_dir: Path, heartbeat: Callable[[UplinkView], tuple[str, Heartbeat]]
    ) -> None:
        schemes = {account_of(uplink): address_of(uplink.url).scheme for uplink in settings.uplink}
        self.outbox = Outbox(
            state_dir,
            round(settings.outbox.megabytes * 1e6),
            [account for account, scheme in schemes.items() if scheme != "pems"],
            [account for account, scheme in schemes.items() if scheme == "file"],
        )
        self._settings, self._heartbeat = settings, heartbeat
        self._workers = [self._worker(uplink) for uplink in settings.uplink]

    def start(self) -> None:
        for worker in self._workers:
            worker.start()

    def announce(self, summaries: Sequence[Summary]) -> None:
        """Call when the outbox has something new. These summaries are of cycles that have just closed."""
        for worker in self._workers:
            if isinstance(worker, Courier):
                worker.wake()
            else:
                for summary in summaries:
                    worker.offer(summary)

    def views(self) -> list[UplinkView]:
        return [worker.view() for worker in self._workers]

    def close(self) -> None:
        """What has not gone within STOP_S waits for the next start."""
        until_s = time.monotonic() + STOP_S
        for worker in self._workers:
            worker.stop()
        for worker in self._workers:
            if worker.is_alive():
                worker.join(max(until_s - time.monotonic(), 0.0))
        self.outbox.close()

    def _worker(self, uplink: Uplink) -> "Courier | PemsFeed":
        address, account = address_of(uplink.url), account_of(uplink)
        if address.scheme == "file":
            return Courier(address.name, account, FileSender(Path(address.path), uplink.keep_days), self.outbox)
        if address.scheme == "pems":
            from agent.uplink.pems import PemsFeed

            return PemsFeed(self._settings, uplink)
        sender = network_sender(uplink, self._settings.site.id)
        periods_s = uplink.batch_seconds, uplink.heartbeat_seconds
        return NetworkCourier(address.name, account, sender, self.outbox, *periods_s, self._heartbeat)


def network_sender(uplink: Uplink, site: str) -> "Sender":
    if address_of(uplink.url).scheme.startswith("http"):
        from agent.uplink.http import HttpSender

        return HttpSender(uplink)
    from agent.uplink.mqtt import MqttSender

    # Two uplinks to one broker would throw each other off it if they had the same client id.
    return MqttSender(uplink, site, f"loopside-{quote(site, safe='')}-{account_of(uplink)[:6]}")
