"""How long the step that begins is expected to take, for its progress bar."""

from math import isnan

from protocols.model import Protocol, Step
from rig.journal.position import Position
from rig.simulation.durations import Durations

SHORT_STEP_S = 60.0
SAME_START_V = 0.15


class Pace:
    """Goes by the step's last run in this process if that began alike, and else by a stand-in cell."""

    def __init__(self, protocol: Protocol) -> None:
        self._durations = Durations(protocol)
        self._runs: dict[int, tuple[float, float]] = {}  # by step: the voltage at its start, and its seconds
        self._began: tuple[int, float] | None = None

    def begin(self, step: Step, position: Position, soc: float | None = None) -> float | None:
        """The seconds to expect, if anything says so. `soc` is the counted one, if it is known."""
        p, self._began = position, None
        if step.action == "rest" or (step.duration_s and step.duration_s <= SHORT_STEP_S):
            return step.duration_s
        if isnan(p.voltage_v + p.current_a):
            return None
        self._began = p.step, p.voltage_v
        if (run := self._runs.get(p.step)) and abs(run[0] - p.voltage_v) <= SAME_START_V:
            return run[1]
        if soc is None or step.action == "hold":
            soc = self._durations.cell.steady_soc(p.voltage_v, p.current_a)
        return self._durations.of_step(step, soc, p.full_capacity_ah)[0] or None

    def end(self, position: Position) -> None:
        """The step has run to its own end."""
        if self._began and self._began[0] == position.step:
            self._runs[position.step] = self._began[1], position.step_elapsed_s
