"""Remembers when a device that gives totals was last silent, since it may have restarted and missed vehicles."""

import math

from drivers.reading_builders import OUTAGE_S


class Silence:
    """Holds the latest span without a reply. Spans that come within two periods of each other count as one."""

    def __init__(self) -> None:
        self.span_s = math.inf, -math.inf
        self._answered_s = math.inf

    def answered(self, now_s: float, period_s: float, *, was_lost: bool) -> None:
        """Note a reply. `was_lost` says whether a request has failed since the last one."""
        if was_lost and now_s - self._answered_s > OUTAGE_S:
            start_s, end_s = self.span_s
            is_near = self._answered_s - end_s < 2 * period_s
            self.span_s = start_s if is_near else self._answered_s, now_s
        self._answered_s = now_s
