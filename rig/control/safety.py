"""The limits that trip a channel at once. docs/safety.md lists them with their thresholds."""

from math import isnan

from protocols.model import Limits
from rig.control.heat import RISE_WINDOW_S, Heat
from rig.protection import NO_CELL_V, Fault, is_a_temperature

BLANK_SAMPLES = 3


class Safety:
    def __init__(self, limits: Limits, *, has_temperature: bool) -> None:
        self.limits = limits
        self.heat = Heat(limits.max_temperature_rise_c_per_min)
        self._has_temperature = has_temperature
        self.blanks = 0  # how many samples in a row have lacked a value

    def take_limits(self, limits: Limits) -> None:
        self.limits, self.heat.max_rise_c_per_min = limits, limits.max_temperature_rise_c_per_min

    def check(self, voltage_v: float, current_a: float, temperature_c: float, floor_v: float) -> Fault | None:
        """For every sample. `floor_v` is the lower voltage limit, which a recovery charge replaces."""
        limits = self.limits
        rise_c = self.heat.take(temperature_c)
        if (
            floor_v <= voltage_v <= limits.max_voltage_v
            and -limits.max_discharge_current_a <= current_a <= limits.max_charge_current_a
            and limits.min_temperature_c <= temperature_c <= limits.max_temperature_c
            and not rise_c
        ):
            self.blanks = 0
            return None
        return (
            self._check_voltage(voltage_v, floor_v)
            or self._check_current(current_a)
            or self._check_temperature(temperature_c, rise_c)
            or self._check_blanks(voltage_v, current_a, temperature_c)
        )

    def check_warm_enough_to_charge(self, temperature_c: float) -> Fault | None:
        limit_c = self.limits.min_charge_temperature_c
        if limit_c is None or not temperature_c < limit_c:
            return None
        message = f"{temperature_c:.2f} °C is under the lowest temperature for charging, {limit_c:g} °C"
        return Fault("too_cold_to_charge", message)

    def _check_voltage(self, voltage_v: float, floor_v: float) -> Fault | None:
        if voltage_v > (limit_v := self.limits.max_voltage_v):
            return Fault("over_voltage", f"{voltage_v:.3f} V is over the limit of {limit_v:g} V")
        if voltage_v < -NO_CELL_V:
            return Fault("reversed_cell", f"the cell reads {voltage_v:.3f} V: it is reversed")
        if voltage_v < NO_CELL_V:
            return Fault("missing_cell", f"the cell reads {voltage_v:.3f} V: no cell, or a sense lead is off")
        if voltage_v < floor_v:
            return Fault("under_voltage", f"{voltage_v:.3f} V is under the limit of {floor_v:g} V")
        return None

    def _check_current(self, current_a: float) -> Fault | None:
        limit_a = self.limits.max_charge_current_a if current_a > 0 else self.limits.max_discharge_current_a
        if abs(current_a) > limit_a:
            message = f"a current of {abs(current_a):.3f} A is over the limit of {limit_a:g} A"
            return Fault("over_current", message)
        return None

    def _check_temperature(self, temperature_c: float, rise_c: float) -> Fault | None:
        if isnan(temperature_c):
            return None
        if not is_a_temperature(temperature_c):
            message = f"the temperature reads {temperature_c:.0f} °C: open thermocouple"
            return Fault("open_thermocouple", message)
        too_hot = temperature_c > self.limits.max_temperature_c
        if too_hot or temperature_c < self.limits.min_temperature_c:
            side = "over" if too_hot else "under"
            limit_c = self.limits.max_temperature_c if too_hot else self.limits.min_temperature_c
            message = f"a temperature of {temperature_c:.2f} °C is {side} the limit of {limit_c:g} °C"
            return Fault(f"{side}_temperature", message)
        if rise_c:
            message = f"the temperature rose by {rise_c:.1f} °C within {RISE_WINDOW_S} s"
            return Fault("temperature_rise", message)
        return None

    def _check_blanks(self, voltage_v: float, current_a: float, temperature_c: float) -> Fault | None:
        is_blank = isnan(voltage_v + current_a) or (self._has_temperature and isnan(temperature_c))
        self.blanks = self.blanks + 1 if is_blank else 0
        if self.blanks < BLANK_SAMPLES:
            return None
        if isnan(voltage_v + current_a):
            return Fault("no_measurement", f"{BLANK_SAMPLES} readings in a row had no voltage or current")
        return Fault("open_thermocouple", f"{BLANK_SAMPLES} readings in a row had no temperature")
