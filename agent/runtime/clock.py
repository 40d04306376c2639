"""Unix time that cannot jump."""

import time

STEP_S = 1.0


class SteadyClock:
    """The monotonic clock, set once to agree with the wall clock."""

    def __init__(self) -> None:
        self._offset_s = time.time() - time.monotonic()

    def now_s(self) -> float:
        """To the millisecond, as a capture keeps it."""
        return round(time.monotonic() + self._offset_s, 3)

    def step_s(self) -> float:
        """How far the wall clock has been stepped since, or 0. Reading ours twice rules out a mere stall."""
        before_s, wall_s, after_s = self.now_s(), time.time(), self.now_s()
        return 0.0 if before_s - STEP_S < wall_s < after_s + STEP_S else wall_s - after_s
