"""Turns a step into set-points, correcting the source's voltage for the drop along its leads.

The correction (the trim) starts at zero, so the cell meets its target from below. Near the target the current
limit follows just above the current that flows: should the lead resistance suddenly fall, the source runs
into that limit instead of putting the trim across the cell.
"""

from math import isnan

from protocols.model import Step
from rig.instruments.roles import OFF, Drive, Readback, Reading

GAIN = 0.5  # a reading straddles the change before it, so a full correction would overshoot
MIN_TRIM_V = -0.05  # for a source that gives more than it is set to
SOURCE_ERROR_V = 0.04  # a bench supply's set-point and readback may differ by this much
LIMIT_MARGIN_V = 0.0025  # the following limit leaves room for the cell to rise this far over its target
MIN_LIMIT_A = 0.005
AT_LIMIT_SHARE = 0.98
BLIND_STEP_V = 0.015
OVERPOTENTIAL_V = 0.3  # a generous I x R at the step's current, which turns volts of error into amps


class Regulator:
    def __init__(self, max_lead_drop_v: float) -> None:
        self._max_trim_v = max_lead_drop_v
        self._trim_v = 0.0
        self._settling_ticks = 0
        self._drive = OFF

    def start(self, step: Step, target_v: float, voltage_v: float, applied: Drive) -> Drive:
        """The set-points that open `step`, coming from `applied`."""
        current_a = step.current_a or 0.0
        if step.action == "rest":
            self._drive = OFF
        elif step.action == "discharge":
            self._drive = Drive("discharge", step.power_w / voltage_v if step.power_w else current_a)
        elif (
            step.action == "hold" and applied.mode == "charge" and applied.voltage_v == self._set_v(target_v)
        ):
            self._settling_ticks = 0
            self._drive = applied._replace(current_a=min(current_a, applied.current_a))
        else:
            self._trim_v, self._settling_ticks = 0.0, 1
            self._drive = Drive("charge", current_a, self._set_v(target_v))
        return self._drive

    def follow(self, step: Step, target_v: float, reading: Reading, readback: Readback, ticks: int) -> Drive:
        """The set-points after one more second of `step`."""
        if isnan(reading.voltage_v + reading.current_a):
            return self._drive
        if step.power_w:
            self._drive = Drive("discharge", round(step.power_w / reading.voltage_v, 3))
        elif self._drive.mode == "charge" and ticks > self._settling_ticks:
            limit_a = step.current_a or 0.0
            if self._max_trim_v:
                error_v = target_v - reading.voltage_v
                flowing_a = reading.current_a if isnan(readback.current_a) else readback.current_a
                at_limit = flowing_a >= AT_LIMIT_SHARE * limit_a
                self._trim_v = self._corrected_trim_v(error_v, readback.voltage_v - target_v, at_limit)
                following_a = flowing_a + limit_a * (error_v + LIMIT_MARGIN_V) / OVERPOTENTIAL_V
                limit_a = min(limit_a, round(max(following_a, MIN_LIMIT_A), 3))
            self._drive = Drive("charge", limit_a, self._set_v(target_v))
        return self._drive

    def _set_v(self, target_v: float) -> float:
        return round(target_v + self._trim_v, 3)

    def _corrected_trim_v(self, error_v: float, terminals_over_target_v: float, at_limit: bool) -> float:
        # In current limit the error alone would wind the trim up, and a PC that died would leave it applied.
        needed_v = terminals_over_target_v + SOURCE_ERROR_V
        if isnan(needed_v):  # the source cannot say, so the trim grows only once the current sags
            needed_v = self._trim_v + (0.0 if at_limit else BLIND_STEP_V)
        return max(MIN_TRIM_V, min(self._trim_v + GAIN * error_v, max(0.0, needed_v), self._max_trim_v))
