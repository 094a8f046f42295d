"""The charge that passed between a log's samples, by the cycler's counters while those fit the current."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.derived.dates import DAY_S
from analysis.datasets.derived.phases import directions
from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.logs.columns import COUNTERS
from analysis.datasets.logs.dropouts import believed_current
from analysis.datasets.logs.integration import integration_for
from analysis.datasets.logs.log import Log
from analysis.datasets.record import Floats

_Values = dict[str, Floats]
_Reading = Callable[[_Values], tuple[Floats, Floats]]  # charge in and charge out since the row before
_MARGIN = 4
_COUNTED_FROM = (
    *("line", "time", "step_time", "restart", "voltage", "current", "dropout", "state", "pulse", "cycle"),
    *COUNTERS,
)
_SLOPE_ROWS = 30  # over which the voltage's fall before a hole is measured
_CLEAR_FALL_V = 0.03  # three last digits of a coarse meter
_LONGEST_BRIDGED_S = 7200.0
_COUNTER_LAG_S = 600.0  # a counter may be written this much later than the current


def count_charge(log: Log, rest_a: float, job: ImportJob) -> bool:
    """Give each block flow, hole, gap, integrated, charged and discharged.

    Returns whether the last two are the counters'. A cycler counts far more often than it logs, so they are
    preferred. A pulse step logs only its edges, so there the current says nothing against them.
    """
    samples, readings = log.samples, _readings(log)
    # States that never say "rest" name whole operations, and would make load of the noise in their rests.
    has_rests = log.columns.format.rests_at_zero or any(
        (block["state"] == 0).any() for block in samples.blocks
    )
    integrated_ah = integration_for(samples, rest_a)
    sums: dict[int, Floats] = defaultdict(lambda: np.zeros(6))
    leaps_at: dict[int, float] = {}
    for block, _, values, own in samples.windows(_MARGIN, _COUNTED_FROM):
        values["current"] = _without_blanks(values["time"], believed_current(values))
        flow = values["flow"] = _flow(values, rest_a) if has_rests else directions(values["current"], rest_a)
        values["hole"], values["gap"] = _holes(values)
        values["integrated"] = integrated_ah(values) * (1 - values["gap"])
        block.update({name: values[name][own] for name in ("flow", "hole", "gap", "integrated")})
        by_current = np.array(_by_current(values))[:, own]
        loaded = flow[own] != 0
        for index, read in enumerate(readings):
            theirs = np.array(read(values))[:, own]
            if (leaps := _leaps(theirs.max(axis=0), values, own)).any():
                leaps_at.setdefault(index, values["line"][own][leaps][0])
            # In a whole cycle, a counter that is read the wrong way round has the right totals too.
            theirs[np.array([-1, 1])[:, None] * (flow + np.roll(flow, 1))[own] == 2] = 0
            ours = np.where(_counted_pulses(values["pulse"][own], theirs), theirs, by_current)
            agree = np.abs(theirs - ours).sum(axis=0) <= 0.2 * ours.sum(axis=0)
            sums[index] += (*theirs.sum(axis=1), *ours.sum(axis=1), (agree & loaded).sum(), loaded.sum())
    best = min(sums, key=lambda index: _misfit(sums[index]), default=None)
    is_counted = best is not None and _misfit(sums[best]) < np.inf
    if best in leaps_at and is_counted:
        place, is_counted = log.columns.table.place(leaps_at[best]), False
        job.notice(f"the counter leaps at {place}, as in an overflow, so it was not used.", log.label)
        for role in COUNTERS:
            for block in samples.blocks:
                block.pop(role, None)
    read = readings[best] if best is not None and is_counted else _by_current
    needed = ("time", "flow", "integrated", "gap", "cycle", "pulse", *COUNTERS)
    for block, _, values, own in samples.windows(_MARGIN, needed):
        skipped = _skips_cycles(values) if is_counted else False
        for name, theirs_ah, ours_ah in zip(
            ("charged", "discharged"), read(values), _by_current(values), strict=True
        ):
            block[name] = np.where(skipped & (theirs_ah > 3 * ours_ah), ours_ah, theirs_ah)[own]
        if is_counted and (pulsed := values["pulse"][own] > 0).any():
            net_ah = block["charged"] - block["discharged"]
            block["integrated"] = np.where(pulsed, net_ah, block["integrated"])
    return is_counted


def _without_blanks(time_s: Floats, current_a: Floats) -> Floats:
    if (known := np.isfinite(current_a)).all() or not known.any():
        return np.nan_to_num(current_a)
    return np.where(known, current_a, np.interp(time_s, time_s[known], current_a[known], left=0, right=0))


def _leaps(moved_ah: Floats, values: _Values, own: slice) -> NDArray[np.bool_]:
    """The rows at which a counter moves by more than the largest current could give, as in an overflow."""
    intervals_s = np.diff(values["time"], prepend=values["time"][0])
    most_ah = np.abs(values["current"]).max() * (intervals_s + _COUNTER_LAG_S) / 3600
    tick_ah = np.median(moved_ah[moved_ah > 0]) if moved_ah.any() else 0  # a counter may have few digits
    return np.asarray((moved_ah > 2 * (most_ah[own] + tick_ah)) & ~_skips_cycles(values)[own])


def _counted_pulses(pulse: Floats, counted_ah: Floats) -> NDArray[np.bool_]:
    """The rows of pulse steps, unless the counter stands still in all of them."""
    return (pulse > 0) & counted_ah[:, pulse > 0].any()


def _skips_cycles(values: _Values) -> NDArray[np.bool_]:
    """The rows before which whole cycles may be missing, whose charge a running counter still holds."""
    intervals_s = np.diff(values["time"], prepend=values["time"][0])
    opens_late = (values["flow"] != np.roll(values["flow"], 1)) & (values["flow"] != 0)
    opens_late &= intervals_s > max(3600.0, 20 * float(np.median(intervals_s)))
    cycle = values.get("cycle", np.zeros(len(intervals_s)))
    return np.asarray(opens_late | (np.diff(cycle, prepend=cycle[0]) > 1 - values["gap"]))


def _misfit(sums: Floats) -> float:
    """In steps of 2 %, so that of readings as good the first wins. Infinite for one that does not fit."""
    theirs_ah, ours_ah, (agreeing, loaded) = sums.reshape(3, 2)
    if not ours_ah.sum():
        return np.inf
    if (np.abs(theirs_ah - ours_ah) <= 0.2 * ours_ah + 0.01 * ours_ah.sum()).all():
        return float(np.abs(theirs_ah - ours_ah).sum() / ours_ah.sum() // 0.02)
    # Where rows are missing the totals differ, and a sound counter still follows the current in the rest.
    return float(100 - agreeing / loaded) if agreeing > 0.8 * loaded else np.inf


def _readings(log: Log) -> list[_Reading]:
    """The ways in which the log's counters may be meant, the usual first. A known format declares its own."""
    found: list[_Reading] = [_by_pair] if "discharge" in log.samples else []
    if declared := log.columns.format.counter:
        own = partial(_by_step, "capacity") if declared == "step" else partial(_by_balance, "capacity", 1)
        return [*found, own] if "capacity" in log.samples else found
    for role in filter(log.samples.__contains__, ("capacity", "discharge", "charge")):
        found += [partial(_by_step, role), partial(_by_balance, role, 1), partial(_by_balance, role, -1)]
    return found


def _by_current(values: _Values) -> tuple[Floats, Floats]:
    return values["integrated"].clip(0), (-values["integrated"]).clip(0)


def _by_pair(values: _Values) -> tuple[Floats, Floats]:
    charged_ah, discharged_ah = _by_current(values)
    if "charge" in values:
        charged_ah = _rises(values["charge"], charged_ah)
    return charged_ah, _rises(values["discharge"], discharged_ah)


def _by_step(role: str, values: _Values) -> tuple[Floats, Floats]:
    """One counter that rises whichever way the current flows."""
    either_ah = _rises(values[role], np.abs(values["integrated"]))
    # What it shows in a rest's first row passed under the load before.
    flow = np.where(values["flow"] == 0, np.roll(values["flow"], 1), values["flow"])
    return either_ah * (flow > 0), either_ah * (flow < 0)


def _by_balance(role: str, sign: int, values: _Values) -> tuple[Floats, Floats]:
    """One counter that rises in a charge and falls in a discharge, and may be set to zero at any step."""
    readings_ah, expected_ah = sign * values[role], values["integrated"]
    changes_ah = np.diff(readings_ah, prepend=readings_ah[0])
    restarted = np.abs(readings_ah - expected_ah) < 0.5 * np.abs(changes_ah - expected_ah)
    net_ah = np.where(restarted, readings_ah, changes_ah)
    return net_ah.clip(0), (-net_ah).clip(0)


def _rises(counter_ah: Floats, expected_ah: Floats) -> Floats:
    """A counter's rises, whether it restarts at each step, at each cycle or never."""
    readings_ah = np.abs(counter_ah)
    rises_ah = np.diff(readings_ah, prepend=0)
    restarted = (rises_ah < -readings_ah) | ((rises_ah < 0) & (readings_ah < 1.5 * expected_ah))
    rises_ah = np.where(restarted, readings_ah, rises_ah.clip(0))
    if readings_ah[0] > 3 * expected_ah[:3].max():  # counted before these rows began
        rises_ah[0] = 0
    return rises_ah


def _flow(values: _Values, rest_a: float) -> Floats:
    """The state tells a hold's last small current from noise, unless the current goes against it."""
    current_a, state = values["current"], values["state"]
    flow = directions(current_a, rest_a)
    return np.where(np.isnan(state) | (state * current_a < 0), flow, np.abs(state) * np.sign(current_a))


def _holes(values: _Values) -> tuple[Floats, Floats]:
    """1 for each sample that comes after a hole in a discharge; and 1 for those in which no load is known.

    The load went on if it is the same afterwards, and the voltage has gone on falling. Cyclers log a hold too
    sparsely to tell.
    """
    time_s, voltage_v, current_a, flow = (values[name] for name in ("time", "voltage", "current", "flow"))
    intervals_s = np.diff(time_s, prepend=time_s[0])
    within = (flow < 0) & (np.roll(flow, 1) < 0) & (intervals_s > 0)
    nearby_s = np.maximum(np.roll(intervals_s, 1), np.roll(intervals_s, -1))
    usual_s = np.maximum(nearby_s, np.median(intervals_s[within]) if within.any() else 0)
    holes = (within & (intervals_s > np.maximum(120, 20 * usual_s))).astype(np.float64)
    gaps = holes.copy()
    for row in np.flatnonzero(within & (intervals_s > np.maximum(120, 4 * usual_s))):
        earlier = row - 1 - int(np.cumprod(within[:row][::-1][:_SLOPE_ROWS]).sum())
        slope_v_s = (voltage_v[earlier] - voltage_v[row - 1]) / max(time_s[row - 1] - time_s[earlier], 1e-9)
        expected_v = slope_v_s * intervals_s[row]
        has_fallen = voltage_v[row - 1] - voltage_v[row] > max(0, 0.2 * expected_v)
        is_clear = (
            row - earlier >= _SLOPE_ROWS
            and expected_v > _CLEAR_FALL_V + np.abs(np.diff(voltage_v[earlier:row], 2)).max()
        )
        if not holes[row] and (has_fallen or not is_clear):
            continue  # a few rows' time is a hole only if the voltage shows a pause
        holes[row] = 1
        is_same = abs(current_a[row] / current_a[row - 1] - 1) < 0.1
        is_same &= "cycle" not in values or values["cycle"][row] == values["cycle"][row - 1]
        gaps[row] = not (has_fallen and is_same and intervals_s[row] < _LONGEST_BRIDGED_S)
    # A charge with a day between two rows was paused, or its clock was set.
    is_paused = (flow > 0) & (np.roll(flow, 1) > 0) & (intervals_s > np.maximum(DAY_S, 20 * nearby_s))
    return np.maximum(holes, is_paused), np.maximum(gaps, is_paused)
