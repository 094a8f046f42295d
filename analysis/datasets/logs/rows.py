"""A table's rows as numbers, still in the file's own units and sign."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.options import NoTable
from analysis.datasets.inputs.spool import Block, Samples
from analysis.datasets.logs.clock import Clock
from analysis.datasets.logs.columns import CLOCKS, COUNTERS, NEEDED, Columns
from analysis.datasets.logs.headers import parse_header
from analysis.datasets.logs.sign import read_pulses, read_states, read_switch
from analysis.datasets.record import Floats
from analysis.datasets.tables.header import is_value
from analysis.datasets.tables.table import CutShort, Table
from analysis.datasets.tables.values import dates_s, durations_s, numbers, texts, value_kind
from analysis.system.progress import Progress

SUMMARY = r"(?i)\W*(totals?|sum|summe|mean|average|avg|median|min(imum)?|max(imum)?|std|stdev|合计|总计)\W*"
_NO_SAMPLE = SUMMARY + r"|[#%]+( .*)?"  # or a comment
_CARRIED = ("step", "cycle", *COUNTERS)  # a blank there means no change
_LENIENT = (*_CARRIED, "increment", "power", "resistance", "temperature", "ambient")


def read_rows(
    columns: Columns, clock: Clock, job: ImportJob, progress: Progress
) -> tuple[Samples, str | None]:
    """The samples, and the name of their cell if the table gives it."""
    table, cells = columns.table, _Cells(columns, job)
    blocks: list[Block] = []
    skipped, first_skipped, is_reversed = 0, np.inf, None
    for number, whole in enumerate(_pieces(columns, job)):
        if job.is_trial and blocks:
            break
        if progress:
            progress(min(1, number / table.blocks) if number else 0, f"Reading {table.label}")
        piece = replace(columns, table=replace(whole, frame=cells.select(whole.frame)))
        if not (keep := _are_samples(piece)).all():
            _refuse_other_headers(piece, ~keep)
            skipped, first_skipped = (
                skipped + (~keep).sum(),
                min(first_skipped, piece.table.frame.index[~keep][0]),
            )
            piece.table.frame = piece.table.frame[keep]
        if keep.any():
            is_reversed = _is_newest_first(piece) if is_reversed is None else is_reversed
            piece.table.frame = piece.table.frame[:: -1 if is_reversed else 1]
            blocks.append(Block(job.spool, _numbers(piece) | clock.read(piece)))
    cell_id, samples = cells.chosen(), Samples(blocks[::-1] if is_reversed else blocks)
    if len(samples) < 2:
        raise NoTable(f"{table.label} has fewer than two rows with a voltage or a current")
    if skipped:
        job.notice(
            f"left out rows that are not samples: {skipped}, first {table.place(first_skipped)}.", table.label
        )
    if is_reversed:
        job.notice("the rows run from newest to oldest, and were turned round.", table.label)
    _fill_blanks(samples)
    return samples, cell_id


def _pieces(columns: Columns, job: ImportJob) -> Iterator[Table]:
    """A logger that is stopped ends in mid-line. A cycler's export does so only if it was copied in part."""
    try:
        yield from columns.table.pieces()
    except CutShort as cut:
        if columns.format.name:
            raise
        job.cut_short = cut
        job.notice(
            f"line {cut.line} is cut short, and was left out. Unless the logger was stopped there, "
            "copy the file again.",
            columns.table.label,
        )


class _Cells:
    """Keeps one cell's rows of a table that names cells."""

    def __init__(self, columns: Columns, job: ImportJob) -> None:
        column = columns.roles.get("cell")
        self._column = None if column is None or columns.headers[column].unit else column
        self._table, self._job = columns.table, job
        self._names: dict[str, None] = {}
        self._last: str | None = None

    def select(self, frame: Any) -> Any:
        if self._column is None or frame.empty:
            return frame
        names = texts(frame[self._column])
        names = names.mask(names.isin(("", self._table.headers[self._column])) | names.str.fullmatch(SUMMARY))
        names = names.ffill().fillna(self._last) if self._last else names.ffill().bfill()
        self._names |= dict.fromkeys(names.dropna().unique())
        self._last = names.iloc[-1] if self._names else None
        return frame[names == (self._job.options.cell or next(iter(self._names)))] if self._names else frame

    def chosen(self) -> str | None:
        return self._job.pick_cell(self._names, self._table.label) if self._names else None


def _are_samples(piece: Columns) -> NDArray[np.bool_]:
    """False for repeated headers, notes and totals."""
    table, roles = piece.table, piece.roles
    clocks = [roles[role] for role in CLOCKS if role in roles]
    measured = [roles[role] for role in ("voltage", "current") if role in roles]
    readings = [numbers(table, column, strict=False) for column in measured]
    keep = np.any(np.isfinite(readings), axis=0)
    if not keep.all():
        keep[~keep] = [is_value(cell) for cell in texts(table.frame[[*clocks, *measured][0]][~keep])]
    worded = [column for column in {0, *clocks} if _may_hold_words(table.frame[column])]
    for column in {*worded} - {roles.get("state")}:
        keep &= ~table.frame[column].astype(str).str.fullmatch(_NO_SAMPLE).fillna(False).to_numpy(bool)
    for row in np.flatnonzero(keep)[:-6:-1]:  # any other word under the last sample's time
        cells = (texts(table.frame[column].iloc[[row]]).iloc[0] for column in worded if column in clocks)
        if all(not text or any(map(str.isdigit, text)) for text in cells):
            break
        keep[row] = False
    if (
        len(voltages := readings[0][keep]) > 9
        and voltages[-1] > 0
        and np.isclose(voltages[-1], np.nansum(voltages[:-1]), rtol=1e-3)
    ):
        keep[np.flatnonzero(keep)[-1]] = False  # a total that does not say so
    return np.asarray(keep)


def _refuse_other_headers(piece: Columns, is_skipped: NDArray[np.bool_]) -> None:
    """A logger that was changed may go on in the same file with other columns or units."""
    table = replace(piece.table, frame=piece.table.frame[is_skipped].head(1000))
    for column in (piece.roles[role] for role in NEEDED if role in piece.roles):
        own = piece.headers[column]
        for line, text in texts(table.frame[column]).drop_duplicates().items():
            header = parse_header(text)
            is_header = header.name != own.name and header in (piece.headers[n] for n in piece.roles.values())
            has_other_unit = header.name == own.name and own.unit and header.unit not in ("", own.unit)
            if header.name and (is_header or has_other_unit):
                raise table.fault(column, line, "heads another table. Split the file there")


def _may_hold_words(cells: Any) -> bool:
    return pd.api.types.infer_dtype(cells) in ("string", "mixed", "mixed-integer")


def _is_newest_first(piece: Columns) -> bool:
    if (column := piece.roles.get("time", piece.roles.get("date"))) is None:
        return False
    head = replace(piece.table, frame=piece.table.frame.head(50))
    read = {"number": numbers, "duration": durations_s}.get(value_kind(head, column))
    steps = np.diff(read(head, column) if read else next(iter(dates_s(head, column).values())))
    return bool((steps < 0).sum() > 4 * (steps > 0).sum() + 1)


def _numbers(piece: Columns) -> dict[str, Floats]:
    table, roles = piece.table, piece.roles
    values = dict.fromkeys(("current", "temperature", "ambient"), np.full(len(table.frame), np.nan))
    for role in ("voltage", "current", *_LENIENT):
        if role in roles:
            values[role] = numbers(table, roles[role], strict=role not in _LENIENT)
    if "charge_current" in roles:
        supplied = numbers(table, roles["charge_current"])
        values["current"] = np.abs(np.nan_to_num(supplied)) - np.abs(np.nan_to_num(values["current"]))
    if table.utc_s is not None:
        values["utc"] = table.utc_s[table.frame.index].to_numpy()
    values |= {"state": read_states(piece), "pulse": read_pulses(piece), "off": read_switch(piece)}
    values["in_doubt"] = np.zeros(len(table.frame))
    return values | {"line": table.frame.index.to_numpy(np.float64)}


def _fill_blanks(samples: Samples) -> None:
    for name in filter(samples.__contains__, _CARRIED):
        known = (values[np.isfinite(values)] for values in (block[name] for block in samples.blocks))
        last = next((values[0] for values in known if values.size), None)
        for block in samples.blocks:
            if last is None:
                del block[name]
                continue
            if np.isnan(values := block[name]).any():
                values = block[name] = pd.Series(values).ffill().fillna(last).to_numpy()
            last = values[-1]
