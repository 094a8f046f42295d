"""The present moment on the samples' own clock, so that set-points and samples can be put in order."""

from collections.abc import Callable
from math import inf

DRIFT_S = 0.01  # how much later than the one before a sample may seem to come, without being late


class SampleClock:
    """Without `monotonic`, time stands still between samples, as in an accelerated simulation."""

    def __init__(self, monotonic: Callable[[], float] | None) -> None:
        self.newest_s = -inf  # when the newest sample ended
        self._monotonic = monotonic
        self._behind_s = inf

    def note(self, clock_s: float) -> None:
        """A sample has arrived. The promptest one tells how the two clocks stand to each other."""
        self.newest_s = clock_s
        if self._monotonic:
            self._behind_s = min(self._behind_s + DRIFT_S, self._monotonic() - clock_s)

    def restart(self) -> None:
        """The sensors have failed, and their clock may come back shifted."""
        self._behind_s = inf

    def now_s(self) -> float:
        return max(self.newest_s, self._monotonic() - self._behind_s) if self._monotonic else self.newest_s
