"""What VMD-ARIMA-GM(1,1) and EMD-ARIMA share: ARIMA by least squares and AIC, on capacity or on entropy."""

import warnings
from collections.abc import Callable
from itertools import product

import numpy as np
from scipy.signal import lfilter
from statsmodels.tsa.arima.estimators.hannan_rissanen import hannan_rissanen
from statsmodels.tsa.stattools import adfuller

from analysis.datasets.record import Floats
from analysis.interfaces import Forecast, History
from analysis.papers.common.series import (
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
MAX_DIFFERENCES = 1  # allowing 2 did no better on the training cells
_PAST_CYCLES = 1000
_MIN_CORRELATION = 0.8


def arima(series: Floats, steps: int, max_differences: int = MAX_DIFFERENCES) -> tuple[Floats, Floats]:
    """The one-step fit and the forecast of the ARIMA with the lowest AIC.

    The series is differenced once and given a drift, or twice if that is allowed and once leaves a unit root.
    """
    change = np.diff(series)
    twice = max_differences > 1 and _has_unit_root(change)
    stationary = np.diff(change) if twice else change - change.mean()
    ar, ma = _best_arma(stationary)
    shocks = lfilter(ar, ma, stationary)
    future = lfilter(ma, ar, np.append(shocks, np.zeros(steps)))[len(shocks) :]
    future_change = change[-1] + np.cumsum(future) if twice else future + change.mean()
    return series - np.pad(shocks, (len(series) - len(shocks), 0)), series[-1] + np.cumsum(future_change)


def _has_unit_root(series: Floats) -> bool:
    with warnings.catch_warnings(action="ignore"):
        return bool(np.ptp(series) > 1e-12 and adfuller(series, maxlag=MAX_ORDER)[1] > 0.05)


def _best_arma(change: Floats) -> tuple[Floats, Floats]:
    candidates = [(0, np.ones(1), np.ones(1))]
    for p, q in product(range(MAX_ORDER + 1), repeat=2):
        try:
            with warnings.catch_warnings(action="ignore"):
                fitted, _ = hannan_rissanen(change, ar_order=p, ma_order=q, demean=False, unbiased=False)
            if fitted.is_stationary and fitted.is_invertible:
                candidates.append((p + q, fitted.ar_poly.coef, fitted.ma_poly.coef))
        except (ValueError, np.linalg.LinAlgError):  # too short or too smooth a series for these orders
            continue

    def aic(candidate: tuple[int, Floats, Floats]) -> float:
        shocks = lfilter(*candidate[1:], change)[MAX_ORDER:]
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
