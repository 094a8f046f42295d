"""Which charges fill a cell and which discharges empty it. Only a discharge between the two is a capacity."""

from collections.abc import Iterator
from math import inf

from protocols.chemistries import CHEMISTRIES
from protocols.model import EMPTY_V, Protocol, Step

FULL_WITHIN_V = 0.25  # a charge that ends this far or further under the limit is partial cycling
# A cut-off that lies higher in the protocol's own window than this is a shallow one.
SHALLOW_SHARE = 0.35


def full_from_v(protocol: Protocol) -> float:
    """A charge that ends at this voltage or over it fills the cell."""
    from_v = protocol.limits.max_voltage_v - FULL_WITHIN_V + 0.001
    if protocol.chemistry:
        return min(from_v, CHEMISTRIES[protocol.chemistry].full_v - 0.05)
    return from_v


def empty_under_v(protocol: Protocol) -> float:
    """A discharge that ends at this voltage or under it empties the cell."""
    if protocol.capacity_voltage_v:
        return protocol.capacity_voltage_v
    steps = protocol.steps + protocol.checkup_steps
    lowest_v = min((end_v for step in steps if (end_v := cut_off_v(step))), default=inf)
    if protocol.chemistry:
        lowest_v = min(lowest_v, CHEMISTRIES[protocol.chemistry].empty_v + 0.3)
    if lowest_v > EMPTY_V:
        return EMPTY_V
    return min(EMPTY_V, lowest_v + SHALLOW_SHARE * (protocol.limits.max_voltage_v - lowest_v))


def cut_off_v(step: Step) -> float | None:
    """The lowest voltage that a discharge is run down to."""
    if not step.discharges or step.measures_resistance:
        return None
    return min(step.voltage_ends(falling=True), default=None)


def can_measure_capacity(protocol: Protocol) -> bool:
    """Whether a full charge is ever followed by a discharge to empty, in a cycle or a check-up."""
    full_v, empty_v = full_from_v(protocol), empty_under_v(protocol)
    is_full = False
    for step in _as_they_recur(protocol):
        if step.discharges:
            if is_full and (cut_off_v(step) or inf) <= empty_v:
                return True
        elif step.action != "rest" and not step.measures_resistance:
            is_full = max(step.voltage_ends(falling=False), default=0.0) >= full_v
    return False


def _as_they_recur(protocol: Protocol) -> Iterator[Step]:
    for steps in (protocol.steps, protocol.steps, protocol.checkup_steps, protocol.steps):
        yield from steps
