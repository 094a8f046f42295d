"""Turns a step into set-points, correcting the source's voltage for the drop along its leads.

The correction (the trim) starts at zero, so the cell meets its target from below. While a trim is applied in
a hold, the current limit follows just above the current that flows: should the lead resistance suddenly fall,
the source runs into that limit instead of putting the trim across the cell.
"""

from math import isnan

from protocols.model import Step
from rig.instruments.roles import OFF, Drive, Readback, Reading

GAIN = 0.5  # a reading straddles the change before it, so a full correction would overshoot
MIN_TRIM_V = -0.05  # for a source that gives more than it is set to
HARMLESS_TRIM_V = 0.004
READBACK_ERROR_V = 0.008
LIMIT_MARGIN = 0.006
LIMIT_MARGIN_A = 0.003
OVERPOTENTIAL_V = 0.3  # a generous I x R of a charging cell: scales a voltage error to a share of current


class Regulator:
    def __init__(self, max_lead_drop_v: float) -> None:
        self._max_trim_v = max_lead_drop_v
        self._trim_v = 0.0
        self._before: Reading | None = None
        self._drive = OFF

    def start(self, step: Step, target_v: float, voltage_v: float, applied: Drive) -> Drive:
        """The set-points that open `step`, coming from `applied`."""
        current_a = step.current_a or 0.0
        if step.action == "rest":
            self._drive = OFF
        elif step.action == "discharge":
            self._drive = Drive("discharge", step.power_w / voltage_v if step.power_w else current_a)
        else:
            if applied.mode != "charge" or step.action == "charge":
                self._trim_v, self._before = 0.0, None
            elif self._trim_v > HARMLESS_TRIM_V:
                current_a = min(current_a, applied.current_a)
            self._drive = Drive("charge", current_a, round(target_v + self._trim_v, 3))
        return self._drive

    def follow(self, step: Step, target_v: float, reading: Reading, readback: Readback, ticks: int) -> Drive:
        """The set-points after one more second of `step`."""
        if isnan(reading.voltage_v + reading.current_a):
            return self._drive
        if step.power_w:
            self._drive = Drive("discharge", round(step.power_w / reading.voltage_v, 3))
        elif self._drive.mode == "charge" and self._max_trim_v and (ticks > 1 or self._before):
            error_v = target_v - reading.voltage_v
            flowing_a = reading.current_a if isnan(readback.current_a) else readback.current_a
            self._correct(error_v, flowing_a, reading, readback)
            limit_a = step.current_a or 0.0
            if step.action == "hold" and self._trim_v > HARMLESS_TRIM_V:
                share = max(0.5, 1 + LIMIT_MARGIN + error_v / OVERPOTENTIAL_V)
                limit_a = min(limit_a, round(max(flowing_a, 0.0) * share + LIMIT_MARGIN_A, 3))
            self._drive = Drive("charge", limit_a, round(target_v + self._trim_v, 3))
        return self._drive

    def _correct(self, error_v: float, flowing_a: float, reading: Reading, readback: Readback) -> None:
        before, self._before = self._before or reading, reading
        trim_v = self._trim_v
        if trim_v > 0 and 0 < reading.current_a < before.current_a:
            trim_v *= reading.current_a / before.current_a  # the drop falls with the current
        trim_v += GAIN * error_v
        if flowing_a >= 0.997 * self._drive.current_a and not isnan(readback.voltage_v):
            # In current limit the error says nothing about the trim, so the measured drop bounds it.
            rise_v = max(0.0, reading.voltage_v - before.voltage_v)
            trim_v = min(trim_v, max(0.0, readback.voltage_v - reading.voltage_v + READBACK_ERROR_V - rise_v))
        self._trim_v = min(self._max_trim_v, max(MIN_TRIM_V, trim_v))
