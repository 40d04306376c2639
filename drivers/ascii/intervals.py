"""Reads lines that each hold an interval's totals. The interval is taken to have just ended."""

import math

from drivers.ascii.layout import Message, follows
from drivers.period_meter import MOST_ENDS, PeriodMeter, is_near_edge
from drivers.reading_builders import MOST_PER_S, flagged_if_bad, speed_or_none
from drivers.readings import Gap, Interval, Reading, Totals

NEAR_EDGE_S = 2.0
LINE_LAG_S = 0.75
"""A line may come this much later than usual after its interval has ended."""


class _Channel:
    """Times one channel's lines."""

    def __init__(self, stated_s: int, *, polled: bool) -> None:
        self.meter, self._polled = PeriodMeter(stated_s), polled
        self.is_doubtful = False
        """Whether nothing bears out the length of the newest interval, so that its totals need a flag."""
        self.repeats = False
        """Whether the device has been seen to give the same interval twice."""
        self._heard_s = -math.inf
        self._sequence: float | None = None

    @property
    def period_s(self) -> float:
        return self.meter.period_s or 0.0

    def is_new(self, sequence: float | None, now_s: float) -> bool:
        """Return whether these totals are of one whole interval that has just ended, and that we do not have."""
        unheard_s, self._heard_s = now_s - self._heard_s, now_s
        if sequence is None and self._polled:  # It may total up whatever time has passed since it was last read.
            return abs(unheard_s - self.period_s) < min(NEAR_EDGE_S, self.period_s / 4)
        last, self._sequence = self._sequence, sequence
        if sequence is not None and sequence == last:
            self.repeats = True
            return False
        is_first, is_whole = unheard_s == math.inf, True
        if sequence is None or last is None:
            # With no numbers, a longer wait may be a lost line. Only a long run of them shows a longer period.
            periods = 1 if is_first else max(round(unheard_s / self.period_s), 1)
            steps, ends_needed = (periods if self.meter.has_been_confirmed else 1), 3 if periods == 1 else MOST_ENDS
        else:
            steps, ends_needed = 1 if follows(last, sequence) else int(sequence - last), 3
            is_whole = steps > 0  # Otherwise the device has restarted.
        # A device that gives each interval once is silent between them, which says nothing of when this one ended.
        unseen_s = unheard_s if self._polled and self.repeats else LINE_LAG_S
        if not (self._polled and is_first):
            self.meter.add(now_s - unseen_s, now_s, steps, ends_needed=ends_needed)
        is_unproven = not self.meter.has_been_confirmed
        self.is_doubtful = is_unproven and unseen_s <= NEAR_EDGE_S and not is_near_edge(now_s, self.period_s)
        self.is_doubtful |= self.meter.is_poorly_seen
        if self.meter.is_contradicted and sequence is None and is_unproven and unheard_s > self.period_s:
            self.is_doubtful = True
            return True
        is_stale = self._polled and unheard_s > 1.25 * self.period_s and not self.meter.advice
        return is_whole and not (self.meter.is_contradicted or is_stale)


class Intervals:
    def __init__(self, channels: tuple[int, ...], period_s: int, *, polled: bool) -> None:
        self._channels = {channel: _Channel(period_s, polled=polled) for channel in channels}
        self.advice = ""
        self._silence_s = math.inf, -math.inf

    def was_silent(self, start_s: float, end_s: float) -> None:
        """Note that the device stopped saying that it is alive, so that it may have been down."""
        self._silence_s = start_s, end_s

    def take(self, messages: list[Message], now_s: float, *, may_be_anothers: bool = False) -> list[Reading]:
        """Return the totals in one line. A line that may be another device's is left if it can be read again."""
        readings: list[Reading] = []
        for message in messages:
            channel = self._channels.get(number := int(message.values["channel"]))
            if channel is None or (may_be_anothers and channel.repeats):
                continue
            if channel.is_new(message.values.get("sequence"), now_s):
                readings += self._totals(number, message, now_s)
                start_s, end_s = self._silence_s
                was_silent = start_s < now_s - 1 and end_s > now_s - channel.period_s + 1
                if channel.is_doubtful or may_be_anothers or was_silent:
                    readings.append(Gap(number, now_s - channel.period_s / 2, now_s - channel.period_s / 2))
            self.advice = channel.meter.advice
        return readings

    def _totals(self, channel: int, message: Message, now_s: float) -> list[Reading]:
        values, period_s = message.values, self._channels[channel].period_s
        late_s = now_s % period_s
        start_s = now_s - period_s - (late_s if late_s < min(NEAR_EDGE_S, period_s / 2) else 0.0)
        count = int(values["count"]) if values.get("count", math.inf) <= MOST_PER_S * period_s else None
        occupancy = values["occupancy"] if 0 <= values.get("occupancy", -1) <= 1 else None
        most_below = count or 0 if message.classed is None else message.classed
        slower = [n for _, n in message.below]
        below = message.below if slower == sorted(slower) and max(slower, default=0) <= most_below else ()
        kmh = speed_or_none(values.get("speed")) if count else None
        totals = Totals(channel, Interval(start_s, period_s, count, occupancy, kmh, below), message.classed)
        dropped = (count is None and "count" in values) or (occupancy is None and "occupancy" in values)
        return flagged_if_bad(totals, f"channel {channel}: a value out of range", bad=dropped or below != message.below)
