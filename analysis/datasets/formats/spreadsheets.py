"""Writing rows that spreadsheets and scripts will read."""

import csv
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, TextIO

from numpy.typing import NDArray

_BLOCK_ROWS = 20_000


def as_text(text: str) -> str:
    """Keep a user's text in a CSV file from being run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def write_rows(stream: TextIO, rows: Iterable[Iterable[object]]) -> None:
    """CSV in which text stays text, and what was not measured is blank."""

    def field(value: object) -> object:
        if isinstance(value, float) and not math.isfinite(value):
            return ""
        return as_text(value) if isinstance(value, str) else value

    csv.writer(stream, lineterminator="\n").writerows(map(field, row) for row in rows)


def formatted(template: str, columns: Sequence[NDArray[Any]]) -> Iterator[str]:
    """The template filled in for each row, in blocks of a bounded size."""
    for start in range(0, len(columns[0]), _BLOCK_ROWS):
        yield "".join(
            map(template.format, *(column[start : start + _BLOCK_ROWS].tolist() for column in columns))
        )


def csv_rows(columns: Sequence[NDArray[Any]], formats: Sequence[str]) -> Iterator[str]:
    """Lines of numbers, with nothing where a value is unknown."""
    return (block.replace("nan", "") for block in formatted(",".join(formats) + "\n", columns))
