"""The scores of a backtest."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from analysis.interfaces import MethodKind

ALPHA = 0.2  # alpha-lambda: the forecast RUL is within this share of the true RUL
HORIZON_BAND = 0.1  # prognostic horizon: the forecast stays within this share of the life

Scores = dict[str, float | None]


@dataclass(frozen=True)
class Trial:
    """One estimate beside the truth: cycle numbers for RUL, SOH as a fraction, next capacity in Ah."""

    cycle: int
    truth: float
    estimate: float | None
    low: float | None = None
    high: float | None = None


@dataclass
class Backtest:
    """One method's scores over all cells and for each, with what it warned of."""

    method: str
    kind: MethodKind
    version: str
    overall: Scores = field(default_factory=dict)
    cells: dict[str, Scores] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def rul_scores(cells: Sequence[Sequence[Trial]]) -> Scores:
    """A missing forecast counts as 100 % wrong and as not covered; a missing upper bound as infinite."""
    trials = [trial for cell in cells for trial in cell]
    errors = [min(_miss(trial) / trial.truth, 1) for trial in trials]
    bounds = [(t.low, np.inf if t.high is None else t.high, t.truth) for t in trials if t.low is not None]
    covered = sum(low <= life <= high for low, high, life in bounds)
    width = np.median([(high - low) / life for low, high, life in bounds]) if bounds else np.nan
    return {
        "error_pct": _percent(np.mean(errors)),
        "coverage_pct": _percent(covered / len(trials)) if bounds else None,
        "median_width_pct": _percent(width),
        "alpha_lambda_pct": _percent(np.mean([_miss(t) <= ALPHA * (t.truth - t.cycle) for t in trials])),
        "horizon_pct": _percent(np.mean([_horizon(cell) for cell in cells])),
        "answered_pct": _percent(np.mean([trial.estimate is not None for trial in trials])),
    }


def point_scores(cells: Sequence[Sequence[Trial]], units: Sequence[float]) -> Scores:
    """Errors in points of SOH, given what 100 % is in each cell's trials; the mean over the cells."""
    rmse, mae = [], []
    for trials, unit in zip(cells, units, strict=True):
        if misses := [_miss(trial) / unit for trial in trials if trial.estimate is not None]:
            rmse.append(np.sqrt(np.mean(np.square(misses))))
            mae.append(np.mean(misses))
    return {
        "rmse_points": _percent(np.mean(rmse), 2) if rmse else None,
        "mae_points": _percent(np.mean(mae), 2) if mae else None,
        "answered_pct": _percent(np.mean([trial.estimate is not None for cell in cells for trial in cell])),
    }


def _miss(trial: Trial) -> float:
    return np.inf if trial.estimate is None else abs(trial.estimate - trial.truth)


def _horizon(trials: Sequence[Trial]) -> float:
    """The share of life left at the first forecast from which all stay in the band."""
    left = 0.0
    for trial in reversed(trials):
        if _miss(trial) > HORIZON_BAND * trial.truth:
            break
        left = 1 - trial.cycle / trial.truth
    return left


def _percent(share: float | np.floating, digits: int = 1) -> float | None:
    return round(100 * float(share), digits) if np.isfinite(share) else None
