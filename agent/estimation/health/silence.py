"""Suspects a detector that counts nothing for longer than its own traffic, or its neighbours', makes believable."""

from agent.config.health_thresholds import MAINLINE, Thresholds
from agent.estimation.state import SilenceState

EXPECTED_VEHICLES = 30.0
"""Silence is suspect once this many vehicles were due. Chance would allow far fewer, but traffic comes in bunches."""
LEAST_S = 120.0
LEAST_ALONE_S = 300.0
LEAST_TOGETHER_S = 600.0
"""The least silence while the neighbours count, with no neighbours, and while they are silent too."""
RATE_MEMORY_S = 600.0
RATE_HOLDS_S = 1800.0
"""The flow before a silence says nothing of what should come later than this."""
SHARE_MEMORY_VEHICLES = 200.0
FIRST_SHARE, FIRST_SHARE_VEHICLES = 0.1, 10.0
"""Until it has been seen, a main lane is taken to carry this share of what its neighbours do."""


class SilenceTest:
    def __init__(self, limits: Thresholds) -> None:
        self._is_on = limits.no_hits_seconds > 0
        self._first_share = FIRST_SHARE if limits.no_hits_seconds <= MAINLINE.no_hits_seconds else 0.0
        self._rate = 0.0
        """The lane's recent vehicles a second."""
        self._own = self._beside = 0.0
        """The recent vehicles of this lane and of its neighbours."""
        self._silent_s = self._silent_beside = 0.0
        """The observed time since the lane's last vehicle, and the neighbours' vehicles in that time."""
        self._is_suspect = False

    def update(self, count: int, seconds: float, beside: int | None) -> bool:
        """Take a cycle's vehicles, and its neighbours' if it has any. Gives whether the detector is suspected."""
        if count:
            beside = beside or 0
            if self._silent_s:
                seconds, beside = seconds + self._silent_s, beside + round(self._silent_beside)
            self._rate += (count - self._rate * seconds) / (seconds + RATE_MEMORY_S)
            kept = SHARE_MEMORY_VEHICLES / (SHARE_MEMORY_VEHICLES + count + beside)
            self._own, self._beside = kept * (self._own + count), kept * (self._beside + beside)
            self._silent_s = self._silent_beside = 0.0
            self._is_suspect = False
        elif seconds:
            self._silent_s += seconds
            self._silent_beside += beside or 0
            self._is_suspect = self._is_suspect or self._is_unlikely(has_neighbours=beside is not None)
        return self._is_on and bool(self._is_suspect)

    def save(self) -> SilenceState:
        return SilenceState(
            is_suspect=self._is_suspect,
            rate=self._rate,
            own=self._own,
            beside=self._beside,
            silent_s=self._silent_s,
            silent_beside=self._silent_beside,
        )

    def restore(self, state: SilenceState) -> None:
        self._is_suspect = state.is_suspect
        self._rate = state.rate
        self._own = state.own
        self._beside = state.beside
        self._silent_s = state.silent_s
        self._silent_beside = state.silent_beside

    def _is_unlikely(self, *, has_neighbours: bool) -> bool:
        share = (self._own + self._first_share * FIRST_SHARE_VEHICLES) / (self._beside + FIRST_SHARE_VEHICLES)
        if self._silent_s >= LEAST_S and min(share, 1.0) * self._silent_beside >= EXPECTED_VEHICLES:
            return True
        least_s = LEAST_TOGETHER_S if has_neighbours else LEAST_ALONE_S
        return self._silent_s >= least_s and self._rate * min(self._silent_s, RATE_HOLDS_S) >= EXPECTED_VEHICLES
