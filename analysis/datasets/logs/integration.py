"""The integral of a log's current from each sample to the next, by the way in which it was logged."""

from collections.abc import Callable
from functools import partial

import numpy as np

from analysis.datasets.derived.phases import directions, runs
from analysis.datasets.inputs.spool import Samples
from analysis.datasets.logs.dropouts import believed_current
from analysis.datasets.record import Floats

_BRIEF_SHARE = 0.1  # of the way from full to empty
_Values = dict[str, Floats]


def integration_for(samples: Samples, rest_a: float) -> Callable[[_Values], Floats]:
    """What gives the Ah before each of some rows, from their time, step_time, restart, current and flow."""
    values = samples.subsample("time", "step_time", "current", "dropout")
    current_a = np.nan_to_num(believed_current(values))
    if np.isnan(values["step_time"]).all() and _is_logged_on_change(values["time"], current_a):
        return _held_ah
    return partial(_since_last_ah, is_pulsed=_is_pulsed(current_a, rest_a))


def _is_logged_on_change(time_s: Floats, current_a: Floats) -> bool:
    """Such a logger waits long for a load to come on, and then writes often as the voltage settles."""
    intervals_s, rises = np.diff(time_s), np.diff((-current_a).clip(0))[:-1]
    least_a = 0.2 * np.quantile(np.abs(current_a), 0.9)
    onsets, ends = np.flatnonzero(rises > least_a), np.flatnonzero(rises < -least_a)
    if not onsets.size or not ends.size:
        return False
    before_s, after_s = intervals_s[onsets], intervals_s[onsets + 1]
    longer, shorter = int(np.sum(before_s > 1.5 * after_s)), int(np.sum(after_s > 1.5 * before_s))
    has_waited = longer - shorter > max(0.15 * len(onsets), 3 * np.sqrt(longer + shorter))  # past chance
    # A cycler that leaves a rest unlogged has a long wait too: after a load's end, or as the current turns.
    logs_rests = np.median(intervals_s[ends]) < 5 * np.quantile(intervals_s, 0.9)
    return bool(has_waited and logs_rests and np.mean(current_a[onsets] * current_a[onsets + 1] < 0) < 0.2)


def _is_pulsed(current_a: Floats, rest_a: float) -> bool:
    """Whether much of the load comes in brief stretches, as in a drive cycle or a pulse test."""
    flow = directions(current_a, rest_a)
    passed = np.add.reduceat(current_a * np.abs(flow), runs(flow)[0])
    is_brief = np.abs(passed) < _BRIEF_SHARE * np.ptp(np.cumsum(passed))
    return bool(np.abs(passed[is_brief]).sum() > 0.2 * np.abs(passed).sum())


def _held_ah(values: _Values) -> Floats:
    """Each current holds until the next row."""
    return np.roll(values["current"], 1) * np.diff(values["time"], prepend=values["time"][0]) / 3600


def _since_last_ah(values: _Values, *, is_pulsed: bool) -> Floats:
    """Trapezoids within a step. A step's first sample stands for the time since the step began.

    In a pulsed log every sample stands alone, since trapezoids would lose half of each pulse's last one.
    """
    time_s, current_a, flow = values["time"], values["current"], values["flow"]
    intervals_s = np.diff(time_s, prepend=time_s[0])
    opening = (flow != np.roll(flow, 1)) | (values["restart"] > 0)
    # The interval after a lone sample may be a hole too.
    next_s = np.where(
        flow == np.roll(flow, -1),
        np.roll(intervals_s, -1),
        np.minimum(np.roll(intervals_s, -1), 20 * np.median(intervals_s)),
    )
    since_s = np.where(np.isfinite(values["step_time"]), values["step_time"], 2 * next_s)
    intervals_s = np.where(opening, np.minimum(intervals_s, since_s), intervals_s)
    mean_a = np.where(opening | is_pulsed, current_a, (current_a + np.roll(current_a, 1)) / 2)
    return np.asarray(mean_a * intervals_s / 3600)
