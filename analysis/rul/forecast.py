"""The default end-of-life forecaster."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from analysis.interfaces import Forecast
from analysis.rul.series import end_of_life

VERSION = "1"


def forecast_rul(capacity_ah: ArrayLike, eol_ah: float, fleet: Sequence[ArrayLike] | None = None) -> Forecast:
    """Extend the quantiles of the slopes between pairs of recent cycles."""
    series = np.asarray(capacity_ah, dtype=float)
    if life := end_of_life(series, eol_ah):
        return Forecast(life, life, life, f"End of life was reached at cycle {life}.")
    known = np.flatnonzero(series > 0)
    if len(known) < 6:
        return Forecast(None, note="Too few cycles to forecast.")
    recent = known[np.linspace(len(known) // 3, len(known) - 1, 60).astype(int)]
    first, second = (recent[index] for index in np.triu_indices(len(recent), 1))
    fades = (series[first] - series[second])[second > first] / (second - first)[second > first]
    fade = float(np.median(fades))
    if fade <= 0:
        return Forecast(None, note="Capacity is not fading yet.")
    now, level = len(series), float(np.median(series[known[-3:]]))
    left = max(1.0, (level - eol_ah) / fade)
    ahead = np.unique(np.linspace(0, left * 1.2, 30).round())
    paths = (tuple((level - fade * k * ahead).round(4).tolist()) for k in (1, 2.5, 0.4))
    cycles = tuple((now + ahead).astype(int).tolist())
    return Forecast(
        now + round(left), now + max(1, round(left / 2.5)), now + round(left * 2.5), "", cycles, *paths
    )
