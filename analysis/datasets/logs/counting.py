"""The charge that passed between a log's samples."""

import numpy as np

from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.logs.log import Log
from analysis.datasets.record import Floats


def gaps(time_s: Floats, flow: Floats) -> Floats:
    """1 for each sample that comes after a hole in a discharge. Cyclers log a hold too sparsely to tell."""
    intervals_s = np.diff(time_s, prepend=time_s[0])
    within = (flow < 0) & (np.roll(flow, 1) < 0) & (intervals_s > 0)
    if not within.any():
        return np.zeros(len(flow))
    nearby_s = np.maximum(np.roll(intervals_s, 1), np.roll(intervals_s, -1))
    usual_s = np.maximum(nearby_s, np.median(intervals_s[within]))
    return np.asarray(within & (intervals_s > np.maximum(120, 20 * usual_s)), dtype=np.float64)


def passed_ah(log: Log, flow: Floats, job: ImportJob) -> tuple[Floats, Floats, bool]:
    """Charge in and charge out since the sample before, and whether the cycler's own counters gave them.

    A cycler counts far more often than it logs, so its counters are preferred while they fit the current.
    """
    values = log.values
    net_ah = _integrated_ah(values, flow)
    integrated = net_ah.clip(0), (-net_ah).clip(0)
    if "discharge" in values:
        charged_ah = _increments(values["charge"], integrated[0]) if "charge" in values else integrated[0]
        counted = charged_ah, _increments(values["discharge"], integrated[1])
    elif "capacity" in values:
        either_ah = _increments(values["capacity"], np.abs(net_ah))
        counted = either_ah * (flow > 0), either_ah * (flow < 0)
    else:
        return *integrated, False
    if not (total_ah := np.abs(net_ah).sum()):
        return *integrated, False
    if all(
        abs(own.sum() - ours.sum()) <= 0.2 * ours.sum() + 0.01 * total_ah
        for own, ours in zip(counted, integrated, strict=True)
    ):
        return *counted, True
    ratio = float(sum(map(np.sum, counted)) / total_ah)
    options = job.options
    if not (options.current_unit or options.time_unit or options.capacity_unit):
        for factor, option in ((1000, "current_unit"), (60, "time_unit"), (3600, "time_unit")):
            if ratio and abs(abs(np.log(ratio)) - np.log(factor)) < 0.2:
                problem = (
                    f"its capacity counter shows {ratio:.3g} times the charge that its current and time give"
                )
                advice = "One unit is wrong: give --current-unit, --time-unit or --capacity-unit"
                raise log.columns.question(problem, option, advice=advice)
    job.notice(
        "its capacity column does not follow the current, so capacity was integrated from the current.",
        log.label,
    )
    return *integrated, False


def _integrated_ah(values: dict[str, Floats], flow: Floats) -> Floats:
    """Trapezoids within a step. A step's first sample stands for the time since the step began."""
    time_s, current_a = values["time"], values["current"]
    known = np.isfinite(current_a)
    current_a = np.interp(time_s, time_s[known], current_a[known]) if not known.all() else current_a
    intervals_s = np.diff(time_s, prepend=time_s[0])
    mean_a = (current_a + np.roll(current_a, 1)) / 2
    opening = flow != np.roll(flow, 1)
    since_s = np.where(np.isfinite(values["step_time"]), values["step_time"], 2 * np.roll(intervals_s, -1))
    intervals_s = np.where(opening, np.minimum(intervals_s, since_s), intervals_s)
    charge_as = np.where(opening, current_a, mean_a) * intervals_s * (1 - gaps(time_s, flow))
    return np.asarray(charge_as / 3600)


def _increments(counter_ah: Floats, expected_ah: Floats) -> Floats:
    """A counter's rises, whether it restarts at each step, at each cycle or never."""
    known = np.flatnonzero(np.isfinite(counter_ah))
    increments_ah = np.zeros(len(counter_ah))
    if known.size:
        readings_ah = counter_ah[known]
        rises_ah = np.diff(readings_ah, prepend=0)
        restarted = rises_ah < -readings_ah
        increments_ah[known] = np.where(restarted, readings_ah, rises_ah.clip(0))
        if readings_ah[0] > 3 * expected_ah[: known[0] + 3].max():  # counted before this file began
            increments_ah[known[0]] = 0
    return increments_ah
