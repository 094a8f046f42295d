"""The kinds of cell that `chemistry` may name."""

from math import inf
from typing import NamedTuple

from protocols.model import Protocol


class Chemistry(NamedTuple):
    title: str
    # The cut-off and the charging voltage that data sheets usually give.
    empty_v: float
    full_v: float


CHEMISTRIES = {
    "nmc": Chemistry("NMC or NCA", 2.5, 4.2),
    "lfp": Chemistry("LiFePO4", 2.0, 3.6),
    "lto": Chemistry("Titanate", 1.5, 2.7),
    "sodium": Chemistry("Sodium-ion", 1.5, 4.0),
}


def likely_chemistry(protocol: Protocol) -> str:
    """The kind whose voltages are nearest to the protocol's, whatever it says of itself."""
    if (top_v := protocol.limits.max_voltage_v) < 3.95:
        return "lto" if top_v < 3.2 else "lfp"
    steps = protocol.steps + protocol.checkup_steps
    bottom_v = min((end_v for step in steps for end_v in step.voltage_ends(falling=True)), default=inf)
    return "sodium" if bottom_v <= 2.0 else "nmc"
