"""Readings that no cell gave: a lead that came off, a protection circuit that opened, a garbled line.

They stay in the record. They take no part in deciding how a file is read, nor in counting its charge.
Every rule here is relative, since the units are not yet known.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.datasets.derived.phases import directions, rest_threshold_a, runs
from analysis.datasets.inputs.spool import Samples
from analysis.datasets.record import Floats

# The values of a block's `dropout`. In the last, a load reports its setting though the cell is gone.
BAD_CURRENT, BAD_VOLTAGE, NO_CELL = 1, 2, 3
_SOUND_SHARES = (0.4, 1.6)  # of the usual voltage: from empty to full, a whole cell stays in it
_LEAP = 0.25  # of the usual voltage, from one row to the next
# So many times the usual large current, and the voltage has to show it: if that is rare, and in any case.
_SPIKE_FACTORS = (5.0, 20.0)
_RARE = 0.005  # of the rows under load
_BRIEF_ROWS = 3
_MOST_CODES, _MOST_CODE_ROWS = 0.1, 30  # of the rows, and in a row: beyond that, it is a load of 999 mA
_NINES = [int("9" * digits) / 10**decimals for digits in range(3, 7) for decimals in range(digits)]
_MOST_OFFSET = 0.05  # of the load
_NOISE_ROWS = 15  # over which a sensor's noise is smoothed away
_RECOVERY = 0.01  # of the voltage
_Mask = NDArray[np.bool_]


def usual_voltage(voltage: Floats, current: Floats) -> float:
    """The median under load, or of all rows if there is none. NaN if every reading is 0 or blank."""
    known = np.isfinite(voltage) & (voltage != 0)
    loaded = known & (directions(current, rest_threshold_a(current)) != 0)
    return float(np.median(voltage[loaded if loaded.any() else known])) if known.any() else np.nan


def sound_voltages(voltage: Floats, usual: float) -> _Mask:
    """Which readings may be the cell's. A half cell goes far from its usual voltage too, but not by leaps."""
    shares = voltage / usual
    is_sound = (shares > _SOUND_SHARES[0]) & (shares < _SOUND_SHARES[1])
    starts, ends = runs(is_sound)
    is_gradual = np.abs(shares[starts[1:]] - shares[starts[1:] - 1]) < _LEAP
    is_reached = np.append(False, is_gradual) | np.append(is_gradual, False)
    return np.asarray(
        is_sound | (np.repeat(is_reached[: len(starts)], ends - starts) & (shares > 0) & (shares < 100))
    )


def mark_dropouts(samples: Samples) -> None:
    """Give each block `dropout`, which is not 0 in the rows whose current is not to be believed."""
    voltage, current = samples.subsample("voltage", "current").values()
    usual, sizes = usual_voltage(voltage, current), np.abs(current[np.nan_to_num(current) != 0])
    if 0 < (are_codes := _is_nines(sizes)).sum() < _MOST_CODES * sizes.size:
        sizes = sizes[~are_codes]
    large = np.quantile(sizes, 0.9) if sizes.size else np.inf
    is_common = np.count_nonzero(sizes > _SPIKE_FACTORS[0] * large) > _RARE * sizes.size
    for block in samples.blocks:
        voltage, current = block["voltage"] / usual, block["current"]
        is_lost = np.isfinite(voltage) & ~sound_voltages(voltage, 1)
        dropout = np.zeros(block.rows)
        is_code = np.abs(current) > 2 * large
        is_code[is_code] = _is_nines(np.abs(current[is_code]))
        spikes = stretches((np.abs(current) > _SPIKE_FACTORS[int(is_common)] * large) | is_code)
        # So large a current moves the voltage by more than the log's ordinary steps do.
        steps = np.nan_to_num(np.abs(np.diff(voltage, prepend=0))) if spikes else 0
        least = max(0.003, 1.5 * np.quantile(steps, 0.95))
        for start, end in spikes:
            beside = voltage[[max(start - 1, 0), min(end, block.rows - 1)]]
            is_felt = max(beside.min() - voltage[start], voltage[start] - beside.max()) > least
            is_brief = end - start <= (_MOST_CODE_ROWS if is_code[start] else _BRIEF_ROWS)
            dropout[start:end] = BAD_CURRENT * (is_brief and (is_lost[start] or not is_felt))
        for start, end in stretches(is_lost):
            dropout[start:end] = _kind_of_loss(voltage, current, start, end)
        block["dropout"] = dropout


def believed_current(values: dict[str, Floats]) -> Floats:
    """The current: 0 where there was no cell, and NaN in the other rows that `mark_dropouts` marked."""
    dropout = values["dropout"]
    return np.where(dropout == NO_CELL, 0, np.where(dropout > 0, np.nan, values["current"]))


def offset_threshold_a(current_a: Floats, voltage_v: Floats) -> float:
    """A current just over what the sensor shows at rest after a discharge, or 0 if it shows none.

    It is an offset and no load if the voltage recovers under it, and never falls again.
    """
    if not (current_a < 0).any():
        return 0.0
    smooth_a = running_median(current_a, _NOISE_ROWS)
    small_a = _MOST_OFFSET * np.quantile(-current_a[current_a < 0], 0.995)
    small_a += np.nanmedian(np.abs(np.diff(current_a)))  # a restless sensor without a sign reads its noise
    for start, end in stretches(np.abs(smooth_a) < small_a):
        if start == 0 or end - start < 30 or not current_a[start - 1] < 0:
            continue
        amps = np.nan_to_num(current_a[start + 1 : end - 1])
        levels_v = np.array([np.median(part) for part in np.array_split(voltage_v[start:end], 10)])
        has_recovered = levels_v[-1] > (1 + _RECOVERY) * voltage_v[start - 1]
        if np.quantile(amps, 0.9) < 0 and has_recovered and levels_v[-1] > 0.998 * levels_v.max():
            return float(min(3 * small_a, -1.5 * np.quantile(amps, 0.02)))
    return 0.0


def running_median(values: Floats, rows: int) -> Floats:
    """Of so many rows around each, which keeps a step and drops a spike."""
    return np.asarray(pd.Series(values).rolling(rows, center=True, min_periods=1).median())


def _is_nines(size: Floats) -> _Mask:
    """Loggers write such as 999 or 9.999 for no reading."""
    return np.isin(size, _NINES)


def stretches(mask: _Mask) -> list[tuple[int, int]]:
    """The first row of each run of True, and the row after its last."""
    starts, ends = runs(mask)
    return list(zip(starts[mask[starts]], ends[mask[starts]], strict=True))


def _kind_of_loss(voltage: Floats, current: Floats, start: int, end: int) -> int:
    """Only the readings were lost if the same load comes back, with the voltage further on its way."""
    is_brief, before = end - start <= _BRIEF_ROWS, current[max(start - 1, 0)]
    if start > 0 and end < len(current) and abs(current[end] - before) < 0.2 * abs(before):
        moved = voltage[end] - voltage[start - 1]
        earlier = voltage[start - 1] - voltage[max(0, 2 * start - end - 2)]
        if (is_brief and abs(moved) < 0.02) or 0.3 * earlier**2 < moved * earlier:
            return 0 if np.allclose(current[start:end], before, rtol=0.2) else BAD_VOLTAGE
    is_loaded = np.abs(current[start:end]) > 0.2 * np.fmax.reduce(np.abs(current))
    return NO_CELL if not is_brief and is_loaded.mean() > 0.5 and voltage[start] < 1 else 0
