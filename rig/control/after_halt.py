"""A cell whose outputs have been switched off: whether they really are, and the watch after a trip."""

from collections.abc import Callable
from math import isnan

from rig.control.diagnostics.cross_checks import IDLE_CURRENT_A
from rig.control.faults import NOT_OFF
from rig.control.heat import Heat
from rig.control.outputs import Outputs
from rig.journal.position import Level, Position

AFTER_HALT_SAMPLES = 3  # recorded after any halt, to see the current stop
WATCH_S = 86_400.0  # after a trip that nobody acknowledges
_UNWATCHED = {"disk_full", "storage"}  # samples would have nowhere to go


class AfterHalt:
    def __init__(
        self, position: Position, outputs: Outputs, heat: Heat, log: Callable[[Level, str, str], None]
    ) -> None:
        self.watches_after_a_trip = True
        self._position, self._outputs, self._heat, self._log = position, outputs, heat, log
        self._samples_with_current = 0
        self._watch_until_s: float | None = None

    def forget_current(self) -> None:
        self._samples_with_current = 0

    def note_unsafe(self) -> None:
        """Raise or end the alarm for outputs that are not confirmed off."""
        p, problem = self._position, self._outputs.problem
        if not problem and self._samples_with_current >= AFTER_HALT_SAMPLES:
            problem = p.unsafe or f"{p.current_a:.3f} A is still measured"
        if problem and not p.unsafe:
            self._log("trip", "not_off", f"{NOT_OFF}: {problem}")
        elif p.unsafe and not problem:
            self._log("info", "off", "Outputs are now confirmed off")
        p.unsafe = problem

    def take_sample(self) -> None:
        p = self._position
        flows = abs(p.current_a) > IDLE_CURRENT_A
        self._samples_with_current = self._samples_with_current + 1 if flows else 0
        self.note_unsafe()
        if p.watched_from_s is not None and self._heat.has_heated_further():
            message = f"The cell is still heating with its outputs off: {p.temperature_c:.1f} °C. Keep clear"
            self._log("trip", "still_heating", message)

    def may_let_go(self, samples: int, overdue_s: float) -> bool:
        """Asked `samples` after the halt. A tripped cell whose current has stopped is watched instead."""
        p = self._position
        has_stopped = samples >= AFTER_HALT_SAMPLES and not self._samples_with_current
        can_watch = self.watches_after_a_trip and not (isnan(p.voltage_v) and isnan(p.temperature_c))
        if has_stopped and can_watch and p.state == "tripped" and p.cause_code not in _UNWATCHED:
            p.watched_from_s, self._watch_until_s = p.elapsed_s, None
            return False
        # A DAQ that is lost, or was never started, gives no samples.
        return has_stopped or overdue_s > 2 * AFTER_HALT_SAMPLES

    def watch_is_over(self, now_s: float) -> bool:
        p = self._position
        if self._watch_until_s is None:  # it may have begun under another controller
            self._watch_until_s = now_s + WATCH_S - (p.elapsed_s - (p.watched_from_s or 0.0))
        return now_s > self._watch_until_s
