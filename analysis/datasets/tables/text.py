"""Delimited text, however it was saved."""

import codecs
import csv
import io
import re
from itertools import islice

import pandas as pd

from analysis.datasets.tables.table import HEAD_ROWS, Table, find_header, is_value, make_table
from analysis.datasets.tables.values import decimal_mark
from analysis.system.errors import DataError

_MAX_COLUMNS = 2000
_SPACED_NUMBERS = re.compile(r"\s*-?\d+(,\d+)?(\s+-?\d+(,\d+)?)*\s*")
# Before 3.1, pandas gets a number's last digit right only when asked to.
_EXACT_FLOATS = {"float_precision": "round_trip"} if pd.__version__.startswith(("2.", "3.0.")) else {}
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def decode(content: bytes, label: str) -> bytes:
    """The text as UTF-8 with plain line ends."""
    if not content.strip():
        raise DataError(f"{label} is empty")
    if not content.isascii() or b"\0" in content:
        try:
            content = _as_text(content).encode()
        except UnicodeError as error:
            raise DataError(f"{label} is damaged, cut short or not text: {error}") from error
    content = content.rstrip(b"\x1a")
    if re.search(rb"[\0-\x08]", content[:4096]):
        raise DataError(
            f"{label} is in no format that Cellrig reads. From a cycler's own software, export text or Excel"
        )
    if b"\r" in content:
        content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if (zero := content.find(b"\0")) >= 0:
        line = content.count(b"\n", 0, zero) + 1
        raise DataError(f"{label}, line {line}: the file is damaged from here on (it holds zero bytes)")
    return content


def _as_text(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return content.decode(encoding).lstrip("\ufeff")
    head = content[:2000]
    for offset, encoding in enumerate(("utf-16-be", "utf-16-le")):
        if head[offset::2].count(0) > 0.4 * len(head) and not head[1 - offset :: 2].count(0):
            return content.decode(encoding)
    try:
        return content.decode()
    except UnicodeDecodeError:
        # Digits are alike in all code pages, and a garbled unit is refused later, so this guess is safe.
        chinese = "电压".encode("gbk") in content[:20_000]
        return content.decode("gb18030" if chinese else "cp1252", errors="replace")


def read_text(content: bytes, label: str) -> list[Table]:
    """The table in decoded text, or none if it holds no numbers."""
    lines = [
        line[:100_000].decode(errors="replace").rstrip("\n")
        for line in islice(io.BytesIO(content), HEAD_ROWS)
    ]
    separator = _separator(lines)
    if separator == " ":  # a unit in brackets belongs to the word before it
        lines = [re.sub(r" +(?=[(\[][^\d])", "", line) for line in lines]
    rows = [split(line, separator) for line in lines]
    if (found := find_header(rows)) is None:
        return []
    headers, first = found
    width = max(len(headers), *map(len, rows[first:]))
    if width > _MAX_COLUMNS:
        raise DataError(f"{label} has {width} columns, past the limit of {_MAX_COLUMNS}")
    decimal = decimal_mark(cell for row in rows[first:] for cell in row)
    stream = io.BytesIO(content)
    for _ in range(first):
        stream.readline()
    try:
        frame = pd.read_csv(
            stream,
            sep=r"\s+" if separator == " " else separator,
            names=range(width + 1),
            decimal=decimal,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            **_EXACT_FLOATS,
        )
    except pd.errors.ParserError as error:
        cause = re.sub(r"(?:line|row) (\d+)", lambda n: f"line {int(n[1]) + first}", str(error))
        raise DataError(f"{label} is not a regular table: {cause.split('error: ')[-1].strip()}") from error
    frame.index = range(first + 1, first + 1 + len(frame))
    table = make_table(label, headers, frame, decimal=decimal)
    if headers and len(table.headers) > len(headers):
        line = table.frame[len(table.headers) - 1].first_valid_index()
        raise DataError(f"{label}, line {line}: there are more values than the {len(headers)} headers")
    _refuse_cut_line(content, separator, label)
    return [table]


def split(line: str, separator: str) -> list[str]:
    if '"' in line:
        line = line.strip() if separator == " " else line
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return line.split(None if separator == " " else separator)


def _separator(lines: list[str]) -> str:
    """The one that yields most values. Spaces come last, since they also split dates and headers."""
    sample = [line for line in lines if line.strip()][-40:]

    def values(separator: str) -> int:
        rows = [row for line in sample if len(row := split(line, separator)) > 1]
        return sum(sum(map(is_value, row)) for row in rows) if 2 * len(rows) >= len(sample) else 0

    best = max("\t;|,", key=values)
    could_be_decimal = best == "," and all(_SPACED_NUMBERS.fullmatch(line) for line in sample[1:])
    if could_be_decimal and (values(" ") or not any("," in line for line in lines[:1])):
        return " " if values(" ") else ";"
    return best if values(best) or not values(" ") else " "


def _refuse_cut_line(content: bytes, separator: str, label: str) -> None:
    if content.endswith(b"\n") or content.count(b"\n") < 2:
        return
    *before, last = (
        split(line.decode(errors="replace"), separator) for line in content[-50_000:].split(b"\n")[-3:]
    )
    cut = len(last) < min(map(len, before), default=0)
    if cut and last and (is_value(last[0]) or any(map(is_value, last[1:]))):
        line = content.count(b"\n") + 1
        raise DataError(
            f"{label}, line {line}: the file is cut short in this line. Copy it again, or delete the line"
        )
