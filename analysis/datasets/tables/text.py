"""Delimited text, a block of lines at a time."""

import csv
import io
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np
import pandas as pd

from analysis.datasets.tables.header import HEAD_ROWS, HeaderRow, find_header, is_value
from analysis.datasets.tables.labelled import labelled_headers, without_labels
from analysis.datasets.tables.table import MAX_COLUMNS, CutShort, Table, make_table
from analysis.datasets.tables.values import decimal_mark, has_thousands_points
from analysis.system.errors import DataError
from analysis.system.sequences import OnDemand

_SPACED_NUMBERS = re.compile(r"\s*-?\d+(,\d+)?(\s+-?\d+(,\d+)?)*\s*")
_QUOTED_ROW = re.compile(rb'^"((?:[^"\n]|"")*)"[,;\t]*$', re.MULTILINE)
_DATE_AND_CLOCK = re.compile(rb"(?<!\S)\d+[-/.]\d+[-/.]\d+ +\d+:\d[\d:.,]*(?: [AP]M)?(?!\S)")
_MONITOR_STAMP = re.compile(rb"^(\d\d:\d\d:\d\d\.\d{3}) -> ", re.MULTILINE)  # Arduino's serial monitor
_SPARE_COLUMNS = 40


def read_text(blocks: Iterator[bytes], label: str, header_row: int | None) -> list[Table]:
    """The table in decoded text, or none if it holds no numbers."""
    head_rows = HEAD_ROWS + (header_row or 0)
    if _has_quoted_rows(block := next(blocks), head_rows):
        block, blocks = _unquoted(block), map(_unquoted, blocks)
    lines = _lines(block, head_rows)
    if labels := labelled_headers(lines) if header_row is None else []:
        blocks = without_labels(chain([block], blocks), labels, label)
        block, separator = next(blocks), "\t"
    elif _MONITOR_STAMP.match(block):
        separator = _separator([line.partition(" -> ")[2] for line in lines])
        blocks = map(partial(_MONITOR_STAMP.sub, rb"\1" + separator.encode()), chain([block], blocks))
        block = next(blocks)
    else:
        separator = _separator(lines)
    rows = _rows(block, separator, head_rows)
    if (head := HeaderRow(labels, 0) if labels else find_header(rows, header_row, label)) is None:
        return []
    if separator == " " and head.headers and max(map(len, rows[head.first :][:5])) > len(head.headers):
        block, blocks = _dates_joined(block), map(_dates_joined, blocks)
        rows = _rows(block, separator, head_rows)
    body = rows[head.first : head.first + 200] + rows[max(head.first, len(rows) - 200) :]
    if separator == " " and len(head.headers) > (count := max(map(len, body))):
        # In aligned columns, single spaces are inside the headers.
        aligned = re.split(r"\s{2,}|\t", lines[head.first - 1].strip("#%~ \t"))
        head = replace(head, headers=aligned) if len(aligned) == count else head
    width = max(len(head.headers), int(np.quantile([len(row) for row in body], 0.9, method="higher")))
    if width > MAX_COLUMNS:
        raise DataError(f"{label} has {width} columns, past the limit of {MAX_COLUMNS}")
    decimal = "," if has_thousands_points(body) else decimal_mark(chain.from_iterable(body))
    below = block.split(b"\n", head.first)[-1]
    frames = _frames(chain([below], blocks), head.first, label, separator, decimal, width)
    table = Table(label, [], next(frames), decimal=decimal, later=frames, is_text=True)
    if separator == " " and len(head.headers) > max(map(len, body)):
        table.notices.append(
            "it has more headers than values, so a header with a space in it may have shifted the others: "
            "check the columns used."
        )
    return [make_table(table, head)]


def split(line: str, separator: str) -> list[str]:
    """A line's cells, with quotes removed. A space as `separator` stands for any run of white space."""
    if '"' in line:
        line = line.strip() if separator == " " else line
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(None if separator == " " else separator)


def _lines(block: bytes, most: int) -> list[str]:
    return [line[:100_000].decode(errors="replace").rstrip("\n") for line in islice(io.BytesIO(block), most)]


def _rows(block: bytes, separator: str, most: int) -> Any:
    lines = _lines(block, most)

    def row(index: int) -> list[str]:
        # Among spaces, a unit in brackets belongs to the word before it, and a comment's sign is no header.
        spaced = separator == " "
        return split(
            re.sub(r"^[#%~] | +(?=[(\[][^\d])", "", lines[index]) if spaced else lines[index], separator
        )

    return OnDemand(len(lines), row)


def _has_quoted_rows(block: bytes, most: int) -> bool:
    """A spreadsheet that took each line for one cell saves it in quotes."""
    last = [line.encode() for line in _lines(block[: 1 << 20], most) if line.strip()][-9:]
    inner = [found[1] for line in last if (found := _QUOTED_ROW.fullmatch(line))]
    return 2 * sum(max(map(text.count, b",;\t")) > 1 for text in inner) > len(last)


def _unquoted(block: bytes) -> bytes:
    return _QUOTED_ROW.sub(lambda found: found[1].replace(b'""', b'"'), block)


def _dates_joined(block: bytes) -> bytes:
    return _DATE_AND_CLOCK.sub(rb'"\g<0>"', block)


def _separator(lines: list[str]) -> str:
    """The one that yields most values. Spaces come last, since they also split dates and headers."""
    sample = [line for line in lines if line.strip()][-40:]

    def values(separator: str) -> int:
        counts = [
            sum(map(is_value, row)) if len(row := split(line, separator)) > 1 else -1 for line in sample
        ]
        is_common = 2 * sum(count >= 0 for count in counts) >= len(sample)
        ends_the_file = sum(count > 1 for count in counts[-4:]) > 1  # a short table under a long preamble
        return sum(max(count, 0) for count in counts) if is_common or ends_the_file else 0

    best = max("\t;|,", key=values)
    if best == "," and 2 * values("\t") > values(","):  # many decimal commas in a row of few values
        return "\t"
    could_be_decimal = best == "," and all(_SPACED_NUMBERS.fullmatch(line) for line in sample[1:])
    if could_be_decimal and (values(" ") or not any("," in line for line in lines[:1])):
        return " " if values(" ") else ";"
    return best if values(best) or not values(" ") else " "


def _frames(
    blocks: Iterator[bytes], lines: int, label: str, separator: str, decimal: str, width: int
) -> Iterator[Any]:
    """`lines` counts the file's lines before the first block."""
    for block in blocks:
        if is_cut := _ends_in_cut_line(block, separator):
            block = block[: block.rindex(b"\n") + 1]
        block, widest, line_ends = _without_long_notes(block, separator, width + _SPARE_COLUMNS)
        try:
            frame = pd.read_csv(
                io.BytesIO(block or b"\n"),
                sep=r"\s+" if separator == " " else separator,
                names=range(max(width, widest) + 1),
                decimal=decimal,
                skip_blank_lines=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except pd.errors.ParserError as error:
            cause = _renumbered(str(error).split("error: ")[-1].strip(), lines)
            raise DataError(f"{label} is not a regular table: {cause}") from error
        frame.index = range(lines + 1, lines + 1 + len(frame))
        lines += line_ends
        yield frame
        if is_cut:
            raise CutShort(label, lines + 1)


def _renumbered(message: str, lines: int) -> str:
    return re.sub(r"(?:line|row) (\d+)", lambda found: f"line {int(found[1]) + lines}", message)


def _without_long_notes(block: bytes, separator: str, most: int) -> tuple[bytes, int, int]:
    """The block with a word for each line of far too many cells; the most in the others; its line ends."""
    signs = np.frombuffer(block, np.uint8)
    marks = signs == ord(separator)
    if separator == " ":
        marks |= signs == ord("\t")
        marks[1:] &= ~marks[:-1]
    ends = np.append(np.flatnonzero(signs == ord("\n")), len(signs))
    cells = 1 + np.diff(np.searchsorted(np.flatnonzero(marks), ends), prepend=0)
    if cells.max() > most:
        lines = block.split(b"\n")
        for index in np.flatnonzero(cells > most):
            lines[index] = lines[index].rstrip(separator.encode())
            if lines[index].count(separator.encode()) >= most:
                lines[index] = b"note"
        block = b"\n".join(lines)
    return block, min(most, int(cells.max())), len(ends) - 1


def _ends_in_cut_line(block: bytes, separator: str) -> bool:
    if block.endswith(b"\n") or b"\n" not in block:
        return False
    *before, last = (
        split(line.decode(errors="replace"), separator) for line in block[-50_000:].split(b"\n")[-3:]
    )
    cut = len(last) < min(map(len, before), default=0)
    return bool(cut and last and (is_value(last[0]) or any(map(is_value, last[1:]))))
