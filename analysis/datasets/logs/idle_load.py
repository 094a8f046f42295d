"""Rows of a plain table whose current did not flow: a load's setting while it is off, or a last reading held.

Only a current that is blank or repeats exactly is doubted, and only where the voltage shows no load.
"""

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.derived.phases import runs
from analysis.datasets.inputs.spool import Samples
from analysis.datasets.logs.columns import COUNTERS
from analysis.datasets.logs.dropouts import running_median, sound_voltages, stretches, usual_voltage
from analysis.datasets.record import Floats

_FEWEST_ROWS = (5, 30)  # of a rest, and of the stretch of one current that it lies in
_LEAST_UNCHANGED = 0.9  # of the rows, in such stretches
_LEAST_STEP = 0.003  # of the voltage, as a load goes on or off
_STEP_OVER_NOISE = 2.5  # times the voltage's noise from row to row, or its last digit
_LASTING = 0.75  # of that, that the level around it must move by
_TREND_ROWS = 7
_STANDSTILL_STEPS = 4  # that the load would have moved the voltage by in that time
_LEAST_AT_ONCE = 0.5  # of the recovery that follows: the ohmic drop
_MOST_LATE_DRIFT = 0.08  # of the voltage's span, in a rest's last third
_SLOWING = 0.85  # that drift, over the one in the third before: diffusion gives 0.77
_HELD_FACTOR = 10  # times as long as the readings before it stood


def zero_idle_current(samples: Samples) -> list[float]:
    """Set the current of those rows to 0, and return the first line of each stretch of them.

    Where an erratic voltage was all that showed them, the blocks' `in_doubt` is set for the load around.
    """
    if any(role in samples for role in COUNTERS):  # which knows better what flowed
        return []
    values = samples.subsample("line", "voltage", "current", "state", "off")
    usual = usual_voltage(values["voltage"], values["current"])
    is_sound = sound_voltages(values["voltage"], usual)
    lines, voltage, current, state, off = (column[is_sound] for column in values.values())
    voltage, is_said_off = voltage / usual, (state == 0) | (off > 0)
    starts, ends = runs(current)
    is_long = (ends - starts >= _FEWEST_ROWS[1]) & (current[starts] != 0)
    # A current that is measured flickers in its last digit, and is 0 at rest.
    is_setting = (ends - starts)[is_long].sum() > _LEAST_UNCHANGED * np.isfinite(current).sum()
    idle = []
    for start, end in zip(starts[is_long], ends[is_long], strict=True):
        rests = _rests_by_column(voltage[start:end], is_said_off[start:end])
        if not rests and is_setting:
            rests = _rests_by_voltage(voltage[start:end])
            if rests and _is_erratic(voltage[start:end], rests):
                _mark_in_doubt(samples, lines[start:end])
        idle += [(start + first, start + last) for first, last in rests]
    idle += _rests_in_blanks(voltage, current)
    if first_held := _first_repeated_row(voltage, current):
        idle.append((first_held, len(current)))
    bounds = np.array(sorted(sorted(lines[[first, last - 1]]) for first, last in idle)).reshape(-1, 2)
    for block in samples.blocks if idle else ():
        latest = np.searchsorted(bounds[:, 0], block["line"], "right") - 1
        block["current"] = np.where((latest >= 0) & (block["line"] <= bounds[latest, 1]), 0, block["current"])
    return [float(line) for line in bounds[:, 0]]


def _mark_in_doubt(samples: Samples, lines: Floats) -> None:
    """From the first of these lines to the last, which fall in a log that was written newest first."""
    first, last = sorted(lines[[0, -1]])
    for block in samples.blocks:
        block["in_doubt"] = np.maximum(block["in_doubt"], (block["line"] >= first) & (block["line"] <= last))


def _rests_by_column(voltage: Floats, is_off: NDArray[np.bool_]) -> list[tuple[int, int]]:
    """Under one current: where a column says that the load is off, unless a charger is at work then."""
    if is_off.all() or not is_off.any():
        return []
    heights = np.sign(np.diff(voltage)[~is_off[1:] & ~is_off[:-1]].sum()) * voltage
    noise = _MOST_LATE_DRIFT * np.ptp(heights) / 4
    return [(first, end) for first, end in stretches(is_off) if _settles(heights[first:end], heights, noise)]


def _rests_by_voltage(voltage: Floats) -> list[tuple[int, int]]:
    """Under one current: from where the voltage steps back to where it steps on, if it got no further."""
    slopes = np.array([(part[-1] - part[0]) / len(part) for part in np.array_split(voltage, 15)])
    heights = np.sign(np.sign(slopes).sum()) * voltage  # which rise under the load, whichever way that goes
    changes = np.diff(heights, prepend=heights[0])
    sudden = np.abs(changes - running_median(changes, _TREND_ROWS))
    if not (sudden > 1e-9).any():
        return []
    noise = np.median(sudden[sudden > 1e-9])
    least = max(_LEAST_STEP, _STEP_OVER_NOISE * noise)
    # A step lasts, where noise does not.
    levels = running_median(heights - np.median(np.abs(slopes)) * np.arange(len(heights)), _FEWEST_ROWS[0])
    lasting = np.abs(np.diff(levels, prepend=levels[0])) > _LASTING * least
    is_step = (np.minimum(sudden, np.abs(changes)) > least) & lasting
    if heights.max() - heights[-1] > 3 * least:  # at the end, it may recover with no step
        is_step[heights.argmax() + 1] = True
    steps = np.flatnonzero(is_step)
    # A cell takes several rows to settle.
    steps = steps[(np.diff(changes[steps] > 0, prepend=-1) != 0) | (np.diff(steps, prepend=0) > _TREND_ROWS)]
    found = []
    for first, end in zip([0, *steps], [*steps, len(voltage)], strict=True):
        if not (changes[first] <= 0 if first else steps.size and changes[end] > 0):
            continue
        inside = heights[first:end]
        inside = inside[: np.argmax(np.append(inside - np.minimum.accumulate(inside), np.inf) > least)]
        # With no step where the load came on again, the voltage must have stood for longer than it could.
        progress = np.median(np.abs(slopes)) * len(inside)
        last = first + len(inside)
        is_plain = last == end or (first and progress > _STANDSTILL_STEPS * max(least, np.ptp(inside)))
        # A failing cell's voltage may rise under load too, but not mostly at once.
        is_sudden = not first or last == len(voltage) or -changes[first] > _LEAST_AT_ONCE * np.ptp(inside)
        if is_plain and is_sudden and len(inside) >= _FEWEST_ROWS[0] and _settles(inside, heights, least):
            found.append((first, last))
    for first, end in _standstills(heights, float(np.median(np.abs(slopes)))):
        if not any(first < last and start < end for start, last in found):
            found.append((first, end))
    return found


def _standstills(heights: Floats, slope: float) -> list[tuple[int, int]]:
    """Between coarse rows no step stands out, but a voltage that goes back and stays there does."""
    changes, found = np.diff(heights, prepend=heights[0]), []
    digit = np.diff(np.unique(heights)).min()
    for start, end in stretches(changes < slope / 4):
        first = start + int(changes[start:end].argmin())
        if end - first < _FEWEST_ROWS[0]:
            continue
        recovery, progress = np.ptp(heights[first:end]), slope * (end - first)
        has_stepped = -changes[first] > max(_LEAST_STEP, 1.5 * digit, _LEAST_AT_ONCE * recovery)
        ends_a_dip = changes[max(first - 3, 0) : first].sum() > 6 * slope + digit  # as a bad contact gives
        if has_stepped and not ends_a_dip and progress > _STANDSTILL_STEPS * max(digit, recovery / 2):
            found.append((first, end))
    return found


def _is_erratic(voltage: Floats, rests: list[tuple[int, int]]) -> bool:
    """Whether the voltage goes back more than once apart from these rests, as a failing cell's does."""
    is_loaded = np.ones(len(voltage), bool)
    for first, end in rests:
        is_loaded[first : end + _TREND_ROWS] = False
    if (loaded := voltage[is_loaded]).size < _FEWEST_ROWS[1]:
        return False
    heights = running_median(np.sign(np.median(loaded[-9:]) - np.median(loaded[:9])) * loaded, 3)
    digit, noise = np.diff(np.unique(voltage)).min(), np.quantile(np.abs(np.diff(loaded, 2)), 0.35)
    least, setbacks = max(_LEAST_STEP, 1.5 * digit, 5 * noise), np.maximum.accumulate(heights) - heights
    depths = np.array([setbacks[first:end].max() for first, end in stretches(setbacks > 0)])
    are_setbacks = (depths > least) & (depths < np.ptp(heights) / 2)  # a deeper one is another cycle
    return bool(are_setbacks.sum() > 1)


def _settles(inside: Floats, heights: Floats, noise: float) -> bool:
    """Under a load the other way, the voltage would go far, and end in a knee."""
    _, middle, late = -np.diff(inside[np.linspace(0, len(inside) - 1, 4).astype(int)])
    return bool(late <= max(noise, min(_SLOWING * middle, _MOST_LATE_DRIFT * np.ptp(heights))))


def _rests_in_blanks(voltage: Floats, current: Floats) -> list[tuple[int, int]]:
    """Where the current is blank, and the voltage goes back on the way that it came under load."""
    starts, ends = runs(is_blank := np.isnan(current))
    is_long = is_blank[starts] & (starts > 1) & (ends - starts >= _FEWEST_ROWS[0])
    starts, ends = starts[is_long], ends[is_long]
    if not starts.size:
        return []
    levels = running_median(voltage, _FEWEST_ROWS[0])
    before, late = levels[(starts - 3).clip(0)], levels[ends - 3]  # each of its own side's rows alone
    came = before - levels[(starts - _FEWEST_ROWS[1]).clip(0)]
    least = max(_LEAST_STEP, _STEP_OVER_NOISE * np.median(np.abs(np.diff(voltage, 2))))
    is_rest = np.sign(came) * (before - late) > least
    return list(zip(starts[is_rest], ends[is_rest], strict=True))


def _first_repeated_row(voltage: Floats, current: Floats) -> int:
    """The row from which a moving voltage stands quite still under load to the log's end, or 0."""
    starts, ends = runs(voltage, current)
    if len(starts) < _FEWEST_ROWS[1] or not np.nan_to_num(current[-1]):
        return 0
    lengths = ends - starts
    return int(starts[-1] + 1) if lengths[-1] > _HELD_FACTOR * lengths[-10:-1].max() else 0
