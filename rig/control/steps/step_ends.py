"""What ends a step, or a loop around it."""

from math import inf
from typing import Literal, NamedTuple

from protocols.model import Step, Until

REACHED_V = 0.001
TAPERED_SAMPLES = 2
SUDDEN_SAMPLES = 7  # a hold whose current ends at a stroke must stay there longer than a contact is open
TAPER_SHARE = 0.3

Reason = Literal["voltage", "current", "charge", "soc", "temperature", "time", "skipped"]


class Ending(NamedTuple):
    """Why a step ends."""

    reason: Reason
    steps_left: int = 0  # of a loop that ends with it
    voltage_v: float | None = None  # the voltage that was written, if one ended it


class StepEnds:
    """`under_v` and `over_v` are the first voltages that end it, for a quick look at every sample."""

    def __init__(self, step: Step) -> None:
        falling = step.discharges
        own = Until(
            below_v=step.until_voltage_v if falling else None,
            above_v=None if falling else step.until_voltage_v,
            below_soc=step.until_soc if falling else None,
            above_soc=None if falling else step.until_soc,
            below_c=step.until_below_c,
            above_c=step.until_above_c,
        )
        self._step = step
        self._untils = [(way_out.until, way_out.steps_left) for way_out in step.loop_exits] + [(own, 0)]
        if step.profile and step.profile.until:
            self._untils.append((step.profile.until, 0))
        self.under_v = max((until.below_v or -inf for until, _ in self._untils), default=-inf)
        self.over_v = min((until.above_v or inf for until, _ in self._untils), default=inf) - REACHED_V
        self.has_slow_ends = step.until_charge_ah is not None or any(
            (until.below_soc, until.above_soc, until.below_c, until.above_c) != (None,) * 4
            for until, _ in self._untils
        )
        self._ended_samples = 0
        self._is_tapering = False

    def by_voltage(self, least_v: float, most_v: float) -> Ending | None:
        """Where the cell is known to be no higher than `least_v`, or no lower than `most_v`."""
        for until, steps_left in self._untils:
            if until.below_v is not None and least_v < until.below_v:
                return Ending("voltage", steps_left, until.below_v)
            if until.above_v is not None and most_v >= until.above_v - REACHED_V:
                return Ending("voltage", steps_left, until.above_v)
        return None

    def by_slow_ends(
        self, charge_ah: float, soc: float | None, bounds_c: tuple[float, float]
    ) -> Ending | None:
        """The end that charge, SOC or temperature has reached, if any."""
        least_c, most_c = bounds_c
        for until, steps_left in self._untils:
            if soc is not None and (
                (until.below_soc is not None and soc <= until.below_soc)
                or (until.above_soc is not None and soc >= until.above_soc)
            ):
                return Ending("soc", steps_left)
            if (until.below_c is not None and most_c <= until.below_c) or (
                until.above_c is not None and least_c >= until.above_c
            ):
                return Ending("temperature", steps_left)
        until_ah = self._step.until_charge_ah
        return Ending("charge") if until_ah is not None and charge_ah >= until_ah else None

    def by_current(self, current_a: float, holds: bool) -> Ending | None:
        """A hold's end, given each sample's current in the hold's direction."""
        end_a = self._step.until_current_a
        assert end_a is not None
        if current_a > end_a or not holds:
            self._ended_samples, self._is_tapering = 0, holds and current_a <= end_a * (1 + TAPER_SHARE)
            return None
        self._ended_samples += 1
        self._is_tapering &= current_a >= end_a * (1 - TAPER_SHARE)
        needed = TAPERED_SAMPLES if self._is_tapering else SUDDEN_SAMPLES
        return Ending("current", 0, self._step.voltage_v) if self._ended_samples >= needed else None
