"""The uplinks and [remote]: their files, their certificates, and whether the far end takes us."""

import contextlib
import os
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from agent.config.keys import SettingError
from agent.config.remote import files_of, source_of, unusable, usable_source
from agent.config.schema import Settings, Uplink
from agent.config.uplinks import address_of
from agent.remote.watcher import source_for
from agent.runtime.board import ServiceView
from agent.runtime.status import CERTIFICATE_DAYS
from agent.summary.message import Message
from agent.summary.rows import start_text
from agent.technician.doctor.computer import DAY_S, folder_fault
from agent.technician.doctor.finding import Finding, fault, unknown, well
from agent.technician.doctor.user import User
from agent.uplink.credentials import Credentials
from agent.uplink.dispatch import network_sender
from agent.uplink.progress import FAILING, WORKING, UplinkView
from agent.uplink.sender import RefusedError, UplinkError

WAITING = "Summaries wait in the outbox meanwhile. See docs/troubleshooting.md"
SANDBOX = "Under systemd only /var/lib/loopside can be written. Use a folder there, or add ReadWritePaths to the unit"


def link_findings(settings: Settings, service: ServiceView | None, user: User) -> Iterator[Finding]:
    """A running service is asked, since a second connection in its name would throw it off a broker."""
    if not settings.uplink:
        yield fault("uplinks", "there is none, so rows go only to standard output", "Add an [[uplink]]")
    states: list[UplinkView | None] = [*service.uplinks] if service else [None] * len(settings.uplink)
    with ThreadPoolExecutor(len(states) + 1) as pool:
        remote = pool.submit(_remote, settings, service)
        tried = [
            pool.submit(_uplink, settings, uplink, state)
            for uplink, state in zip(settings.uplink, states, strict=False)
        ]
    for uplink, finding in zip(settings.uplink, tried, strict=False):
        yield from _with_files(finding.result(), uplink, user)
    if found := remote.result():
        places = usable_source(settings)
        yield from _with_files(found, places[0], user) if places else [found]


def _with_files(tried: Finding, uplink: Uplink, user: User) -> list[Finding]:
    faults = list(_file_faults(tried.subject, uplink, user))
    return [*faults, tried] if tried.verdict == "FIX" or not faults else faults


def _file_faults(subject: str, uplink: Uplink, user: User) -> Iterator[Finding]:
    address = address_of(uplink.url)
    if address.scheme == "file":
        yield from filter(None, [folder_fault(subject, Path(address.path), user)])
        return
    for file in filter(None, files_of(uplink).values()):
        if os.access(file, os.F_OK) and not user.may(file, os.R_OK):
            yield fault(
                subject, f"user {user.name} cannot read {file}", f"Run: chgrp {user.name} {file}; chmod 640 {file}"
            )
    credentials = Credentials(uplink, has_tls=address.has_tls)
    with contextlib.suppress(UplinkError):
        credentials.refresh()
    if (expires_s := credentials.expires_s) and expires_s < time.time() + CERTIFICATE_DAYS * DAY_S:
        words = f"a certificate {'expired' if expires_s < time.time() else 'expires'} on {start_text(expires_s)[:10]}"
        yield fault(subject, words, "Replace certificate_file or ca_file. The service reads the new one by itself")


def _uplink(settings: Settings, uplink: Uplink, state: UplinkView | None) -> Finding:
    address = address_of(uplink.url)
    subject = f"uplink {address.name}"
    if state and state.state == FAILING:
        return fault(subject, state.cause, SANDBOX if "Read-only" in state.cause else WAITING)
    if state and state.set_aside:
        return fault(
            subject, f"it has refused {state.set_aside} summaries", "Look in the receiver's log for the reason"
        )
    if address.scheme == "file":
        return well(subject, "it can be written")
    if address.scheme == "pems":
        return unknown(subject, "nothing acknowledges this feed", "Ask the receiver whether it arrives")
    if state:
        return well(subject, "it takes our messages") if state.state == WORKING else unknown(subject, "not yet tried")
    try:
        with contextlib.closing(network_sender(uplink, settings.site.id)) as sender:
            sender.open()
            sender.send(Message(settings.site.id))
    except RefusedError as error:
        return fault(subject, f"it refuses a message with no rows ({error})", "Check the url, and format")
    except UplinkError as error:
        return fault(subject, str(error), WAITING)
    return well(subject, "it takes our messages")


def _remote(settings: Settings, service: ServiceView | None) -> Finding | None:
    try:
        place = source_of(settings)
    except SettingError as error:
        return fault("remote", unusable(error).partition(". ")[0], error.fix)
    if place is None:
        return None
    subject, cause = (
        f"remote {address_of(place.url).name}",
        service.config.remote_cause if service and service.config else "",
    )
    if service is None:
        try:
            with contextlib.closing(source_for(place, settings.site.id)) as source:
                source.credentials.refresh()
                source.poll()
        except UplinkError as error:
            cause = str(error)
    if cause:
        return fault(subject, cause, "Put this right before you leave: the office cannot, from afar")
    return well(subject, "it can be reached")
