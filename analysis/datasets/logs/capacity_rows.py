"""One cell's rows in a table of capacity by cycle: their cycles, their unit and what else they state."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from analysis.datasets.derived.dates import UNKNOWN_DATE
from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.options import ImportOptions, listing
from analysis.datasets.logs.columns import Columns
from analysis.datasets.logs.physics import MAX_CAPACITY_AH, impossible_capacity
from analysis.datasets.logs.stated_conditions import in_amps
from analysis.datasets.record import NASA_FIELDS, Floats, Operation
from analysis.datasets.tables.values import numbers, texts
from analysis.system.errors import DataError
from analysis.system.messages import command, option

MAX_CYCLE = 100_000
_MAX_UNLABELLED_AH = 50.0
_LEAST_SURE_MAH = 400.0  # a smaller bare figure may as well be a percentage, or per gram
FEWEST_SAMPLES = 20  # by whose course a column is judged
_MOST_SCATTER = 0.1  # of one cell's capacity, from most cycles to the next
FEW_REPEATS = 0.3  # of the rows, that may repeat a cycle in a table that has one row for each
# The columns of our own per-cycle table that place a discharge among the others.
_EXPORTED = ("protocol_cycle", "has_checkups", "test_series", "idle_s")

Notify = Callable[[str], None]


@dataclass
class TableCell:
    """What a table says of one cell. Item 0 of each array is the row of cycle 1."""

    capacity_ah: Floats  # NaN where the table has none
    flags: dict[int, tuple[str, ...]]
    conditions: dict[str, Floats]  # by the names of `analysis.indicators.comparable.CONDITIONS`
    exported: dict[str, Floats]  # those of `_EXPORTED` that the table has
    group: str
    simulated: bool

    @property
    def is_plain(self) -> bool:
        """Whether every row is a full cycle under one test, so that the capacities say it all."""
        varies = any(np.ptp(values) > 0 for values in self.conditions.values())
        return not (self.flags or self.exported or varies)

    def discharges(self) -> list[Operation]:
        """An operation a row, with a Capacity and no samples. What else the row states is in its `attrs`."""
        operations, by_name = [], self.conditions | self.exported
        for index, capacity_ah in enumerate(self.capacity_ah):
            data: dict[str, Any] = dict.fromkeys(NASA_FIELDS["discharge"], np.empty(0))
            data["Capacity"] = np.array(capacity_ah) if np.isfinite(capacity_ah) else np.empty(0)
            stated = ((name, float(values[index])) for name, values in by_name.items())
            attrs: dict[str, Any] = {name: value for name, value in stated if math.isfinite(value)}
            for name, kind in (("protocol_cycle", int), ("has_checkups", bool)):
                if name in attrs:
                    attrs[name] = kind(attrs[name])
            if "test_series" in attrs:
                attrs["capacity_test"] = f"series {attrs.pop('test_series'):g}"
            flags = self.flags.get(index, ())
            operations.append(Operation("discharge", UNKNOWN_DATE, np.nan, data, flags, attrs=attrs))
        return operations


def read_cycles(
    columns: Columns,
    role: str,
    conditions: pd.DataFrame,
    options: ImportOptions,
    job: ImportJob | None,
    notify: Notify,
) -> TableCell:
    """One cell's capacities in Ah, from the column with this role. Cycle 1 comes first, or 0 if there is one.

    What would need a notice is an error where there is no `job` to take one.
    """
    table, column = columns.table, columns.roles[role]
    values = numbers(table, column)
    if not (known := np.isfinite(values)).any():
        raise DataError(f"{table.label}: {columns.title(role)} holds no capacities")
    if not (values > 0).any():  # counted as a discharge's current is
        values = np.abs(values)
    if (wrong := values < 0).any():
        raise table.fault(column, table.frame.index[wrong][0], "is no capacity: it must be zero or more")
    scale = _capacity_scale(columns, role, float(np.nanmedian(values)), options, job)
    cycles = np.arange(1.0, len(values) + 1)
    if "cycle" in columns.roles:
        cycles = numbers(table, columns.roles["cycle"])
        invalid = known & ~((cycles >= 0) & (cycles <= MAX_CYCLE) & (cycles == np.round(cycles)))
        repeated = known & table.frame[columns.roles["cycle"]].duplicated().to_numpy()
        # A cycler that is stopped in mid-cycle writes a row then, and another at the cycle's end.
        again = repeated & (np.diff(cycles, prepend=np.nan) == 0)
        if job and "state" not in columns.roles and again.any() and again.mean() < FEW_REPEATS:
            numbers_twice = listing([f"{cycle:g}" for cycle in np.unique(cycles[again])], 10)
            job.notice(f"cycle {numbers_twice} comes twice, and its later row was taken.", table.label)
            repeated &= ~again
        for wrong, cause in (
            (invalid, f"is no cycle number from 0 to {MAX_CYCLE:,}"),
            (repeated, "comes twice for one cell"),
        ):
            if wrong.any():
                raise table.fault(columns.roles["cycle"], table.frame.index[wrong][0], cause)
    elif known.sum() > 9 and "cycle" not in options.columns and _scatters(values[known]):
        problem = f"{columns.title(role)} leaps from row to row, and no column numbers the cycles"
        advice = "If the rows are one cell's cycles, number them in a column headed cycle, or import it with "
        advice += option("columns") + " cycle=none"
        raise columns.question(
            f"{problem}, so they may be different cells, or charges too", "columns", advice
        )
    indices = (cycles[known] - min(1, np.nanmin(cycles))).astype(int)
    capacity_ah = np.full(indices.max() + 1, np.nan)
    capacity_ah[indices] = values[known] * scale
    if _is_running_total(capacity_ah):
        problem = f"{columns.title(role)} grows with every cycle, so it is a running total"
        if not job:
            raise DataError(f"{table.label}: {problem}. " + command("import") + " takes its differences")
        job.notice(f"{problem}, and its differences were taken.", table.label)
        capacity_ah = np.diff(
            capacity_ah, prepend=0 if capacity_ah[0] < 2 * np.nanmedian(np.diff(capacity_ah)) else np.nan
        )
    if too_much := impossible_capacity(np.nanmax(capacity_ah), options.rated_ah):
        answer = {"capacity_unit": "mAh"} if np.nanmedian(capacity_ah) > MAX_CAPACITY_AH else {}
        raise columns.question(f"in {columns.title(role)}, {too_much}", "capacity_unit", **answer)
    places = pd.Series(indices, index=table.frame.index[known])
    return _with_other_columns(capacity_ah, places, columns, conditions, notify)


def _capacity_scale(
    columns: Columns, role: str, usual: float, options: ImportOptions, job: ImportJob | None
) -> float:
    """The factor to Ah. A bare number is in mAh where no cell, or not the rated one, holds so many Ah."""
    title, unit = columns.title(role), columns.unit(role)
    if scale := columns.scale(role, options):
        return scale
    if unit:
        raise columns.question(f"{title} is in {unit!r}, which is no unit of capacity", "capacity_unit")
    if job and usual > (100 * options.rated_ah if options.rated_ah else MAX_CAPACITY_AH):
        job.notice(
            f"{title} was read as mAh. If it is not, give " + option("capacity_unit") + ".",
            columns.table.label,
        )
        return 1e-3
    if usual > max(_MAX_UNLABELLED_AH, 2 * (options.rated_ah or 0)):
        advice = 'Add "(mAh)" or "(Ah)" to its header, or import it with ' + option("capacity_unit")
        problem = f"{title} has no unit, and is around {usual:g}"
        answer = {"capacity_unit": "mAh"} if usual > _LEAST_SURE_MAH else {}
        raise columns.question(problem, "capacity_unit", advice, **answer)
    return 1.0


def _with_other_columns(
    capacity_ah: Floats, places: "pd.Series[int]", columns: Columns, conditions: pd.DataFrame, notify: Notify
) -> TableCell:
    """`places` has the index in `capacity_ah` of each of the cell's rows that holds a capacity."""
    table = columns.table

    def placed(rows: pd.DataFrame) -> pd.DataFrame:
        rows = rows.loc[places.index].set_axis(places.to_numpy())
        return rows[~rows.index.duplicated(keep="last")].reindex(range(len(capacity_ah)))

    # A condition is often written once, and holds until another is.
    stated = in_amps(conditions.reindex(table.frame.index), capacity_ah).ffill()
    stated = placed(stated).ffill().bfill().dropna(axis="columns")
    exported = {name: numbers(table, n) for n, name in enumerate(table.headers) if name in _EXPORTED}
    flags = zip(places, _words(columns, "flags").loc[places.index], strict=True)
    if len(groups := sorted(set(_words(columns, "group", "detail group")) - {""})) > 1:
        notify(f"{table.label}: one cell is in the groups {listing(groups, 5)}, so it is given none.")
    return TableCell(
        capacity_ah,
        {index: tuple(re.findall(r"\w+", text)) for index, text in flags if text},
        _arrays(stated),
        _arrays(placed(pd.DataFrame(exported, index=table.frame.index))),
        groups[0] if len(groups) == 1 else "",
        bool(_words(columns, "simulated").str.lower().isin(("true", "1", "1.0", "yes")).any()),
    )


def _arrays(frame: pd.DataFrame) -> dict[str, Floats]:
    return {str(name): values.to_numpy(float) for name, values in frame.items()}


def _words(columns: Columns, *names: str) -> Any:
    """The texts under the first header with one of these names, or blanks if there is none."""
    frame = columns.table.frame
    named = (texts(frame[n]) for n, header in enumerate(columns.headers) if header.name in names)
    return next(named, pd.Series("", index=frame.index))


def _scatters(capacities: Floats) -> bool:
    """Far and both ways, as a lot's do; or up and down by turns, as charges and discharges do."""
    changes = np.diff(capacities) / max(np.median(capacities), 1e-12)
    alternates = len(changes) >= FEWEST_SAMPLES and np.mean(changes[1:] * changes[:-1] < 0) > 0.97
    return bool(alternates or min(np.mean(changes > _MOST_SCATTER), np.mean(changes < -_MOST_SCATTER)) > 0.2)


def _is_running_total(capacity_ah: Floats) -> bool:
    """Arbin's statistics hold its counters, which many schedules never reset."""
    rises_ah = np.diff(known := capacity_ah[np.isfinite(capacity_ah)])
    return len(known) > 2 and bool(
        (rises_ah >= 0).all() and known[-1] > 2.5 * known[0] and np.median(rises_ah) > 0.3 * rises_ah.max()
    )
