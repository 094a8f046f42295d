"""What a step measures beyond its samples: a pulse's resistance, and how closely a profile was followed."""

from math import sqrt

from rig.control.response import CellResponse
from rig.control.steps.engine import Engine

LEAST_PULSE_SHARE = 0.4  # of its current, for a sample to show a pulse


class Measures:
    def __init__(self, engine: Engine, response: CellResponse) -> None:
        self._engine, self._position, self._response = engine, engine.position, response
        self._pulse_from: tuple[float, float] | None = None
        self.late_pulse: tuple[float, float, float, float] | None = None
        self._profile_sums = [0.0] * 4

    def begin(self) -> None:
        """Just before a step's set-points go out."""
        is_whole_pulse = self._engine.step.measures_resistance and not self._position.step_elapsed_s
        self._pulse_from = (self._response.voltage_v, self._response.current_a) if is_whole_pulse else None

    def abandon(self) -> None:
        self._pulse_from = self.late_pulse = None

    def end(self, *, on_time: bool) -> None:
        step, p = self._engine.step, self._position
        if self._pulse_from and on_time:
            pulse_a = (step.current_a or 0.0) * (-1 if step.discharges else 1)
            pulse = (*self._pulse_from, pulse_a - self._pulse_from[1], step.time_limit_s)
            # A short pulse that began late in a second lies mostly in the sample after it.
            self.late_pulse = None if self._measure(*pulse) else pulse
        self._pulse_from = None
        seconds, squares, asked_as, passed_as = sums = self._profile_sums
        if step.profile and seconds:
            kept = p.operation.profile_sums or [0.0] * 4
            p.operation.profile_sums = [before + now for before, now in zip(kept, sums, strict=True)]
            share = f", and {100 * passed_as / asked_as:.1f} % of its charge passed" if asked_as else ""
            message = f"{step.profile.file} was followed within {sqrt(squares / seconds):.3f} A RMS{share}"
            self._engine.log("info", "profile", message)
            self._profile_sums = [0.0] * 4

    def measure_late_pulse(self) -> None:
        if self.late_pulse:
            self._measure(*self.late_pulse)
        self.late_pulse = None

    def follow_profile(self, wanted_a: float) -> None:
        sums, current_a = self._profile_sums, self._response.current_a
        sums[0] += 1
        sums[1] += (current_a - wanted_a) ** 2
        sums[2] += abs(wanted_a)
        sums[3] += abs(current_a)

    def _measure(self, from_v: float, from_a: float, wanted_step_a: float, pulse_s: float) -> bool:
        response = self._response
        step_a = response.current_a - from_a
        if response.is_odd or not wanted_step_a or not step_a / wanted_step_a >= LEAST_PULSE_SHARE:
            return False
        self._position.operation.pulses.append([(response.voltage_v - from_v) / step_a, pulse_s])
        return True
