"""A table's rows as samples in our units and sign."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from analysis.datasets.derived.phases import directions, rest_threshold_a, runs
from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.logs.clock import read_clock
from analysis.datasets.logs.columns import Columns, require_log
from analysis.datasets.logs.headers import TEMPERATURE_UNITS, UNITS
from analysis.datasets.logs.sign import charge_positive, read_states
from analysis.datasets.record import Floats
from analysis.datasets.tables.table import is_value
from analysis.datasets.tables.values import dates_s, durations_s, numbers, spelling, texts
from analysis.system.errors import DataError

_MAX_CELL_V = 6.0
_MAX_UNLABELLED_A = 20.0


@dataclass
class Log:
    """One unbroken recording. `columns` keeps only its table's first rows, for asking the user.

    `values` holds time, recorded_time, mended, date, step_time, voltage, current, state, temperature and
    ambient; and, where the file has them, step, cycle, resistance and the charge, discharge or capacity
    counter.
    """

    columns: Columns
    values: dict[str, Floats]
    date_order_assumed: bool

    @property
    def label(self) -> str:
        return self.columns.table.label


def read_log(columns: Columns, name: str, job: ImportJob) -> Log:
    require_log(columns, job.options)
    _keep_samples(columns, job)
    table, roles = columns.table, columns.roles
    clock = read_clock(columns, job)
    values = {
        "time": clock.time_s,
        "recorded_time": clock.recorded_s,
        "mended": clock.mended.astype(np.float64),
        "date": clock.date_s,
        "step_time": clock.step_time_s,
        "state": read_states(columns),
        "temperature": _temperature_c(columns, "temperature", job),
        "ambient": _temperature_c(columns, "ambient", job),
    }
    values["voltage"], in_volts = _voltage_v(columns, job)
    values["current"], amperes_per_unit = _current_a(columns, in_volts, job)
    for role in ("step", "cycle"):
        if role in roles and np.isfinite(counts := numbers(table, roles[role], strict=False)).any():
            values[role] = np.array(pd.Series(counts).ffill().bfill()).clip(-(2**31), 2**31 - 1)
    for role, quantity in (
        ("charge", "capacity"),
        ("discharge", "capacity"),
        ("capacity",) * 2,
        ("resistance",) * 2,
    ):
        if role in roles:
            unit = (quantity == "capacity" and job.options.capacity_unit) or columns.unit(role)
            scale = UNITS[quantity].get(
                unit.lower(), amperes_per_unit if quantity == "capacity" and not unit else 0
            )
            if scale:
                values[role] = np.abs(numbers(table, roles[role], strict=False)) * scale
    values["current"] = charge_positive(columns, values, name, job)
    if clock.unit_assumed:
        _check_seconds(columns, values, job)
    return Log(
        replace(columns, table=replace(table, frame=table.frame.head(8).copy())),
        values,
        clock.date_order_assumed,
    )


def _keep_samples(columns: Columns, job: ImportJob) -> None:
    """Leave out repeated headers, notes and footers, and turn a table that runs newest first."""
    table, roles = columns.table, columns.roles
    clock = next((roles[role] for role in ("time", "step_time", "date") if role in roles), roles["voltage"])
    measured = np.any(
        [np.isfinite(numbers(table, roles[role], strict=False)) for role in ("voltage", "current")], axis=0
    )
    keep = measured.copy()
    keep[~measured] = [is_value(cell) for cell in texts(table.frame[clock][~measured])]
    for row in np.flatnonzero(keep)[:-6:-1]:  # "Total" or "Mean" under the last sample
        if (last := texts(table.frame[clock].iloc[[row]]).iloc[0]) == "" or any(map(str.isdigit, last)):
            break
        keep[row] = False
    if measured.sum() < 2:
        raise DataError(f"{table.label} has fewer than two rows with a voltage or a current")
    if not keep.all():
        skipped = table.frame.index[~keep]
        job.notice(
            f"left out rows that are not samples: {len(skipped)}, first {table.place(skipped[0])}.",
            table.label,
        )
        table.frame = table.frame[keep]
    if "time" in roles or "date" in roles:
        head = replace(table, frame=table.frame.head(50))
        read = {"number": numbers, "duration": durations_s}.get(spelling(head, clock))
        steps = np.diff(read(head, clock) if read else next(iter(dates_s(head, clock).values())))
        if (steps < 0).sum() > 4 * (steps > 0).sum() + 1:
            job.notice("the rows run from newest to oldest, and were turned round.", table.label)
            table.frame = table.frame[::-1]


def _voltage_v(columns: Columns, job: ImportJob) -> tuple[Floats, bool]:
    """The voltages, and whether the file has them in volts."""
    raw, scale = numbers(columns.table, columns.roles["voltage"]), columns.scale("voltage", job.options)
    if not np.isfinite(raw).any():
        raise DataError(f"{columns.table.label}: {columns.title('voltage')} holds no voltages")
    usual = float(np.median(raw[np.isfinite(raw)]))
    title, label, told = columns.title("voltage"), columns.table.label, job.options.voltage_unit
    if not told and scale in (None, 1) and 1000 <= usual <= 1000 * _MAX_CELL_V:
        job.notice(
            f"{title} holds thousands, too much for volts, and was read as millivolts (--voltage-unit mV).",
            label,
        )
        scale = 1e-3
    usual_v = usual * (scale or 1)
    if not told and (usual_v < 0.01 or usual_v > (1000 if scale else _MAX_CELL_V)):
        problem = f"{title} holds values around {usual:g}, which makes {usual_v:g} V and is no cell's voltage"
        raise columns.question(problem, "voltage_unit", "V" if abs(usual) < 100 else "mV")
    if usual_v > _MAX_CELL_V:
        job.notice(
            f"the voltage is around {usual_v:,.0f} V, which is not one cell's. Check --voltage-unit.", label
        )
    return raw * (scale or 1), scale in (None, 1)


def _current_a(columns: Columns, in_volts: bool, job: ImportJob) -> tuple[Floats, float]:
    """The currents with the file's sign, and the factor that made them amperes."""
    raw, scale = numbers(columns.table, columns.roles["current"]), columns.scale("current", job.options)
    title, label = columns.title("current"), columns.table.label
    if not np.isfinite(raw).any():
        raise DataError(f"{label}: {title} holds no currents")
    peak = float(np.quantile(np.abs(raw[np.isfinite(raw)]), 0.99))
    if scale is None and (peak > _MAX_UNLABELLED_A or not in_volts):
        raise columns.question(f"{title} has no unit, and reaches {peak:g}", "current_unit", "mA")
    if scale is None:
        job.notice(f"{title} has no unit and was read as amperes. If it is not, give --current-unit.", label)
    elif scale == 1 and peak > 400 and not job.options.current_unit:
        raise columns.question(
            f"{title} reaches {peak:g}, which looks like milliamperes", "current_unit", "mA"
        )
    return raw * (scale or 1), scale or 1


def _temperature_c(columns: Columns, role: str, job: ImportJob) -> Floats:
    if role not in columns.roles:
        return np.full(len(columns.table.frame), np.nan)
    raw, title = numbers(columns.table, columns.roles[role], strict=False), columns.title(role)
    unit = job.options.temperature_unit or TEMPERATURE_UNITS.get(columns.unit(role))
    if role in columns.rivals:
        job.notice(f"of several such columns, {title} was taken (--columns {role}=N).", columns.table.label)
    if unit is None and np.isfinite(raw).any() and (usual := np.nanmedian(raw)) > 65:
        raise columns.question(
            f"{title} has no unit, and is around {usual:.0f}", "temperature_unit", "K" if usual > 200 else "F"
        )
    return raw - 273.15 if unit == "K" else (raw - 32) / 1.8 if unit == "F" else raw


def _check_seconds(columns: Columns, values: dict[str, Floats], job: ImportJob) -> None:
    """Time without a unit counts as seconds only if charges and discharges then last a believable time."""
    flow = directions(values["current"], rest_threshold_a(values["current"]))
    starts, ends = runs(flow)
    starts, lasts = starts[flow[starts] != 0], ends[flow[starts] != 0] - 1
    lengths = values["time"][lasts] - values["time"][starts]
    full = np.abs(values["voltage"][lasts] - values["voltage"][starts]) > 0.7
    title = columns.title("time" if "time" in columns.roles else "step_time")
    if lengths.size and lengths.max() > 100 * 3600:
        raise columns.question(f"{title} has no unit, and a step lasts {lengths.max():g}", "time_unit", "ms")
    if full.any() and (longest := lengths[full].max()) < 240:
        problem = f"{title} has no unit, and a whole charge or discharge lasts only {longest:g}"
        raise columns.question(problem, "time_unit", "min" if longest > 20 else "h")
    job.notice(
        f"{title} has no unit and was read as seconds. If it is not, give --time-unit.", columns.table.label
    )
