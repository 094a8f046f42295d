"""Turns a step into set-points, second by second."""

from bisect import bisect_right
from math import isnan

from protocols.checks import MIN_CURRENT_A, usable_current_a
from protocols.model import Limits, Profile, Step
from rig.control.diagnostics.cross_checks import CURRENT_TOLERANCE_A
from rig.control.response import CellResponse
from rig.control.second_meter import SecondMeter
from rig.control.steps.charging import LOOK_AHEAD_S, OVERPOTENTIAL_V, QUIET_V, Charging
from rig.instruments.roles import Readback
from rig.protection import OFF, Drive

HOLD_GAIN = 0.5
HOLD_RAMP_SHARE = 0.05  # of its ceiling, each second
QUIET_HOLD_GAIN = 0.15


def profile_value(profile: Profile, elapsed_s: float) -> float:
    """What the second that begins then asks for."""
    return profile.values[bisect_right(profile.time_s, (elapsed_s + 0.5) % profile.time_s[-1]) - 1]


class Regulator:
    def __init__(self, limits: Limits, response: CellResponse, charging: Charging, load: SecondMeter) -> None:
        self.limits = limits
        self._response, self._charging, self._load = response, charging, load

    def wanted_a(self, step: Step, elapsed_s: float) -> float:
        """The step's current now, charge positive. In a hold that is its ceiling."""
        if step.profile:
            value, is_power = profile_value(step.profile, elapsed_s), step.profile.is_power
        else:
            value, is_power = step.power_w or step.current_a or 0.0, bool(step.power_w)
            value = -value if step.discharges else value
        if not is_power:
            return value
        limit_a = self.limits.max_charge_current_a if value > 0 else self.limits.max_discharge_current_a
        voltage_v = self._response.voltage_v
        voltage_v = self.limits.max_voltage_v if isnan(voltage_v) else voltage_v
        # The step fits the limit at its lowest voltage, so only a wrong reading meets this cap.
        current_a = round(min(abs(value) / voltage_v, usable_current_a(limit_a)), 3)
        return current_a if value > 0 else -current_a

    def start(self, step: Step, target_v: float, elapsed_s: float, applied: Drive) -> Drive:
        """The set-points that open `step`, or its profile's next row, coming from `applied`."""
        wanted_a = self.wanted_a(step, elapsed_s)
        if abs(wanted_a) < MIN_CURRENT_A / 2:
            return OFF
        if wanted_a > 0:
            return self._charging.start(target_v, wanted_a, applied)
        if step.hold_discharges:
            drawn_a = applied.current_a if applied.mode == "discharge" else 0.0
            return self._hold_with_the_load(step, drawn_a, first=True)
        return Drive("discharge", -wanted_a)

    def follow(self, step: Step, elapsed_s: float, applied: Drive, readback: Readback) -> Drive:
        """The set-points after one more second of `step`."""
        if applied.mode == "charge":
            steady = step.current_a
            return self._charging.follow(steady or abs(self.wanted_a(step, elapsed_s)), readback)
        if step.hold_discharges and not self._response.is_odd:
            return self._hold_with_the_load(step, applied.current_a, first=False)
        if step.power_w:
            return Drive("discharge", -self.wanted_a(step, elapsed_s))
        return applied

    def _hold_with_the_load(self, step: Step, drawn_a: float, *, first: bool) -> Drive:
        """Loads are driven only by current, so the voltage is held from here."""
        assert step.voltage_v and step.current_a
        response = self._response
        flowing_a = max(-response.current_a, 0.0)
        error_v = response.voltage_v - step.voltage_v
        if (second_error_v := self._load.steady_v - self.limits.min_voltage_v - 0.01) < error_v:
            error_v = second_error_v
        if not first and flowing_a < 0.5 * drawn_a - CURRENT_TOLERANCE_A:
            error_v = min(error_v, 0.0)  # asking for more through an open contact would end in a surge
        ohms = response.resistance_ohm(charging=False) or 3 * OVERPOTENTIAL_V / step.current_a
        fall_v = max(0.0, -response.drift_v) if flowing_a > CURRENT_TOLERANCE_A else 0.0
        error_v -= LOOK_AHEAD_S * fall_v if fall_v > QUIET_V else 0.0
        ohms += LOOK_AHEAD_S * fall_v / max(flowing_a, CURRENT_TOLERANCE_A)
        gain = HOLD_GAIN if abs(error_v) > QUIET_V else QUIET_HOLD_GAIN
        step_a = 0.0 if isnan(error_v) else gain * error_v / ohms
        # At its knee a cell goes on falling for seconds after a step, so the current rises gently.
        current_a = drawn_a + min(step_a, step_a / 2 if first else HOLD_RAMP_SHARE * step.current_a)
        return Drive("discharge", round(max(MIN_CURRENT_A, min(current_a, step.current_a)), 3))
