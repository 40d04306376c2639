"""Decides when to change the settings: on the office's word, on a reload, and at the end of probation."""

import hashlib
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple, Protocol

from agent.config.keys import SettingError
from agent.config.remote import source_of, unusable
from agent.config.revision import Revision, read_local
from agent.config.schema import LONGEST_CYCLE_S, PROBATION_S, Settings
from agent.errors import InputError
from agent.remote.book import Book
from agent.remote.offer import Offer, Refusal
from agent.remote.record import Baseline
from agent.remote.watcher import Verdict, Watcher
from agent.runtime.board import ConfigView, View
from agent.runtime.conditions import SILENCE_S, STARTING
from agent.runtime.probation import baseline_of, fault_since, has_new_port

ANSWER_S = 10.0
"""How long the uplinks have to answer a heartbeat, before they are judged by their last attempt."""
FIRST_WORD_S = 5.0
"""A device that has not yet spoken is waited for this long, and two cycles."""
ROLLBACK_PATIENCE_S = 300.0


class Plant(Protocol):
    """The running service."""

    @property
    def can_schedule(self) -> bool: ...
    @property
    def is_asking(self) -> bool: ...
    def view(self) -> View: ...
    def ask_uplinks(self) -> None: ...
    def vet(self, settings: Settings) -> None:
        """Raises InputError if they cannot be run here."""

    def schedule(self, settings: Settings, patience_s: float, on_change: Callable[[], None]) -> None: ...
    def settle(self) -> None:
        """Probation is over."""


class _Reload(NamedTuple):
    local: Revision
    is_forced: bool


class Steward:
    def __init__(self, path: Path, local: Revision, state_dir: Path) -> None:
        self._path = path
        self._book = Book(state_dir, path, local)
        self.running = self._book.trial or self._book.good
        self._coming: Revision | None = None
        self._reload: _Reload | None = None
        self._watcher: Watcher | None = None
        self._watched: object = None
        self._remote_fault = ""
        self._told: Verdict | None = None
        self._changed_s = self._polling_s = time.monotonic()
        self._asked_s = math.inf
        self._last_start_s: int | None = None
        """Of the last summary under the settings before."""
        self._was_judged = self._has_summary = False

    @property
    def fallback(self) -> Settings | None:
        """While other settings than the last good ones are in force."""
        return None if self.running is self._book.good else self._book.good.settings

    @property
    def is_busy(self) -> bool:
        return self._asked_s < math.inf and time.monotonic() < self._asked_s + ANSWER_S

    def review(self, plant: Plant, *, reload: bool) -> None:
        self._book.mend()
        if (is_forced := self._book.take_request()) or reload:
            self._read_local(plant, is_forced=is_forced or bool(self._reload and self._reload.is_forced))
        offer = self._watch(plant)
        if not plant.can_schedule:
            return
        if self._reload:
            self._take_local(plant, self._reload)
        elif offer and (baseline := self._baseline(plant)) and self._book.try_offer(offer, baseline):
            self._schedule(plant, offer.revision, "")
        elif self._book.trial and not self._coming and self._probation_left_s() == 0:
            self._judge(plant)
        elif not offer:
            self._asked_s = math.inf

    def polling_began(self) -> None:
        """It begins afresh at a step of the clock too, and then no device has spoken."""
        self._polling_s, self._asked_s = time.monotonic(), math.inf

    def close(self) -> None:
        """At a clean stop."""
        if self._watcher:
            self._watcher.stopping.set()
        self._book.close()

    def view(self) -> ConfigView:
        book, watcher, now_s = self._book, self._watcher, time.monotonic()
        unwritable = f"the state folder cannot be written ({book.trouble})" * bool(book.trouble)
        return ConfigView(
            origin=self.running.origin,
            file=str(self._path.absolute()),
            probation_s=math.ceil(self._probation_left_s()) if self.running is book.trial else None,
            is_changing=bool(self._coming or self._reload),
            last_change=book.events[-1] if book.events else None,
            last_change_s_ago=round(now_s - book.event_s) if book.event_s > -math.inf else None,
            remote=watcher.name if watcher else None,
            remote_cause=(watcher.cause or unwritable) if watcher else self._remote_fault,
            is_published=verdict.data is not None if watcher and (verdict := watcher.verdict) else None,
        )

    def _read_local(self, plant: Plant, *, is_forced: bool) -> None:
        book = self._book
        try:
            local = read_local(self._path)
            plant.vet(local.settings)
        except InputError as error:
            book.refuse("local", None, str(error))
            self._reload = _Reload(book.local, is_forced) if is_forced else self._reload
            return
        self._reload = _Reload(local, is_forced) if is_forced or book.is_news(local) else None
        if self._reload is None:
            book.unchanged(local)
        if self._watcher:
            self._watcher.poll_now()

    def _take_local(self, plant: Plant, reload: _Reload) -> None:
        baseline, is_on_trial = None, not reload.is_forced and self._book.can_go_back_from(reload.local)
        if not is_on_trial or (baseline := self._baseline(plant)):
            self._reload = None
            self._book.take_local(reload.local, baseline)
            self._schedule(plant, reload.local, "by request" * reload.is_forced)

    def _watch(self, plant: Plant) -> Offer | None:
        book, trust = self._book, self._book.trust
        if self._watched is not trust.local:
            self._watched = trust.local
            self._renew_watcher()
        if self._watcher is None:
            return None
        self._watcher.trust, verdict = trust, self._watcher.verdict
        if verdict is None or verdict.trust != trust:
            return None
        outcome = verdict.outcome
        if isinstance(outcome, Offer):
            try:
                plant.vet(outcome.revision.settings)
            except InputError as error:
                outcome = Refusal(outcome.revision.number, str(error))
        if verdict is not self._told:
            self._told = verdict
            if isinstance(outcome, Refusal):
                book.refuse("office", *outcome, mark=hashlib.sha256(verdict.data or b"").hexdigest()[:32])
            else:
                book.forget_refusal()
        return outcome if isinstance(outcome, Offer) else None

    def _renew_watcher(self) -> None:
        local, old, self._remote_fault = self._book.local.settings, self._watcher, ""
        try:
            place = source_of(local)
        except SettingError as error:
            place, self._remote_fault = None, unusable(error)
        job = place and local.remote and (place, local.site.id, local.remote.poll_seconds)
        if old and old.job == job:
            return
        if old:
            old.stopping.set()
        self._watcher = Watcher(*job, self._book.trust) if job else None
        if self._watcher:
            self._watcher.start()

    def _baseline(self, plant: Plant) -> Baseline | None:
        """None until it is known. A revision that follows one on probation is held to the same."""
        if self._book.baseline:
            return self._book.baseline
        if self._coming:
            return None
        return baseline_of(self.running.settings, view) if (view := self._fresh_view(plant)) else None

    def _judge(self, plant: Plant) -> None:
        """A fault ends probation on time. To be kept, the settings must also have made a summary."""
        book, settings = self._book, self.running.settings
        # A device that has just been set wrong takes this long to be called silent.
        if settings.device != book.good.settings.device and time.monotonic() < self._polling_s + SILENCE_S + 2:
            return
        if self._asked_s == math.inf:
            self._has_summary = plant.view().last_start_s not in (None, self._last_start_s)
            if self._was_judged and not self._has_summary:
                return
        if book.baseline and (view := self._fresh_view(plant, fetch=has_new_port(book.good.settings, settings))):
            self._asked_s, self._was_judged = math.inf, True
            if fault := fault_since(book.baseline, book.good.settings, settings, view):
                book.roll_back(fault)
                self._schedule(plant, book.good, None, ROLLBACK_PATIENCE_S)
            elif self._has_summary:
                book.keep()
                plant.settle()

    def _fresh_view(self, plant: Plant, *, fetch: bool = False) -> View | None:
        """Once each device has had its chance to speak, and each uplink has been tried."""
        now_s, watcher = time.monotonic(), self._watcher if fetch else None
        is_early = now_s < self._polling_s + 2 * self.running.settings.cycle.seconds + FIRST_WORD_S
        if is_early and any(device.state == STARTING.event for device in plant.view().devices):
            return None
        if self._asked_s == math.inf:
            self._asked_s = now_s
            plant.ask_uplinks()
            if watcher:
                watcher.poll_now()
        is_waiting = plant.is_asking or (watcher and watcher.is_asked)
        return None if is_waiting and now_s < self._asked_s + ANSWER_S else plant.view()

    def _schedule(
        self, plant: Plant, revision: Revision, cause: str | None, patience_s: float = LONGEST_CYCLE_S
    ) -> None:
        def on_change() -> None:
            self.running, self._coming, self._changed_s = revision, None, time.monotonic()
            self._book.switched(revision, cause)
            self._last_start_s, self._was_judged = plant.view().last_start_s, False
            self.polling_began()

        self._coming, self._asked_s = revision, math.inf
        plant.schedule(revision.settings, patience_s, on_change)

    def _probation_left_s(self) -> float:
        remote = self._book.local.settings.remote
        return max(self._changed_s + (remote.probation_seconds if remote else PROBATION_S) - time.monotonic(), 0.0)
