"""Turns readings into a cell's samples: their times, their zero, and the charge that they count."""

from collections.abc import Callable
from math import isnan, nan

from rig.control.diagnostics.cross_checks import IDLE_CURRENT_A
from rig.control.outputs import LATE_S, Outputs
from rig.control.recording.zero import CurrentZero
from rig.control.steering import Steering
from rig.control.steps.engine import Engine
from rig.instruments.roles import Readback, Reading
from rig.journal.position import LONG_GAP_S, Level
from rig.journal.store import Sample

NOT_A_MEASUREMENT = 1e30  # SCPI's overflow and not-a-number are about 9.9E37
CLOCK_STEP_S = 5.0
SWITCHING_S = 2.0
LOGGED_GLITCHES = 100
NO_READBACK = Readback()


class Sampler:
    """Samples collect in `samples` until the caller takes them."""

    def __init__(
        self,
        engine: Engine,
        outputs: Outputs,
        steering: Steering,
        log: Callable[[Level, str, str], None],
        *,
        follows_zero: bool,
    ) -> None:
        self.samples: list[Sample] = []
        self.readback = NO_READBACK
        self.had_a_gap = False
        self._engine, self._position, self._outputs, self._steering = (
            engine,
            engine.position,
            outputs,
            steering,
        )
        self._log, self._follows_zero = log, follows_zero
        self._zero = CurrentZero()
        self._clock_s: float | None = None

    @property
    def is_unsure_of_the_zero(self) -> bool:
        return self._follows_zero and self._zero.wants_another_sample

    def take(self, reading: Reading, utc_s: float, interval_s: float) -> float:
        """Record a reading. Returns its current, less the sensor's zero error."""
        p, outputs, steering = self._position, self._outputs, self._steering
        clock_s, voltage_v, raw_a, temperature_c, ambient_c = reading
        if not abs(voltage_v) + abs(raw_a) + abs(temperature_c) < NOT_A_MEASUREMENT:
            voltage_v, raw_a, temperature_c, ambient_c = (
                value if abs(value) < NOT_A_MEASUREMENT else nan for value in reading[1:]
            )
        zero_a = self._zero.error_a
        current_a = counted_a = raw_a - zero_a
        if (
            clock_s <= outputs.off_until_s
            and outputs.off_from_s <= clock_s - 1
            and abs(raw_a) <= IDLE_CURRENT_A
        ):
            if self._follows_zero and outputs.off_from_s <= clock_s - 1 - LATE_S:
                self._zero.learn(raw_a)
            zero_a, counted_a = raw_a, 0.0
        response = steering.response
        response.take(
            voltage_v, current_a, outputs.step_a if clock_s - outputs.settled_s < SWITCHING_S else 0.0
        )
        p.elapsed_s += interval_s
        p.utc_s, p.voltage_v, p.current_a, p.temperature_c = utc_s, voltage_v, raw_a, temperature_c
        counted_s = interval_s if interval_s <= LONG_GAP_S else 1.0
        if clock_s > steering.counted_until_s:
            in_step_s = clock_s - steering.counted_until_s
            p.step_elapsed_s += counted_s if counted_s < in_step_s else in_step_s
            steering.counted_until_s = clock_s
        if counted_a:
            if isnan(counted_a):
                counted_a = 0.0 if isnan(response.current_a) else response.current_a
            charge_ah, step = counted_a * counted_s / 3600, self._engine.step
            if step.action != "rest":
                p.step_charge_ah += -charge_ah if step.discharges else charge_ah
            self._engine.ledger.count(charge_ah, response.voltage_v)
        own_v, own_a, _ = self.readback
        number = p.step if p.state == "running" else 0
        self.samples.append(
            (p.elapsed_s, utc_s, voltage_v, raw_a, temperature_c, ambient_c, own_v, own_a, number, zero_a)
        )
        return current_a

    def interval_s(self, clock_s: float, utc_s: float) -> float:
        """The time since the sample before, for one in real time. Sets `had_a_gap`."""
        p = self._position
        before_s, self._clock_s = self._clock_s, clock_s
        if before_s is None:
            # No monotonic clock spans a restart, so only the wall can say how long nothing was recorded.
            interval_s = max(1.0, utc_s - p.utc_s) if p.elapsed_s else 1.0
        else:
            interval_s = max(1e-3, clock_s - before_s)
            if abs(stepped_s := utc_s - p.utc_s - interval_s) > CLOCK_STEP_S:
                self._log(
                    "info", "clock_step", f"The PC's clock moved by {stepped_s:+.0f} s; Time is unaffected"
                )
        self.had_a_gap = interval_s > LONG_GAP_S
        if self.had_a_gap:
            p.flag_interrupted()
            self._log("warning", "gap", f"Nothing was recorded for {interval_s:.0f} s")
        elif interval_s > 1.5 and before_s is not None:
            self.glitch(f"a gap of {interval_s:.1f} s between samples")
        return interval_s

    def glitch(self, what: str) -> None:
        self._position.glitches += 1
        count = self._position.glitches
        if count <= LOGGED_GLITCHES or count % LOGGED_GLITCHES == 0:
            self._log("warning", "glitch", f"Glitch {count}: {what}")
