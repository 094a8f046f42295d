"""One cell as a study sees it: its figures by cycle, along each axis, and its life."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from analysis.cycles.summary import CycleSummary, ages_of
from analysis.cycles.table import per_mass
from analysis.datasets.derived.dates import DAY_S, EPOCH
from analysis.datasets.derived.details import Details
from analysis.datasets.record import Flag, Floats
from analysis.indicators.labels import LABELS, PER_MASS_LABELS, Label
from analysis.rul.series import RUN, counted, end_of_life
from analysis.tracking import Estimate

Axis = Literal["cycles", "efc", "days"]
AXES: dict[Axis, str] = {"cycles": "cycles", "efc": "equivalent full cycles", "days": "days"}
FIGURES = {
    "capacity_ah": Label("Capacity", "Ah"),
    "soh": Label("SOH", "%", 100),
    **PER_MASS_LABELS,
    **LABELS,
    "charge_capacity_ah": Label("Charge put in", "Ah"),
    "charge_energy_wh": Label("Charge energy", "Wh"),
    "discharge_capacity_ah": Label("Charge drawn", "Ah"),
    "discharge_time_s": Label("Discharge time", "min", 1 / 60),
    "end_voltage_v": Label("End voltage", "V"),
}
_NEAR_END = 1.03  # of the threshold: from further above it, a last cycle under it is a dip


def indicators_for(figure: str, axis: Axis) -> set[str]:
    """Those that must be read for a figure along an axis. Capacity alone is read much sooner."""
    needed = {"discharge_energy_wh" if figure == "specific_energy_wh_per_kg" else figure}
    needed -= {"capacity_ah", "soh", *PER_MASS_LABELS}
    return needed | ({"discharge_capacity_ah"} if axis == "efc" else set())


def seconds_of(times: Sequence[str | None]) -> Floats:
    """The times of estimates, as a StudyCell holds them."""
    return np.asarray((np.array(times, "datetime64[s]") - np.datetime64(EPOCH)) / np.timedelta64(1, "s"))


@dataclass(frozen=True, eq=False)
class StudyCell:
    """Times are seconds since 1970 by the recording's own clock, and NaN where unknown."""

    name: str
    source: str  # the campaign, folder, table or fleet that it is one of; empty for a file named alone
    cycles: Sequence[CycleSummary]  # one a discharge
    ended_s: Floats  # of each
    started_s: float = math.nan
    details: Details = field(default_factory=dict)
    simulated: bool = False
    rated_capacity_ah: float = math.nan
    end_of_life_ah: float | None = None
    newest: Estimate | None = None  # as made during its campaign
    state: str = ""  # in its campaign
    protocol: str = ""

    def counting(self, checkups: bool = False) -> NDArray[np.bool_]:
        """The discharges that show ageing: the forecast's own choice, or the check-ups alone."""
        if not checkups:
            return self._counted
        mask = np.array([Flag.CHECKUP in cycle.flags for cycle in self.cycles], dtype=bool)
        for index in np.flatnonzero(mask).tolist():
            mask[index] = self.cycles[index].following(self.cycles[:index]).measures_capacity
        return mask

    def values(self, figure: str) -> Floats:
        """One of FIGURES for each discharge, in its label's unit."""
        if figure in ("capacity_ah", "soh"):
            values = self._capacity_ah / (self.rated_capacity_ah if figure == "soh" else 1)
        elif figure in PER_MASS_LABELS:
            mass_g = float(self.details.get("mass_g", math.nan))
            values = np.array([per_mass(cycle, mass_g)[figure] for cycle in self.cycles])
        else:
            values = np.array([cycle.indicators.get(figure, math.nan) for cycle in self.cycles])
        return values * FIGURES[figure].factor

    def along(self, axis: Axis) -> Floats:
        """Where each discharge lies."""
        if axis == "cycles":
            return self._ages.astype(float)
        if axis == "days":
            return (self.ended_s - self.started_s) / DAY_S
        full_ah = self.rated_capacity_ah if self.rated_capacity_ah > 0 else self.first_ah()
        return self.drawn_ah() / full_ah

    def drawn_ah(self) -> Floats:
        """The charge drawn up to each discharge; NaN where most cycles were not recorded."""
        drawn_ah = self.values("discharge_capacity_ah")
        drawn_ah = np.nan_to_num(np.where(np.isfinite(drawn_ah), drawn_ah, self._capacity_ah))
        stands_for = np.maximum(np.diff(self._ages, prepend=0), 1)  # a table may skip a few cycles
        return np.cumsum(drawn_ah * stands_for) * (
            1 if 2 * np.sum(stands_for > 1) < len(drawn_ah) else np.nan
        )

    def first_index(self, checkups: bool = False) -> int | None:
        """The first discharge that counts. One under half of the next few is passed over."""
        early = np.flatnonzero(self.counting(checkups))[:RUN]
        if not early.size:
            return None
        return int(early[np.argmax(self._capacity_ah[early] >= np.median(self._capacity_ah[early]) / 2)])

    def first_ah(self, checkups: bool = False) -> float:
        return math.nan if (first := self.first_index(checkups)) is None else float(self._capacity_ah[first])

    def life(self, eol_ah: float, axis: Axis = "cycles", checkups: bool = False) -> tuple[float, bool]:
        """Its life and True, or else its age at the last measured capacity and False."""
        mask = self.counting(checkups)
        ages, capacity_ah = self._ages[mask], self._capacity_ah[mask]
        series = np.full(ages[-1], np.nan)
        series[ages - 1] = capacity_ah
        life = end_of_life(series, eol_ah)
        if life is None and capacity_ah[-1] <= eol_ah and np.median(capacity_ah[-RUN:]) <= _NEAR_END * eol_ah:
            # Many tests stop at the first cycle under the line. As unfinished, their cells would never end.
            life = int(ages[np.flatnonzero(capacity_ah > eol_ah).max(initial=-1) + 1])
        return float(np.interp(life or ages[-1], ages, self.along(axis)[mask])), life is not None

    @cached_property
    def _capacity_ah(self) -> Floats:
        return np.array([cycle.capacity_ah for cycle in self.cycles], dtype=float)

    @cached_property
    def _ages(self) -> NDArray[np.int64]:
        return ages_of(self.cycles)

    @cached_property
    def _counted(self) -> NDArray[np.bool_]:
        return counted(self.cycles)
