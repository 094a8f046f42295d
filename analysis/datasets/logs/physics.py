"""The one check that every reading of a log must pass: could a cell have done this?

`observe` measures a log in the file's own numbers, and `find_fault` holds that against physics under one
choice of units.
"""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.derived.phases import Indices, directions, rest_threshold_a, runs
from analysis.datasets.logs.segmentation import turning_points
from analysis.datasets.logs.sign import has_one_sign
from analysis.datasets.record import Floats

MAX_CAPACITY_AH = 1500.0  # the largest cells made hold some 1,200 Ah
_VOLTAGE_V = (0.01, 1000.0)  # from a half cell to a vehicle's pack
_LARGE_CELL = (400.0, 700.0)  # A and Ah, beyond which it takes more than a header to be believed
_VEHICLE_V, _VEHICLE_C_RATE = 100.0, 15.0  # a pack of more volts may well give more current, up to this rate
_SWEEP_H = (1 / 360, 500.0)  # from full to empty: 360C, and three weeks
_MOST_ROWS_A_TICK = 700  # a clock of minutes under ten rows a second
_FULL_SWING = 0.15  # of the voltage: no chemistry goes from full to empty on less
_USUAL_SWING = 0.2
_CLEAR_MOVE = 0.025  # of the voltage: more than it relaxes under a small load
_PACES = (1 / 30, 20.0)  # of the time against the dates: a pause slows it, and only a wrong unit does more
_LEAST_EVIDENCE = 0.2  # of the charge, that must move the voltage before its way counts
_STRAY_SHARE = 0.03  # of the charge, that may pass with the voltage going the wrong way
# How far a counter may be off a steady current, and off one that changes between rows.
_COUNTER_FACTORS = (1.25, 1.8)
_CLOSE_FACTORS = (1.05, 1.1)  # beyond them and the current's rounding, the user has to say which is right
_Check = tuple[str, str | None, bool]
_Values = dict[str, Floats]


@dataclass(frozen=True)
class Behaviour:
    """What a log does under one choice of columns and sign, in the file's own numbers. NaN is unknown.

    A sweep is a charge or a discharge, with any pulses the other way inside it.
    """

    advances: bool  # its time does
    pace: float  # time for each second of its dates
    voltage: float  # the usual one
    peak_current: float = 0.0
    charge: float = 0.0  # current times time, in the largest sweep
    duration: float = np.nan  # that sweep's time under load
    swing: float = 0.0  # of the voltage in it under its main load, as a share of the usual one
    elapsed: float = 0.0  # the whole log's time
    interval: float = np.nan  # the usual time between rows
    sag: float = np.nan  # the voltage's step as a load begins, as such a share
    along: float = 0.0  # the share of the charge that moves the voltage the way it flows
    against: float = 0.0  # the other way
    stray: float = 0.0  # clearly the other way, under a current of one sign
    counted: float = np.nan  # the counter's change for each unit of current times time
    counter_factor: float = _COUNTER_FACTORS[0]
    close_factor: float = np.inf  # within which it is plain that the two measured the same
    power: float = np.nan  # the power column for each unit of voltage times current

    @property
    def is_full(self) -> bool:
        """Whether its largest sweep took the voltage over most of a cell's range."""
        return self.swing > _FULL_SWING

    @property
    def depth(self) -> float:
        """Roughly what share of the way from full to empty that sweep went, by its voltage."""
        return float(np.clip(self.swing / _USUAL_SWING, 0.005, 1))

    def capacity_ah(self, scales: Mapping[str, float]) -> float:
        """The charge of its largest sweep, with these factors to s and A."""
        return self.charge * scales["time"] * scales["current"] / 3600

    def hours(self, scales: Mapping[str, float]) -> float:
        """That sweep's time under load, with this factor to s."""
        return self.duration * scales["time"] / 3600

    def counter_ratio(self, scales: Mapping[str, float]) -> float:
        """The counter's charge over the current's, with these factors to s, A and Ah."""
        return 3600 * self.counted * scales["capacity"] / (scales["time"] * scales["current"])

    def counter_agrees(self, scales: Mapping[str, float]) -> bool:
        """Whether a counter moves, and by the charge that the current and the time give."""
        return 1 / self.counter_factor < self.counter_ratio(scales) < self.counter_factor


@dataclass(frozen=True)
class Fault:
    """Why no cell can have given a reading, and the field of ImportOptions that most likely mends it."""

    cause: str
    keyword: str
    rank: int  # how many of the checks it had passed


@dataclass(frozen=True)
class _Course:
    """A log row by row, and its stretches of one direction."""

    voltage: Floats  # as a share of the usual one
    span: float  # of that, under load
    current: Floats
    flow: Floats
    intervals: Floats
    charge: Floats  # without a sign
    leaps: NDArray[np.bool_]
    starts: Indices
    ends: Indices


def find_fault(
    seen: Behaviour, scales: Mapping[str, float], vouched: Collection[str], rated_ah: float | None
) -> Fault | None:
    """The first thing that is impossible about a reading, or None if it passes.

    Args:
        seen: The log's behaviour.
        scales: The factors to s, V, A and Ah, by quantity. That of "capacity" is NaN for no counter.
        vouched: The keywords that the user or the format has settled. What is only very unusual then passes.
        rated_ah: The cell's rating, if it was given.
    """
    for rank, (keyword, cause, is_impossible) in enumerate(_checks(seen, scales, rated_ah)):
        if cause and (is_impossible or keyword not in vouched):
            return Fault(cause, keyword, rank)
    return None


def _checks(seen: Behaviour, scales: Mapping[str, float], rated_ah: float | None) -> Iterator[_Check]:
    """Each check's keyword, the cause if it fails, and whether that is impossible or only very unusual."""
    yield "columns", None if seen.advances else "the time does not advance from row to row", True
    pace = seen.pace * scales["time"]
    is_off_pace = pace < _PACES[0] or pace > _PACES[1]
    yield "time_unit", f"the time runs at {pace:.3g} times the dates' pace" if is_off_pace else None, False
    volts = seen.voltage * scales["voltage"]
    is_no_cells = not _VOLTAGE_V[0] < volts < _VOLTAGE_V[1]
    yield "voltage_unit", f"no cell has {volts:.4g} V" if is_no_cells else None, volts > _VOLTAGE_V[1]
    is_against, is_astray = seen.against > max(seen.along, _LEAST_EVIDENCE), seen.stray > _STRAY_SHARE
    yield "current_sign", "the voltage goes against the current" if is_against else None, False
    yield (
        "current_sign",
        "the voltage goes both ways under a current of one sign" if is_astray else None,
        False,
    )
    ratio = seen.counter_ratio(scales)
    is_apart = np.isfinite(ratio) and not seen.counter_agrees(scales)
    yield (
        "capacity_unit",
        f"the counter shows {ratio:.4g} times the current's charge" if is_apart else None,
        True,
    )
    amps, capacity_ah = seen.peak_current * scales["current"], seen.capacity_ah(scales)
    yield "current_unit", impossible_capacity(capacity_ah, rated_ah), True
    is_vehicle = volts > _VEHICLE_V and amps < _VEHICLE_C_RATE * capacity_ah
    is_large = (amps > _LARGE_CELL[0] and not is_vehicle) or capacity_ah > _LARGE_CELL[1]
    yield (
        "current_unit",
        f"{amps:.4g} A for {capacity_ah:.4g} Ah is too much for a cell" if is_large else None,
        False,
    )
    hours = seen.hours(scales)
    is_mistimed = np.isnan(pace) and (hours > _SWEEP_H[1] or (seen.is_full and hours < _SWEEP_H[0]))
    yield "time_unit", f"a charge or discharge lasts {hours:.3g} h" if is_mistimed else None, False
    is_off = abs(np.log(ratio)) > np.log(seen.close_factor)
    yield "capacity_unit", f"the counter is {abs(ratio - 1):.0%} off the current" if is_off else None, False


def impossible_capacity(capacity_ah: float, rated_ah: float | None) -> str | None:
    """Why no cell holds so much, or None if one may. A rating vouches for a battery of its size."""
    if capacity_ah > max(MAX_CAPACITY_AH, 2 * (rated_ah or 0)):
        return f"a charge or discharge comes to {capacity_ah:,.0f} Ah, which no cell holds"
    return None


def observe(values: _Values, usual_voltage: float, *, is_unsigned: bool) -> Behaviour:
    """Measure a log's sound rows: time, date, voltage, signed current, pulse, and any counters and power.

    `is_unsigned` says that the signs are not the file's, but were told from the voltage.
    """
    intervals, current = _intervals(values["time"]), values["current"]
    voltage, flow = values["voltage"] / abs(usual_voltage), directions(current, rest_threshold_a(current))
    advances = _advances(values["time"])
    pace = _pace(intervals, values["date"])
    if (loaded := np.flatnonzero(flow)).size < 2:
        return Behaviour(advances, pace, usual_voltage)
    span = float(np.ptp(np.quantile(voltage[loaded], [0.005, 0.995])))
    # Between discharges that were logged without their charges, the voltage leaps under the same load.
    leaps = np.zeros(len(flow), bool)
    leaps[loaded[1:]] = (np.abs(np.diff(voltage[loaded])) > max(0.5 * span, _FULL_SWING)) & (
        np.abs(np.diff(current[loaded])) < 0.2 * np.abs(current[loaded[1:]])
    )
    starts, ends = runs(flow, np.cumsum(leaps))
    charge = np.abs(current * flow) * intervals
    course = _Course(voltage, span, current, flow, intervals, charge, leaps, starts, ends)
    sweep = _largest_sweep(course)
    peak_current = float(np.quantile(np.abs(current[loaded]), 0.99))
    along, against, stray = _direction_shares(course, is_unsigned or has_one_sign(current))
    counted, is_restless = _counted(course, values)
    return Behaviour(
        advances,
        pace,
        usual_voltage,
        peak_current=peak_current,
        charge=abs(float(charge[sweep] @ flow[sweep])),
        duration=float(intervals[sweep] @ np.abs(flow[sweep])),
        swing=_swing(voltage[sweep], (current * np.abs(flow))[sweep]),
        elapsed=float(intervals.sum()),
        interval=float(np.median(intervals[loaded])),
        sag=_sag(course, peak_current),
        along=along,
        against=against,
        stray=stray,
        counted=counted,
        counter_factor=_COUNTER_FACTORS[is_restless],
        close_factor=_CLOSE_FACTORS[is_restless] + _rounding(current[loaded]),
        power=power_ratio(values["power"], values["voltage"], current) if "power" in values else np.nan,
    )


def power_ratio(values: Floats, voltage: Floats, current: Floats) -> float:
    """If the values are a multiple of voltage times current, that multiple; else NaN."""
    product = np.abs(voltage * current)
    rows = np.isfinite(values) & (product > 0.1 * np.fmax.reduce(product, initial=0))
    if rows.sum() < 5 or np.ptp(voltage[rows]) < 0.03 * voltage[rows].max():
        return np.nan
    low, usual, high = np.quantile(np.abs(values[rows]) / product[rows], [0.05, 0.5, 0.95])
    return float(usual) if high - low < 0.02 * usual else np.nan


def _rounding(current: Floats) -> float:
    """Half its last digit, as a share of the usual current."""
    digits = (10.0**-decimals for decimals in range(8))
    digit = next((one for one in digits if np.abs(current / one - np.round(current / one)).max() < 1e-3), 0)
    return float(digit / 2 / np.median(np.abs(current)))


def _advances(time: Floats) -> bool:
    """A clock may tick less often than the rows come, but a column of days is no clock."""
    ticks, known = np.count_nonzero(np.diff(time) > 0), time[np.isfinite(time)]
    is_days = 2 * ticks < len(time) and not np.any(known % 86400)
    return len(time) < 2 or bool(ticks >= max(1, len(time) / _MOST_ROWS_A_TICK) and not is_days)


def _intervals(time: Floats) -> Floats:
    """The time since the row before, or 0 across a blank, a restart, a stray value or a hole."""
    intervals = np.nan_to_num(np.diff(time, prepend=time[:1])).clip(0)
    nearby = np.maximum(np.roll(intervals, 1), np.roll(intervals, -1))
    usual = np.median(intervals[intervals > 0]) if intervals.any() else 0
    return np.where(intervals > 100 * np.maximum(nearby, usual), 0, intervals)


def _pace(intervals: Floats, date_s: Floats) -> float:
    """The median of parts, as tests get paused."""
    known = np.isfinite(date_s)
    elapsed, date_s = np.cumsum(intervals)[known], date_s[known]
    if not np.any(date_s % 86400) or (span_s := np.ptp(date_s)) < 10:
        return np.nan
    rows = np.linspace(0, len(date_s) - 1, 2 + int(min(8, span_s / 1200))).astype(int)
    passed, dated_s = np.diff(elapsed[rows]), np.diff(date_s[rows])
    both = (passed > 0) & (dated_s > 0)
    return float(np.median(passed[both] / dated_s[both])) if both.any() else np.nan


def _largest_sweep(course: _Course) -> slice:
    flow, charge, starts = course.flow, course.charge, course.starts
    sizes, is_load = np.add.reduceat(charge, starts), flow[starts] != 0
    starts = starts[is_load]
    turns = turning_points(flow[starts], sizes[is_load], np.zeros(len(starts), bool))
    firsts = np.union1d(starts[turns], np.flatnonzero(course.leaps))
    largest = int(np.abs(np.add.reduceat(charge * flow, firsts)).argmax())
    return slice(firsts[largest], [*firsts, len(flow)][largest + 1])


def _sag(course: _Course, peak_current: float) -> float:
    """The voltage may be read a row later than the current, so it is the larger of two steps."""
    onsets = course.starts[(course.starts > 0) & (course.ends - course.starts > 1)]
    onsets = onsets[(course.flow[onsets - 1] == 0) & (np.abs(course.current[onsets]) > 0.2 * peak_current)]
    steps = np.abs(np.diff(course.voltage))
    return float(np.median(np.maximum(steps[onsets - 1], steps[onsets]))) if onsets.size else np.nan


def _swing(voltage: Floats, load: Floats) -> float:
    """Under the main load if there is one, so that the steps at pulses are no part of it."""
    voltage, load = voltage[load != 0], load[load != 0]
    is_main = np.abs(load / np.quantile(load, 0.5, method="lower") - 1) < 0.1
    return float(np.ptp(voltage[is_main] if is_main.mean() > 0.7 else voltage))


def _direction_shares(course: _Course, may_be_unsigned: bool) -> tuple[float, float, float]:
    """Each stretch of load has a vote, as heavy as its charge, so that no few readings outweigh a curve."""
    voltage, flow, starts, ends = course.voltage, course.flow, course.starts, course.ends
    weights = course.charge if course.charge.any() else np.abs(flow)
    votes = np.add.reduceat(weights, starts) / weights.sum()
    jumps = voltage[starts] - voltage[np.maximum(starts - 1, 0)]
    jumps = np.where(np.abs(jumps) < _FULL_SWING, jumps.clip(-0.05, 0.05), 0)
    moves = flow[starts] * (voltage[ends - 1] - voltage[starts] + jumps)
    moves[(ends - starts < 2) & (flow[starts - 1] != 0)] = 0  # a lone row may be all that thinning has left
    bends = np.abs(np.diff(voltage, 2))
    noise = max(0.001, min(_CLEAR_MOVE, 6 * np.quantile(bends, 0.25)) if bends.size else 0)
    along, against = float(votes[moves > noise].sum()), float(votes[moves < -noise].sum())
    if not may_be_unsigned:
        return along, against, 0.0
    # With no rest between a charge and a discharge, only the course under a steady load tells them apart.
    levels = np.round(3 * course.current / np.median(np.abs(course.current[flow != 0])))
    firsts, lasts = runs(flow, levels, np.cumsum(course.leaps))
    heights = flow * voltage + 1000 * np.repeat(np.arange(len(firsts)), lasts - firsts)
    setbacks = np.maximum.accumulate(heights) - heights
    turned = setbacks[lasts - 1] > max(0.2 * course.span, _CLEAR_MOVE)
    turned |= np.maximum.reduceat(setbacks, firsts) > max(0.6 * course.span, 3 * _CLEAR_MOVE)
    turned_share = np.add.reduceat(weights, firsts)[turned].sum() / weights.sum()
    return along, against, float(max(votes[moves < -_CLEAR_MOVE].sum(), turned_share))


def _counted(course: _Course, values: _Values) -> tuple[float, bool]:
    """The counters against the current, and whether that changes from row to row.

    It is the median of parts of the log, so an overflow or a restart does not count.
    """
    flow, intervals, starts, ends = course.flow, course.intervals, course.starts, course.ends
    size = np.abs(course.current)
    is_timed = (intervals > 0) | (np.diff(values["time"], prepend=np.nan) == 0)
    within = (flow != 0) & is_timed & (values["pulse"] == 0)
    within[starts] = False
    for roles in (("charge", "discharge"), ("capacity",)):
        changes, usable = np.zeros(len(flow)), within.copy()
        for readings in (values[role] for role in roles if role in values):
            changes += np.abs(np.diff(readings, prepend=readings[0]))
            usable &= np.abs(readings) >= np.abs(np.roll(readings, 1)) / 2  # else it began again
        moved = np.add.reduceat(usable & (changes > 0), starts, dtype=int)
        usable &= np.repeat(moved >= np.maximum(3, (ends - starts) / 500), ends - starts)
        if (ticks := np.count_nonzero(changes[usable])) < 5 or not intervals[usable].any():
            continue
        passed = ((size + np.roll(size, 1)) / 2 * intervals)[usable]
        count = int(np.clip(min(ticks, np.count_nonzero(passed)) // 10, 1, 9))
        parts = np.minimum(count * np.cumsum(passed) // passed.sum(), count - 1).astype(int)
        theirs, ours = np.bincount(parts, changes[usable]), np.bincount(parts, passed)
        ratios = theirs[theirs * ours > 0] / ours[theirs * ours > 0]
        is_steady = np.mean(np.abs(size - np.roll(size, 1))[flow != 0] < 0.2 * size[flow != 0]) > 0.9
        return float(np.median(ratios)) if ratios.size else np.nan, not is_steady
    return np.nan, False
