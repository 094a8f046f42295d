"""The source's or the load's own meter, as a second opinion on the cell's voltage.

Under current it differs from the sensor by what the leads drop and by the two meters' errors. A wrong sensor
would pass for long leads, so none of the difference is put down to the leads until the meters have been
compared with no current flowing. That is done after the reading under load: a sensor that goes wrong between
the two then counts against the leads, never for them.
"""

from collections import deque
from math import isnan, nan

from rig.control.diagnostics.cross_checks import CURRENT_TOLERANCE_A
from rig.control.response import CellResponse
from rig.instruments.roles import Readback

NOISE_V = 0.01
UNEXPLAINED_V = 0.015
PAIRS = 3
LEAST_RESPONSE_V = 0.002  # a sensor that moves less as the current stops is not on the cell
LEAST_COARSE_RESPONSE_V = 0.012  # an instrument's meter may flicker by a count of 10 mV
LEAST_RESPONSE_SHARE = 0.04


class SecondMeter:
    """`sign` is 1 for the source and -1 for the load, so that a gap is positive where the leads drop it."""

    def __init__(self, sign: int, response: CellResponse, *, sensor_is_coarse: bool) -> None:
        self.cell_v = nan  # what the cell's voltage may be, on the unsafe side; NaN without an opinion
        self.change_v = 0.0
        self.steady_v = nan  # the same, but for a leap that only one reading has shown
        self.offset_v: float | None = None  # the gap with no current, once that has been measured
        self._sign, self._response = sign, response
        self._lead_ohm = self._proved_at_a = 0.0
        self._sensor_follows = True
        self._least_response_v = LEAST_COARSE_RESPONSE_V if sensor_is_coarse else LEAST_RESPONSE_V
        self._pairs: deque[tuple[float, float]] = deque(maxlen=PAIRS)  # gaps that need explaining, with amps

    @property
    def lead_ohm(self) -> float:
        return self._lead_ohm

    def lead_drop_v(self, current_a: float) -> float:
        """What the leads are known to drop. Over the current that proved it, its noise is taken off."""
        if current_a <= self._proved_at_a:
            return self._lead_ohm * current_a if current_a > 0 else 0.0
        if not self._lead_ohm:
            return 0.0
        beyond_ohm = max(0.0, self._lead_ohm - NOISE_V / self._proved_at_a)
        return self._lead_ohm * self._proved_at_a + beyond_ohm * (current_a - self._proved_at_a)

    def forget_readings(self) -> None:
        self.cell_v, self.steady_v, self.change_v = nan, nan, 0.0

    def take(self, readback: Readback, asked_a: float) -> None:
        sign, response = self._sign, self._response
        own_a = sign * (response.current_a if isnan(readback.current_a) else readback.current_a)
        if sign < 0 and not own_a >= 0.5 * asked_a - CURRENT_TOLERANCE_A / 3:
            self.forget_readings()  # a load that draws nothing may be behind an open contact
            return
        drop_v = self.lead_drop_v(own_a) if self._lead_ohm else 0.0
        cell_v = readback.voltage_v - sign * drop_v
        self.change_v = 0.0 if isnan(self.cell_v) else cell_v - self.cell_v
        is_leap = sign * (self.change_v - response.change_v) > UNEXPLAINED_V
        self.steady_v = self.cell_v + response.change_v + sign * UNEXPLAINED_V if is_leap else cell_v
        self.cell_v = cell_v
        unexplained_v = sign * (cell_v - response.voltage_v) - (self.offset_v or 0.0)
        if -NOISE_V < unexplained_v < NOISE_V:
            self._pairs.clear()
        elif not response.is_odd and not isnan(unexplained_v):
            self._take_pair(readback.voltage_v, own_a)

    def unexplained_v(self) -> float:
        """The lasting part of the gap that neither the leads nor the meters are known to cause."""
        if len(self._pairs) < PAIRS:
            return 0.0
        return min(gap_v - self.lead_drop_v(amps) for gap_v, amps in self._pairs) - (self.offset_v or 0.0)

    def compared(
        self,
        offset_v: float,
        sensor_step_v: float,
        meter_step_v: float,
        current_a: float,
        *,
        was_steady: bool,
    ) -> bool:
        """Take the gap with no current, and how far each meter moved as `current_a` stopped.

        Returns whether the sensor follows the cell. One that has once failed to is not believed again.
        """
        self.offset_v, pairs = offset_v, list(self._pairs)
        self._pairs.clear()
        if current_a:
            expected_v = self._response.resistance_ohm(charging=self._sign > 0) * current_a
            least_v = max(self._least_response_v, LEAST_RESPONSE_SHARE * meter_step_v, 0.2 * expected_v)
            self._sensor_follows &= sensor_step_v >= least_v
        if was_steady and not pairs:  # a step that met its limit at once has had no time for more
            pairs = [(meter_step_v - sensor_step_v + offset_v - NOISE_V, current_a)]
        if not self._sensor_follows:
            self._lead_ohm = 0.0
        elif pairs:
            ranked = sorted(((gap_v - offset_v) / amps, amps) for gap_v, amps in pairs)
            ohms, self._proved_at_a = ranked[(len(ranked) - 1) // 2]
            self._lead_ohm = max(ohms, 0.0)
        return self._sensor_follows

    def _take_pair(self, own_v: float, own_a: float) -> None:
        sign, response = self._sign, self._response
        sensed_a = sign * response.current_a
        if min(own_a, sensed_a) < 0.02:
            return
        gap_v = sign * (own_v - response.voltage_v) - max(0.0, sign * response.drift_v)
        apart_a = own_a - sensed_a
        if abs(apart_a) > CURRENT_TOLERANCE_A + 0.04 * sensed_a:  # read at different currents
            ohms = response.resistance_ohm(charging=sign > 0)
            if not ohms or abs(apart_a) > 0.5 * own_a:
                return
            gap_v -= ohms * (apart_a + 0.25 * abs(apart_a))
        self._pairs.append((gap_v, own_a))
        if self._lead_ohm and len(self._pairs) == PAIRS and own_a >= 0.5 * self._proved_at_a:
            # Leads that have improved are believed without a comparison, since that errs on the safe side.
            most_ohm = max((gap + NOISE_V / 2 - (self.offset_v or 0.0)) / amps for gap, amps in self._pairs)
            self._lead_ohm = max(0.0, min(self._lead_ohm, most_ohm))
