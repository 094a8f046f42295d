"""From cycles left to dates."""

from dataclasses import dataclass, replace
from datetime import datetime, timedelta

import numpy as np

from analysis.interfaces import Forecast
from analysis.tracking.estimate import Estimate

_RECENT_CYCLES = 50


@dataclass(frozen=True)
class Calendar:
    """When the recent discharges ended. Dates assume that cycling goes on at their pace."""

    ends: tuple[datetime, ...] = ()

    @property
    def last(self) -> datetime | None:
        return self.ends[-1] if self.ends else None

    def after(self, ended: datetime | None) -> "Calendar":
        return Calendar((*self.ends[-_RECENT_CYCLES:], ended) if ended else ())

    def dated(self, estimate: Estimate, forecast: Forecast) -> Estimate:
        """`estimate` with the forecast, the cycles left and their dates."""
        life, done = forecast.eol_cycle, estimate.cycle - (estimate.after == "charge")
        estimate = replace(
            estimate, forecast=forecast, rul_cycles=None if life is None else max(0, life - done)
        )
        periods_s = np.array([(end - self.ends[0]).total_seconds() for end in self.ends])
        periods_s = np.diff(periods_s)[np.diff(periods_s) > 0]
        if not periods_s.size:
            return estimate
        # Routine rests and check-ups recur, so they count; the longest wait may well be a single outage.
        period_s = float(np.sort(periods_s)[: max(1, len(periods_s) - 1)].mean())
        date, low, high = (
            self._date(cycle - done, period_s) if cycle is not None else None
            for cycle in (life, forecast.low, forecast.high)
        )
        return replace(estimate, eol_date=date, eol_date_low=low, eol_date_high=high)

    def _date(self, cycles_ahead: int, period_s: float) -> str | None:
        if cycles_ahead <= 0:
            known = -cycles_ahead < len(self.ends)
            return self.ends[cycles_ahead - 1].date().isoformat() if known else None
        try:
            return (self.ends[-1] + timedelta(seconds=cycles_ahead * period_s)).date().isoformat()
        except OverflowError:
            return None
