"""The per-cycle table as a CSV file or a workbook."""

import csv
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from analysis.datasets.progress import Progress, tracked
from analysis.datasets.record import CellRecord, Operation
from analysis.datasets.spreadsheets import as_text


def write_cycles_csv(record: CellRecord, path: Path, progress: Progress) -> list[str]:
    with path.open("w", encoding="utf-8", newline="") as stream:
        rows = (
            [as_text(cell) if isinstance(cell, str) else cell for cell in row]
            for row in _rows(record, progress)
        )
        csv.writer(stream, lineterminator="\n").writerows(rows)
    return []


def write_cycles_xlsx(record: CellRecord, path: Path, progress: Progress) -> list[str]:
    import xlsxwriter

    rows = list(_rows(record, progress))
    with path.open("wb") as stream, xlsxwriter.Workbook(stream, {"in_memory": True}) as book:
        sheet, bold = book.add_worksheet("Cycles"), book.add_format({"bold": True})
        for column, header in enumerate(rows[0]):
            sheet.set_column(
                column, column, 20 if header in ("started", "flags") else max(11, len(header) + 3)
            )
        for number, row in enumerate(rows):
            for column, cell in enumerate(row):
                if isinstance(cell, str):
                    sheet.write_string(number, column, cell, None if number else bold)
                elif cell is not None:
                    sheet.write(number, column, cell)
        sheet.freeze_panes(1, 1)
    return []


def _rows(record: CellRecord, progress: Progress) -> Iterator[list[Any]]:
    """The header, then a row a discharge, with None for what was not measured."""
    from analysis.cycles import COLUMNS, cycle_table

    # The table takes the operations once and in order, so they can report progress as they go.
    operations = cast(Sequence[Operation], tracked(record.operations, progress, "Summing up cycles"))
    yield [*COLUMNS, "cell", "simulated"]
    for cycle in cycle_table(replace(record, operations=operations)):
        cells = [*(cycle[name] for name in COLUMNS), record.cell_id, record.simulated]
        yield [
            None if cell == "" or (isinstance(cell, float) and not math.isfinite(cell)) else cell
            for cell in cells
        ]
