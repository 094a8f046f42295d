"""How long each step should take, for a progress bar. The analyst puts in the cell's own times later."""

from protocols.model import Protocol, Step
from rig.control.engine import numbered_steps

TYPICAL_HOLD_S = 2400.0
CHARGED_BEFORE_THE_HOLD = 0.85


def planned_steps(protocol: Protocol) -> list[tuple[str, float | None]]:
    """Each step's action and expected seconds, as `Position.step` numbers them."""
    return [(step.action, _expected_s(step, protocol)) for step in numbered_steps(protocol)]


def _expected_s(step: Step, protocol: Protocol) -> float | None:
    if step.action == "rest" or step.profile:
        return step.duration_s
    if step.action == "hold":
        return step.duration_s or TYPICAL_HOLD_S
    middle_v = (protocol.limits.min_voltage_v + protocol.limits.max_voltage_v) / 2
    current_a = step.power_w / middle_v if step.power_w else step.current_a
    share = 1.0 if step.discharges else CHARGED_BEFORE_THE_HOLD
    if step.until_soc is not None:
        share = 1 - step.until_soc if step.discharges else step.until_soc
    charge_ah = step.until_charge_ah or share * protocol.rated_capacity_ah
    return min(step.time_limit_s, 3600 * charge_ah / current_a) if current_a else step.duration_s
