"""The cell's temperature over time, judged so that no brief dip or spike decides."""

from collections import deque
from itertools import islice
from math import inf, isnan, nan

from rig.protection import is_a_temperature

STEADY_SAMPLES = 4
STEADY_WITHIN_C = 0.5
RISE_WINDOW_S = 30
FURTHER_HEAT_C = 3.0  # after a trip; each further alert takes twice as much
ROOM_DRIFT_C_PER_S = 0.2 / 60


class Heat:
    def __init__(self, max_rise_c_per_min: float) -> None:
        self.max_rise_c_per_min = max_rise_c_per_min
        self._newest_c: deque[float] = deque(maxlen=STEADY_SAMPLES)
        self._levels_c: deque[float] = deque(maxlen=2 * RISE_WINDOW_S)  # what the cell was at least
        self._alerted_c, self._further_c = inf, FURTHER_HEAT_C

    def forget_history(self) -> None:
        """After a gap, a change is no rate."""
        self._newest_c.clear()
        self._levels_c.clear()

    def take(self, temperature_c: float) -> float:
        """Returns the rise within the window if that is too fast, and else 0."""
        if not is_a_temperature(temperature_c):
            return 0.0
        levels_c = self._levels_c
        self._newest_c.append(temperature_c)
        level_c = min(self._newest_c)
        levels_c.append(level_c)
        max_rise_c = self.max_rise_c_per_min * (RISE_WINDOW_S / 60)
        older = len(levels_c) - RISE_WINDOW_S
        if level_c - levels_c[older - 1 if older > 0 else 0] <= max_rise_c:
            return 0.0
        # The baseline is the warmest before the window, so that the end of a dip is no rise.
        rise_c = level_c - max(islice(levels_c, max(older, 2 * STEADY_SAMPLES)))
        return rise_c if rise_c > max_rise_c else 0.0

    def bounds_c(self) -> tuple[float, float]:
        """What the temperature is at least, and at most."""
        if len(self._newest_c) < STEADY_SAMPLES:
            return nan, nan
        least_c, most_c = min(self._newest_c), max(self._newest_c)
        if most_c - least_c <= STEADY_WITHIN_C:
            return self._newest_c[-1], self._newest_c[-1]
        return least_c, most_c

    def start_watch(self) -> None:
        self._alerted_c, self._further_c = self.bounds_c()[1], FURTHER_HEAT_C

    def has_heated_further(self) -> bool:
        """Asked once a second after a trip."""
        level_c, most_c = self.bounds_c()
        if level_c >= self._alerted_c + self._further_c:
            self._alerted_c, self._further_c = level_c, 2 * self._further_c
            return True
        drifted_c = self._alerted_c + ROOM_DRIFT_C_PER_S
        self._alerted_c = most_c if most_c < drifted_c or isnan(drifted_c) else drifted_c
        return False
