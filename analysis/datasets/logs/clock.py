"""A log's time: elapsed seconds that never run backwards, and the date where the file has one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.derived.dates import DAY_S, EPOCH
from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.logs.columns import Columns
from analysis.datasets.record import Floats
from analysis.datasets.tables.values import dates_s, durations_s, from_epoch_s, numbers, spelling
from analysis.system.errors import DataError


@dataclass
class Clock:
    time_s: Floats
    recorded_s: Floats  # as in the file
    mended: NDArray[np.bool_]  # the rows whose recorded time was missing or ran backwards
    date_s: Floats  # from 1970, on the file's own clock; NaN where unknown
    step_time_s: Floats
    unit_assumed: bool
    date_order_assumed: bool


def read_clock(columns: Columns, job: ImportJob) -> Clock:
    table, roles = columns.table, columns.roles
    if job.options.interval_s:
        roles.pop("time", None)
    elif roles.keys() & {"time", "step_time", "date"} == {"date"} and _counts_from_start(columns):
        roles["time"] = roles.pop("date")
    clock = _as_recorded(columns, job)
    if not np.isfinite(clock.recorded_s).any():
        raise DataError(f"{table.label} has no times")
    by_step = "step_time" in roles and "time" not in roles and not job.options.interval_s
    clock.time_s, clock.mended = _forwards(clock.recorded_s, clock.date_s, by_step)
    if (count := clock.mended.sum()) > max(10, 0.2 * len(clock.mended)):
        raise DataError(
            f"{table.label}: time is missing or runs backwards in {count} rows. Sort them by time"
        )
    if count:
        job.notice(
            f"time is missing or runs backwards in {count} of its rows, first at "
            f"{table.place(table.frame.index[clock.mended][0])}. The rows keep their order and Time runs on; "
            "the operations are flagged time_mended and keep the file's values in recorded_time_s.",
            table.label,
        )
    if clock.unit_assumed and (rate := _rate(clock.time_s, clock.date_s)) is not None:
        if not 0.5 < rate < 2:
            likeliest = "ms" if rate > 1 else "min" if rate > 1 / 500 else "h"
            problem = "the time has no unit, and the dates show that it is not seconds"
            raise columns.question(problem, "time_unit", likeliest)
        clock.unit_assumed = False
    if table.start and np.isnan(clock.date_s).all():
        clock.date_s = (table.start - EPOCH).total_seconds() + clock.time_s
    return clock


def _counts_from_start(columns: Columns) -> bool:
    """Whether a column named like a date, such as "timestamp", holds elapsed time."""
    kind = spelling(columns.table, columns.roles["date"])
    if kind == "number":
        return bool(np.isnan(from_epoch_s(numbers(columns.table, columns.roles["date"]))).all())
    return kind == "duration"


def _as_recorded(columns: Columns, job: ImportJob) -> Clock:
    roles, rows = columns.roles, len(columns.table.frame)
    unknown = np.full(rows, np.nan)
    step_time_s, unit_assumed = (
        _elapsed_s(columns, "step_time", job) if "step_time" in roles else (unknown, False)
    )
    time_s, unit_assumed = (
        _elapsed_s(columns, "time", job) if "time" in roles else (step_time_s, unit_assumed)
    )
    date_s, order_assumed = _date_s(columns, time_s, job) if "date" in roles else (unknown, False)
    if job.options.interval_s:
        time_s, unit_assumed = np.arange(rows, dtype=np.float64) * job.options.interval_s, False
    elif np.isnan(time_s).all():
        time_s = date_s
    elif "time" in roles and spelling(columns.table, roles["time"]) == "duration":
        if np.nanmax(time_s) < DAY_S and np.all(
            date_s % DAY_S == 0
        ):  # a day in one column, a clock in another
            time_s = date_s = date_s + time_s
        elif np.nanmax(time_s) < DAY_S:  # a clock alone, which passes midnight
            time_s = time_s + DAY_S * np.cumsum(np.diff(time_s, prepend=0) < -0.9 * DAY_S)
    elif time_s[0] > 6e8 and np.isfinite(as_dates := from_epoch_s(time_s)).any():
        time_s, date_s, unit_assumed = as_dates, as_dates, False
    return Clock(time_s, time_s, np.zeros(rows, bool), date_s, step_time_s, unit_assumed, order_assumed)


def _elapsed_s(columns: Columns, role: str, job: ImportJob) -> tuple[Floats, bool]:
    """The seconds, and whether that unit is an assumption."""
    table, column = columns.table, columns.roles[role]
    if spelling(table, column) != "duration":
        scale = columns.scale(role, job.options)
        return numbers(table, column) * (scale or 1), scale is None
    seconds = durations_s(table, column)
    sample = str(table.frame[column].dropna().iloc[-1])
    if sample.count(":") != 1 or "." in sample or "," in sample:
        return seconds, False
    unit = job.options.time_unit or {"mm:ss": "min", "hh:mm": "h"}.get(columns.unit(role))
    if unit not in ("min", "h"):
        advice = "Say what its first number is with --time-unit h or min"
        raise columns.question(
            f"{sample!r} could be hours and minutes, or minutes and seconds", "time_unit", "min", advice
        )
    return seconds / (60 if unit == "min" else 1), False


def _date_s(columns: Columns, elapsed_s: Floats, job: ImportJob) -> tuple[Floats, bool]:
    """The dates, and whether the order of day and month is an assumption."""
    readings = dates_s(columns.table, columns.roles["date"])
    if (wanted := job.options.date_order) and "" not in readings:
        if wanted not in readings:
            raise DataError(f"{columns.table.label}: its dates do not fit --date-order {wanted}")
        return readings[wanted], False
    first, *others = readings.values()
    if not others or np.array_equal(first, others[0], equal_nan=True):
        return first, False
    # Read the wrong way round, midnight is a jump of a month.
    spans_s = [np.nanmax(reading) - np.nanmin(reading) for reading in readings.values()]
    if abs(spans_s[0] - spans_s[1]) > DAY_S:
        expected_s = 0 if np.isnan(elapsed_s).all() else np.nanmax(elapsed_s) - np.nanmin(elapsed_s)
        return (first, *others)[int(np.argmin(np.abs(np.subtract(spans_s, expected_s))))], False
    order, other = readings
    job.notice(
        f"the dates were read as {order}. If they are {other}, give --date-order {other}.",
        columns.table.label,
    )
    return first, True


def _rate(time_s: Floats, date_s: Floats) -> float | None:
    """Elapsed time per second of the dates, where they span enough to tell."""
    known = np.flatnonzero(np.isfinite(date_s))
    if (
        known.size < 2
        or (span_s := date_s[known[-1]] - date_s[known[0]]) < 10
        or not np.any(date_s[known] % DAY_S)
    ):
        return None
    return float((time_s[known[-1]] - time_s[known[0]]) / span_s)


def _forwards(recorded_s: Floats, date_s: Floats, by_step: bool) -> tuple[Floats, NDArray[np.bool_]]:
    """Time that runs on through blanks, stray values and restarts, and the rows where it had to."""
    time_s, mended = recorded_s.copy(), ~np.isfinite(recorded_s)
    if mended.any():
        rows = np.arange(len(time_s))
        time_s[mended] = np.interp(rows[mended], rows[~mended], time_s[~mended])
    if not by_step:
        before, own, after = time_s[:-2], time_s[1:-1], time_s[2:]
        stray = 1 + np.flatnonzero((before <= after) & ((own < before) | (own > after)))
        time_s[stray], mended[stray] = time_s[stray - 1], True
    intervals_s = np.diff(time_s)
    if not (intervals_s < 0).any():
        return time_s, mended
    usual_s = float(np.median(intervals_s[intervals_s > 0])) if (intervals_s > 0).any() else 0.0
    lost_s = 0.0
    for row in np.flatnonzero((intervals_s < 0) | (intervals_s > 20 * usual_s)):
        jump_s, by_date_s = intervals_s[row], date_s[row + 1] - date_s[row]
        if jump_s < 0:
            restart_s = time_s[row + 1] if by_step else usual_s
            intervals_s[row] = by_date_s if by_date_s > (restart_s + 2 if by_step else 0) else restart_s
            lost_s += intervals_s[row] - jump_s
            mended[row + 1] |= not by_step
        elif (
            not by_step and 0.4 * lost_s < jump_s < 1.1 * lost_s
        ):  # a step's own timer hands back to the test's
            intervals_s[row], lost_s, mended[row + 1] = usual_s, 0.0, True
    return time_s[0] + np.concatenate([[0], np.cumsum(intervals_s)]), mended
