"""Writing rows that spreadsheets and scripts will read."""

from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import NDArray

_BLOCK_ROWS = 20_000


def as_text(text: str) -> str:
    """Keep a user's text in a CSV file from being run as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def formatted(template: str, columns: Sequence[NDArray[Any]]) -> Iterator[str]:
    """The template filled in for each row, in blocks of a bounded size."""
    for start in range(0, len(columns[0]), _BLOCK_ROWS):
        yield "".join(
            map(template.format, *(column[start : start + _BLOCK_ROWS].tolist() for column in columns))
        )


def csv_rows(columns: Sequence[NDArray[Any]], formats: Sequence[str]) -> Iterator[str]:
    """Lines of numbers, with nothing where a value is unknown."""
    return (block.replace("nan", "") for block in formatted(",".join(formats) + "\n", columns))
