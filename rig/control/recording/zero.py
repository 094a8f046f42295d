"""Follows the current sensor's zero error, at times when no current can flow."""

from math import sqrt

MEMORY_SAMPLES = 30
DIFFERENT_A = 0.001
SPIKE_A = 0.003  # beyond the usual scatter, no one sample pulls the zero further than this


class CurrentZero:
    """`error_a` is what the current sensor reads while no current flows."""

    def __init__(self) -> None:
        self.error_a = 0.0  # 0 until it stands out from the noise
        self._first_a: list[float] = []
        self._count = 0
        self._mean_a = self._scatter_a = 0.0

    @property
    def wants_another_sample(self) -> bool:
        """There are not two yet, or the two differ, so that one may be a spike."""
        first_a = self._first_a
        return len(first_a) < 2 or (len(first_a) == 2 and first_a[1] - first_a[0] > DIFFERENT_A)

    def learn(self, current_a: float) -> None:
        """Take a reading made while the outputs were confirmed off."""
        if self._count < MEMORY_SAMPLES:
            self._count += 1
        count, off_a = self._count, current_a - self._mean_a
        if count <= 3:
            first_a = self._first_a = sorted([*self._first_a, current_a])
            if (
                count == 3 and first_a[2] - first_a[0] > DIFFERENT_A
            ):  # the one further from the middle is left out
                first_a = first_a[:2] if first_a[1] - first_a[0] < first_a[2] - first_a[1] else first_a[1:]
            self._mean_a, self._scatter_a = sum(first_a) / len(first_a), first_a[-1] - first_a[0]
        else:
            if abs(off_a) > (most_a := SPIKE_A + 3 * self._scatter_a):
                off_a = most_a if off_a > 0 else -most_a
            self._mean_a += off_a / count
            self._scatter_a += (abs(off_a) - self._scatter_a) / (count - 1)
        if count > 1:
            self.error_a = self._mean_a if abs(self._mean_a) * sqrt(count) > 2.5 * self._scatter_a else 0.0
