"""Tells a glitch from a lost instrument, and a passing loss from a lasting one."""

from collections.abc import Callable
from math import inf

RECONNECT_LIMIT_S = 600.0
REBOOT_WINDOW_S = 15.0
RECOVERED_AFTER_S = 60.0  # a loss sooner than this after the last one is the same loss


class Outage:
    def __init__(self, monotonic: Callable[[], float]) -> None:
        self.failing: set[str] = set()  # the calls whose newest attempt failed
        self._now_s = monotonic
        self._failed_at_s = self._lost_from_s = self._lost_until_s = -inf

    def is_loss(self, call: str) -> bool:
        """Note a failed call. One failure is a glitch; the same call failing twice running is a loss."""
        again = call in self.failing
        self.failing.add(call)
        self._failed_at_s = self._now_s()
        return again

    def may_have_rebooted(self) -> bool:
        return self._now_s() - self._failed_at_s < REBOOT_WINDOW_S

    def has_lasted_too_long(self) -> bool:
        """Note that the instrument is lost, or still is."""
        now_s = self._now_s()
        if now_s - self._lost_until_s > RECOVERED_AFTER_S:
            self._lost_from_s = now_s
        self._lost_until_s = now_s
        return now_s - self._lost_from_s > RECONNECT_LIMIT_S

    def reconnected(self) -> None:
        self.failing.clear()
        self._failed_at_s = -inf
