"""Going on after a halt: how often a cell may do so by itself, and whether it is as it was left."""

from math import isnan

from rig.journal.position import Position
from rig.protection import IDLE_CURRENT_A, Fault

MOST_RECOVERIES_A_DAY = 5
MOVED_V = 0.1
# How far a cell relaxes after its current stops: by its resistance, and from the steep ends of its curve.
RELAXING_V = 0.35
REBOUND_V = 0.8
SETTLING_V = 0.2
LOW_V = 3.3


def count_recovery(position: Position, cause: str, utc_s: float) -> Fault | None:
    """Note that the cell goes on by itself after a stall, unless it has done so too often."""
    recent = [then_s for then_s in position.recoveries_utc_s if abs(utc_s - then_s) < 86_400]
    if len(recent) >= MOST_RECOVERIES_A_DAY:
        position.recoveries_utc_s = []  # a person's resume starts the count again
        return Fault("stalled", f"{cause}, after {len(recent)} other stalls within a day")
    position.recoveries_utc_s = [*recent, utc_s]
    return None


def voltage_has_moved(position: Position, left_v: float, left_a: float) -> str:
    """A warning if the resting cell is further from where it was left than relaxing explains."""
    moved_v = position.voltage_v - left_v
    if isnan(moved_v + left_a):
        return ""
    most_up_v = MOVED_V + (RELAXING_V if left_a < -IDLE_CURRENT_A else 0.0)
    most_down_v = MOVED_V + (RELAXING_V if left_a > IDLE_CURRENT_A else 0.0)
    if position.operation.type == "discharge" or not position.operation.type:
        most_up_v += REBOUND_V if left_v < LOW_V else 0.0
    elif left_v < 3.7:  # LiFePO4 falls from 3.6 V to its plateau
        most_down_v += SETTLING_V
    if -most_down_v <= moved_v <= most_up_v:
        return ""
    return (
        f"The cell reads {position.voltage_v:.3f} V, and was left at {left_v:.3f} V. "
        "Check that it is the same cell, and that nothing has charged or drained it"
    )
