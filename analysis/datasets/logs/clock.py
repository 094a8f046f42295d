"""A log's time: elapsed seconds that never run backwards, and the date where the file has one."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.derived.dates import DAY_S
from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.options import CHOICES
from analysis.datasets.inputs.spool import Samples
from analysis.datasets.logs.columns import STATED, Columns
from analysis.datasets.record import Floats
from analysis.datasets.tables.values import dates_s, durations_s, from_epoch_s, numbers, value_kind
from analysis.system.errors import DataError
from analysis.system.messages import option

_ORDERS = CHOICES["date_order"]
_IN_SECONDS = {STATED: 1.0}
_TWO_PARTS = {"h": 1.0, "min": 1 / 60}  # 12:34 is read as hours and minutes, and may be minutes and seconds


@dataclass
class DateOrder:
    """How day and month were read."""

    order: str = ""  # "" where that is not in question
    other_start_s: float | None = None  # where the other order fits as well, the first date by that


class Clock:
    """Reads the times of each piece of a table, and then settles them for the whole log.

    `units` has the factors to seconds that the way of writing the times leaves, or is None for plain numbers.
    """

    def __init__(self, columns: Columns, job: ImportJob) -> None:
        self._columns, self._job, roles = columns, job, columns.roles
        if job.options.interval_s:
            roles.pop("time", None)
        elif roles.keys() & {"time", "step_time", "date"} == {"date"} and _counts_from_start(columns):
            roles["time"] = roles.pop("date")
        self.role = next((role for role in ("time", "step_time") if role in roles), "date")
        self.units = _IN_SECONDS if job.options.interval_s or self.role == "date" else None
        self.date_order = DateOrder()
        self._orders: list[str] | None = None  # of day and month, that fit every row so far
        self._period_s = 0.0  # after which a clock comes round

    def read(self, piece: Columns) -> dict[str, Floats]:
        """A piece's time and step_time, and its dates in s since 1970 by each order of day and month."""
        unknown = np.full(len(piece.table.frame), np.nan)
        values = {
            role: self._elapsed(piece, role) if role in piece.roles else unknown
            for role in ("time", "step_time")
        }
        readings = self._dates_s(piece) or {"": unknown}
        if "" not in readings:
            self._orders = [
                one for one in (readings if self._orders is None else self._orders) if one in readings
            ]
        return values | {f"date {order}": readings.get(order, readings.get("", unknown)) for order in _ORDERS}

    def record(self, samples: Samples) -> None:
        """Give each block date, and recorded_time from whichever clocks there are, in the file's unit."""
        order = self._date_order(samples)
        for block in samples.blocks:
            block["date"] = block[f"date {order or 'dmy'}"]
            for each in _ORDERS:
                del block[f"date {each}"]
        subsample, interval_s = samples.subsample("time", "step_time", "date"), self._job.options.interval_s
        source = next((name for name, values in subsample.items() if np.isfinite(values).any()), None)
        if source is None and not interval_s:
            raise DataError(f"{self._columns.table.label} has no times")
        if source == "time" and not self.units and _is_packed_clock(subsample["time"]):
            has_seconds = np.nanmax(subsample["time"]) >= 2400
            factor = 1 if has_seconds else 100
            for block in samples.blocks:
                block["time"] = _unpacked_s(factor * block["time"])
            self._period_s, subsample["time"] = DAY_S, _unpacked_s(factor * subsample["time"])
            self.units = _IN_SECONDS if has_seconds else _two_part_units(self._job.options.time_unit)
        elif source == "time" and not self.units and _is_dotted_clock(subsample["time"]):
            for block in samples.blocks:
                block["time"] = _undotted(block["time"])
        is_clock = source == "time" and np.nanmax(subsample["time"]) < self._period_s
        with_days = is_clock and _is_day_and_clock(subsample["date"], subsample["time"])
        is_epoch = source == "time" and not self._period_s and _is_epoch(subsample["time"])
        if is_epoch and (scale := self._columns.scale("time", self._job.options) or 1) < 1:
            is_epoch = _is_epoch(scale * subsample["time"])  # microseconds since the start get as large
        if with_days or is_epoch or source == "date":
            self.units = _IN_SECONDS
        rows, rounds, last_s = 0, 0, 0.0
        for block in samples.blocks:
            time = (rows + np.arange(block.rows)) * float(interval_s) if interval_s else block[str(source)]
            if with_days:  # a day in one column, a clock in another
                time = block["date"] = block["date"] + time
            elif is_clock:
                passed = rounds + np.cumsum(np.diff(time, prepend=last_s) < -0.9 * self._period_s)
                last_s, rounds, time = time[-1], passed[-1], time + self._period_s * passed
            elif is_epoch:
                time = block["date"] = from_epoch_s(block["time"])
            block["recorded_time"] = time
            rows += block.rows

    def settle(self, samples: Samples, scale: float) -> None:
        """Give each block time, mended and restart, in seconds. `scale` is from the file's unit."""
        columns, table = self._columns, self._columns.table
        step_scale = scale * _step_time_factor(*samples.subsample("recorded_time", "step_time").values())
        for block in samples.blocks:
            block.update(
                recorded_time=scale * block["recorded_time"], step_time=step_scale * block["step_time"]
            )
        by_step = self.role == "step_time"
        count, first_line = _run_forwards(samples, by_step and not self._job.options.interval_s)
        if count > max(10, 0.2 * len(samples)):
            raise DataError(
                f"{table.label}: time is missing or runs backwards in {count} rows. Sort them by time"
            )
        if count:
            self._job.notice(
                f"time is missing or runs backwards in {count} of its rows, first at "
                f"{table.place(first_line)}. The rows keep their order and Time runs on; "
                "the operations are flagged time_mended and keep the file's values in recorded_time_s.",
                table.label,
            )
        if table.start_s and "date" not in columns.roles:
            starts_s = {name: np.array([start_s]) for name, start_s in table.start_s.items()}
            start_s = table.start_s[self._chosen(starts_s, 0)]
            for block in samples.blocks:
                block["date"] = start_s + block["time"]

    def _dates_s(self, piece: Columns) -> dict[str, Floats] | None:
        try:
            return dates_s(piece.table, piece.roles["date"]) if "date" in piece.roles else None
        except DataError as error:
            if "time" not in piece.roles or self._period_s or "date" in self._job.options.columns:
                raise
            self._job.notice(f"{error}, so the dates were left out.")
            return None

    def _elapsed(self, piece: Columns, role: str) -> Floats:
        table, column = piece.table, piece.roles[role]
        if value_kind(table, column) != "duration":
            return numbers(table, column)
        seconds = durations_s(table, column)
        if role == self.role and not self._job.options.interval_s:
            # From 24:00 on, a spreadsheet saves minutes and seconds as 24:00:00.
            is_in_minutes = not np.nansum(seconds.round() % 60)
            may_be_resaved = is_in_minutes and _span(seconds) > DAY_S and not piece.unit(role)
            sample = str(table.frame[column].dropna().iloc[-1])
            self._period_s, self.units = DAY_S, _IN_SECONDS
            if sample.count(":") == 1 and ("." in sample or "," in sample):
                self._period_s = 3600.0  # a spreadsheet's mm:ss.0 drops the hours
            elif sample.count(":") == 1 or may_be_resaved:
                unit = self._job.options.time_unit or piece.unit(role)
                self.units = _two_part_units(unit)
        return seconds

    def _date_order(self, samples: Samples) -> str:
        if self._orders is None:
            return ""
        if not self._orders:
            raise DataError(f"{self._columns.table.label}: its dates change the order of day and month")
        subsample = samples.subsample("time", *(f"date {order}" for order in self._orders))
        return self._chosen(
            {order: subsample[f"date {order}"] for order in self._orders}, _span(subsample["time"])
        )

    def _chosen(self, readings: dict[str, Floats], elapsed_s: float) -> str:
        """The order of day and month: as an option or the format says, else as the dates themselves show."""
        label, wanted = self._columns.table.label, self._job.options.date_order
        declared = self._columns.format.units.get("date")
        if wanted and "" not in readings and wanted not in readings:
            raise DataError(f"{label}: its dates do not fit " + option("date_order") + f" {wanted}")
        if known := next((one for one in (wanted, declared) if one in readings), None):
            return known
        # Read the wrong way round, midnight is a jump of a month or a year.
        misfits_s = {name: abs(_span(reading) - elapsed_s) for name, reading in readings.items()}
        order = min(misfits_s, key=misfits_s.__getitem__)
        starts_s = {
            np.nanmin(readings[name]) for name in readings if misfits_s[name] <= misfits_s[order] + DAY_S
        }
        self.date_order = DateOrder(order, min(starts_s - {np.nanmin(readings[order])}, default=None))
        return order


def _two_part_units(unit: str | None) -> dict[str, float]:
    unit = {"mm:ss": "min", "hh:mm": "h"}.get(unit or "", unit)
    return {STATED: _TWO_PARTS[unit]} if unit in _TWO_PARTS else _TWO_PARTS


def _is_day_and_clock(date_s: Floats, time_s: Floats) -> bool:
    """Whether the dates are bare days, and the time is theirs. An elapsed time runs on through midnight."""
    steps_s = np.diff(time_s)
    runs_on = (np.diff(date_s) > 0) & (steps_s > 0) & (steps_s < 3 * np.nanmedian(steps_s))
    return bool(np.all(date_s % DAY_S == 0) and not runs_on.any())


def _is_packed_clock(time: Floats) -> bool:
    """Whether numbers such as 093000 are times of day: they skip 60 to 99, and then step more evenly."""
    if (time % 100 >= 60).any() or (time % 10_000 >= 6000).any() or (time % 1_000_000 >= 240_000).any():
        return False
    as_numbers, as_clock = np.diff(time), np.diff(_unpacked_s(time)) % DAY_S
    return bool(np.ptp(as_clock) < 0.5 * np.ptp(as_numbers) and (as_numbers >= 0).mean() > 0.9)


def _unpacked_s(time: Floats) -> Floats:
    return time // 10_000 % 100 * 3600 + time // 100 % 100 * 60 + time % 100


def _is_dotted_clock(time: Floats) -> bool:
    """Whether 1.55 is 1 h 55 min, or 1 min 55 s: it skips from .59 to the next whole, as no decimal does."""
    hundredths = 100 * (time % 1)
    is_on_a_dial = np.allclose(hundredths, hundredths.round(), atol=1e-3) and (hundredths < 59.5).all()
    return bool(is_on_a_dial and np.diff(time).std() > 2 * np.diff(_undotted(time)).std() + 1e-6)


def _undotted(time: Floats) -> Floats:
    return time // 1 + (100 * (time % 1)).round() / 60


def _is_epoch(time: Floats) -> bool:
    """Whether a column of numbers holds dates: from 1970 or 1904 in seconds, or a spreadsheet's in days."""
    if not np.isfinite(from_epoch_s(time)).any():
        return False
    is_in_days = 0 < np.nanmedian(np.abs(np.diff(time))) < 0.005 and _span(time) < 100
    return bool(np.nanmin(time) > 6e8 or is_in_days)


def _step_time_factor(time: Floats, step_time: Floats) -> float:
    """From the unit of the time in a step to that of the whole time, as their paces show it."""
    steps = np.diff([time, step_time])
    if not (both := (steps > 0).all(axis=0)).any():
        return 1.0
    ratio = np.median(steps[0, both] / steps[1, both])
    return min((1, 60, 1000, 3600, 1 / 60, 1e-3, 1 / 3600), key=lambda factor: abs(np.log(ratio / factor)))


def _counts_from_start(columns: Columns) -> bool:
    """Whether a column named like a date, such as "timestamp", holds elapsed time."""
    kind = value_kind(columns.table, columns.roles["date"])
    if kind == "number":
        return bool(np.isnan(from_epoch_s(numbers(columns.table, columns.roles["date"], strict=False))).all())
    return kind == "duration"


def _span(values: Floats) -> float:
    return float(np.ptp(known)) if (known := values[np.isfinite(values)]).size else 0.0


def _run_forwards(samples: Samples, by_step: bool) -> tuple[int, float]:
    """How many rows had to be mended, and the line of the first."""
    for block in samples.blocks:
        block.update(mended=np.zeros(block.rows), restart=np.zeros(block.rows))
    count, first_line, last_s = 0, np.nan, np.nan
    needed = ("line", "recorded_time", "step_time", "date", "voltage", "cycle", "step", "state")
    for block, first, values, own in samples.windows(3, needed):
        time_s, mended, restart = _forwards(values, by_step)
        time_s = time_s[own] + (last_s - time_s[own.start - 1] if first else 0)
        untimed = restart & np.isnan(values["step_time"])
        block.update(time=time_s, mended=mended[own], restart=restart[own])
        block["step_time"] = np.where(untimed, values["recorded_time"], values["step_time"])[own]
        first_line = np.fmin(first_line, values["line"][own][mended[own] > 0].min(initial=np.inf))
        count, last_s = count + int(mended[own].sum()), time_s[-1]
    return count, first_line


def _forwards(values: dict[str, Floats], by_step: bool) -> tuple[Floats, Floats, Floats]:
    """Time that runs on through blanks, strays and restarts; where it was wrong; and where it began anew."""
    time_s, date_s = values["recorded_time"].copy(), values["date"]
    mended, restart = ~np.isfinite(time_s), np.zeros(len(time_s), bool)
    if mended.any():
        rows = np.arange(len(time_s))
        time_s[mended] = 0 if mended.all() else np.interp(rows[mended], rows[~mended], time_s[~mended])
    if not by_step:
        before, own, after = time_s[:-2], time_s[1:-1], time_s[2:]
        stray = 1 + np.flatnonzero((before <= after) & ((own < before) | (own > after)))
        time_s[stray], mended[stray] = time_s[stray - 1], True
    intervals_s = np.diff(time_s)
    if not (intervals_s < 0).any():
        return time_s, mended, restart
    planned = (intervals_s < 0) & (by_step or _begins_anew(values, time_s))
    usual_s = float(np.median(intervals_s[intervals_s > 0])) if (intervals_s > 0).any() else 0.0
    lost_s = 0.0
    for row in np.flatnonzero((intervals_s < 0) | (intervals_s > 20 * usual_s)):
        jump_s, by_date_s = intervals_s[row], date_s[row + 1] - date_s[row]
        if planned[row]:
            since_s = max(0.0, time_s[row + 1])
            intervals_s[row], restart[row + 1] = by_date_s if by_date_s > since_s + 2 else since_s, True
        elif jump_s < 0:
            intervals_s[row], mended[row + 1] = by_date_s if by_date_s > 0 else usual_s, True
            lost_s += intervals_s[row] - jump_s
        elif 0.4 * lost_s < jump_s < 1.1 * lost_s:  # a step's own timer hands back to the test's
            intervals_s[row], lost_s, mended[row + 1] = usual_s, 0.0, True
    return time_s[0] + np.concatenate([[0], np.cumsum(intervals_s)]), mended, restart


def _begins_anew(values: dict[str, Floats], time_s: Floats) -> NDArray[np.bool_]:
    """After which rows time may restart as no fault: each cycle, discharge or step has a timer of its own."""
    voltage_v, restarts = values["voltage"], time_s[1:] < 0.5 * time_s[:-1]
    fresh = np.diff(voltage_v) > max(0.3, 0.5 * _span(voltage_v))
    if "cycle" in values:
        fresh |= np.diff(values["cycle"]) != 0
    for changed in (
        np.diff(np.nan_to_num(values[name])) != 0 for name in ("step", "state") if name in values
    ):
        if changed.any() and restarts[changed].mean() > 0.8:
            fresh |= changed
    return np.asarray(restarts if restarts.any() and fresh[restarts].mean() > 0.7 else fresh & restarts)
