"""Each uplink has a thread that decides what to send and when, so that one that hangs holds up no other."""

import contextlib
import math
import random
import threading
import time
from collections.abc import Callable, Sequence

from msgspec.structs import replace

from agent.log import log
from agent.outbox.outbox import Entry, Outbox
from agent.summary.message import Heartbeat, Message
from agent.summary.resend import decode_request
from agent.uplink.locations import LocationSchedule
from agent.uplink.progress import Progress, UplinkView
from agent.uplink.sender import DeniedError, RefusedError, Sender, TooLargeError, UplinkError

TICK_S = 1.0
FIRST_PAUSE_S, LONGEST_PAUSE_S, LONGEST_FILE_PAUSE_S = 1.0, 300.0, 10.0
LONGEST_RETRY_AFTER_S = 86_400.0
SUSPICIOUS_REFUSALS = 3
"""This many in a row, with the newest record refused too, point to the receiver. So they bring a pause."""
FAILURES_BEFORE_PARTING = 3
RETRY_SET_ASIDE_S = 3600.0
SIZE_LIMIT_LASTS_S = 86_400.0
"""A limit may be raised, or a bad link may have been taken for one."""
FIRST_HEARTBEAT_S = 35.0
HEARTBEAT_SLACK = 0.1
"""A heartbeat goes this share of its period early to ride with summaries, and waits as long for them."""


class UplinkWorker(threading.Thread):
    """This worker sends summaries in order, and nothing else."""

    longest_pause_s = LONGEST_FILE_PAUSE_S

    def __init__(self, name: str, queue_id: str, sender: Sender, outbox: Outbox) -> None:
        super().__init__(name=name, daemon=True)
        self._id, self._sender, self._outbox = queue_id, sender, outbox
        self._progress = Progress(name, outbox.counts(queue_id))
        self._woken, self._is_stopping = threading.Event(), False
        self._failures, self._paused_until_s, self._asked_to_wait_s = 0, -math.inf, -math.inf
        self._is_leaving = self.is_asked = False
        self._replies_seen_s: dict[str, float] = {}
        self.follows: list[threading.Thread] = []
        """These workers send to the same place, and must have ended before this one begins."""

    def wake(self) -> None:
        self._woken.set()

    def stop(self) -> None:
        """Make the thread end once it has sent what is waiting, or failed to."""
        self._is_stopping = True
        self.wake()

    def leave(self) -> None:
        """Make the thread end without sending anything more."""
        self._is_leaving = True
        self.wake()

    def ask(self) -> None:
        """Try the receiver now, with any batch that is waiting. `is_asked` is true until the answer."""

    def view(self) -> UplinkView:
        sender = self._sender
        return self._progress.view(self._outbox.counts(self._id), sender.certificate_expires_s, sender.certificate_id)

    def run(self) -> None:
        while self.follows:
            self.follows.pop().join()
        while not self._is_leaving:
            self._woken.clear()
            is_last = self._is_stopping
            if not self._turn():
                if is_last:
                    break
                self._woken.wait(self._idle_s())
        self._sender.close()

    def _idle_s(self) -> float:
        return TICK_S

    def _turn(self) -> bool:
        """Send once if it is time, and return whether there may be more to send at once."""
        try:
            if self._is_paused():
                with contextlib.suppress(UplinkError):
                    self._sender.keep_alive()
                return False
            self._sender.open()
            self._sender.keep_alive()
            return self._send_next()
        except UplinkError as error:
            self._pause(error)
        except Exception as error:  # Its text might hold a secret.
            with contextlib.suppress(Exception):
                self._sender.close()
            self._pause(UplinkError(f"an unexpected {type(error).__name__}"))
        return False

    def _is_paused(self) -> bool:
        now_s = time.monotonic()
        if now_s < self._asked_to_wait_s:
            self.is_asked = False
            return True
        is_urged = self._is_stopping or self.is_asked
        return now_s < self._paused_until_s and not (is_urged or self._sender.has_new_credentials())

    def _pause(self, error: UplinkError) -> None:
        """Pause after a failure, for longer each time. The jitter keeps a fleet from returning all at once."""
        now_s, most_s = time.monotonic(), min(FIRST_PAUSE_S * 2 ** min(self._failures, 20), self.longest_pause_s)
        self._failures += 1
        self._asked_to_wait_s = now_s + min(error.retry_after_s, LONGEST_RETRY_AFTER_S)
        self._paused_until_s = self._asked_to_wait_s + random.uniform(most_s / 2, most_s)
        self._progress.failed(str(error))
        self.is_asked = False

    def _send_next(self) -> bool:
        if batch := self._outbox.oldest(self._id, self._sender.most_bytes):
            self._deliver(_joined(batch), batch)
        return bool(batch)

    def _deliver(self, message: Message, batch: Sequence[Entry]) -> None:
        """Send the message, and acknowledge the records that it holds. Raises UplinkError."""
        form, outbox, seen_s = self._sender.send(message), self._outbox, self._replies_seen_s
        if batch and form is None:
            outbox.acknowledge(self._id, batch)
        elif batch and form and not outbox.acknowledge_if_believed(self._id, batch, form, time.monotonic(), seen_s):
            raise UplinkError("the reply is unlike the receiver's usual one, so it may be a portal's")
        self._failures, self._paused_until_s = 0, -math.inf
        self._progress.delivered(len(batch))


class NetworkUplinkWorker(UplinkWorker):
    """This worker also sends batches and heartbeats, puts the newest summary first, and sets refused ones aside."""

    longest_pause_s = LONGEST_PAUSE_S

    def __init__(
        self,
        name: str,
        queue_id: str,
        sender: Sender,
        outbox: Outbox,
        batch_s: float,
        heartbeat_s: float,
        heartbeat: Callable[[UplinkView], tuple[str, Heartbeat]],
        locations: LocationSchedule,
    ) -> None:
        """`heartbeat` gives the site's id, and a heartbeat for this uplink."""
        super().__init__(name, queue_id, sender, outbox)
        self._batch_s, self._heartbeat_s, self._heartbeat = batch_s, heartbeat_s, heartbeat
        self._locations = locations
        now_s = time.monotonic()
        self._is_behind = False
        self._newest_sent, self._took_newest = -math.inf, False
        self._due_s = math.inf
        """At this time the oldest waiting record will have been held long enough for others to join its batch."""
        self._budget = self._ceiling = sender.most_bytes
        self._ceiling_until_s = now_s
        self._refusals, self._retry_set_aside_s = 0, now_s + RETRY_SET_ASIDE_S
        self._may_beat_s, self._must_beat_s = now_s, now_s + min(heartbeat_s, FIRST_HEARTBEAT_S)

    def start(self) -> None:
        self._is_behind = self._outbox.counts(self._id).waiting > 0
        super().start()

    def _idle_s(self) -> float:
        now_s = time.monotonic()
        return min(
            [TICK_S, *(at_s - now_s for at_s in (self._due_s, self._must_beat_s, self._paused_until_s) if at_s > now_s)]
        )

    def ask(self) -> None:
        self._may_beat_s, self.is_asked = -math.inf, True
        self.wake()

    def _pause(self, error: UplinkError) -> None:
        self._is_behind = True
        super()._pause(error)

    def _send_next(self) -> bool:
        if not (self._is_behind or self._is_stopping):  # What is asked for may be in the backlog.
            self._serve_request()
        now_s, counts = time.monotonic(), self._outbox.counts(self._id)
        batch: list[Entry] = []
        if now_s >= self._ceiling_until_s:
            self._ceiling = self._sender.most_bytes
        if not counts.waiting:
            self._is_behind, self._due_s = False, math.inf
            if counts.set_aside and now_s >= self._retry_set_aside_s and not self._is_stopping:
                return self._retry_one_set_aside()
        else:
            self._due_s = min(self._due_s, now_s + self._batch_s)
            if self._is_behind and (newest := self._outbox.newest(self._id, self._newest_sent)):
                batch = self._outbox.with_amendments(self._id, newest, self._budget)
            elif self._is_behind or self._is_stopping or self.is_asked or now_s >= self._due_s:
                batch = self._outbox.oldest(self._id, self._budget)
        # With nothing else to send, only a heartbeat can show that a failed uplink works again.
        must_beat = now_s >= self._must_beat_s or self._failures > self._refusals or self.is_asked
        if batch or (must_beat and not self._is_stopping):
            return self._send(batch, now_s) or bool(self._sender.resend_request and not self._is_stopping)
        return False

    def _serve_request(self) -> None:
        """Put what the receiver has asked for in the backlog, and answer it. If the answer fails, it asks again."""
        data, self._sender.resend_request = self._sender.resend_request, None
        if data is None:
            return
        try:
            request = decode_request(data)
        except ValueError as error:
            log.warning("a request to send summaries again is ignored", uplink=self.name, cause=str(error)[:100])
            return
        site, view = self._heartbeat(self.view())[0], self.view()
        if (answer := self._outbox.resend(self._id, site, request)) is None:
            cause = "too many have been sent again already, or the outbox cannot be read"
            log.warning("a request to send summaries again is put off", uplink=self.name, cause=cause)
            return
        if (count := self.view().backlog - view.backlog) > 0:
            self._is_behind = True
            log.info("records are sent again, as the receiver asked", uplink=self.name, count=count)
        if answer.gone or answer.links:
            with contextlib.suppress(RefusedError):
                self._deliver(Message(site, resend_answer=answer), [])

    def _send(self, batch: list[Entry], now_s: float) -> bool:
        message, was_asked = _joined(batch) if batch else None, self.is_asked
        if message is None or now_s >= self._may_beat_s:
            site, heartbeat = self._heartbeat(self.view())
            if message is None or message.site == site:
                message = replace(message or Message(site), heartbeat=heartbeat, locations=self._locations.due(now_s))
        size = sum(entry.size for entry in batch)
        if batch and not message.summaries:
            self._outbox.note_lone(self._id, batch)
        try:
            self._deliver(message, batch)
        except UplinkError as error:
            if isinstance(error, DeniedError) and batch and self._set_aside_if_foreign(batch, error):
                return True
            # Halving finds the record that is refused, and gets through a link that keeps dropping. One cycle's
            # records are few, so a passing failure does not part them.
            stays_whole = len(message.summaries) <= 1 and self._failures < FAILURES_BEFORE_PARTING
            if len(batch) > 1 and (isinstance(error, RefusedError) or not stays_whole):
                self._budget = size // 2
            if not isinstance(error, RefusedError):
                raise
            was_asked &= not batch or (len(batch) == 1 and not message.heartbeat)  # Else the verdict is to come.
            self._refused(batch, message, error)
        else:
            self._refusals, self._budget = 0, min(max(self._budget, 2 * size), self._ceiling)
            if message.summaries and batch[-1].number > self._newest_sent:
                self._newest_sent, self._took_newest = batch[-1].number, True
        if message.locations is not None:  # Even if refused, or they would spoil every heartbeat.
            self._locations.note_sent(message.locations, now_s)
        if was_asked:
            self.is_asked = False
        if message.heartbeat:
            now_s = time.monotonic()  # However slow the reply, a message that was refused is tried next without one.
            self._may_beat_s = now_s + self._heartbeat_s * (1 - HEARTBEAT_SLACK)
            self._must_beat_s = now_s + self._heartbeat_s * (1 + HEARTBEAT_SLACK)
        # Summaries that come from now on begin a new batch.
        if not self._outbox.counts(self._id).waiting:
            self._is_behind, self._due_s = False, math.inf
        return bool(batch)

    def _set_aside_if_foreign(self, batch: list[Entry], error: DeniedError) -> bool:
        """Set aside a batch made under another site id, if the receiver takes a heartbeat under the present one."""
        site, heartbeat = self._heartbeat(self.view())
        if (other := batch[0].message.site) == site:
            return False
        self._sender.open()
        with contextlib.suppress(RefusedError):
            self._deliver(Message(site, heartbeat=heartbeat), [])
        self._outbox.set_aside(self._id, *batch)
        self._newest_sent = max(self._newest_sent, batch[-1].number)
        log.error("summaries of another site id are set aside", uplink=self.name, site=other, cause=str(error))
        return True

    def _refused(self, batch: list[Entry], message: Message, error: RefusedError) -> None:
        """Handle a refusal. A record is set aside only once it has been refused by itself."""
        if not batch:
            self._failures = self._refusals = 0
        elif len(batch) > 1:
            if isinstance(error, TooLargeError):
                self._ceiling, self._ceiling_until_s = self._budget, time.monotonic() + SIZE_LIMIT_LASTS_S
        elif not message.heartbeat:
            self._outbox.set_aside(self._id, batch[0])
            self._progress.refused(str(error))
            if message.amendments:  # A receiver that takes no amendments is no reason to hold summaries back.
                return
            if batch[0].number > self._newest_sent:
                self._newest_sent, self._took_newest = batch[0].number, False
            self._refusals += 1
            if self._refusals >= SUSPICIOUS_REFUSALS and not self._took_newest:
                raise UplinkError(f"every message is refused ({error})")

    def _retry_one_set_aside(self) -> bool:
        """Send one record that was set aside, since the receiver may have been at fault and been put right."""
        self._retry_set_aside_s = time.monotonic() + RETRY_SET_ASIDE_S
        if entry := self._outbox.any_set_aside(self._id):
            with contextlib.suppress(RefusedError, DeniedError):
                self._deliver(entry.message, [entry])
                self._is_behind = True
                return True
        return False


def _joined(batch: Sequence[Entry]) -> Message:
    summaries = tuple(summary for entry in batch for summary in entry.message.summaries)
    steps = tuple(step for entry in batch for step in entry.message.clock_steps)
    # Records are in order, so of several amendments to one summary this keeps the one that holds.
    amendments = {(each.run, each.number): each for entry in batch for each in entry.message.amendments}
    return Message(batch[0].message.site, summaries, steps, amendments=tuple(amendments.values()))
