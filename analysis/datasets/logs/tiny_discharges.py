"""Discharges that measured no capacity: too small for the cell, unfelt by its voltage, or only noise."""

import numpy as np

from analysis.datasets.derived.quality_flags import add_flag
from analysis.datasets.record import Flag, Floats, Operation, StepKind

_LEAST_SHARE = 0.05  # of the cell's capacity, which is far past any end of life
_LEAST_FALL = 0.03  # of the voltage under load: no chemistry gives up much of its charge on less
_MOST_NOISE_A = 0.05  # that a sensor made for amperes shows with no load
_NOISE_JITTER = 0.3  # of a current's size, from row to row


def flag_tiny_discharges(operations: list[Operation], rated_ah: float | None) -> None:
    """Flag them `partial`, in place. The cell's capacity is its rating, or what the record shows of it."""
    sizes_ah = sorted(
        one.capacity_ah if one.type == "discharge" else one.extra["charged_ah"][-1] for one in operations
    )
    # Of many, the largest may be two that ran together.
    full_ah = max(sizes_ah[-2 if len(sizes_ah) > 3 else -1], rated_ah or 0)
    for one in operations:
        is_open = one.type == "discharge" and Flag.INTERRUPTED not in one.flags
        if is_open and (one.capacity_ah < _LEAST_SHARE * full_ah or _is_unfelt(one)):
            add_flag(one, Flag.PARTIAL)


def _is_unfelt(discharge: Operation) -> bool:
    current_a, voltage_v = discharge.current_a, discharge.voltage_v
    is_loaded = discharge.extra["step_kind"] == StepKind.DISCHARGE
    loaded = np.flatnonzero(is_loaded & np.isfinite(current_a) & np.isfinite(voltage_v))
    if len(loaded) < 3:  # a thinned log, which its counter has vouched for
        return False
    if np.ptp(voltage_v[loaded]) < _LEAST_FALL * voltage_v[loaded].mean():
        return True
    if np.mean(current_a[loaded] < -3 * _MOST_NOISE_A) > 0.05:  # pulses, however brief, are no noise
        return False
    usual_a, rows = float(-np.median(current_a[loaded])), slice(loaded[0], loaded[-1] + 1)
    return usual_a < _MOST_NOISE_A and _is_noise(current_a[rows], voltage_v[rows], usual_a)


def _is_noise(current_a: Floats, voltage_v: Floats, usual_a: float) -> bool:
    """A real load may be as restless, but the voltage then steps with it."""
    steps_a, steps_v = np.nan_to_num(np.diff([current_a, voltage_v]))
    is_restless = np.quantile(np.abs(steps_a), 0.75) > _NOISE_JITTER * usual_a
    return bool(is_restless and np.sign(steps_a) @ np.sign(steps_v) < 0.25 * np.count_nonzero(steps_a))
