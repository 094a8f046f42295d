"""Open whatever a user names as a cell: an HDF5 file, a campaign's folder, or anything importable."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from analysis import datasets
from analysis.cycles.summary import CycleSummary
from analysis.cycles.table import summary_after
from analysis.datasets.derived.details import details_of
from analysis.datasets.hdf5.file import cell_file
from analysis.datasets.inputs.options import ImportOptions, pick_cell
from analysis.datasets.record import CellRecord, Floats, Operation
from analysis.indicators.comparable import conditions
from analysis.rul.metadata import CellMetadata, metadata_of, series_of, with_metadata
from analysis.rul.series import is_checkups
from analysis.system.end_of_life import default_threshold_ah
from analysis.system.errors import DataError
from analysis.system.paths import HDF5_SUFFIXES, is_campaign

if TYPE_CHECKING:
    from analysis.datasets.logs.capacity_rows import TableCell

Notify = Callable[[str], None]
_WHOLE_CELL_SUFFIXES = (*HDF5_SUFFIXES, ".mat", ".zip")
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")


@dataclass(frozen=True, eq=False)
class CellSeries:
    """A cell's capacity by cycle, NaN where a cycle has none in the reference series.

    Where the samples were at hand, `capacity_ah` also carries the cell's `analysis.rul.metadata`.
    """

    cell_id: str
    capacity_ah: Floats
    simulated: bool = False
    end_of_life_ah: float | None = None
    rated_capacity_ah: float = np.nan
    source: Path | None = None  # set where the cell's samples can be read again
    # A table's rows, where they hold more than the reference series, such as the cycles between check-ups.
    rows: Sequence[Operation] = field(default=(), repr=False)

    @classmethod
    def of(cls, record: CellRecord, source: Path | None = None) -> Self:
        """From a record's samples. `source` is where they can be read again."""
        return cls(
            record.cell_id,
            _reference_series(record.operations, group_of(record)),
            record.simulated,
            record.end_of_life_ah,
            record.rated_capacity_ah,
            source,
        )

    def discharges(self) -> Sequence[Operation]:
        """As operations without samples: its table's rows, or else a discharge for each cycle."""
        stated = dict(metadata_of(self.capacity_ah).conditions)
        return self.rows or [
            Operation("discharge", (), np.nan, {"Capacity": np.array(capacity_ah)}, attrs=stated)
            for capacity_ah in self.capacity_ah
        ]

    def is_same_cell(self, other: "CellSeries") -> bool:
        """Names repeat across campaigns and change on import, so the measurements decide."""
        tolerance_ah = 2e-4 if self.cell_id == other.cell_id else 6e-6
        series = [self.capacity_ah, other.capacity_ah]
        if any(map(is_checkups, series)):
            series = [capacity_ah[capacity_ah > 0] for capacity_ah in series]
        for shift in range(-3, 4):  # readers may differ on whether an aborted discharge counts
            ours, theirs = series[0][max(shift, 0) :][:40], series[1][max(-shift, 0) :][:40]
            gaps_ah = np.abs(ours[: len(theirs)] - theirs[: len(ours)])
            gaps_ah = gaps_ah[np.isfinite(gaps_ah)]
            if len(gaps_ah) >= (5 if shift else 1) and np.mean(gaps_ah < tolerance_ah) > 0.6:
                return True
        return False


def group_of(cell: CellRecord | CellSeries) -> str:
    """The cell's group in its study, or an empty text."""
    if isinstance(cell, CellSeries):
        return metadata_of(cell.capacity_ah).group
    return str(details_of(cell).get("group", ""))


def threshold_ah(record: CellRecord | CellSeries, eol_ah: float | None = None) -> float | None:
    """The end-of-life capacity asked for, else the record's own, else 80 % of its rating."""
    return default_threshold_ah(record.end_of_life_ah, record.rated_capacity_ah) if eol_ah is None else eol_ah


@contextmanager
def open_source(source: str | Path, cell: str | None = None) -> Iterator[CellRecord]:
    """One cell's record; `cell` picks among several. An HDF5 file's operations load as they are used."""
    path = Path(source)
    if not path.exists():
        raise DataError(f"{path} does not exist.")
    if path.is_dir() and any(path.glob("*.h5")):
        path = cell_file(path, cell)
    if path.suffix.lower() in HDF5_SUFFIXES:
        with datasets.open_cell(path) as record:
            yield record
    else:
        yield datasets.load_cell(path) if cell is None else datasets.load_cell(path, cell=cell)


@contextmanager
def open_cell_or_table(
    source: str | Path, cell: str | None = None, notify: Notify = warnings.warn
) -> Iterator[CellRecord | CellSeries]:
    """Like `open_source`, and a table of capacities gives its series. `notify` is told what it leaves out."""
    path = Path(source)
    if path.is_file() and path.suffix.lower() in _TABLE_SUFFIXES:
        cells = _file_series(path, notify)
        if cells[0].source is None:
            by_name = {series.cell_id: series for series in cells}
            yield by_name[pick_cell(by_name, cell, str(path))]
            return
    with open_source(path, cell) as record:
        yield record


def read_capacities(path: str | Path, **options: Any) -> dict[str, Floats]:
    """Each cell's reference series in Ah, by its name, from a table of capacity by cycle.

    The table has a row a cycle, and either a column that names the cell, a column for each cell, or one
    cell only, which takes the file's name. Item 0 is cycle 1, and a missing or flagged cycle is NaN. Where
    the table marks check-ups, the series is theirs. It carries the table's test conditions to `forecast_rul`.
    The options are the fields of `ImportOptions`.
    """
    cells = _table_series(Path(path), ImportOptions(**options), warnings.warn)
    return {cell.cell_id: cell.capacity_ah for cell in cells}


def read_series(source: str | Path, notices: list[str]) -> list[CellSeries]:
    """Every cell in a file or folder. What a folder holds that cannot be read is named in `notices`."""
    path = Path(source)
    if not path.is_dir():
        return _file_series(path, notices.append)
    if is_campaign(path) and (files := _files(path, HDF5_SUFFIXES)):
        return [cell for file in files for cell in _record_series(file)]
    inner = [
        folder for folder in sorted(path.iterdir()) if folder.is_dir() and not folder.name.startswith(".")
    ]
    tables = _files(path, _TABLE_SUFFIXES)
    parts = _files(path, _WHOLE_CELL_SUFFIXES)
    if not parts and tables and not _read_table(tables[0]):
        try:
            return _record_series(path)  # one cell's logs, such as CALCE's workbooks
        except DataError:
            pass
    cells: list[CellSeries] = []
    for part in (*parts, *tables, *inner):
        try:
            found = _files(part, HDF5_SUFFIXES) if part.is_dir() else []
            cells += [cell for file in found or [part] for cell in _file_series(file, notices.append)]
        except DataError as error:
            notices.append("Left out: " + str(error))
    if not cells:
        raise DataError(f"{path} holds no cell that can be read.")
    return cells


def _read_table(path: Path) -> list[CellSeries]:
    """The cells of a table of capacity by cycle; none if the file is something else."""
    try:
        is_table = path.is_file() and path.suffix.lower() in _TABLE_SUFFIXES
        return _table_series(path, ImportOptions(), lambda _: None) if is_table else []
    except DataError:
        return []


def _table_series(path: Path, options: ImportOptions, notify: Notify) -> list[CellSeries]:
    from analysis.datasets.logs.capacities import read_capacity_table  # it loads pandas

    return [_table_cell(name, cell) for name, cell in read_capacity_table(path, options, notify).items()]


def _table_cell(name: str, cell: "TableCell") -> CellSeries:
    """The series that the cell's import would give. A plain table may be huge, and needs no sorting."""
    if not cell.is_plain:
        rows = cell.discharges()
        return CellSeries(name, _reference_series(rows, cell.group), cell.simulated, rows=rows)
    capacity_ah = cell.capacity_ah
    if cell.conditions or cell.group:
        stated = {condition: float(values[0]) for condition, values in cell.conditions.items()}
        capacity_ah = with_metadata(capacity_ah, CellMetadata(conditions=stated, group=cell.group))
    return CellSeries(name, capacity_ah, cell.simulated)


def _reference_series(operations: Sequence[Operation], group: str) -> Floats:
    cycles, charge = list[CycleSummary](), None
    for operation in operations:
        if operation.type == "charge":
            charge = operation
        elif operation.type == "discharge" and not operation.attrs.get("provisional"):
            cycles.append(summary_after(cycles, operation, conditions(charge, operation)))
    return series_of(cycles, group)


def _file_series(path: Path, notify: Notify) -> list[CellSeries]:
    if not path.is_file() or path.suffix.lower() not in _TABLE_SUFFIXES:
        return _record_series(path)
    try:
        return _table_series(path, ImportOptions(), notify)
    except DataError as as_table:
        try:
            return _record_series(path)
        except DataError as as_log:
            if str(as_log) == str(as_table):
                raise
            raise DataError(f"{as_table}\nNor is it a cycler's log: {as_log}") from as_log


def _record_series(path: Path) -> list[CellSeries]:
    with open_source(path) as record:
        return [CellSeries.of(record, path)]


def _files(folder: Path, suffixes: tuple[str, ...]) -> list[Path]:
    files = (file for file in sorted(folder.iterdir()) if not file.name.startswith((".", "~$")))
    return [file for file in files if file.suffix.lower() in suffixes and file.is_file()]
