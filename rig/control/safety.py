"""Decides when a channel must trip. docs/safety.md lists these checks with their thresholds."""

from collections import deque
from math import inf, isnan

from protocols.model import Protocol, Step
from rig.control.faults import Fault
from rig.instruments.roles import NO_CELL_V, Drive, Readback, Reading, is_a_temperature
from rig.journal.position import Position

PERSISTS = 3  # a doubtful reading must repeat this often; a limit trips at once
SETTLING_TICKS = 2
RISE_WINDOW_S = 30
JUMP_V = 0.25
REBOUND_TICKS = 8  # an emptied cell recovers by leaps at first
MAX_CHARGE_SHARE = 1.3  # of rated capacity, in one operation
TAPER_WINDOW_S = 1800.0
TAPER_SHARE = 0.95
CURRENT_TOLERANCE = 0.1
CURRENT_TOLERANCE_A = 0.03
IDLE_CURRENT_A = 0.05
VOLTAGE_TOLERANCE_V = 0.1
LOAD_LEADS_OHM = 0.3


class Safety:
    def __init__(self, protocol: Protocol, *, has_temperature: bool, max_lead_drop_v: float) -> None:
        self._limits = protocol.limits
        self._max_charge_ah = MAX_CHARGE_SHARE * protocol.rated_capacity_ah
        self._has_temperature = has_temperature
        self._max_lead_drop_v = max_lead_drop_v
        self._max_rise_c = protocol.limits.max_temperature_rise_c_per_min * RISE_WINDOW_S / 60
        self._temperatures_c: deque[float] = deque(maxlen=RISE_WINDOW_S)
        self._before: Reading | None = None
        self._blanks = self._off_target = self._disagreements = 0
        self._taper_a, self._taper_s = inf, 0.0

    def is_blank(self, reading: Reading) -> bool:
        return isnan(reading.voltage_v + reading.current_a) or (
            self._has_temperature and isnan(reading.temperature_c)
        )

    def forget_history(self) -> None:
        """After a gap, a change is no rate."""
        self._temperatures_c.clear()
        self._before = None

    def check_sample(self, reading: Reading, position: Position) -> Fault | None:
        """The cell's limits, for every sample and in every live state."""
        _, voltage_v, current_a, temperature_c, _ = reading
        limits = self._limits
        if voltage_v > limits.max_voltage_v:
            return Fault("over_voltage", f"{voltage_v:.3f} V is over the limit of {limits.max_voltage_v:g} V")
        if voltage_v < limits.min_voltage_v:
            if voltage_v < -NO_CELL_V:
                return Fault("reversed_cell", f"the cell reads {voltage_v:.3f} V: it is reversed")
            if voltage_v < NO_CELL_V:
                return Fault(
                    "missing_cell", f"the cell reads {voltage_v:.3f} V: no cell, or a sense lead is off"
                )
            return Fault(
                "under_voltage", f"{voltage_v:.3f} V is under the limit of {limits.min_voltage_v:g} V"
            )
        limit_a = limits.max_charge_current_a if current_a > 0 else limits.max_discharge_current_a
        if abs(current_a) > limit_a:
            return Fault(
                "over_current", f"a current of {abs(current_a):.3f} A is over the limit of {limit_a:g} A"
            )
        if not isnan(temperature_c) and (fault := self._check_temperature(temperature_c)):
            return fault
        if abs(position.operation_charge_ah) > self._max_charge_ah:
            passed_ah = abs(position.operation_charge_ah)
            return Fault("over_capacity", f"{passed_ah:.4g} Ah have passed, more than the cell can hold")
        self._blanks = self._blanks + 1 if self.is_blank(reading) else 0
        if self._blanks >= PERSISTS:
            if isnan(voltage_v + current_a):
                return Fault("no_measurement", f"{PERSISTS} readings in a row had no voltage or current")
            return Fault("open_thermocouple", f"{PERSISTS} readings in a row had no temperature")
        return None

    def check_behaviour(
        self, reading: Reading, readback: Readback, step: Step, drive: Drive, at_target: bool, ticks: int
    ) -> Fault | None:
        """Whether the cell, the sensors and the instruments tell one story, `ticks` into a step."""
        before, self._before = self._before or reading, reading
        if ticks <= SETTLING_TICKS:
            self._off_target = self._disagreements = 0
            return None
        _, voltage_v, current_a, _, _ = reading
        change_v, change_a = voltage_v - before.voltage_v, abs(current_a - before.current_a)
        # A charging cell's voltage does not leap down, nor a discharging one's up.
        leap_v = -change_v if drive.mode == "charge" else change_v
        if drive.mode == "off":
            leap_v = abs(change_v) if ticks > REBOUND_TICKS else 0.0
        if leap_v > JUMP_V and change_a < IDLE_CURRENT_A:
            return Fault("sense_lead", f"the voltage leapt by {change_v:+.3f} V at a steady current")

        # A source's limit may be following the current, so only the step says what should flow.
        expected_a = (step.current_a or 0.0) if drive.mode == "charge" else 0.0 - drive.current_a
        tolerance_a = CURRENT_TOLERANCE * abs(expected_a) + CURRENT_TOLERANCE_A
        if drive.mode == "off":
            off_target = abs(current_a) > IDLE_CURRENT_A
        elif drive.mode == "charge" and at_target:
            off_target = current_a > expected_a + tolerance_a or current_a < -IDLE_CURRENT_A
        elif drive.mode == "charge" and change_a > 0.01 * current_a > 0 and current_a > before.current_a:
            off_target = current_a > expected_a + tolerance_a  # still climbing as the lead drop is corrected
        else:
            off_target = abs(current_a - expected_a) > tolerance_a
        self._off_target = self._off_target + 1 if off_target else 0
        if self._off_target >= PERSISTS:
            return Fault("current_not_following", f"the current is {current_a:.3f} A, not {expected_a:.3f} A")

        # An instrument reads an instant and the sensors a second, so a moving value gets more room.
        slack_v = VOLTAGE_TOLERANCE_V + 2 * abs(change_v)
        if drive.mode == "charge":
            drop_v, max_drop_v = readback.voltage_v - voltage_v, self._max_lead_drop_v
        else:
            drop_v, max_drop_v = voltage_v - readback.voltage_v, LOAD_LEADS_OHM * drive.current_a
        disagree = (
            drop_v < -slack_v
            or drop_v > max_drop_v + slack_v
            or abs(readback.current_a - current_a) > tolerance_a + 2 * change_a
        )
        self._disagreements = self._disagreements + 1 if disagree else 0
        if self._disagreements >= PERSISTS:
            return Fault(
                "instruments_disagree",
                f"the sensors read {voltage_v:.3f} V and {current_a:.3f} A, "
                f"the instrument {readback.voltage_v:.3f} V and {readback.current_a:.3f} A",
            )
        return None

    def check_taper(self, step: Step, position: Position, at_target: bool, ticks: int) -> Fault | None:
        """A hold that waits for a current must keep getting closer to it."""
        if step.until_current_a is None:
            return None
        if ticks <= SETTLING_TICKS or not at_target or position.current_a < TAPER_SHARE * self._taper_a:
            self._taper_a = inf if isnan(position.current_a) else position.current_a
            self._taper_s = position.step_elapsed_s
        elif position.step_elapsed_s - self._taper_s > TAPER_WINDOW_S:
            return Fault(
                "no_taper",
                f"the hold has stayed near {position.current_a:.3f} A for {TAPER_WINDOW_S / 60:.0f} min",
            )
        return None

    def _check_temperature(self, temperature_c: float) -> Fault | None:
        limits = self._limits
        if not limits.min_temperature_c <= temperature_c <= limits.max_temperature_c:
            if not is_a_temperature(temperature_c):
                return Fault(
                    "open_thermocouple", f"the temperature reads {temperature_c:.0f} °C: open thermocouple"
                )
            too_hot = temperature_c > limits.max_temperature_c
            side, limit_c = (
                ("over", limits.max_temperature_c) if too_hot else ("under", limits.min_temperature_c)
            )
            return Fault(
                f"{side}_temperature",
                f"a temperature of {temperature_c:.2f} °C is {side} the limit of {limit_c:g} °C",
            )
        recent_c = self._temperatures_c
        rise_c = temperature_c - recent_c[0] if recent_c else 0.0
        recent_c.append(temperature_c)
        if rise_c > self._max_rise_c:
            return Fault(
                "temperature_rise", f"the temperature rose by {rise_c:.1f} °C within {RISE_WINDOW_S} s"
            )
        return None
