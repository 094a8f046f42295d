"""A step's own time, which runs only while its set-points are in force."""

from math import inf

from rig.control.recording.sample_clock import SampleClock
from rig.journal.position import Position

ON_THE_SECOND_S = 0.1  # a step that begins this soon after a sample keeps to the samples' beat


class StepClock:
    """Times are on the samples' clock."""

    def __init__(self, position: Position, samples: SampleClock) -> None:
        self.is_running = False
        self.began_s = -inf  # when the output in use came on, or the step began
        self.due_s = inf  # when the step's time is up
        self._position, self._samples = position, samples
        self._counted_until_s = inf

    def stop(self) -> None:
        """Count no more of the step's time until `start`."""
        self.is_running, self.due_s, self._counted_until_s = False, inf, inf

    def start(self, in_force_s: float, left_s: float) -> None:
        """New set-points are in force from then. A clock that stood has `left_s` to run."""
        newest_s = self._samples.newest_s
        self.began_s = newest_s if in_force_s - newest_s <= ON_THE_SECOND_S else in_force_s
        if not self.is_running:
            self.is_running, self._counted_until_s = True, self.began_s
            self.due_s = self.began_s + left_s
            if abs(self.due_s - newest_s - round(self.due_s - newest_s)) <= ON_THE_SECOND_S:
                self.due_s += 2 * ON_THE_SECOND_S  # the sample will come first, and end it

    def count(self, end_s: float, interval_s: float) -> None:
        """Add the part of a sample that lies in the step."""
        if end_s > self._counted_until_s:
            in_step_s = end_s - self._counted_until_s
            self._position.step_elapsed_s += interval_s if interval_s < in_step_s else in_step_s
            self._counted_until_s = end_s
