"""A table, of which only the first block of rows need be in memory."""

import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from analysis.datasets.tables.header import SUFFIX, HeaderRow, is_value
from analysis.system.errors import DataError
from analysis.system.messages import option

MAX_COLUMNS = 2000
MAX_CELLS = 40_000_000  # of a table that is held whole
_MOST_NOTES = 60  # rows under a table
_MAY_BE_CURRENT = re.compile(r"$|i\b|curr|amp|strom|电流", re.IGNORECASE)
_WITH_UNIT = re.compile(rf" *([-+]?[\d.,]+(?:[eE][-+]?\d+)?){SUFFIX} *")


class CutShort(DataError):
    """A text ends in the middle of `line`. It is raised after the rows before that have been given."""

    def __init__(self, label: str, line: int) -> None:
        super().__init__(
            f"{label}, line {line}: the file is cut short in this line. Copy it again, or delete the line"
        )
        self.line = line


@dataclass
class Table:
    """The rows under one header, from a file or a sheet.

    `frame` is a pandas frame with columns numbered from 0, indexed by the file's line or row.
    """

    file: str
    headers: list[str]  # "" where a column has none
    frame: Any
    sheet: str = ""
    decimal: str = "."
    # When time was 0, where the file says so outside its rows: seconds from 1970, keyed as by `dates_s`.
    start_s: dict[str, float] = field(default_factory=dict)
    utc_s: Any = None  # a pandas series of each row's Unix time, where the format is known to store UTC
    comment: str = ""
    format: str = ""  # the name of a known format, where the reader is that format's own
    later: Iterator[Any] = field(default_factory=lambda: iter(()))  # the frames that follow `frame`
    blocks: float = 1  # about how many frames there are in all
    is_text: bool = False
    notices: list[str] = field(default_factory=list)

    @property
    def label(self) -> str:
        """How messages name its file and sheet."""
        return f"{self.file}, sheet {self.sheet}" if self.sheet else self.file

    def title(self, column: int) -> str:
        """How messages name a column, counted from 0: by its header, or else by its number from 1."""
        return f'column "{self.headers[column]}"' if self.headers[column] else f"column {column + 1}"

    def place(self, line: float) -> str:
        """How messages name an index of `frame`: "line 7" in text, "row 7" elsewhere."""
        return f"{'line' if self.is_text else 'row'} {line:.0f}"

    def fault(self, column: int, line: int, cause: str) -> DataError:
        """The error for one bad value, which it quotes with its place. `cause` is like "is not a number"."""
        place = f"{self.place(line)}, {self.title(column)}"
        return DataError(f"{self.label}, {place}: {str(self.frame[column].loc[line])[:60]!r} {cause}")

    def preview(self) -> list[list[str]]:
        """The first eight rows as text, for showing with a question."""
        head = self.frame.head(8).astype(object)
        return [list(map(str, row)) for row in head.where(head.notna(), "").to_numpy().tolist()]

    def pieces(self) -> Iterator["Table"]:
        """The table a block at a time. They can be taken only once."""
        frame = self.frame
        with ThreadPoolExecutor(1) as pool:  # pandas parses the next block meanwhile
            while frame is not None:
                coming = pool.submit(next, self.later, None)
                yield replace(self, frame=frame)
                frame = coming.result()

    def load(self) -> "Table":
        """Bring every row into `frame`."""
        frames = [self.frame]
        for frame in self.later:
            frames.append(frame)
            if sum(one.size for one in frames) > MAX_CELLS:
                raise DataError(f"{self.label} is past the limit of {MAX_CELLS:,} cells for such a table")
        self.frame = pd.concat(frames) if len(frames) > 1 else self.frame
        return self


def table_of(file: str, columns: dict[str, Any], sheet: str = "") -> Table:
    """A table from a binary file's named columns."""
    frame = pd.DataFrame(
        {n: pd.Series(values).reset_index(drop=True) for n, values in enumerate(columns.values())}
    )
    frame.index += 1
    return Table(file, list(columns), frame, sheet)


def make_table(table: Table, head: HeaderRow) -> Table:
    """Tidy a table whose frames hold whatever stood under its header."""
    tidier, later = _Tidier(table, head.headers), table.later
    table.frame = tidier.first(table.frame)
    table.later = (tidier.following(frame) for frame in later)
    if head.passed_over > 2:
        table.notices.append(
            f"{head.passed_over} rows of numbers above the header were left out. If the header is "
            "higher up, give " + option("header_row") + "."
        )
    return table


class _Tidier:
    """Learns from a table's first frame what has to be done to each."""

    def __init__(self, table: Table, headers: list[str]) -> None:
        self._table, self._named = table, len(headers)
        self._is_layered = len(headers) > 2 and not any(headers[:2])
        self._layers = [float("nan"), 1.0]  # the cycle and the step in which the last frame ended
        self._suffixes: dict[int, str] = {}
        self._unit_columns: dict[int, str] = {}
        table.headers = list(headers)

    def first(self, frame: Any) -> Any:
        frame, headers = self._rows(frame), self._table.headers
        used = [column for column in frame if frame[column].notna().any()]
        width = 1 + max([*used, *(column for column, header in enumerate(headers) if header)], default=0)
        headers[:] = (headers + [""] * width)[:width]
        if self._is_layered and 0 in used:
            headers[:2] = "Cycle", "Step"
        for column in used:
            self._find_unit(frame[column].dropna(), column)
        return self._columns(frame)

    def following(self, frame: Any) -> Any:
        return self._columns(self._rows(frame))

    def _rows(self, frame: Any) -> Any:
        frame = frame.dropna(how="all")
        frame = self._records(frame) if self._is_layered else self._without_notes(frame)
        if self._named and self._table.is_text:
            for line, cells in frame[frame.iloc[:, self._named :].notna().any(axis=1)].head(1000).iterrows():
                if 2 * sum(map(is_value, cells.dropna())) > cells.count():  # else a note
                    raise DataError(
                        f"{self._table.label}, line {line}: there are more values than the {self._named} "
                        "headers. If those are the wrong headers, give " + option("header_row")
                    )
            frame = frame.iloc[:, : self._named]
        return frame

    def _without_notes(self, frame: Any) -> Any:
        """The table ends at an empty row, if most of the few rows below that are unlike those above."""
        tail = frame.tail(_MOST_NOTES + 5)
        for gap in np.flatnonzero(np.diff(tail.index) > 1) + 1:
            are_values = (tail.notna() & tail.astype(object).map(is_value)).to_numpy()
            usual = are_values[max(0, gap - 5) : gap].all(axis=0)
            are_words = tail.notna().to_numpy() & ~are_values
            are_unlike = are_words[gap:, usual].any(axis=1) | (
                2 * are_values[gap:, usual].sum(axis=1) <= usual.sum()
            )
            heads_another = are_words[gap, usual].all() and tail.iloc[gap, 0] not in self._table.headers
            if (
                gap > 1
                and usual.sum() > 1
                and (heads_another or (are_unlike[0] and are_unlike.mean() >= 0.5))
            ):
                place = self._table.place(tail.index[gap])
                self._table.notices.append(f"the notes under the table, from {place}, were left out.")
                return frame.iloc[: len(frame) - len(tail) + gap]
        return frame

    def _records(self, frame: Any) -> Any:
        """Neware's layered export indents its records under rows that open each cycle and each step."""
        frame[[0, 1]] = frame[[0, 1]].replace(r"^\s*$", None, regex=True)
        indented = frame[[0, 1]].isna().all(axis=1)
        if indented.any() and (not indented.all() or self._layers[0] >= 0):
            for column, cells in enumerate((frame[0], frame[1].where(frame[0].isna()))):
                counts = pd.to_numeric(cells.astype(str).str.strip(), errors="coerce")
                frame[column] = counts.ffill().fillna(self._layers[column])
                self._layers[column] = frame[column].iloc[-1]
        return frame[indented] if indented.any() else frame

    def _find_unit(self, cells: Any, column: int) -> None:
        """A unit may follow every value, as in "3.7 V", or fill the next column, as Maccor's do."""
        headers = self._table.headers
        if column and re.fullmatch(r"units?(\.?\d+)?", headers[column], re.IGNORECASE):
            self._unit_columns[column] = unit = str(cells.mode().iloc[0]).strip()
            headers[column - 1] += f" ({unit})"
        elif _WITH_UNIT.fullmatch(str(cells.iloc[0])):
            parts = cells.astype(str).str.extract(f"^{_WITH_UNIT.pattern}$")
            # What never changes is a label, such as a cell named 1A, unless it is a steady load.
            is_measured = parts[0].nunique() > 1 or _MAY_BE_CURRENT.match(headers[column])
            if parts[1].nunique(dropna=False) == 1 and is_measured:
                self._suffixes[column] = unit = parts[1].iloc[0]
                name = re.sub(r"\s*[(\[/].*", "", headers[column])
                headers[column] = f"{name} ({unit})".strip()

    def _columns(self, frame: Any) -> Any:
        frame = frame.reindex(columns=range(len(self._table.headers)))
        for column, unit in self._unit_columns.items():  # a meter that changes its range may change its unit
            base = re.escape(unit.lstrip("mµu"))
            for other in map(str, frame[column].dropna().unique()):
                if other.strip() != unit and re.fullmatch(rf" *[mµu]?{base} *", other):
                    line = frame.index[frame[column] == other][0]
                    cause = f"is another unit than the column's usual {unit}. Give all rows the same"
                    raise replace(self._table, frame=frame).fault(column, line, cause)
        for column, unit in self._suffixes.items():
            frame[column] = frame[column].replace(rf"(?<=[\d.,]) ?{unit} *$", "", regex=True)
        return frame
