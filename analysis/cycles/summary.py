"""The numbers of one cycle."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from analysis.datasets.record import Flag

_NOT_AGEING = frozenset(Flag)
_NOT_FULL = _NOT_AGEING - {Flag.CHECKUP}


@dataclass(frozen=True)
class CycleSummary:
    """The numbers of one discharge and the charge before it."""

    cycle: int  # discharges, counted from 1
    capacity_ah: float
    flags: tuple[str, ...] = ()
    indicators: Mapping[str, float] = field(default_factory=dict)  # NaN or absent where not measurable

    @property
    def shows_ageing(self) -> bool:
        return 0 < self.capacity_ah < np.inf and _NOT_AGEING.isdisjoint(self.flags)

    @property
    def measures_capacity(self) -> bool:
        """Whether this was a full discharge, be it an ageing cycle or a check-up."""
        return 0 < self.capacity_ah < np.inf and _NOT_FULL.isdisjoint(self.flags)
