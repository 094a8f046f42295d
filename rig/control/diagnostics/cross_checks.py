"""Whether the set-points, the sensors and the instruments' meters tell one story.

The evidence is kept from step to step, so that a run of short steps is checked as one long step would be.
"""

from math import inf, isnan

from rig.control.outputs import Outputs
from rig.control.response import CellResponse
from rig.instruments.roles import Readback
from rig.protection import Fault

IDLE_CURRENT_A = 0.05
CURRENT_TOLERANCE = 0.1
CURRENT_TOLERANCE_A = 0.03
VOLTAGE_TOLERANCE_V = 0.1
LOAD_LEADS_OHM = 0.3
# Each bad sample counts one, and each good one takes off a half. Too little current harms nothing, so a
# contact may open for some seconds.
TOO_MUCH_SAMPLES = 3
TOO_LITTLE_SAMPLES = 8
DISAGREEING_SAMPLES = 5
TAPER_WINDOW_S = 1800.0
TAPER_SHARE = 0.95
TAPER_MEMORY_S = 60.0


class CrossChecks:
    def __init__(
        self, outputs: Outputs, response: CellResponse, *, max_lead_drop_v: float, spot_readings: bool
    ) -> None:
        self._outputs, self._response = outputs, response
        self._max_lead_drop_v, self._spot_readings = max_lead_drop_v, spot_readings
        self._too_much = self._too_little = self._disagreeing = 0.0
        self._tapered_a = self._smoothed_a = inf
        self._tapered_s = 0.0

    def start_afresh(self) -> None:
        self._too_much = self._too_little = self._disagreeing = 0.0

    def check_current(self, current_a: float, end_s: float, may_sag: bool) -> Fault | None:
        """For the sample that ended at `end_s`. A source that holds a voltage `may_sag` to nothing."""
        outputs = self._outputs
        if end_s - 1 >= outputs.settled_s:
            low_a = high_a = outputs.asked_a
        else:
            low_a, high_a = outputs.asked_over_a(end_s, spot=self._spot_readings)
        if may_sag and low_a > 0:
            low_a = 0.0
        if low_a > 0:
            wanted_a = low_a * (1 - CURRENT_TOLERANCE) - CURRENT_TOLERANCE_A
            too_little, least_a = current_a < wanted_a, -IDLE_CURRENT_A
        else:
            least_a = low_a * (1 + CURRENT_TOLERANCE) - IDLE_CURRENT_A
            wanted_a = -high_a * (1 - CURRENT_TOLERANCE) - CURRENT_TOLERANCE_A
            too_little = wanted_a > 0 and -current_a < wanted_a
        most_a = high_a * (1 + CURRENT_TOLERANCE) + IDLE_CURRENT_A if high_a > 0 else IDLE_CURRENT_A
        if current_a < least_a or current_a > most_a:
            self._too_much += 1
        elif self._too_much:
            self._too_much = max(0.0, self._too_much - 0.5)
        if too_little:
            self._too_little += 1
        elif self._too_little and (wanted_a > 0 or may_sag):  # a rest proves nothing about the leads
            self._too_little = max(0.0, self._too_little - 0.5)
        if self._too_much >= TOO_MUCH_SAMPLES or self._too_little >= TOO_LITTLE_SAMPLES:
            asked_a = low_a if abs(low_a) > abs(high_a) else high_a
            return Fault("current_not_following", f"the current is {current_a:.3f} A, not {asked_a:.3f} A")
        return None

    def check_meters(self, readback: Readback, end_s: float) -> Fault | None:
        """The instrument reads an instant and the sensors a second, so a moving value gets more room."""
        response, asked_a = self._response, self._outputs.asked_a
        voltage_v, current_a = response.voltage_v, response.current_a
        apart_v, apart_a = readback.voltage_v - voltage_v, abs(readback.current_a - current_a)
        if apart_a < CURRENT_TOLERANCE_A and -0.05 < apart_v < 0.05 and not self._disagreeing:
            return None
        if response.is_odd or isnan(apart_v):
            return None
        steady = end_s - 2 >= self._outputs.settled_s and abs(current_a) > 0.5 * abs(asked_a)
        # Behind an open contact, or just after switching on, an instrument does not see the cell.
        if not steady and not abs(readback.current_a) > max(0.5 * abs(asked_a), IDLE_CURRENT_A):
            return None
        moving_a = 0.0 if isnan(apart_a) or steady else apart_a
        ohms = response.resistance_ohm(charging=asked_a > 0) or LOAD_LEADS_OHM
        slack_v = VOLTAGE_TOLERANCE_V + 3 * abs(response.change_v) + 1.5 * ohms * moving_a
        if asked_a > 0:
            drop_v, max_drop_v = apart_v, self._max_lead_drop_v
        else:
            drop_v, max_drop_v = -apart_v, LOAD_LEADS_OHM * (abs(current_a) + moving_a)
        tolerance_a = CURRENT_TOLERANCE * abs(asked_a) + CURRENT_TOLERANCE_A + 3 * abs(response.change_a)
        if not -slack_v <= drop_v <= max_drop_v + slack_v or (steady and apart_a > tolerance_a):
            self._disagreeing += 1
        else:
            self._disagreeing = max(0.0, self._disagreeing - 0.5)
        if self._disagreeing < DISAGREEING_SAMPLES:
            return None
        return Fault(
            "instruments_disagree",
            f"the sensors read {voltage_v:.3f} V and {current_a:.3f} A, "
            f"the instrument {readback.voltage_v:.3f} V and {readback.current_a:.3f} A",
        )

    def check_taper(self, step_elapsed_s: float, holding: bool) -> Fault | None:
        """A hold that waits for a current must keep getting closer to it."""
        current_a = abs(self._response.current_a)
        if not holding:
            self._tapered_a = self._smoothed_a = current_a
            self._tapered_s = step_elapsed_s
            return None
        self._smoothed_a += (current_a - self._smoothed_a) / TAPER_MEMORY_S
        if self._smoothed_a < TAPER_SHARE * self._tapered_a:
            self._tapered_a, self._tapered_s = self._smoothed_a, step_elapsed_s
        elif step_elapsed_s - self._tapered_s > TAPER_WINDOW_S:
            message = f"the hold has stayed near {self._smoothed_a:.3f} A for {TAPER_WINDOW_S / 60:.0f} min"
            return Fault("no_taper", message)
        return None

    def begin_taper(self, step_elapsed_s: float, ceiling_a: float) -> None:
        self._tapered_a = self._smoothed_a = ceiling_a
        self._tapered_s = step_elapsed_s
