"""What is done when an instrument's own meter has the cell nearer a limit than the sensor does."""

from math import inf, nan
from typing import Literal

from rig.control.diagnostics.cross_checks import IDLE_CURRENT_A, VOLTAGE_TOLERANCE_V
from rig.control.response import CellResponse
from rig.control.second_meter import UNEXPLAINED_V, SecondMeter
from rig.control.steps.engine import Engine
from rig.control.steps.step_ends import Ending
from rig.protection import Fault

LONGEST_PULSE_S = 120.0  # no comparison of the meters cuts into a step this short
COMPARISON_PAUSE_S = 60.0
METER_ERROR_V = 0.02
NEAR_A_LIMIT_V = 0.15

Verdict = Ending | Fault | Literal["compare", "compare after this step"] | None


class SecondOpinion:
    def __init__(self, engine: Engine, response: CellResponse, *, source_has_leads: bool) -> None:
        self.compared_s = -inf
        self.readings_at_the_limit = 0.0
        self._mode = ""
        self._engine, self._response, self._source_has_leads = engine, response, source_has_leads

    def on_a_charge(self, meter: SecondMeter, own_v: float, ceiling_v: float, now_s: float) -> Verdict:
        engine = self._engine
        may_compare = self._source_has_leads and now_s - self.compared_s >= COMPARISON_PAUSE_S
        over_v = meter.cell_v - engine.newest.protocol.limits.max_voltage_v
        # Behind an open contact, a source reads only its own set-point.
        is_over = over_v > 0.005 and self._response.current_a > IDLE_CURRENT_A
        if not self._is_at_the_limit("charge", is_over):
            return (
                self._doubt(meter, ceiling_v - engine.target_v, ceiling_v - meter.cell_v)
                if may_compare
                else None
            )
        if may_compare:
            return "compare"
        # The source has been turned down already, and its meter may be a second behind.
        if self.readings_at_the_limit > 2 and over_v > METER_ERROR_V:
            return self._fault("over_voltage", "source", meter, own_v)
        return None

    def on_a_discharge(self, meter: SecondMeter, own_v: float, now_s: float) -> Verdict:
        engine = self._engine
        step, floor_v, inside_v = engine.step, engine.floor_v, meter.cell_v - engine.floor_v
        may_compare = now_s - self.compared_s >= COMPARISON_PAUSE_S
        is_coming = inside_v < 0 or inside_v + 1.5 * meter.change_v < 0
        if not self._is_at_the_limit("discharge", is_coming):
            goal_v = step.voltage_v or max(engine.ends.under_v, floor_v)
            return self._doubt(meter, goal_v - floor_v, inside_v) if may_compare else None
        if abs(meter.cell_v - self._response.voltage_v) <= VOLTAGE_TOLERANCE_V + 2 * abs(meter.change_v):
            if step.hold_discharges and (inside_v > -0.005 or self.readings_at_the_limit < 3):
                return None  # the hold is easing off already
            if ending := engine.ends.by_voltage(-inf, nan):
                return ending
        return "compare" if may_compare else self._fault("under_voltage", "load", meter, own_v)

    def _is_at_the_limit(self, mode: str, reads_so: bool) -> bool:
        """One reading decides nothing. The count carries over lighter steps in between."""
        before = self.readings_at_the_limit if mode == self._mode else 0.0
        self._mode = mode
        self.readings_at_the_limit = min(before + 1, 3.0) if reads_so else before and before - 0.5
        return reads_so and self.readings_at_the_limit >= 2

    def _doubt(self, meter: SecondMeter, room_v: float, inside_v: float) -> Verdict:
        """Have the meters compared if an unexplained gap would keep the step from its voltage."""
        unexplained_v, step = meter.unexplained_v(), self._engine.step
        if unexplained_v <= UNEXPLAINED_V or unexplained_v + (meter.offset_v or 0.0) <= room_v - 0.002:
            return None
        runs_to_its_voltage = (step.duration_s, step.until_charge_ah, step.until_soc) == (None,) * 3
        if not (runs_to_its_voltage or inside_v < NEAR_A_LIMIT_V):
            return None
        return "compare after this step" if (step.duration_s or inf) <= LONGEST_PULSE_S else "compare"

    def _fault(self, code: str, instrument: str, meter: SecondMeter, own_v: float) -> Fault | None:
        response = self._response
        if not abs(response.current_a) > IDLE_CURRENT_A:
            return None
        agree = abs(meter.cell_v - response.voltage_v) <= VOLTAGE_TOLERANCE_V
        message = f"the {instrument} reads {own_v:.3f} V, and the sensor {response.voltage_v:.3f} V"
        return Fault(code if agree else "instruments_disagree", message)
