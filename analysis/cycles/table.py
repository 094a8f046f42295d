"""From operations to cycles: one summary, and one row of the per-cycle table, for each discharge."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import Any

import numpy as np

from analysis.cycles.summary import CycleSummary
from analysis.datasets.derived.dates import date_of, ended
from analysis.datasets.record import CellRecord, Operation
from analysis.indicators.electrical import charge_indicators, discharge_indicators, peak_temperature_c
from analysis.indicators.entropy import entropy_indicators

_INDICATORS = (
    "permutation_entropy",
    "charge_capacity_ah",
    "discharge_capacity_ah",
    "charge_energy_wh",
    "discharge_energy_wh",
    "coulombic_efficiency",
    "energy_efficiency",
    "cc_time_s",
    "cv_time_s",
    "discharge_time_s",
    "end_voltage_v",
    "resistance_ohm",
    "resistance_pulse_s",
    "peak_temperature_c",
    "dqdv_peak_v",
    "dqdv_peak_ah_per_v",
    "sample_entropy",
)
COLUMNS = ("cycle", "capacity_ah", "soh", *_INDICATORS, "started", "flags")
_ADDING_UP = ("charge_capacity_ah", "charge_energy_wh", "cc_time_s", "cv_time_s")


class OpenCycle:
    """The charges since the last discharge. There may be several, as when one was paused or topped up."""

    def __init__(self, last_discharge_ended: datetime | None = None) -> None:
        self._since = last_discharge_ended
        self.charge: Operation | None = None  # the one that put in the most
        self.indicators: dict[str, float] = {}
        self._largest_ah = -1.0

    def add_charge(self, charge: Operation) -> None:
        found = charge_indicators(charge)
        totals = {name: found[name] + self.indicators.get(name, 0) for name in _ADDING_UP if name in found}
        peak_c = np.fmax(peak_temperature_c(charge), self.indicators.get("peak_temperature_c", math.nan))
        self.indicators = found | self.indicators | totals | {"peak_temperature_c": float(peak_c)}
        if self._since and (end := ended(charge)) and end > self._since:
            self.indicators["since_discharge_s"] = (end - self._since).total_seconds()
        if (charge_ah := found.get("charge_capacity_ah", 0)) > self._largest_ah:
            self.charge, self._largest_ah = charge, charge_ah

    def close(self, cycle: int, discharge: Operation) -> CycleSummary:
        found = entropy_indicators(self.charge, discharge) | self.indicators
        found |= discharge_indicators(self.charge, discharge)
        peak_c = np.fmax(peak_temperature_c(discharge), found.get("peak_temperature_c", math.nan))
        found["peak_temperature_c"] = float(peak_c)
        for name, quantity in (("coulombic_efficiency", "capacity_ah"), ("energy_efficiency", "energy_wh")):
            if found.get(f"charge_{quantity}", 0) > 0:
                found[name] = found.get(f"discharge_{quantity}", math.nan) / found[f"charge_{quantity}"]
        # Seven digits exceed any sensor's, keep stored estimates small, and survive JSON unchanged.
        known = {name: float(f"{value:.7g}") for name, value in found.items() if math.isfinite(value)}
        return CycleSummary(cycle, discharge.capacity_ah, tuple(map(str, discharge.flags)), known)


def summarise(record: CellRecord) -> Iterator[tuple[CycleSummary, Operation]]:
    """Each discharge's summary, with the discharge."""
    cycle, count = OpenCycle(), 0
    for operation in record.operations:
        if operation.type == "charge":
            cycle.add_charge(operation)
        elif operation.type == "discharge":
            count += 1
            yield cycle.close(count, operation), operation
            cycle = OpenCycle(ended(operation))


def cycle_table(record: CellRecord) -> list[dict[str, Any]]:
    """A row a discharge with the keys of `COLUMNS`. What was not measured is NaN; flags are joined by ";".

    `capacity_ah` is the recorded Capacity, which a protocol may count to a voltage above the cut-off;
    `discharge_capacity_ah` is all that flowed. `soh` is given only where the discharge was a full one.
    """
    rated_ah = record.rated_capacity_ah if record.rated_capacity_ah > 0 else math.nan
    return [
        {
            "cycle": summary.cycle,
            "capacity_ah": summary.capacity_ah,
            "soh": summary.capacity_ah / rated_ah if summary.measures_capacity else math.nan,
            **{name: summary.indicators.get(name, math.nan) for name in _INDICATORS},
            "started": start.isoformat(timespec="seconds") if (start := date_of(discharge.time)) else "",
            "flags": ";".join(summary.flags),
        }
        for summary, discharge in summarise(record)
    ]
