"""A checked protocol, with C-rates resolved and loops unrolled. Currents here are magnitudes."""

from dataclasses import dataclass
from typing import Literal

Action = Literal["charge", "hold", "discharge", "rest"]

# A discharge that ends over this voltage is partial, and measures no capacity.
EMPTY_V = 3.3


@dataclass(frozen=True)
class Step:
    """One step. It ends at `duration_s` or at any `until_`, whichever comes first."""

    text: str
    action: Action
    time_limit_s: float  # `duration_s`, or without one a generous default whose reaching is a fault
    current_a: float | None = None  # the set current; in a hold, the most that the source may give
    power_w: float | None = None  # constant-power discharge
    voltage_v: float | None = None  # the hold's set-point
    duration_s: float | None = None
    until_voltage_v: float | None = None
    until_current_a: float | None = None
    until_charge_ah: float | None = None
    until_below_c: float | None = None
    until_above_c: float | None = None
    measures_resistance: bool = False  # a discharge pulse


@dataclass(frozen=True)
class Limits:
    """What trips a channel."""

    min_voltage_v: float
    max_voltage_v: float
    max_charge_current_a: float
    max_discharge_current_a: float
    max_temperature_c: float
    min_temperature_c: float = 0.0
    max_temperature_rise_c_per_min: float = 5.0


@dataclass(frozen=True)
class Ratings:
    """What one channel of a rig can do."""

    max_charge_current_a: float
    max_discharge_current_a: float
    max_voltage_v: float
    max_discharge_power_w: float
    has_temperature: bool = True
    # A stand-alone charger's fixed settings, which every charge and hold must match.
    charger_current_a: float | None = None
    charger_voltage_v: float | None = None


@dataclass(frozen=True)
class Protocol:
    name: str
    rated_capacity_ah: float
    end_of_life_ah: float
    limits: Limits
    steps: tuple[Step, ...]  # one cycle
    cycles: int | None = None
    stop_at_end_of_life: bool = False
    capacity_voltage_v: float | None = None  # capacity is counted down to this voltage
    checkup_every: int | None = None  # a check-up follows every so many cycles
    checkup_steps: tuple[Step, ...] = ()
    text: str = ""  # the file as written
