"""The capacity path that goes with a forecast."""

from dataclasses import replace

import numpy as np

from analysis.datasets.record import Floats
from analysis.interfaces import Forecast
from analysis.rul.curve import State

_POINTS = 40
_OVERRUN = 1.15  # the path goes a little past the forecast, to show it crossing the threshold
_DETOUR = 0.09
_NORMAL_95 = 1.645


def with_path(forecast: Forecast, age: float, state: State, eol_ah: float) -> Forecast:
    """Three curves that leave the present level and meet the threshold at `low`, `eol_cycle` and `high`."""
    assert forecast.eol_cycle and forecast.low and forecast.high
    level, fade, scatter = float(state.level[0]), max(float(state.fade[0]), 0), float(state.scatter[0])
    left = [max(life - age, 1) for life in (forecast.low, forecast.eol_cycle, forecast.high)]
    # On to the interval's far end, unless that would dwarf the cycles measured so far.
    reach = max(_OVERRUN * left[1], min(left[2], age)) + 2
    ahead = np.unique(np.linspace(0, reach, _POINTS).round())
    headroom = max(level - 1, scatter, 1e-4)
    low, middle, high = (
        level - headroom * _fallen(ahead / cycles, pace * fade * cycles / headroom)
        for cycles, pace in zip(left, (1.8, 1, 0.4), strict=True)
    )
    # Curves that end at the same cycle can still take different ways there.
    margin = _NORMAL_95 * np.hypot(scatter, _DETOUR * headroom * np.sqrt(ahead / left[1]))
    low = middle - np.hypot(np.maximum(middle - low, 0), margin)
    high = middle + np.hypot(np.maximum(high - middle, 0), margin)
    middle_ah, low_ah, high_ah = (
        tuple(float(f"{ah:.5g}") for ah in np.maximum(path, 0) * eol_ah) for path in (middle, low, high)
    )
    cycles = tuple(int(age + step) for step in ahead)
    return replace(forecast, path_cycles=cycles, path_ah=middle_ah, path_low_ah=low_ah, path_high_ah=high_ah)


def _fallen(time: Floats, pace: float) -> Floats:
    """The share of the headroom lost: it starts at `pace`, is 1 at time 1, and levels off well after that."""
    before = np.minimum(time, 1)
    if pace < 1:
        fallen, last_pace = pace * before + (1 - pace) * before**2.5, 2.5 - 1.5 * pace
    else:
        fallen, last_pace = pace * before / (1 + (pace - 1) * before), 1 / pace
    return np.asarray(fallen + np.tanh(last_pace * (time - before)))
