"""A table's column as numbers, durations or dates."""

import datetime as dt
import re
from collections.abc import Iterable
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from analysis.datasets.derived.dates import DAY_S, EPOCH, EXCEL_EPOCH_DAYS
from analysis.datasets.record import Floats
from analysis.datasets.tables.table import Table

_BLANKS = (
    *("", "-", "--", "—", "–", "nan", "na", "n/a", "#n/a", "null", "none"),
    *("err", "error", "ovf", "timeout"),  # as a logger writes for a reading that failed
)
_OVERLOAD = 9.9e37  # what SCPI instruments report for no reading
_NUMBER = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?|inf|infinity)"
_GROUPED = {mark: rf"[-+]?[1-9]\d{{0,2}}(?:\{mark}\d{{3}})+(?:\{other}\d*)?" for mark, other in (",.", ".,")}
_DECIMAL = {mark: re.compile(rf"[-+−]?[\d{other}]*\{mark}\d+([eE][-+]?\d+)?") for mark, other in (",.", ".,")}
_DURATION = re.compile(
    r"(?:(\d+)\s*(?:days?,?|d|[-.: ])\s*(?=\d+:\d+:))?(\d+):(\d\d?)(?::(\d\d?(?:[.,]\d*)?))?"
)
_MINUTES_SECONDS = re.compile(r"(\d+):(\d\d[.,]\d+)")
_CLOCK = re.compile(r"(\d\d?)(:.*?)\s*([ap])m", re.IGNORECASE)
_DAY_AND_MONTH = re.compile(r"^(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)\b,?")


def decimal_mark(cells: Iterable[str]) -> str:
    """Whichever of point and comma is used more. "1,234" could be a thousand, and counts for little."""
    weight = {",": 0.0, ".": 0.0}
    for cell in {cell.strip() for cell in cells if "," in cell or "." in cell}:
        for mark, pattern in _DECIMAL.items():
            if pattern.fullmatch(cell):
                weight[mark] += 0.001 if re.fullmatch(_GROUPED[mark], cell) else 1
    return "," if weight[","] > weight["."] else "."


def has_thousands_points(rows: list[list[str]]) -> bool:
    """Whether every number with a point is like 1.000, and some column steps to that from such as 990."""
    pointed = [cell for row in rows for cell in map(str.strip, row) if _DECIMAL["."].fullmatch(cell)]
    if not pointed or not all(re.fullmatch(_GROUPED["."], cell) for cell in pointed):
        return False
    pairs = (
        (one.strip(), after.strip()) for pair in pairwise(rows) for one, after in zip(*pair, strict=False)
    )
    return any(re.fullmatch(r"[5-9]\d\d", one) and re.fullmatch(r"1\.\d{3}", after) for one, after in pairs)


def texts(column: Any) -> Any:
    """A pandas column as trimmed text, "" where it is blank."""
    if (
        column.dtype.kind == "f"
        and ((known := column.dropna()) % 1 == 0).all()
        and (known.abs() < 1e15).all()
    ):
        column = column.astype("Int64")  # a cell named 7 is not "7.0"
    text = column.astype(object).where(column.notna(), "").astype(str).str.normalize("NFKC").str.strip(" \t'")
    return text.where(~text.str.lower().isin(_BLANKS), "")


def numbers(table: Table, column: int, *, strict: bool = True) -> Floats:
    """A column as floats. Blanks and overloads are NaN, and so is other text unless `strict` refuses it."""
    cells = table.frame[column]
    values = np.array(
        cells if cells.dtype.kind in "biuf" else _digits(table, column, strict), dtype=np.float64
    )
    values[np.abs(values) >= _OVERLOAD] = np.nan
    return values


def _digits(table: Table, column: int, strict: bool) -> Any:
    cells = table.frame[column]
    if cells.dtype.kind in "mM":
        cells = cells.astype(str)
    text = texts(cells).str.replace(r"[ '’](?=\d{3})", "", regex=True).str.replace("−", "-")
    # A workbook's true numbers have just become text with decimal points, whatever its typed ones use.
    typed = np.array([isinstance(cell, str) for cell in cells], bool)
    for mark in ",.":
        marked = text.str.contains(mark, regex=False) & typed
        if marked.any() and text[marked].str.fullmatch(_GROUPED[mark]).all():
            joined = text.mask(marked, text.str.replace(mark, "", regex=False))
            if mark != table.decimal or _continues(joined[marked], joined[~typed]):
                text = joined
                break
    text = text.str.replace(",", ".", regex=False)
    readable = text.str.fullmatch(_NUMBER, case=False)
    if strict and (wrong := ~readable & (text != "")).any():
        raise table.fault(column, wrong.idxmax(), "is not a number")
    return text.where(readable, "nan").to_numpy(object)


def _continues(thousands: Any, true_numbers: Any) -> bool:
    """Whether a typed "1,800" is nearer to its column's true numbers as 1800 than as 1.8."""
    low, high = (pd.to_numeric(part, errors="coerce").abs() for part in (thousands, true_numbers))
    return bool(high.max() > low.min() / 30)


def value_kind(table: Table, column: int) -> str:
    """Whether most of a column's cells are a "number", a "duration" or a "date"."""
    cells = table.frame[column]
    if cells.dtype.kind in "biuf":
        return "number"
    sample = cells.dropna().head(25).tolist()
    kinds = [_spelling(cell) for cell in sample] or ["number"]
    return max(kinds, key=kinds.count)


def _spelling(cell: object) -> str:
    if isinstance(cell, dt.date):
        return "duration" if cell.year < 1904 else "date"  # Excel shows a long duration as a day of 1900
    if isinstance(cell, dt.time | dt.timedelta):
        return "duration"
    text = str(cell).strip(" \t'")
    if re.match(r"\d{1,4}([-/.])\d\d?\1\d{1,4}(\D|$)(?<!,)", text) and not re.fullmatch(_GROUPED["."], text):
        return "date"
    if re.search(r"\b(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)", text, re.IGNORECASE):
        return "date"
    return "duration" if ":" in text else "number"


def durations_s(table: Table, column: int) -> Floats:
    """A column of times such as 1d 02:03:04.5, in seconds. Blanks are NaN; other text raises DataError."""
    cells = table.frame[column]
    seconds = np.array([_duration_s(cell) for cell in cells.tolist()], dtype=np.float64)
    if np.isnan(seconds).any() and (wrong := (texts(cells) != "") & np.isnan(seconds)).any():
        raise table.fault(column, wrong.idxmax(), "is not a time such as 1d 02:03:04.5")
    return seconds


def _duration_s(cell: object) -> float:
    if isinstance(cell, dt.timedelta):
        return cell.total_seconds()
    if isinstance(cell, dt.datetime):
        return (cell - dt.datetime(1899, 12, 31)).total_seconds()
    text = str(cell).strip(" \t'")
    if clock := _CLOCK.fullmatch(text):
        text = f"{int(clock[1]) % 12 + 12 * (clock[3].lower() == 'p')}{clock[2]}"
    if milliseconds := re.fullmatch(r"(\d+:\d\d:\d\d):(\d{3})", text):
        text = ".".join(milliseconds.groups())
    if _MINUTES_SECONDS.fullmatch(text):
        text = f"0:{text}"
    if not (parts := _DURATION.fullmatch(text)):
        return np.nan
    days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in parts.groups("0"))
    return days * DAY_S + hours * 3600 + minutes * 60 + seconds


def dates_s(table: Table, column: int) -> dict[str, Floats]:
    """Seconds from 1970 on the file's own clock, for each order of day and month that fits every row.

    The key is "dmy", "mdy" or "ymd", or "" where the order is not in question.
    """
    cells = table.frame[column]
    if value_kind(table, column) == "number":
        return {"": from_epoch_s(numbers(table, column, strict=False))}
    if isinstance(cells.dropna().iloc[0], dt.date):
        return {"": _seconds(pd.to_datetime(cells, errors="coerce"))}
    text = texts(cells)
    candidates = {"": text}
    if first := _DAY_AND_MONTH.match(text[text != ""].iloc[0]):
        century = "20" if len(first[4]) == 2 else ""
        layouts = {"mdy": rf"{century}\4-\1-\3", "dmy": rf"{century}\4-\3-\1"}
        layouts |= {"ymd": r"20\1-\3-\4"} if century and len(first[1]) == 2 else {}
        candidates = {
            order: text.str.replace(_DAY_AND_MONTH, one, regex=True) for order, one in layouts.items()
        }
    parsed = {order: _parse_dates(candidate) for order, candidate in candidates.items()}
    wrong = {order: (text != "") & np.isnan(seconds) for order, seconds in parsed.items()}
    if fitting := {order: seconds for order, seconds in parsed.items() if not wrong[order].any()}:
        # No country puts the month first with dots.
        return {"dmy": fitting["dmy"]} if first and first[2] == "." and "dmy" in fitting else fitting
    raise table.fault(column, min(wrong.values(), key=sum).idxmax(), "is not a date")


def _parse_dates(text: Any) -> Floats:
    if text.head(5).str.contains(r"\d_\d").any():  # as in a file's name
        text = text.str.replace(r"_(\d\d)\W?(\d\d)\W?(\d\d)", r" \1:\2:\3", regex=True)
    text = text.str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    text = text.str.replace(r"(\d:\d\d:\d\d):(\d{3})$", r"\1.\2", regex=True)
    if text.head(5).str.match(r"\d{4}[-/.]").any():
        text = text.str.replace(r"^(\d{4})[/.](\d+)[/.]", r"\1-\2-", regex=True)
        seconds = np.full(len(text), np.nan)
        # One column may need two: Maccor writes midnight as a bare date.
        for layout in ("ISO8601", "%Y-%m-%d %I:%M:%S %p", "%Y-%m-%d %I:%M:%S.%f %p", "%Y-%m-%d %I:%M %p"):
            if (left := np.isnan(seconds) & (text != "").to_numpy()).any():
                seconds[left] = _seconds(pd.to_datetime(text[left], format=layout, errors="coerce", utc=True))
        if np.isfinite(seconds).any():
            return seconds
    return _seconds(pd.to_datetime(text, format="mixed", errors="coerce", utc=True))


def _seconds(dates: Any) -> Floats:
    return np.array((dates.dt.tz_localize(None) - EPOCH).dt.total_seconds(), dtype=np.float64)


def from_epoch_s(values: Floats) -> Floats:
    """Numeric dates as seconds from 1970; NaN if they fit no epoch in use. For years to 2040 none overlap."""
    known = values[np.isfinite(values)]
    first = known[0] if known.size else 0.0
    if 3e4 < first < 6e4:
        return (values - EXCEL_EPOCH_DAYS) * DAY_S
    if 7.2e5 < first < 7.5e5:
        return (values - 719529) * DAY_S  # MATLAB counts days from the year 0
    if 2.7e9 < first < 4.3e9:
        return values - 2082844800.0  # LabVIEW counts from 1904
    return next(
        (values / scale for scale in (1, 1e3, 1e6, 1e9) if 6e8 < first / scale < 2.7e9), values * np.nan
    )
