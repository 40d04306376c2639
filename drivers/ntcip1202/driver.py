"""Reads each detector's count and occupancy for the controller's last finished period.

It polls the sequence number. When that changes it gets the rows, and then the number again, which shows that they
are all of one period. The controller's own settings are read at the start and after each period.
"""

import copy
import math
from typing import Annotated, Self

from msgspec import Meta

from drivers.contract import BadReplyError, DeviceError, Exchange, OptionError, Options, Setup
from drivers.datagram_line import DatagramDriver
from drivers.ntcip1202 import objects, snmp
from drivers.ntcip1202.batches import BatchSize, Fetch
from drivers.ntcip1202.objects import SEQUENCE
from drivers.ntcip1202.periods import Period, PeriodTimer
from drivers.ntcip1202.snmp import Message, Oid, Version
from drivers.reading_builders import OUTAGE_S
from drivers.readings import Gap, Measures, Reading, Totals
from drivers.silence import Silence

POLLS_PER_PERIOD, SHORTEST_POLL_S = 20, 0.05
REREAD_SETTINGS_S = 60.0
STALLED_AFTER_PERIODS = 2.5
MOST_UNTIMED = 4
REQUEST_IDS = 2**15 - 1


class Ntcip1202Options(Options, frozen=True):
    community: Annotated[str, Meta(pattern=r"^[ -~]{1,64}\Z", description="1 to 64 ASCII characters")] = "public"
    version: Version = "1"
    speed: bool = False


class Ntcip1202Driver(DatagramDriver):
    OPTIONS = Ntcip1202Options
    dialect = None

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        if setup.listen_only:
            cause = "other masters cannot be overheard on a network, and reading does not disturb them"
            raise OptionError(("listen_only",), cause, "Remove this key")
        self._options: Ntcip1202Options = setup.options
        self.interval_s = setup.interval_s
        measures = Measures.OCCUPANCY | (Measures.MEAN_SPEED if self._options.speed else Measures.NOTHING)
        self.offers = dict.fromkeys(range(1, objects.MOST_DETECTORS + 1), measures)
        columns = (objects.VOLUME, objects.OCCUPANCY, *[objects.SPEED] * self._options.speed)
        self._row_oids = {channel: [(*column, channel) for column in columns] for channel in setup.channels}
        self._setting_oids = [objects.PERIOD, objects.LONG_PERIOD, *((*objects.OPTIONS, n) for n in setup.channels)]
        self._readable = {SEQUENCE, *self._setting_oids, *(oid for row in self._row_oids.values() for oid in row)}
        self._timer, self._limit = PeriodTimer(setup.cycle_s), BatchSize()
        self._settings: dict[Oid, int | None] = {}
        self._new_settings, self._rows = Fetch(self._setting_oids), Fetch()
        self._period: Period | None = None
        self._unreported: list[int] = []
        """These channels' rows of that period have yet to be reported."""
        self._silence = Silence()
        self._reread_s = self._sequence_due_s = -math.inf
        self._is_lost, self._wants_sequence, self._request_id = True, True, 0

    def learn_from(self, other: Self) -> None:
        if self._timer.period_s is None and other.setup.cycle_s == self.setup.cycle_s:
            self._timer, self._silence.span_s = copy.copy(other._timer), other._silence.span_s
        self._limit.size = other._limit.size
        self._settings = {oid: value for oid, value in other._settings.items() if oid in self._readable}

    def request(self, now_s: float) -> bytes:
        return self.poll(now_s) if now_s >= self.next_poll_s else b""

    def poll(self, now_s: float) -> bytes:
        if self._is_lost:
            oids = []
        elif self._unreported:
            oids = self._rows.next_batch(self._limit)
        else:
            oids = [] if self._wants_sequence else self._new_settings.next_batch(self._limit)
        if not oids:
            period_s = min([self._timer.rough_period_s, *([] if self._timer.period_s else self._stated_s)])
            self._sequence_due_s = now_s + min(self.setup.poll_s, max(period_s / POLLS_PER_PERIOD, SHORTEST_POLL_S))
        self.next_poll_s, self._request_id = self._sequence_due_s, self._request_id % REQUEST_IDS + 1
        return snmp.encode_request(self._options.version, self._options.community, self._request_id, oids or [SEQUENCE])

    def allows(self, request: bytes) -> bool:
        message = snmp.decode(request)
        return message is not None and message.kind == "get" and self._readable.issuperset(message.oids)

    def is_reply(self, request: bytes, datagram: bytes) -> bool:
        asked, reply = snmp.decode(request), snmp.decode(datagram)
        if reply is None:
            raise BadReplyError("not an SNMP reply")
        return asked is not None and reply.kind == "reply" and reply.request_id == asked.request_id

    def without_secrets(self, data: bytes) -> bytes:
        return snmp.without_community(data, self._options.community)

    def read(self, exchange: Exchange) -> list[Reading]:
        request, reply = snmp.decode(exchange.request), snmp.decode(exchange.reply)
        if request is None or reply is None or (not reply.status and reply.oids != request.oids):
            raise BadReplyError("a reply about other objects")
        self._silence.answered(exchange.answered_s, self._timer.period_s or 0, was_lost=self._is_lost)
        self._is_lost = False
        if request.oids == (SEQUENCE,):
            return self._read_sequence(reply, exchange)
        self._rows.take(request, reply, self._limit)
        self._new_settings.take(request, reply, self._limit)
        self._settings |= self._new_settings.values
        self._wants_sequence = exchange.answered_s >= self._sequence_due_s
        self._hurry(exchange.answered_s)
        return []

    def abandon(self, exchange: Exchange) -> list[Reading]:
        request = snmp.decode(exchange.request)
        if request and len(request.oids) > 1:  # Some controllers ignore a request that is too big for them.
            self._limit.shrink(len(request.oids))
        if request:
            self._rows.postpone(request.oids[:1])
        self._is_lost = True
        return []

    def reopened(self, now_s: float) -> list[Reading]:
        self._is_lost = True
        return []

    @property
    def _stated_s(self) -> list[int]:
        return [seconds for seconds in (objects.stated_period_s(self._settings), self.interval_s) if seconds]

    def _hurry(self, now_s: float) -> None:
        """Send the next request at once, if anything is still to be got."""
        if self._unreported or self._new_settings.wanted:
            self.next_poll_s = now_s

    def _read_sequence(self, reply: Message, exchange: Exchange) -> list[Reading]:
        sequence, now_s = None if reply.status else reply.values[0], exchange.answered_s
        if sequence is None:
            self._unreported, self._wants_sequence = [], True
            if reply.status in (0, snmp.NO_SUCH_NAME):
                raise DeviceError("it has no volumeOccupancySequence, or this community may not read it")
            raise DeviceError(f"it refused to give volumeOccupancySequence, with SNMP error {reply.status}")
        has_changed = self._timer.sequence not in (None, sequence)
        period = self._timer.see(sequence, exchange.asked_s, now_s, self._stated_s)
        if has_changed or now_s >= self._reread_s:
            self._reread_s = now_s + REREAD_SETTINGS_S
            if not self._new_settings.wanted:
                self._new_settings = Fetch(self._setting_oids)
        if has_changed:
            self._period, self._unreported = period, []
            self._rows = Fetch(oid for row in self._row_oids.values() for oid in row)
        self._wants_sequence = False
        self._check_period(now_s)
        if period:
            self._unreported = list(self._row_oids)
        readings = self._report_rows(self._period) if self._period and self._unreported else []
        self._hurry(now_s)
        return readings

    def _check_period(self, now_s: float) -> None:
        """Raise DeviceError if the controller's periods cannot be used."""
        stated_s, measured_s, cycle_s = (
            objects.stated_period_s(self._settings),
            self._timer.period_s,
            self.setup.cycle_s,
        )
        if stated_s == objects.EACH_SIGNAL_CYCLE:
            raise DeviceError(objects.UNEVEN_PERIODS)
        if measured_s and cycle_s % measured_s:
            cause = f"its totals change every {measured_s} s, which does not divide the cycle of {cycle_s} s"
            raise DeviceError(f"{cause}. Set cycle.seconds to a multiple of {measured_s}")
        if self._timer.untimed >= MOST_UNTIMED:
            raise DeviceError("its replies are too slow or too few to time its periods. Check the link")
        expected_s = measured_s or max(self._stated_s, default=0 if stated_s == 0 else cycle_s)
        if now_s - self._timer.changed_s > STALLED_AFTER_PERIODS * expected_s + OUTAGE_S:
            stalled = f"its totals have stopped changing, or its period is longer than {expected_s} s"
            raise DeviceError(objects.NOT_COLLECTING if stated_s == 0 else stalled)

    def _report_rows(self, period: Period) -> list[Reading]:
        """Return the readings of the rows that are complete, now that the sequence number has vouched for them."""
        values, readings = self._settings | self._rows.values, list[Reading]()
        for channel in list(self._unreported):
            if all(oid in values for oid in self._row_oids[channel]):
                self._unreported.remove(channel)
                readings += objects.readings_of(channel, values, *period)
        return self._flag_silence(readings, period)

    def _flag_silence(self, readings: list[Reading], period: Period) -> list[Reading]:
        (start_s, end_s), middle_s = self._silence.span_s, period.start_s + period.seconds / 2
        if start_s > period.start_s + period.seconds - OUTAGE_S / 2 or end_s < period.start_s + OUTAGE_S / 2:
            return readings
        gaps = [Gap(reading.channel, middle_s, middle_s) for reading in readings if isinstance(reading, Totals)]
        return [each for each in readings if not isinstance(each, Totals) or each.interval.count] + gaps
