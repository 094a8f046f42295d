"""One cell's record from its logs, in order and without repeats."""

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from analysis.datasets.derived.provenance import CALCE_CELL, imported_record
from analysis.datasets.derived.quality_flags import flag_early_ends, flag_readings, flag_undercharged
from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.options import AmbiguousSource, ImportOptions, listing
from analysis.datasets.inputs.source_files import SourceFile
from analysis.datasets.inputs.spool import BLOCK_ROWS, Samples
from analysis.datasets.logs.capacities import capacity_record
from analysis.datasets.logs.file_names import name_different_cells, name_parts, names_cell
from analysis.datasets.logs.log import Log
from analysis.datasets.logs.operations import split_log
from analysis.datasets.logs.parts import logs_or_summaries, one_cell
from analysis.datasets.logs.sign import has_one_sign, stated_direction
from analysis.datasets.logs.tiny_discharges import flag_tiny_discharges
from analysis.datasets.record import CellRecord, Flag, Operation
from analysis.system.errors import DataError
from analysis.system.messages import option

_CLOCK_CHANGE_S = 3700.0
_MOST_LEAP = 1.08  # in one cell's capacity between files: a long rest gives back less


def read_logs(source: Path, source_files: list[SourceFile], job: ImportJob) -> CellRecord:
    """The record of one cell from the tables in `source_files`, which `source` holds.

    Raises AmbiguousSource where an option has to decide, and DataError where none can.
    """
    cell_id, own_files = one_cell(source, source_files, job)
    logs, summaries = logs_or_summaries(own_files, job)
    if summaries:
        return capacity_record(summaries, cell_id, job)
    if not logs:
        raise DataError(f"{source} holds no log of time, voltage and current")
    if order := _other_date_order(logs):
        job.start_again(replace(job.options, date_order=order))
        return read_logs(source, source_files, job)
    vendor = logs[0].columns.format.name or "a table"
    comment = next(filter(None, (log.columns.table.comment for log in logs)), "")
    logs = _in_order(logs, job)
    stem_of = {file.label: file.stem for file in own_files}
    stems = [*dict.fromkeys(stem_of[log.columns.table.file] for log in logs)]
    is_in_doubt = not _is_said_to_be_one_cell(logs, stems, job.options)
    if is_in_doubt and not _may_be_one_cell(logs, stems):
        raise _which_cell(source, stems, "may be different cells")
    _leave_out_unsure_dates(logs, job)
    operations = _operations(_joined(logs), job)
    # A lone discharge's flags show if its end is missing. Of many, whole cycles could be missing unseen.
    if job.cut_short and sum(one.type == "discharge" for one in operations) != 1:
        raise job.cut_short
    if is_in_doubt and (leap := _leap_between_files(operations)):
        raise _which_cell(source, stems, f"may be different cells, since {leap}")
    return imported_record(logs[-1].cell_id or cell_id, f"{source.name} ({vendor})", operations, comment)


def _is_said_to_be_one_cell(logs: list[Log], stems: list[str], options: ImportOptions) -> bool:
    """By the user, by a cell's name in each file's, or by a column. `stems` has the files' names."""
    cell = options.cell or next(iter(re.findall(CALCE_CELL, stems[0])), None)
    if len(stems) < 2 or options.files or (cell and all(names_cell(stem, cell) for stem in stems)):
        return True
    stated = {log.cell_id or "" for log in logs}
    return len(stated) == 1 and all(stated) and not logs[0].columns.slot


def _may_be_one_cell(logs: list[Log], stems: list[str]) -> bool:
    """Cells that were tested in turn on one load have successive dates too, so their names count first."""
    are_different = len({log.cell_id for log in logs if log.cell_id}) > 1 or name_different_cells(stems)
    return not are_different and (name_parts(stems) or _follow_on(logs))


def _leap_between_files(operations: list[Operation]) -> str | None:
    """Where the capacity changes from one file to the next as one cell's seldom does."""
    whole = [one for one in operations if one.type == "discharge" and not {*one.flags} & {*Flag}]
    for one, after in pairwise(whole):
        smaller_ah, larger_ah = sorted((one.capacity_ah, after.capacity_ah))
        if one.attrs["source"] != after.attrs["source"] and larger_ah > _MOST_LEAP * smaller_ah:
            return (
                f"{one.attrs['source']} ends with {one.capacity_ah:.3g} Ah and {after.attrs['source']} "
                f"begins with {after.capacity_ah:.3g} Ah"
            )
    return None


def _which_cell(source: Path, stems: list[str], doubt: str) -> AmbiguousSource:
    problem = f"{source.name} has logs in {listing(stems, 12)}, which {doubt}"
    return AmbiguousSource(
        f"{problem}. Choose one with "
        + option("cell")
        + ", or give "
        + option("files")
        + " one-cell to join them",
        ["files", "cell"],
        {"files": "cell-each", "cell": stems[0]},
        {"cell": stems},
        problem=problem,
    )


def _follow_on(logs: list[Log]) -> bool:
    """Whether each log takes up where the last left off: by its dates, time, cycle numbers or direction."""
    if all(np.isfinite(_dates_s(log)[0]) for log in logs):
        return True
    return all(
        one.columns.table.file == after.columns.table.file
        or after.samples.at("time", 0) >= one.samples.at("time", -1)
        or _cycles_go_on(one.samples, after.samples)
        or _direction(one) * _direction(after) < 0
        for one, after in pairwise(logs)
    )


def _cycles_go_on(one: Samples, after: Samples) -> bool:
    if "cycle" not in one or "cycle" not in after:
        return False
    return after.at("cycle", 0) > one.at("cycle", 0) and after.at("cycle", 0) >= one.at("cycle", -1)


def _direction(log: Log) -> float:
    """1 for a log of only a charge, -1 for one of only a discharge, and else 0."""
    current_a = np.nan_to_num(log.samples.subsample("current")["current"])
    return float(np.sign(current_a.sum())) * has_one_sign(current_a)


def _other_date_order(logs: list[Log]) -> str | None:
    """The order of day and month, if some files show it and others were read the other way round."""
    unsure = [log for log in logs if log.date_order.other_start_s is not None]
    shown = {log.date_order.order for log in logs if log.date_order.other_start_s is None} - {""}
    if not unsure or len({log.columns.table.file for log in logs}) == 1:
        return None
    if len(shown) == 1:
        return shown.pop()
    starts_s = np.array([_dates_s(log)[0] for log in logs])
    others_s = np.array([log.date_order.other_start_s or _dates_s(log)[0] for log in logs])
    if not np.array_equal(np.argsort(starts_s, kind="stable"), np.argsort(others_s, kind="stable")):
        raise unsure[0].columns.question(
            "day and month could be either way round, so the files cannot be ordered", "date_order"
        )
    return None


def _leave_out_unsure_dates(logs: list[Log], job: ImportJob) -> None:
    for log in logs:
        if log.date_order.other_start_s is not None:
            for block in log.samples.blocks:
                block["date"] = np.full(block.rows, np.nan)
            job.notice(
                "day and month could be either way round, so the dates were left out. To keep them, give "
                + option("date_order")
                + " dmy, mdy or ymd.",
                log.label,
            )


def _dates_s(log: Log) -> tuple[float, float]:
    """Its first and last, NaN if it has none."""
    dates_s = np.concatenate([block["date"] for block in (log.samples.blocks[0], log.samples.blocks[-1])])
    return float(np.fmin.reduce(dates_s)), float(np.fmax.reduce(dates_s))


def _in_order(logs: list[Log], job: ImportJob) -> list[Log]:
    """By date where all have one, else as named. A log that another repeats or extends is dropped."""
    if dated := all(np.isfinite(_dates_s(log)[0]) for log in logs):
        logs = sorted(logs, key=lambda log: _dates_s(log)[0])
    elif len({log.columns.table.file for log in logs}) > 1:
        job.notice("The files have no dates, and were taken in the order of their names.")
    kept: list[Log] = []
    for log in logs:
        if (twin := next((n for n, other in enumerate(kept) if _same_start(other, log)), None)) is not None:
            shorter, kept[twin] = sorted((log, kept[twin]), key=lambda one: len(one.samples))
            job.notice(f"dropped, as it is a duplicate of {kept[twin].label}.", shorter.label)
            continue
        if kept and dated and _overlap(kept[-1], log):
            raise DataError(
                f"{kept[-1].label} and {log.label} cover the same time with different samples, "
                "so they cannot be one cell's. Import them one at a time"
            )
        kept.append(log)
    return kept


def _overlap(earlier: Log, later: Log) -> bool:
    """The end of summer time makes files overlap by an hour, but never start together."""
    first_s, last_s = _dates_s(earlier)
    apart = earlier.columns.table.file != later.columns.table.file
    return apart and _dates_s(later)[0] < last_s - min(_CLOCK_CHANGE_S, (last_s - first_s) / 2)


def _same_start(one: Log, other: Log) -> bool:
    if abs(one.first_v - other.first_v) > 1e-5:
        return False
    shared = min(len(one.samples), len(other.samples), BLOCK_ROWS)
    return one.columns.table.file != other.columns.table.file and all(
        np.allclose(
            one.samples.column(name, 0, shared),
            other.samples.column(name, 0, shared),
            rtol=0,
            atol=tolerance,
            equal_nan=True,
        )
        for name, tolerance in (("date", 1.5), ("voltage", 1e-5), ("current", 1e-5))
    )


def _joined(logs: list[Log]) -> list[Log]:
    """A log that rolled over into the next sheet or file, its time running on, is one log."""
    groups = [[logs[0]]]
    for log in logs[1:]:
        before = groups[-1][-1].samples
        time_s = before.column("time", max(0, len(before) - BLOCK_ROWS), len(before))
        pause_s = log.samples.at("time", 0) - time_s[-1]
        if not (
            0 <= pause_s <= 2 * np.diff(time_s).max() and {*log.samples.blocks[0]} == {*before.blocks[0]}
        ):
            groups.append([])
        groups[-1].append(log)
    return [
        replace(group[0], samples=Samples([block for log in group for block in log.samples.blocks]))
        for group in groups
    ]


def _operations(logs: list[Log], job: ImportJob) -> list[Operation]:
    operations: list[Operation] = []
    last_in_file = set()
    end_s = 0.0
    for log in logs:
        by_date_s = log.samples.at("date", 0) - logs[0].samples.at("date", 0)
        start_s = float(np.fmax(end_s, by_date_s))
        operations += split_log(log, start_s, job)
        end_s = start_s + log.samples.at("time", -1) - log.samples.at("time", 0)
        if abs(stated_direction(log.columns.table.sheet)) != 1:  # a CHARGE sheet ends where its charge does
            last_in_file.add(len(operations) - 1)
    flag_readings(operations)
    flag_early_ends(operations, last_in_file)
    flag_undercharged(operations)
    flag_tiny_discharges(operations, job.options.rated_ah)
    return operations
