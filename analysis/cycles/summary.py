"""The numbers of one cycle, and its place among the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.record import Flag, Operation

LATER_IN_CHECKUP = "later_in_checkup"  # after the check-up's reference discharge, and often faster
_NOT_AGEING = frozenset({*Flag, LATER_IN_CHECKUP, "start", "end"})
_NOT_FULL = _NOT_AGEING - {Flag.CHECKUP}
_NO_REFERENCE = frozenset({Flag.PARTIAL, Flag.UNDERCHARGED})
_MOST_CYCLES = 1_000_000


@dataclass(frozen=True)
class CycleSummary:
    """The numbers of one discharge and the charge before it."""

    cycle: int  # discharges, counted from 1
    capacity_ah: float
    flags: tuple[str, ...] = ()
    indicators: Mapping[str, float] = field(default_factory=dict)  # NaN or absent where not measurable
    protocol_cycle: int | None = None  # where it was recorded; 0 before cycle 1
    curve_from_v: float = 0.0
    curve_ah: tuple[float, ...] = ()  # Q(V): the charge delivered at each step down from `curve_from_v`

    @property
    def age(self) -> int:
        """The cycle as the user counts, for whom a check-up's discharges are no cycles."""
        return self.cycle if self.protocol_cycle is None else self.protocol_cycle

    @property
    def shows_ageing(self) -> bool:
        return 0 < self.capacity_ah < np.inf and _NOT_AGEING.isdisjoint(self.flags)

    @property
    def measures_capacity(self) -> bool:
        """Whether this was a full discharge, be it an ageing cycle or a check-up's first."""
        return 0 < self.capacity_ah < np.inf and _NOT_FULL.isdisjoint(self.flags)

    def following(self, earlier: Sequence["CycleSummary"]) -> "CycleSummary":
        """This summary, flagged if its check-up has had its reference discharge among `earlier`.

        An interrupted reference measures nothing, and still no later discharge stands in for it.
        """
        if Flag.CHECKUP not in self.flags or LATER_IN_CHECKUP in self.flags:
            return self
        for other in reversed(earlier):
            if Flag.CHECKUP not in other.flags or other.protocol_cycle != self.protocol_cycle:
                break
            if LATER_IN_CHECKUP in other.flags or _NO_REFERENCE.isdisjoint(other.flags):
                return replace(self, flags=(*self.flags, LATER_IN_CHECKUP))
        return self


def protocol_cycle_of(operation: Operation) -> int | None:
    cycle = operation.attrs.get("protocol_cycle")
    return int(cycle) if isinstance(cycle, int | np.integer) and 0 <= cycle <= _MOST_CYCLES else None


def ages_of(cycles: Sequence[CycleSummary]) -> NDArray[np.int64]:
    """Each summary's cycle in a series that begins at 1, where a check-up before cycle 1 stands too."""
    recorded = [cycle.protocol_cycle for cycle in cycles]
    if any(age is not None for age in recorded):
        # A campaign that an older Cellrig began has no protocol cycle in its first summaries.
        counted = np.cumsum([Flag.CHECKUP not in cycle.flags for cycle in cycles])
        ages = [count if age is None else age for age, count in zip(recorded, counted, strict=True)]
        return np.maximum(np.minimum.accumulate(ages[::-1])[::-1], 1)
    return np.arange(1, len(cycles) + 1)
