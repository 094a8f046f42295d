"""What the emergency stop means for a cell's position."""

from rig.journal.position import LIVE, Position

CAUSE = "emergency stop"


def is_tripped_by_a_stop(position: Position) -> bool:
    """Also if it had tripped before. Acknowledging such a cell clears the latch for its channel."""
    return position.state == "tripped" and position.cause.endswith(CAUSE)


def awaits_the_stop(position: Position) -> bool:
    """Whether a stop has yet to trip the cell. A new one's start may be under way."""
    could_go_on = position.state in LIVE | {"new", "interrupted", "tripped"}
    return could_go_on and not is_tripped_by_a_stop(position)
