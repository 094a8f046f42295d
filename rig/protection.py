"""Set-points, backstops and faults: the terms in which a cell is protected."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

Mode = Literal["off", "charge", "discharge"]

NO_CELL_V = 0.5  # nearer to zero than this, the holder is empty or a sense lead is off


def is_a_temperature(reading_c: float) -> bool:
    """An open thermocouple reads far outside this range, or NaN."""
    return -60 < reading_c < 200


class Drive(NamedTuple):
    """What the outputs should do."""

    mode: Mode
    current_a: float = 0.0  # a magnitude: the load's current, or the source's current limit
    voltage_v: float = 0.0  # the source's voltage set-point


OFF = Drive("off")


@dataclass(frozen=True)
class Backstops:
    """Limits armed inside the instruments, for when the whole PC dies."""

    over_voltage_v: float  # at the source's terminals
    under_voltage_v: float
    max_charge_current_a: float
    max_discharge_current_a: float


class Fault(NamedTuple):
    code: str  # a key of rig.control.faults.ADVICE
    message: str
