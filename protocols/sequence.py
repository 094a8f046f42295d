"""Puts steps one after another: fills in what they leave unsaid, and refuses an order that cannot work."""

from dataclasses import replace

from protocols.checks import check_against_limits, check_against_ratings, usable_current_a
from protocols.errors import ProtocolError
from protocols.model import Limits, Ratings, Step
from protocols.sentences import parse_sentence

# A step without "for" may take twice as long as the rated capacity needs, and this much more.
SPARE_TIME_S = 600.0
SPARE_HOLD_TIME_S = 8 * 3600.0
TEMPERATURE_WAIT_S = 24 * 3600.0


class Sequencer:
    """Takes a protocol's sentences in the order in which they run."""

    def __init__(self, rated_capacity_ah: float, limits: Limits, ratings: Ratings | None) -> None:
        self._capacity_ah = rated_capacity_ah
        self._limits = limits
        self._ratings = ratings
        self._hold_ceiling_a = usable_current_a(limits.max_charge_current_a)
        if ratings:
            source_a = min(self._hold_ceiling_a, ratings.max_charge_current_a)
            self._hold_ceiling_a = ratings.charger_current_a or source_a
        self._before: Step | None = None
        # Net charge out and in, since a step last moved the other way as far as a voltage.
        self._given_ah = self._taken_ah = 0.0

    def add(self, sentence: str) -> Step:
        step = parse_sentence(sentence, self._capacity_ah)
        if step.action == "hold":
            step = replace(step, current_a=self._hold_ceiling_a)
        elif step.action == "charge" and step.current_a:
            self._hold_ceiling_a = step.current_a
        check_against_limits(step, self._limits)
        if self._ratings:
            check_against_ratings(step, self._limits, self._ratings)
        if step.action != "rest":
            self._check_order(step)
            self._count_charge(step)
        # At rest the voltage sinks after a charge, but after a discharge it only rises.
        if step.action != "rest" or (self._before and self._before.action != "discharge"):
            self._before = step
        if step.duration_s is None:
            step = replace(step, time_limit_s=self._default_time_limit_s(step))
        return step

    def _least_current_a(self, step: Step) -> float:
        return step.current_a or (step.power_w or 0.0) / self._limits.max_voltage_v

    def _default_time_limit_s(self, step: Step) -> float:
        if step.action == "rest":
            return TEMPERATURE_WAIT_S
        spare_s = SPARE_HOLD_TIME_S if step.action == "hold" else SPARE_TIME_S
        return round(2 * 3600 * self._capacity_ah / self._least_current_a(step) + spare_s)

    def _check_order(self, step: Step) -> None:
        before = self._before
        if before is None or before.duration_s or before.until_charge_ah:
            return
        from_v, to_v = before.voltage_v or before.until_voltage_v, step.voltage_v or step.until_voltage_v
        if from_v is None or to_v is None:
            return
        was_discharge = before.action == "discharge"
        if step.action == "hold" and (to_v <= from_v if was_discharge else to_v < from_v):
            raise ProtocolError(
                f"a hold can only charge, and the step before leaves the cell at or over {to_v:g} V"
            )
        if (step.action == "charge" and was_discharge and to_v <= from_v) or (
            step.action == "discharge" and not was_discharge and to_v >= from_v
        ):
            raise ProtocolError(f"the step would end at once: the one before leaves the cell at {from_v:g} V")

    def _count_charge(self, step: Step) -> None:
        """With no voltage to end them, steps must not pass more than the cell holds."""
        if step.action == "hold" or (step.until_voltage_v and not step.measures_resistance):
            if step.action == "discharge":
                self._taken_ah = 0.0
            else:
                self._given_ah = 0.0
            return
        timed_ah = step.duration_s and self._least_current_a(step) * step.duration_s / 3600
        charge_ah = min((amount for amount in (timed_ah, step.until_charge_ah) if amount), default=0.0)
        if step.action == "discharge":
            charge_ah = -charge_ah
        self._taken_ah = max(0.0, self._taken_ah + charge_ah)
        self._given_ah = max(0.0, self._given_ah - charge_ah)
        if (passed_ah := max(self._taken_ah, self._given_ah)) > self._capacity_ah * 1.000001:
            raise ProtocolError(
                f"by this step {passed_ah:.4g} Ah would pass one way, more than the rated "
                f"{self._capacity_ah:g} Ah; shorten it, or add a voltage end with 'or until'"
            )
