"""A column that tells a table's cells apart, whatever its header says."""

import re
from dataclasses import replace

import numpy as np

from analysis.datasets.derived.phases import runs
from analysis.datasets.logs.file_names import name_parts
from analysis.datasets.logs.headers import Header
from analysis.datasets.tables.table import Table
from analysis.datasets.tables.values import numbers, texts

_SLOT_COLUMN = re.compile(r"(slot|bay|channel|chan|ch|kanal|schacht|通道号?)( ?(id|no|nr|number))?")
_LEAP_TO_NEXT_CELL = 0.15  # of the voltage: more than a load's step
_RATE = re.compile(r"(?i)c/\d+|[\d.,]+ ?(c|m?a|w)\b")
MOST_SLOTS = 64


def cell_column(table: Table, headers: list[Header], roles: dict[str, int], *, is_log: bool) -> list[int]:
    """The first such column of those without a role, counted from 0, or none."""
    free = [column for column in range(len(headers)) if column not in roles.values()]
    found = [column for column in free if "cycle" in roles and _names_cells(table, column, roles["cycle"])]
    for column in free if is_log and not found else ():
        header, voltages = headers[column], roles["voltage"]
        if not header.unit and (
            _names_slots(table, column, header, voltages) or _names_tests(table, column, voltages)
        ):
            return [column]
    return found[:1]


def _names_cells(table: Table, column: int, cycle: int) -> bool:
    """Whether its words tell apart the rows of each cycle, as in a summary of several cells."""
    frame = table.frame.head(20_000)
    if frame[column].dtype.kind != "O" or not frame[cycle].duplicated().any():
        return False
    return 3 * frame[column].nunique() <= len(frame) and not frame[[column, cycle]].duplicated().any()


def _names_slots(table: Table, column: int, header: Header, voltages: int) -> bool:
    """Whether it tells apart the rows of a tester's slots: by its name, or as they take turns."""
    frame = table.frame
    if _SLOT_COLUMN.fullmatch(header.name):
        return 1 < int((frame[column].value_counts() > 2).sum()) <= MOST_SLOTS
    head = replace(table, frame=frame.head(MOST_SLOTS * 10))
    codes, names = head.frame[column].factorize()
    if not 1 < (count := len(names)) < len(codes) / 9 or np.mean(codes[count:] == codes[:-count]) < 0.9:
        return False
    voltage = np.nan_to_num(numbers(head, voltages, strict=False))
    to_next, to_own_next = np.abs(np.diff(voltage)), np.abs(voltage[count:] - voltage[:-count])
    return bool(np.mean(np.diff(codes) != 0) > 0.9 and np.median(to_next) > 2 * np.median(to_own_next))


def _names_tests(table: Table, column: int, voltages: int) -> bool:
    """Whether its words change only where the voltage leaps, and name no parts or rates of one test."""
    frame = table.frame
    if frame[column].dtype.kind != "O" or not 1 < frame[column].nunique() <= min(MOST_SLOTS, len(frame) / 9):
        return False
    words = texts(frame[column]).replace("", None).ffill().bfill()
    firsts = runs(words.factorize()[0])[0][1:]
    voltage = numbers(table, voltages, strict=False)
    leaps = np.abs(voltage[firsts] - voltage[firsts - 1]) > _LEAP_TO_NEXT_CELL * np.abs(voltage[firsts])
    names = [*words.dropna().unique()]
    is_each_once = len(firsts) == len(names) - 1 > 0
    return bool(is_each_once and leaps.all() and not name_parts([_RATE.sub("", name) for name in names]))
