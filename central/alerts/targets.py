"""The services that alerts are sent to, through Apprise."""

import hashlib
from collections.abc import Sequence
from datetime import time
from typing import NamedTuple

from agent.errors import InputError

SEND_S = 30
"""The longest that one attempt to send may take."""


class Notice(NamedTuple):
    """One message. Its level is one of Apprise's: `failure`, `success` or `info`."""

    level: str
    title: str
    body: str


class Target:
    """One Apprise URL. It may hold a secret, so it is never logged or stored."""

    def __init__(self, url: str, name: str) -> None:
        """Raise InputError unless Apprise can use the URL. `name` is what errors and the log call it."""
        import apprise  # It is slow to import, and most commands do not need it.

        asset = apprise.AppriseAsset(app_id="Loopside", app_desc="Loopside", app_url="", image_url_mask="")
        if (service := apprise.Apprise.instantiate(url, asset)) is None:
            fix = "Give an Apprise URL, such as mailtos://USER:PASSWORD@HOST?to=ADDRESS, or jsons://HOST/PATH"
            raise InputError(name, "Apprise cannot use this URL", fix)
        if service.overflow_mode == apprise.OverflowMode.UPSTREAM:
            service.overflow_mode = apprise.OverflowMode.TRUNCATE  # A service might refuse a long message for ever.
        self._apprise = apprise.Apprise(service, asset)
        self.name = f"{name} ({service.service_name})"
        self.key = hashlib.scrypt(url.encode(errors="replace"), salt=b"alert", n=2**14, r=8, p=1, dklen=16).hex()

    def send(self, notice: Notice) -> str | None:
        """Send a message as plain text. Return why that failed, or None if it did not."""
        result = self._apprise.notify(notice.body, notice.title, notice.level, body_format="text", timeout=SEND_S)
        return None if result else next((entry.message[:200] for entry in result.logs()), "there was no answer")


class AlertOptions(NamedTuple):
    """What the operator has asked to be told, and where."""

    targets: Sequence[Target] = ()
    digest_at: time | None = None
    """When the daily digest is sent, in the pages' time zone."""
    standstill: bool = False
    certificate_expires_s: int | None = None
    """When the first of the certificates that this process loaded at its start expires."""


def targets_of(urls: Sequence[str]) -> list[Target]:
    return [Target(url, f"alert URL {number}") for number, url in enumerate(dict.fromkeys(urls), 1)]
