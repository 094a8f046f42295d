"""A plain table's columns of charge that know less than its current does. Their units are not yet known."""

import numpy as np

from analysis.datasets.derived.phases import directions, rest_threshold_a
from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.spool import Samples
from analysis.datasets.logs.columns import COUNTERS, Columns
from analysis.datasets.record import Floats

_FEWEST_TICKS = 100  # from its lowest to its highest, for its last digit to cost under 1 %
_MOST_RESTARTS = 0.01  # of the rows under load, since each loses a row's charge
_FEWEST_RESTARTS = 5  # a test that was paused has one or two
_CREEP = (0.005, 0.15)  # of its pace under load. A faster one counts pulses between the rows


def drop_weak_counters(columns: Columns, samples: Samples, job: ImportJob) -> None:
    """Take their roles away, with a notice. One that the user has named is kept."""
    for role in [role for role in COUNTERS if role in samples and role not in job.options.columns]:
        readings, current, time = samples.subsample(role, "current", "recorded_time").values()
        flow = directions(current, rest_threshold_a(current))
        if not flow.any() or not np.ptp(readings[flow != 0]):
            continue
        if _is_charge_per_row(readings, current * flow, time):
            cause = "has each row's own charge"
        elif _is_coarse(readings[flow != 0]):
            cause = "has too few digits"
        elif "step" not in samples and _restarts_often(readings, flow):
            cause = "begins again at each change of the load, and misses the charge around that"
        elif _counts_at_rest(readings, flow, time):
            cause = "counts on while no current flows"
        else:
            continue
        job.notice(f"{columns.title(role)} {cause}, so the current was integrated.", columns.table.label)
        del columns.roles[role]
        for block in samples.blocks:
            del block[role]


def _is_charge_per_row(readings: Floats, load: Floats, time: Floats) -> bool:
    """It is then a multiple of current times interval. So is a stated capacity, but that seldom changes."""
    passed = load * np.diff(time, prepend=np.nan)
    rows = passed > np.fmax.reduce(passed, initial=0) / 100
    if rows.sum() < 10:
        return False
    changes = np.diff(np.abs(readings[rows]))
    low, high = np.quantile(np.abs(readings[rows]) / passed[rows], [0.15, 0.85])
    return bool(high < 1.3 * low and np.mean(changes != 0) > 0.2 and np.mean(changes > 0) < 0.6)


def _is_coarse(readings: Floats) -> bool:
    """It stands for many rows between its ticks."""
    changes = np.abs(np.diff(readings))
    has_climbed = np.ptp(readings) > np.abs(readings).max() / 2  # which a stated capacity does not
    is_stepwise = np.mean(changes > 0) < 0.5 and np.ptp(readings) < _FEWEST_TICKS * changes[changes > 0].min()
    return bool(has_climbed and is_stepwise)


def _restarts_often(readings: Floats, flow: Floats) -> bool:
    """From 0, and within a charge or a discharge."""
    sizes, flow = np.abs(readings[flow != 0]), flow[flow != 0]
    restarts = (sizes[1:] < sizes[:-1] / 2) & (sizes[1:] < np.median(np.abs(np.diff(sizes))) / 2)
    goes_on = flow[1:] == flow[:-1]
    return bool(np.mean(restarts) > _MOST_RESTARTS and np.sum(restarts & goes_on) > _FEWEST_RESTARTS)


def _counts_at_rest(readings: Floats, flow: Floats, time: Floats) -> bool:
    changes, intervals = np.abs(np.diff(readings)), np.diff(time)
    goes_on = (flow[1:] == flow[:-1]) & (intervals > 0)
    at_rest, loaded = goes_on & (flow[1:] == 0), goes_on & (flow[1:] != 0)
    if min(at_rest.sum(), loaded.sum()) < 10:
        return False
    rest_pace, load_pace = (np.median(changes[rows] / intervals[rows]) for rows in (at_rest, loaded))
    return bool(_CREEP[0] * load_pace < rest_pace < _CREEP[1] * load_pace)
