"""A channel's source and load, what they were last told, and when."""

from collections import deque
from collections.abc import Callable
from math import inf
from typing import NamedTuple

from protocols.model import Limits
from rig.control.recording.sample_clock import SampleClock
from rig.instruments.roles import Bench
from rig.protection import OFF, Backstops, Drive

# Backstops sit outside the software's limits, so that they act only when it cannot.
OVER_VOLTAGE_MARGIN_V = 0.05
UNDER_VOLTAGE_MARGIN_V = 0.1
LATE_S = 0.5  # an instrument may act this long after it has answered
SMALL_CHANGE = 0.03  # of a current: the checks' tolerance covers it
_MOMENTS_S = (0.875, 0.625, 0.375, 0.125)  # before a sample's end

# Told of each call to the instruments, and whether it is a slow one, so that it is not taken for a hang.
BeforeCall = Callable[[bool], None]


class _Change(NamedTuple):
    """Between the two times, the current may be the old, the new, or anything from `low_a` to `high_a`."""

    from_s: float
    until_s: float
    old_a: float
    low_a: float
    high_a: float


class Outputs:
    """Times are on the samples' clock."""

    def __init__(self, bench: Bench, limits: Limits, clock: SampleClock, before_call: BeforeCall) -> None:
        self.drive = OFF
        self.asked_a = 0.0  # charge positive
        self.step_a = 0.0  # the size of its newest change
        self.settled_s = -inf  # from when the current that was asked for must be flowing
        self.off_from_s = self.off_until_s = inf  # the newest time for which they were confirmed off
        self.in_doubt = False  # the last set-points may or may not have arrived
        self.problem = ""  # what the last switch-off could not confirm
        self.connected = False
        self.identities: dict[str, str] = {}
        self._bench = bench
        self._clock = clock
        self._before_call = before_call
        self._changes: deque[_Change] = deque(maxlen=6)
        self.backstops = self.backstops_for(limits)

    def backstops_for(self, limits: Limits) -> Backstops:
        return Backstops(
            over_voltage_v=limits.max_voltage_v + self._bench.max_lead_drop_v + OVER_VOLTAGE_MARGIN_V,
            under_voltage_v=limits.min_voltage_v - UNDER_VOLTAGE_MARGIN_V,
            max_charge_current_a=limits.max_charge_current_a,
            max_discharge_current_a=limits.max_discharge_current_a,
        )

    def connect(self) -> None:
        self._before_call(True)
        from_s = self._clock.now_s()
        self.identities = self._bench.connect(self.backstops)
        self.in_doubt, self.problem, self.connected = False, "", True
        self._note(OFF, from_s)

    def apply(self, drive: Drive, time_limit_s: float, *, new_step: bool = False) -> None:
        """A new step is sent even with the same set-points, to extend the instrument's own timer."""
        if drive == self.drive and not (self.in_doubt or new_step):
            return
        self._before_call(drive.mode != self.drive.mode or self.in_doubt)
        from_s, self.in_doubt = self._clock.now_s(), True
        try:
            self._bench.apply(drive, time_limit_s)
            self.in_doubt = False
        finally:
            self._note(drive, from_s)

    def switch_off(self) -> None:
        self._before_call(True)
        from_s = self._clock.now_s()
        self.problem = "; ".join(self._bench.switch_off())
        self.in_doubt = bool(self.problem)
        self._note(OFF, from_s)

    def asked_over_a(self, end_s: float, *, spot: bool) -> tuple[float, float]:
        """The least and the most that the sample ending then should show, given when set-points changed."""
        if spot:
            lows_a, highs_a = zip(*(self._asked_at_a(end_s + s) for s in (-0.3, 0.0, 0.3)), strict=True)
            return min(lows_a), max(highs_a)
        lows_a, highs_a = zip(*(self._asked_at_a(end_s - s) for s in _MOMENTS_S), strict=True)
        return sum(lows_a) / len(lows_a), sum(highs_a) / len(highs_a)

    def _asked_at_a(self, time_s: float) -> tuple[float, float]:
        held_a, low_a, high_a = self.asked_a, inf, -inf
        for change in reversed(self._changes):
            if time_s < change.from_s - 0.125:
                held_a = change.old_a
            elif time_s <= change.until_s + 0.125:
                low_a, high_a = min(low_a, change.low_a), max(high_a, change.high_a)
        return min(low_a, held_a), max(high_a, held_a)

    def _note(self, drive: Drive, from_s: float) -> None:
        old_a, switched = self.asked_a, drive.mode != self.drive.mode
        new_a = -drive.current_a if drive.mode == "discharge" else drive.current_a
        self.drive, self.asked_a = drive, new_a
        if switched or abs(new_a - old_a) > SMALL_CHANGE * abs(old_a):
            # A trim just after a step of current must not hide that step.
            still_a = self.step_a if from_s < self.settled_s + 1 else 0.0
            self.step_a, self.settled_s = max(abs(new_a - old_a), still_a), self._clock.now_s() + LATE_S
            between_a = (old_a, new_a, 0.0) if switched else (old_a, new_a)
            self._changes.append(_Change(from_s, self.settled_s, old_a, min(between_a), max(between_a)))
        if drive.mode != "off" or self.in_doubt:
            self.off_until_s = min(self.off_until_s, from_s)
        elif self.off_from_s == inf or self.off_until_s < inf:
            self.off_from_s, self.off_until_s = self._clock.now_s(), inf
