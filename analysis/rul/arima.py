"""What VMD-ARIMA-GM(1,1) and EMD-ARIMA share: ARIMA by least squares and AIC, on capacity or on entropy."""

import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen

from analysis.datasets.record import Floats
from analysis.interfaces import Forecast, History
from analysis.papers.series import (
    MIN_CYCLES,
    TOO_EARLY,
    count_known,
    fill_gaps,
    forecast_from_path,
    horizon_cycles,
    indicator_series,
)

Extrapolate = Callable[[Floats, int], Floats]  # a series and a number of steps to its continuation
MAX_ORDER = 3
_PAST_CYCLES = 1000
_MIN_CORRELATION = 0.8


def arima(series: Floats, steps: int, max_order: int = MAX_ORDER) -> tuple[Floats, Floats]:
    """The one-step fit and the forecast of the ARIMA(p, 1, q) with drift that has the lowest AIC."""
    change = np.diff(series)
    drift = change.mean()
    ar, ma = _best_arma(change - drift, max_order)
    shocks = lfilter(ar, ma, change - drift)
    future = lfilter(ma, ar, np.append(shocks, np.zeros(steps)))[len(shocks) :] + drift
    return series - np.append(0, shocks), series[-1] + np.cumsum(future)


def _best_arma(change: Floats, max_order: int) -> tuple[Floats, Floats]:
    candidates = [(0, np.ones(1), np.ones(1))]
    for p, q in product(range(max_order + 1), repeat=2):
        try:
            with warnings.catch_warnings(action="ignore"):
                fitted, _ = hannan_rissanen(change, ar_order=p, ma_order=q, demean=False, unbiased=False)
            if fitted.is_stationary and fitted.is_invertible:
                candidates.append((p + q, fitted.ar_poly.coef, fitted.ma_poly.coef))
        except (ValueError, np.linalg.LinAlgError):  # too short or too smooth a series for these orders
            continue

    def aic(candidate: tuple[int, Floats, Floats]) -> float:
        shocks = lfilter(*candidate[1:], change)[max_order:]
        return float(len(shocks) * np.log(np.mean(shocks**2) + 1e-30) + 2 * candidate[0])

    return min(candidates, key=aic)[1:]


def forecast_on(history: History, indicator: str, extrapolate: Extrapolate) -> Forecast:
    """Extrapolate "capacity" or "permutation_entropy" to its threshold."""
    capacity_ah = history.capacity_ah[-_PAST_CYCLES:]
    if count_known(capacity_ah) < MIN_CYCLES:
        return TOO_EARLY
    if indicator == "capacity":
        return forecast_from_path(history, extrapolate(_filled(capacity_ah), horizon_cycles(history)))
    entropy = indicator_series(history.cycles[-_PAST_CYCLES:], indicator)
    known = np.isfinite(entropy)
    if known.sum() < MIN_CYCLES:
        return Forecast(
            None, note=f"Needs the voltage of {MIN_CYCLES} discharges, each with a rest after it."
        )
    with np.errstate(all="ignore"):
        correlation = np.corrcoef(capacity_ah[known], entropy[known])[0, 1]
    if not abs(correlation) >= _MIN_CORRELATION:
        return Forecast(
            None, note="Permutation entropy has not followed capacity so far: it has no threshold."
        )
    # The past's line from capacity to entropy gives the threshold; read backwards, it gives the path in Ah.
    slope, offset = np.polyfit(capacity_ah[known], entropy[known], 1)
    return forecast_from_path(
        history, (extrapolate(_filled(entropy), horizon_cycles(history)) - offset) / slope
    )


def _filled(series: Floats) -> Floats:
    """Without the cycles before the first known one, which would pass for a time with no ageing."""
    return fill_gaps(series[np.isfinite(series).argmax() :])
