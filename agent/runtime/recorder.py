"""Gives each summary its identity and its clock's flags, and stores it together with the estimators' state."""

import os
from collections.abc import Sequence
from pathlib import Path

from agent.config.devices import lane_measures
from agent.config.rules import local_hours
from agent.config.schema import Settings
from agent.estimation.live import cut_short
from agent.estimation.snapshot import Snapshot
from agent.log import log
from agent.runtime import checkpoint
from agent.runtime.checkpoint import Checkpoint
from agent.runtime.timeline import ClockReading
from agent.summary.flat import flatten
from agent.summary.message import RUN_BYTES, ClockStep, Message
from agent.summary.model import Summary
from agent.uplink.outbox import Outbox


class Recorder:
    """`begin` comes first. It and `keep` give the summaries back with their flags, once they are stored."""

    def __init__(self, settings: Settings, outbox: Outbox) -> None:
        self.settings, self._outbox = settings, outbox
        self._saved = checkpoint.decode(outbox.saved_state)
        self._steps = 0
        self._unstored: list[Message] = []

    @property
    def snapshot(self) -> Snapshot:
        return self._saved.snapshot

    @property
    def clock_synced(self) -> bool:
        return self._saved.timeline.synced

    def begin(self, reading: ClockReading, state_dir: Path, *, forget: bool = False) -> list[Summary]:
        """Close the cycles that a kill left open.

        They take the identities that they would have had. So if they were in fact sent, from memory while the disk
        could not be written, a receiver drops these as repeats.
        """
        saved, summaries = self._saved, []
        if saved.snapshot.cycles and not saved.snapshot.cycles.stopped:
            log.warning("the service did not stop cleanly; its open cycles are flagged partial")
            settings = self.settings
            summaries = self.keep(*cut_short(settings, lane_measures(settings), local_hours(settings), saved.snapshot))
        cycles = saved.snapshot.cycles if saved.timeline.knows_time_since(reading) else None
        if old := checkpoint.take_old_file(state_dir):
            cycles, saved.last = old, None
        snapshot = Snapshot({} if forget else saved.snapshot.memories, cycles)
        saved.timeline.restart(reading)
        self._saved = Checkpoint(run=os.urandom(RUN_BYTES), last=saved.last, timeline=saved.timeline, snapshot=snapshot)
        self.observe(reading)
        if not reading.synced:
            log.warning("the clock is not synchronised; rows are flagged clock_unsynced until it is")
        return summaries

    def keep(self, summaries: Sequence[Summary], snapshot: Snapshot) -> list[Summary]:
        saved, flagged, messages, self._unstored = self._saved, [], self._unstored, []
        for summary in summaries:
            identity = self._identity(summary)
            flagged.append(saved.timeline.flagged(summary, *identity))
            messages.append(Message(self.settings.site.id, (flatten(flagged[-1], *identity),)))
            saved.last = identity
        saved.snapshot, cycles = snapshot, snapshot.cycles
        if not (summaries or (cycles and (cycles.stopped or cycles.supersedes))):
            self._outbox.release()
        self._outbox.add(messages, checkpoint.encode(saved), hold_last=bool(cycles and cycles.stopped))
        return flagged

    def observe(self, reading: ClockReading) -> None:
        saved, was_synced = self._saved, self.clock_synced
        if news := saved.timeline.observe(reading):
            step_s, corrections = news
            uptime_s, time_s = round(reading.uptime_s, 3), round(reading.time_s, 3)
            step = ClockStep(saved.run, self._steps, uptime_s, time_s, step_s, reading.synced, corrections)
            self._steps += 1
            if step_s:
                log.warning("the clock was stepped", seconds=step_s)
            self._unstored.append(Message(self.settings.site.id, clock_steps=(step,)))
            # After a stop it waits for the start's `keep`, so as not to overtake the held summary.
            if not (saved.snapshot.cycles and saved.snapshot.cycles.stopped):
                self.keep([], saved.snapshot)
        if reading.synced != was_synced:
            log.info("the clock is synchronised" if reading.synced else "the clock is no longer synchronised")

    def expect_step(self) -> None:
        self._saved.timeline.is_stepping = True

    def _identity(self, summary: Summary) -> tuple[bytes, int]:
        """One that supersedes another takes its identity, as a disk that cannot be written may yet send that too.

        After a step it cannot, since the two need different corrections.
        """
        saved = self._saved
        if summary.supersedes and saved.last and not saved.timeline.step_s:
            return saved.last
        saved.number += 1
        return saved.run, saved.number - 1
