"""Plain tables of capacity by cycle, for forecasts and fleets."""

import json
import re
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from analysis.datasets.derived.details import DOCUMENT
from analysis.datasets.derived.provenance import imported_record
from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.options import ImportOptions, listing
from analysis.datasets.inputs.source_files import source_file
from analysis.datasets.logs.capacity_rows import FEW_REPEATS, FEWEST_SAMPLES, Notify, TableCell, read_cycles
from analysis.datasets.logs.columns import Columns, columns_text, describe_columns, find_columns
from analysis.datasets.logs.headers import Header, quantity_of
from analysis.datasets.logs.rows import SUMMARY
from analysis.datasets.logs.sign import read_states
from analysis.datasets.logs.stated_conditions import condition_columns, read_conditions
from analysis.datasets.record import CellRecord, Floats
from analysis.datasets.tables import read_tables
from analysis.datasets.tables.values import numbers, texts, value_kind
from analysis.system.errors import DataError
from analysis.system.messages import command, option

_SWEEPS_V = ((3.5, 4.0), (2.9, 3.25))  # under the first and over the second: a layered oxide's, and LFP's
_KEY_ROLES = ("cell", "cycle", "discharge", "capacity")


def read_capacity_table(path: Path, options: ImportOptions, notify: Notify) -> dict[str, TableCell]:
    """Each cell of a table of capacity by cycle, by its name. `notify` is told of conditions left out."""
    file = source_file(path)
    found = [find_columns(table, options) for table in read_tables(file, options)]
    if not found:
        raise DataError(f"{path} holds no table of numbers")
    summaries = [one for one in found if is_capacity_table(one, options)] or found[:1]
    return {name: cell for name, (_, cell) in _of_all(summaries, file.stem, options, None, notify).items()}


def _of_all(
    tables: list[Columns], name: str, options: ImportOptions, job: ImportJob | None, notify: Notify
) -> dict[str, tuple[Columns, TableCell]]:
    """Each cell with its table. Sheets or files of one layout hold different cells, and are their names."""
    named = (one for one in tables if one.roles.keys() & {"capacity", "discharge"})
    layout = next(named, max(tables, key=lambda one: len(one.table.frame))).roles.keys() & {*_KEY_ROLES}
    alike = [one for one in tables if one.roles.keys() & {*_KEY_ROLES} == layout]
    for columns in tables:
        if not any(columns is one for one in alike):
            notify(f"{columns.table.label}: left out, as it is not laid out like {alike[0].table.label}.")
    cells: dict[str, tuple[Columns, TableCell]] = {}
    for columns in alike:
        own = (columns.table.sheet or Path(columns.table.file).stem) if len(alike) > 1 else name
        for cell_id, cell in _cells(columns, own, options, job, notify).items():
            cells[f"{cell_id} ({columns.table.label})" if cell_id in cells else cell_id] = columns, cell
    return cells


def is_capacity_table(columns: Columns, options: ImportOptions) -> bool:
    """Whether each row is a cycle, not a sample."""
    roles = columns.roles.keys()
    if not {"voltage", "current"} & roles:
        may_be = "cycle" in roles or _amount_column(columns) is not None or len(columns.headers) <= 2
        return may_be and not _is_trace(columns)
    if not {"capacity", "discharge"} & roles or (columns.format.name and "state" in roles):
        return False  # a cycler's log is one however far it was thinned
    if "cycle" in roles:
        return _repeated_share(columns) < FEW_REPEATS
    named = options.columns.keys()
    return "capacity" in named and not (
        {"voltage", "current"} & named or {"time", "step_time"} & roles or options.interval_s
    )


def _amount_column(columns: Columns) -> int | None:
    """The one that is named for the capacity, or else the first in Ah or the like."""
    in_ah = (n for n, header in enumerate(columns.headers) if quantity_of(header.unit) == "capacity")
    return columns.roles.get("discharge", columns.roles.get("capacity", next(in_ah, None)))


def _repeated_share(columns: Columns) -> float:
    """Of the rows, those that are of the same cell and cycle as the one before."""
    keys = [columns.roles[role] for role in ("cell", "cycle") if role in columns.roles]
    rows = _discharge_rows(columns)[keys].ffill()
    return float((rows == rows.shift()).all(axis=1).mean())


def _discharge_rows(columns: Columns) -> Any:
    """A summary may have a row for each charge and rest too."""
    discharging = read_states(columns) == -1
    return columns.table.frame[discharging] if discharging.any() else columns.table.frame


def _is_trace(columns: Columns) -> bool:
    """Whether there are many rows to a cycle, or the capacity is a counter that climbs from nothing."""
    roles = columns.roles
    if len(columns.table.frame) < 10:
        return False
    if "cycle" in roles:
        return _repeated_share(columns) > 0.5
    if (column := _amount_column(columns)) is None:
        return False
    amounts = np.abs(np.nan_to_num(numbers(columns.table, column, strict=False)))
    first = amounts[amounts > 0][:8]
    return len(first) == 8 and bool((np.diff(first) >= 0).all() and first[-1] < 0.5 * amounts.max())


def capacity_record(tables: list[Columns], name: str, job: ImportJob) -> CellRecord:
    """A record whose discharges have a Capacity and no samples, of one cell in these tables."""
    cells = _of_all(tables, name, job.options, job, job.notice)
    cell_id = job.pick_cell(cells, tables[0].table.label if len(tables) == 1 else tables[0].table.file)
    columns, series = cells[cell_id]
    usual_ah = np.nanmedian(series.capacity_ah)
    if len(series.capacity_ah) > 4 and (largest_ah := np.nanmax(series.capacity_ah)) > 3 * usual_ah:
        job.inconsistency(
            f"one cycle has {largest_ah:g} Ah, where most have about {usual_ah:g} Ah.", columns.table.label
        )
    job.notice("a table of capacities: the record has no voltage or current.", columns.table.label)
    used = {role: columns.roles[role] for role in _KEY_ROLES if role in columns.roles}
    stating = condition_columns(columns)
    unused = [Header("", "") if n in stating.values() else header for n, header in enumerate(columns.headers)]
    job.notice(describe_columns(replace(columns, headers=unused, roles=used, rivals={})), columns.table.label)
    if stating:
        titles = [columns.table.headers[column] for column in stating.values()]
        job.notice(f"the test conditions are from {listing(titles, 10)}.", columns.table.label)
    record = imported_record(cell_id, Path(columns.table.file).name, series.discharges())
    details = {DOCUMENT: json.dumps({"group": series.group})} if series.group else {}
    return replace(record, simulated=series.simulated, documents=record.documents | details)


def _cells(
    columns: Columns, name: str, options: ImportOptions, job: ImportJob | None, notify: Notify
) -> dict[str, TableCell]:
    """What would need a notice to be read as capacities is an error where there is no `job` to take one."""
    table, roles = columns.table, columns.roles
    if not is_capacity_table(columns, options) and (columns.is_log or _is_trace(columns)):
        raise DataError(
            f"{table.label} is a log of samples, not capacity by cycle: " + command("import") + " reads it"
        )
    table.load().frame = _discharge_rows(columns)
    for notice in table.notices:
        notify(f"{table.label}: " + notice)
    for key in {0, *(roles[role] for role in ("cell", "cycle") if role in roles)}:
        table.frame = table.frame[~texts(table.frame[key]).str.fullmatch(SUMMARY)]
    if not any(table.headers) and len(table.headers) <= 2 and not roles:
        _refuse_voltage_trace(columns, options)
        roles |= {"capacity": 0} if len(table.headers) == 1 else {"cycle": 0, "capacity": 1}
    stating = condition_columns(columns)
    is_rate = roles.get("discharge") in stating.values() and "discharge" not in options.columns
    if is_rate and "capacity" in roles:  # such as discharge_c
        del roles["discharge"]
    # "Capacity" beside "Discharge capacity" may be the charge's, but our own capacity_ah is the one meant.
    is_meant = "capacity" in roles and ("capacity" in options.columns or "capacity_ah" in table.headers)
    if "discharge" not in options.columns and {"capacity", "discharge"} <= roles.keys():
        is_meant |= columns.headers[roles["discharge"]] == Header("discharge", "") and bool(
            columns.unit("capacity")
        )
    role = "capacity" if is_meant or "discharge" not in roles else "discharge"
    if role in roles and role not in columns.rivals:
        roles.pop("discharge" if role == "capacity" else "capacity", None)
        stating = {condition: column for condition, column in stating.items() if column != roles[role]}
        conditions = read_conditions(columns, stating, options, notify)
        cells = (
            texts(table.frame[roles["cell"]]).replace("", None).ffill().fillna(name)
            if "cell" in roles
            else None
        )
        read = partial(read_cycles, role=role, conditions=conditions, options=options, job=job, notify=notify)
        if cells is None:
            return {name: read(columns)}
        return {
            str(cell): read(replace(columns, table=replace(table, frame=rows)))
            for cell, rows in table.frame.groupby(cells, sort=False)
            if len(rows) > 1 or rows[roles[role]].notna().any() or cells.nunique() == 1  # else a note
        }
    # A column a cell, beside the cycle number.
    others = [
        column
        for column in range(len(table.headers))
        if column != roles.get("cycle") and table.headers[column]
    ]
    names_cells = "cell" in roles and np.isnan(numbers(table, roles["cell"], strict=False)).all()
    rest = [column for column in others if column != roles.get("cell")]
    if names_cells and rest and not any(texts(table.frame[column]).any() for column in rest):
        empty = listing([table.headers[column] for column in rest], 10)
        raise DataError(f"{table.label} holds no capacities: nothing stands under {empty}")
    foreign = re.compile(
        r"/|soh|health|temp|resist|volt|curr|time|energy|effic|rul|%|(?<!dis)charg", re.IGNORECASE
    )
    if (
        "cycle" not in roles
        or not others
        or names_cells
        or "voltage" in roles
        or len({re.sub(r"\s*[(\[].*", "", table.headers[n]) for n in others}) < len(others)
        or any(value_kind(table, n) != "number" or foreign.search(table.headers[n]) for n in others)
        or not any(_may_be_capacities(numbers(table, n, strict=False)) for n in others)
    ):
        advice = (
            f"{columns_text(table)}. Head one capacity_ah, or import it with "
            + option("columns")
            + " capacity=N"
        )
        raise columns.question("no single column is named as the capacity of a discharge", "columns", advice)
    return {
        re.sub(r"\s*[(\[].*", "", table.headers[column]): read_cycles(
            replace(columns, roles=roles | {"capacity": column}),
            "capacity",
            pd.DataFrame(),
            options,
            job,
            notify,
        )
        for column in others
    }


def _may_be_capacities(values: Floats) -> bool:
    """For a column that is not named so: it is no share of its first value, and does not keep growing."""
    values = values[np.isfinite(values)]
    if len(values) < FEWEST_SAMPLES:
        return True
    early, middle, late = map(np.median, np.array_split(values, 3))
    return values[0] not in (0, 1, 100) and not (late > 1.01 * middle and middle > 1.01 * early)


def _refuse_voltage_trace(columns: Columns, options: ImportOptions) -> None:
    """With no header, a column of volts, alone or beside a time, looks like one of capacities."""
    values = numbers(columns.table, len(columns.headers) - 1, strict=False)
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    is_like_volts = any(low < empty_v and full_v < high < full_v + 0.45 for empty_v, full_v in _SWEEPS_V)
    if is_like_volts and low > 1.9 and len(values) > FEWEST_SAMPLES and not options.capacity_unit:
        advice = "If they are capacities, head them capacity_ah, or give " + option("capacity_unit") + " Ah"
        problem = f"it has no headers, and its values from {low:g} to {high:g} may be a cell's voltage"
        raise columns.question(problem, "capacity_unit", advice)
