"""The default forecaster: the cell's own trend, a prior and the fleet, weighed by the evidence."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from analysis.datasets.record import Floats
from analysis.interfaces import Forecast
from analysis.rul import prior
from analysis.rul.curve import MIN_CYCLES, Curve, State
from analysis.rul.fleet_evidence import Advice, advise, fleet_cells_of
from analysis.rul.path import with_path
from analysis.rul.series import RUN, end_of_life
from analysis.system.errors import DataError

VERSION = "1"
MAX_CYCLES = 1_000_000
_PLAUSIBLE = 20  # a threshold this many times under the capacity is in another unit
_EARLIEST_POINT = 0.3  # where little is known, the least relative error would hug the lower bound
_EARLY_LIFE_LEFT = math.log(6)


def forecast_rul(capacity_ah: ArrayLike, eol_ah: float, fleet: Iterable[ArrayLike] | None = None) -> Forecast:
    """When a cell will reach end of life, with a 90 % interval and the capacity path to it.

    `capacity_ah` has a value a cycle, from cycle 1; NaN, None or 0 stand for a cycle that measured none.
    End of life is the first cycle that opens five in a row at or under `eol_ah`. `fleet` has the same series
    for other cells of the kind, finished or not. Where there is no forecast, `note` says why.
    Raises DataError for arguments that are not such series, or not a positive threshold.
    """
    series = _series(capacity_ah, "capacity_ah")
    if isinstance(eol_ah, bool) or not isinstance(eol_ah, Real) or not 0 < float(eol_ah) < math.inf:
        raise DataError(f"eol_ah must be a positive number of Ah, not {eol_ah!r}.")
    others = _fleet(fleet)
    measured_ah = series[series > 0]
    if life := end_of_life(series, eol_ah):
        if measured_ah.max() <= eol_ah:
            return Forecast(life, life, life, f"Capacity was never above {eol_ah:g} Ah. Check the threshold.")
        return Forecast(life, life, life, f"End of life was reached at cycle {life}.")
    if measured_ah.size and np.median(measured_ah) > _PLAUSIBLE * eol_ah:
        return Forecast(None, note=f"Capacity is far above {eol_ah:g} Ah. Check that both are in Ah.")
    if not (curve := Curve.of(series, eol_ah)):
        need = f"a forecast needs {MIN_CYCLES} full discharges that agree, and there are {len(measured_ah)}"
        return Forecast(None, note=f"Too few cycles: {need}.")

    age, state = curve.cycles[-1], curve.at(curve.cycles[-1:])
    left, weights = prior.distribution(curve)
    advice = advise(age, state.features[0], others) if (others := fleet_cells_of(others, eol_ah)) else None
    if advice:
        left = np.append(left, advice.mean + advice.deviation * _student(advice.freedom))
        weights = np.append(weights * (1 - advice.trust), np.full(len(weights), advice.trust / len(weights)))
    # Cycles already at or under the threshold may turn out to have opened the run.
    cycles, above = np.flatnonzero(series > 0) + 1, np.flatnonzero(measured_ah > eol_ah)
    under = cycles[above[-1] + 1 :] if above.size else cycles
    opened = int(under[0]) if under.size and under[0] <= age else None
    low, life, high = _summary(age * (1 + np.exp(left)), weights, earliest=int(cycles[-1]) + 1)
    if opened:
        note = f"Capacity is at or under the threshold; {RUN} in a row will confirm end of life."
        return with_path(Forecast(opened, opened, high, note), age, state, eol_ah)
    note = _note(advice, len(others), len(others), state, math.log(max(life / age - 1, 1e-9)))
    if off := np.count_nonzero(cycles > age):
        note += (
            f" The last {f'{off} cycles lie' if off > 1 else 'cycle lies'} far off the trend, unused so far."
        )
    return with_path(Forecast(life, low, high, note), age, state, eol_ah)


def _summary(lives: Floats, weights: Floats, earliest: int) -> tuple[int, int, int]:
    """The 5 % and 95 % quantiles, and between them the life with the least expected relative error."""
    order = np.argsort(lives, kind="stable")
    lives, weights = np.maximum(lives[order], earliest), weights[order]

    def quantile(share: float, weights: Floats) -> float:
        return float(lives[np.searchsorted(np.cumsum(weights), share * weights.sum())])

    low, high = math.floor(quantile(0.05, weights)), math.ceil(quantile(0.95, weights))
    return low, round(max(quantile(0.5, weights / lives), quantile(_EARLIEST_POINT, weights))), high


def _student(freedom: float) -> Floats:
    """Student's t at `prior.SHARES`, by the Cornish-Fisher series, which spares importing SciPy."""
    z = prior.SCORES
    return np.asarray(z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2))


def _note(advice: Advice | None, others: int, fleet: int, state: State, life_left: float) -> str:
    cells = f"{others} cell{'s' * (others != 1)}"
    if advice and advice.likeness >= 0.5:
        return f"From this cell's trend and a fleet of {cells}."
    if advice and advice.lead < 0.1:
        return f"The fleet of {cells} is behind this cell, so the forecast leans on its own trend."
    if advice:
        return f"This cell is unlike its fleet of {cells}, so the forecast leans on its own trend."
    source = "No cell of the fleet has enough cycles above the threshold. " if fleet else ""
    if life_left > _EARLY_LIFE_LEFT or state.fade[0] <= 0:
        return f"{source}Little fade shows so far, so this is mostly what cells usually do."
    return f"{source}From this cell's trend and how cells usually fade. A fleet would narrow it."


def _fleet(fleet: Iterable[ArrayLike] | None) -> list[Floats]:
    if fleet is None:
        return []
    if isinstance(fleet, str | bytes) or not isinstance(fleet, Iterable):
        raise DataError(
            "fleet must be a list of capacity series. analysis.fleets.load_fleet reads them from files."
        )
    cells = fleet.values() if isinstance(fleet, Mapping) else fleet
    return [_series(cell, f"fleet[{index}]") for index, cell in enumerate(cells)]


def _series(values: ArrayLike, name: str) -> Floats:
    try:
        series: Floats = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
    except (TypeError, ValueError) as error:
        raise DataError(f"{name} must be a list of numbers, one capacity a cycle: {error}") from error
    if series.ndim != 1:
        raise DataError(f"{name} must be a list with one capacity a cycle, not of shape {series.shape}.")
    if len(series) > MAX_CYCLES:
        raise DataError(f"{name} has {len(series):,} values, and the limit is {MAX_CYCLES:,} cycles.")
    if np.count_nonzero(series < 0) > np.count_nonzero(series > 0):
        raise DataError(f"{name} is negative. Give discharge capacities as positive numbers.")
    return np.where((series > 0) & (series < 1e12), series, np.nan)
