"""Which settings to run, and which to go back to. Each step is one write of the record, so a kill leaves no half."""

import contextlib
import copy
import errno
import math
import os
import time
from pathlib import Path

from agent.config.keys import SettingError
from agent.config.local_only import check_local_only
from agent.config.remote import keys_of
from agent.config.revision import Origin, Revision, revision_of
from agent.errors import InputError
from agent.log import log
from agent.remote import record
from agent.remote.lock import FolderLock
from agent.remote.offer import Offer, Trust
from agent.remote.record import Baseline, Event, Outcome, Record, Text, Trial

MOST_EVENTS, MOST_TEXTS, MOST_CHARACTERS = 32, 8, 2**19
LONGEST_CAUSE = 400
RETRY_S, LAZY_S = 2.0, 60.0
LOCK_WAIT_S = 3.0
"""For a service that is still stopping."""
CRASHED = "the service crashed or lost power during probation"
MESSAGES = {
    "applied": "settings applied",
    "kept": "settings kept",
    "refused": "settings refused",
    "rolled_back": "settings rolled back",
}


class Book:
    """`good` is what to go back to, and `trial` is on probation, or is about to be."""

    def __init__(self, state_dir: Path, path: Path, local: Revision) -> None:
        self._state_dir, self.local, self.good = state_dir, local, local
        self.trial: Revision | None = None
        self.trouble, self._retry_s, self._lazy_s = "", -math.inf, -math.inf
        self.event_s = -math.inf
        """When the last event was, on the monotonic clock, if it was since the start."""
        self._lock = FolderLock(state_dir)
        self._barred = "" if self._lock.take(LOCK_WAIT_S) else "another service is using it"
        """Why the record must be left as it is."""
        self._record = self._load()
        self._saved = Record()
        """What the disk has. Each start writes it anew, which mends a damaged copy."""
        self._record.path = str(path.absolute())
        self._begin()

    @property
    def trust(self) -> Trust:
        numbers = (number for number in (self._record.highest, self.local.number) if number is not None)
        return Trust(self.local.settings, tuple(self._record.keys), max(numbers, default=None), self._record.taken)

    @property
    def baseline(self) -> Baseline | None:
        return self._record.trial.baseline if self._record.trial else None

    @property
    def events(self) -> list[Event]:
        return self._record.events

    def is_news(self, local: Revision) -> bool:
        """Whether a reload that finds this has anything to apply."""
        target = self.trial or self.good
        known = [self.local, *[target] * (target.origin == "local")]
        return self._record.local_failed or any(local.settings != each.settings for each in known)

    def can_go_back_from(self, local: Revision) -> bool:
        """Never to settings that this local file would not allow."""
        try:
            check_local_only(self.good.settings, local.settings)
        except SettingError:
            return False
        return True

    def try_offer(self, offer: Offer, baseline: Baseline) -> bool:
        """Whether it may be applied, which it may not unless a crash would be noticed."""
        if time.monotonic() < self._retry_s:
            return False
        before, revision = copy.deepcopy(self._record), offer.revision
        self._put_on_trial(revision, baseline, [offer.signer])
        self._record.keys = keys_of(revision.settings.remote)
        self._record.highest, self._record.taken = revision.number, revision.digest
        self._record.local_failed = False
        if not self._save():
            self._record, self._saved = before, Record()  # The disk may have either.
            return False
        self.trial = revision
        return True

    def take_local(self, local: Revision, baseline: Baseline | None) -> None:
        """With no baseline there is no probation."""
        self._note_local(local, self.local)
        self.local, self._record.local_failed = local, False
        if baseline:
            self._put_on_trial(local, baseline, self._record.keys)
            self.trial = local
        else:
            self._settle_on(local)
        self._save()

    def unchanged(self, local: Revision) -> None:
        """A reload found the same settings. That ends any complaint about the file."""
        if self.events and (self.events[-1].outcome, self.events[-1].origin) == ("refused", "local"):
            running = self._record.texts[self._record.running]
            self._tell("kept", running.origin, running.revision, "the local file is valid again, and unchanged")
        else:
            log.info("the local file is unchanged", revision=local.number)

    def switched(self, revision: Revision, cause: str | None) -> None:
        """These are now in force. With no cause, that has been told already."""
        self._record.running = self._keep_text(revision)
        if cause is not None:
            self._tell("applied", revision.origin, revision.number, cause)
        self._save()

    def keep(self) -> None:
        assert self.trial
        self._tell("kept", self.trial.origin, self.trial.number, "probation is over")
        self._settle_on(self.trial)
        self._save()

    def roll_back(self, cause: str) -> None:
        self._give_up_trial(cause)
        self._save()

    def refuse(self, origin: Origin, number: int | None, cause: str, mark: str = "") -> None:
        """Whoever can publish can cause these, so they are written at most once a minute."""
        if not mark or mark != self._record.refused:
            self._tell("refused", origin, number, cause)
            self._record.refused = mark or self._record.refused

    def forget_refusal(self) -> None:
        self._record.refused = ""

    def take_request(self) -> bool:
        """Whether a return to the local file has been asked for."""
        if not self._barred:
            with contextlib.suppress(OSError):
                (self._state_dir / record.RETURN_FILE).unlink()
                return True
        return False

    def mend(self) -> None:
        """Write what is unwritten, and all of it if the folder has been wiped."""
        if not os.access(self._state_dir / record.FILE_NAMES[0], os.F_OK):
            self._saved, self._lazy_s = Record(), -math.inf
        if self._record != self._saved and time.monotonic() >= max(self._retry_s, self._lazy_s):
            self._lazy_s = time.monotonic() + LAZY_S * self._save()

    def close(self) -> None:
        """At a clean stop."""
        if self._record.trial:
            self._record.trial.stopped = True
        self._save()
        self._lock.release()

    def _load(self) -> Record:
        try:
            return record.read(self._state_dir) or Record()
        except (record.DamagedError, PermissionError) as error:
            if isinstance(error, PermissionError):
                self._barred = f"{record.FILE_NAMES[0]} belongs to another user"
            elif not self._barred:
                record.set_aside(self._state_dir)
            log.error("the record of revisions cannot be used; starting from the local file", cause=str(error))
            return Record()

    def _begin(self) -> None:
        stored, local, trial = self._record, self.local, self._record.trial
        before = self._last_local()
        is_edited = before is None or before.settings != local.settings
        is_asked = self.take_request()
        if trial and self._origin(trial.digest) == "office" and not trial.stopped:
            self._give_up_trial(CRASHED)
        self._note_local(local, before)
        trial = stored.trial
        if is_edited or is_asked or (trial and self._origin(trial.digest) == "local"):
            if "office" in (self._origin(stored.running), self._origin(trial.digest if trial else "")):
                self._tell("applied", "local", local.number, "by request" if is_asked else "the local file was edited")
            self._settle_on(local)
            stored.local_failed = False
        else:
            good = self._stored(stored.good)
            self.good = good if good and (good.origin == "office" or good.settings != local.settings) else local
            stored.good = self._keep_text(self.good)
            if stored.local_failed:
                log.warning("the local file was rolled back, and is not in force", fix="edit it, or reload it")
            self._resume(trial)
        stored.running = self._keep_text(self.trial or self.good)
        self._save()

    def _resume(self, trial: Trial | None) -> None:
        self.trial = self._stored(trial.digest) if trial else None
        if trial and self.trial:
            trial.stopped = False
            if not self._save():
                self._give_up_trial("the state folder cannot be written, so a crash would not be noticed")
            elif self._record.running != trial.digest:
                self._tell("applied", "office", self.trial.number, "")
        else:
            self._record.trial = None

    def _origin(self, digest: str) -> Origin | None:
        return text.origin if (text := self._record.texts.get(digest)) else None

    def _stored(self, digest: str) -> Revision | None:
        """It may no longer pass its checks, after a change of release or the removal of a driver."""
        if (text := self._record.texts.get(digest)) is None or digest == self.local.digest:
            return None
        try:
            return revision_of(text.origin, text.text, "the stored file")
        except InputError as error:
            self._tell("rolled_back", text.origin, text.revision, str(error))
            return None

    def _last_local(self) -> Revision | None:
        if self._record.local == self.local.digest:
            return self.local
        with contextlib.suppress(KeyError, InputError):
            return revision_of("local", self._record.texts[self._record.local].text, "")
        return None

    def _note_local(self, local: Revision, before: Revision | None) -> None:
        """The office's list of keys stands until the local file's is edited. Old signatures go with the old keys."""
        stored, keys = self._record, keys_of(local.settings.remote)
        is_new_site = before is not None and before.settings.site.id != local.settings.site.id
        if is_new_site or not stored.keys or (before is not None and keys != keys_of(before.settings.remote)):
            if is_new_site or (keys and stored.keys and not set(keys) & set(stored.keys)):
                stored.highest, stored.taken = None, ""
            stored.keys = keys
        stored.local = self._keep_text(local)

    def _put_on_trial(self, revision: Revision, baseline: Baseline, signers: list[str]) -> None:
        stored = self._record
        safe_keys = stored.trial.safe_keys if stored.trial else stored.keys
        stored.trial = Trial(self._keep_text(revision), baseline, sorted({*safe_keys, *signers} & set(stored.keys)))

    def _give_up_trial(self, cause: str) -> None:
        stored, trial = self._record, self._record.trial
        assert trial
        text = stored.texts[trial.digest]
        self._tell("rolled_back", text.origin, text.revision, cause)
        stored.keys = [key for key in stored.keys if key in trial.safe_keys]
        stored.local_failed |= text.origin == "local"
        self.trial = stored.trial = None

    def _settle_on(self, revision: Revision) -> None:
        self.good, self.trial = revision, None
        self._record.good, self._record.trial = self._keep_text(revision), None

    def _keep_text(self, revision: Revision) -> str:
        stored, digest = self._record, revision.digest
        stored.texts.setdefault(digest, Text(revision.origin, revision.number, revision.text))
        needed = {digest, stored.local, stored.good, stored.running, stored.trial and stored.trial.digest}
        for name in [name for name in stored.texts if name not in needed]:
            if (
                len(stored.texts) > MOST_TEXTS
                or sum(len(each.text) for each in stored.texts.values()) > MOST_CHARACTERS
            ):
                del stored.texts[name]
        return digest

    def _tell(self, outcome: Outcome, origin: Origin, number: int | None, cause: str) -> None:
        event = Event(int(time.time()), outcome, origin, number, cause[:LONGEST_CAUSE])
        self._record.events, self.event_s = [*self._record.events[1 - MOST_EVENTS :], event], time.monotonic()
        details = {"origin": origin, "revision": number} | ({"cause": event.cause} if cause else {})
        if (outcome, origin) == ("refused", "office"):
            log.warning(MESSAGES[outcome], **details)
        else:
            log.always("info" if outcome in ("applied", "kept") else "warning", MESSAGES[outcome], **details)

    def _save(self) -> bool:
        if self._record == self._saved:
            return True
        try:
            if self._barred or not self._lock.take(0):
                raise OSError(errno.EBUSY, self._barred or "another service is using it")
            record.write(self._state_dir, self._record)
        except OSError as error:
            if not self.trouble:
                log.warning("the record of revisions cannot be written", cause=error.strerror)
            self.trouble, self._retry_s = str(error.strerror), time.monotonic() + RETRY_S
            return False
        self._saved, self.trouble = copy.deepcopy(self._record), ""
        return True
