"""A table, and how its header is found under title rows."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from statistics import median_high
from typing import Any

from analysis.system.errors import DataError

MAX_COLUMNS = 2000
HEAD_ROWS = 400  # the header must lie within these
_SUFFIX = r" ?([mµμu]?(?:V|Ah?|s)|min|h|°[CF])"
_WITH_UNIT = re.compile(rf" *([-+]?[\d.,]+(?:[eE][-+]?\d+)?){_SUFFIX} *")
_VALUE = re.compile(
    rf"['(]?[-+−]?[.,]?\d(?:[\d \xa0\u202f.,:'’/+\-_eEdTZj)]|[AaPp][Mm]|days?|UTC)*(?:{_SUFFIX})?"
)
_HEADER_WORD = re.compile(r"volt|curr|amp|time|cycle|capac|temp|step|date|^[uvit]\b|电[压流]", re.IGNORECASE)
_UNIT_CELL = re.compile(
    r"[(\[].*[)\]]|[^\d\s]{1,4}|(milli)?(sec|min|hour|volt|amp|deg|cel)[\w ]*", re.IGNORECASE
)


@dataclass
class Table:
    """`frame` is a pandas frame with columns numbered from 0, indexed by the file's line or row."""

    file: str
    headers: list[str]  # "" where a column has none
    frame: Any
    sheet: str = ""
    decimal: str = "."
    start: datetime | None = None  # when time was 0, where the file says so outside its rows
    comment: str = ""
    later: Iterator[Any] = field(default_factory=lambda: iter(()))
    unit: str = ""

    @property
    def label(self) -> str:
        return f"{self.file}, sheet {self.sheet}" if self.sheet else self.file

    def title(self, column: int) -> str:
        return f'column "{self.headers[column]}"' if self.headers[column] else f"column {column + 1}"

    def place(self, line: int) -> str:
        return f"{'row' if self.sheet else 'line'} {line}"

    def fault(self, column: int, line: int, cause: str) -> DataError:
        place = f"{self.place(line)}, {self.title(column)}"
        return DataError(f"{self.label}, {place}: {str(self.frame[column].loc[line])[:60]!r} {cause}")

    def preview(self) -> list[list[str]]:
        head = self.frame.head(8).astype(object)
        return [list(map(str, row)) for row in head.where(head.notna(), "").to_numpy().tolist()]


def is_value(cell: object) -> bool:
    """Whether a cell is a number, a duration or a date, in any spelling."""
    return _VALUE.fullmatch(cell.strip()) is not None if isinstance(cell, str) else cell is not None


def find_header(rows: Sequence[Sequence[Any]]) -> tuple[list[str], int] | None:
    """The headers, joined to a row of units if there is one, and the index of the row after them.

    The headers are empty for a table that has none. None means that these rows hold no table.
    """
    filled = [(index, row) for index, row in enumerate(rows) if any(map(_text, row))]
    counts = [sum(map(is_value, row)) for _, row in filled]
    if not any(counts):
        return None
    usual = median_high([count for count in counts if count][-50:])
    is_data = [count > usual / 2 for count in counts]
    last = len(is_data) - 1 - is_data[::-1].index(True)
    first = next((n for n in range(last) if is_data[n] and is_data[n + 1]), is_data.index(True))

    def merit(n: int) -> tuple[int, bool, int]:
        cells = [text for cell in filled[n][1] if (text := _text(cell))]
        words = sum(_HEADER_WORD.search(cell) is not None for cell in cells)
        return (words if n < first or words > 1 else 0), n < first, n if n < first else -n

    wide = [n for n in range(last) if not is_data[n] and sum(map(bool, map(_text, filled[n][1]))) > usual / 2]
    best = max(wide, key=merit, default=None)
    if best is None or merit(best)[:2] == (0, False):
        return [], filled[first][0]
    headers = [_text(cell) for cell in filled[best][1]]
    units = [_text(cell) for cell in filled[best + 1][1]]
    if counts[best + 1] or not all(_UNIT_CELL.fullmatch(unit) for unit in units if unit):
        return headers, filled[best][0] + 1
    for column, unit in enumerate(units[: len(headers)]):
        if unit := unit.strip("()[]"):
            headers[column] += f" ({unit})"
    return headers, filled[best + 1][0] + 1


def make_table(file: str, headers: list[str], frame: Any, sheet: str = "", decimal: str = ".") -> Table:
    """Drop empty rows, and the empty columns on the right."""
    frame = frame.dropna(how="all")
    if len(headers) > 2 and not any(headers[:2]):
        # Neware's layered export indents its records under rows that sum up each cycle and step.
        indented = frame[[0, 1]].isna().all(axis=1)
        frame = frame[indented] if indented.any() else frame
    used = [column for column in frame if frame[column].notna().any()]
    width = 1 + max([*used, *(column for column, header in enumerate(headers) if header)], default=0)
    table = Table(file, (headers + [""] * width)[:width], frame.reindex(columns=range(width)), sheet, decimal)
    for column in used:
        _lift_unit(table, column)
    return table


def _lift_unit(table: Table, column: int) -> None:
    """Move a unit that follows every value, as in "3.7 V", to the header, in place of any that is there."""
    cells = table.frame[column]
    if not _WITH_UNIT.fullmatch(str(cells[cells.first_valid_index()])):
        return
    parts = cells.dropna().astype(str).str.extract(f"^{_WITH_UNIT.pattern}$")
    if parts[1].nunique(dropna=False) == 1 and parts[0].nunique() > 1:
        table.frame[column] = parts[0]
        name = re.sub(r"\s*[(\[/].*", "", table.headers[column])
        table.headers[column] = f"{name} ({parts[1].iloc[0]})".strip()


def _text(cell: object) -> str:
    return " ".join(str(cell).split())
