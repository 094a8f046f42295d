"""Comparing the sensor with an instrument's meter: the current stops for a few seconds, and both read."""

from math import isnan, nan

from rig.control.diagnostics.cross_checks import IDLE_CURRENT_A, VOLTAGE_TOLERANCE_V
from rig.control.response import CellResponse
from rig.control.second_meter import SecondMeter
from rig.instruments.roles import Readback
from rig.journal.position import Level
from rig.protection import Drive, Fault

TRICKLE_A = 0.005  # the instrument stays on, so that its meter stays on the cell
AGREEING_V = 0.02
RESTED_V = 0.004
PATIENT_SAMPLES = 5  # an emptied cell goes on recovering for longer than this, but ever more slowly
CLEAR_RESPONSE_V = 0.05
NOTABLE_OFFSET_V = 0.03
MOST_SAMPLES = 12  # long enough for a contact to close again


class Comparison:
    def __init__(self, meter: SecondMeter, response: CellResponse, loaded: Drive, own_v: float) -> None:
        self.meter = meter
        self._sensor_follows = True
        self._sign = 1 if loaded.mode == "charge" else -1
        self.drive = loaded._replace(current_a=max(0.001, min(TRICKLE_A, round(0.02 * loaded.current_a, 3))))
        self._response = response
        self._loaded_v, self._loaded_own_v = response.voltage_v, own_v
        self._loaded_a = abs(response.current_a) if abs(response.current_a) > 0.3 * loaded.current_a else 0.0
        self._was_steady = (
            abs(response.change_a) < 0.05 * self._loaded_a or self._loaded_a > 0.97 * loaded.current_a
        )
        self._samples = 0
        self._quiet_v = self._plain_offset_v = nan

    def take(self, readback: Readback) -> bool | Fault:
        """After each sample. Returns whether it is done."""
        response, self._samples = self._response, self._samples + 1
        before_v, voltage_v = self._quiet_v, response.voltage_v
        is_quiet = abs(response.current_a) <= IDLE_CURRENT_A and not response.is_odd
        self._quiet_v = voltage_v if is_quiet else nan
        moving_v = self._quiet_v - before_v
        offset_v = self._sign * (readback.voltage_v - voltage_v - moving_v / 2)
        rested = abs(moving_v) <= RESTED_V or self._samples >= PATIENT_SAMPLES
        # A spike in either meter would pass for an offset, so two in a row must agree.
        plain_v = self._sign * (readback.voltage_v - voltage_v) if is_quiet else nan
        rested &= abs(plain_v - self._plain_offset_v) <= AGREEING_V
        self._plain_offset_v = plain_v
        if rested and abs(offset_v) <= VOLTAGE_TOLERANCE_V and not abs(readback.current_a) > IDLE_CURRENT_A:
            expected_v = response.resistance_ohm(charging=self._sign > 0) * self._loaded_a
            if expected_v > CLEAR_RESPONSE_V and abs(self._loaded_v - voltage_v) < 0.1 * expected_v:
                return Fault(
                    "sense_lead", f"the voltage stayed at {voltage_v:.3f} V when the current stopped"
                )
            self._sensor_follows = self.meter.compared(
                offset_v,
                self._sign * (self._loaded_v - voltage_v),
                self._sign * (self._loaded_own_v - readback.voltage_v),
                self._loaded_a,
                was_steady=self._was_steady,
            )
            return True
        if self._samples < MOST_SAMPLES:
            return False
        if isnan(readback.voltage_v):
            return True
        return Fault(
            "instruments_disagree",
            f"with the current stopped, the sensors read {voltage_v:.3f} V and {response.current_a:.3f} A, "
            f"the instrument {readback.voltage_v:.3f} V and {readback.current_a:.3f} A",
        )

    def event(self) -> tuple[Level, str, str]:
        """What was found, for the log."""
        offset_v, instrument = self.meter.offset_v or 0.0, "source" if self._sign > 0 else "load"
        message = (
            f"The current was stopped for a moment to compare meters: the {instrument} reads "
            f"{1000 * self._sign * offset_v:+.0f} mV from the voltage sensor, "
            f"and its leads have {1000 * self.meter.lead_ohm:.0f} mΩ"
        )
        if not self._sensor_follows:
            return "warning", "meters_compared", f"{message}. The sensor did not move: check the sense leads"
        if abs(offset_v) > NOTABLE_OFFSET_V:
            return "warning", "meters_compared", f"{message}. Calibrate the sensor"
        return "info", "meters_compared", message
