"""LabVIEW's measurement files: .lvm text and .tdms."""

import io
import logging
import re
import struct
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from analysis.datasets.tables.table import Table
from analysis.datasets.tables.text import read_text
from analysis.datasets.tables.workbook import choose_sheets
from analysis.system.errors import DataError

LVM_SIGNATURE = b"LabVIEW Measurement"
_FILE_HEADER = re.compile(rb"\A.*?\*\*\*End_of_Header\*\*\*[^\n]*", re.DOTALL)
_SEGMENT_HEADER = re.compile(
    rb"^(?:Notes|Test_\w+|UUT_\S+|Channels)[\t,;].*?\*\*\*End_of_Header\*\*\*[^\n]*", re.DOTALL | re.MULTILINE
)
_DELTA = re.compile(r"\d+([.,]\d+)?([eE][-+]?\d+)?")


def read_lvm(content: bytes, label: str) -> list[Table]:
    """Units, the start and the sample interval stand in header blocks, which may come again between rows."""
    file_header = _FILE_HEADER.match(content)
    if not file_header:
        raise DataError(f"{label} is cut short: its LabVIEW header has no end")
    segment = _SEGMENT_HEADER.search(content, file_header.end())
    separator = "\t" if b"\t" in file_header[0] else ";" if b";" in file_header[0] else ","
    lines = (file_header[0] + b"\n" + (segment[0] if segment else b"")).decode().splitlines()
    fields = {cells[0]: cells for line in lines if len(cells := line.split(separator)) > 1}
    for block in (_FILE_HEADER, _SEGMENT_HEADER):  # emptied, not removed, so that line numbers stay true
        content = block.sub(lambda found: b"\n" * found[0].count(b"\n"), content)
    tables = read_text(content, label)
    for table in tables:
        table.frame = table.frame[table.frame[0] != "X_Value"]
        table.start = _lvm_start(fields)
        for column, unit in enumerate(fields.get("Y_Unit_Label", [])[: len(table.headers)]):
            if column and unit and table.headers[column] != "X_Value":
                table.headers[column] += f" ({unit})"
        if table.headers[0] in ("X_Value", ""):  # LabVIEW's own axis, which is in seconds
            table.headers[0] = "X_Value (s)"
            if table.frame[0].isna().all() and (
                delta := _DELTA.fullmatch(fields.get("Delta_X", ("", ""))[1])
            ):
                table.frame[0] = np.arange(len(table.frame)) * float(delta[0].replace(",", "."))
    return tables


def _lvm_start(fields: dict[str, list[str]]) -> datetime | None:
    try:
        start = datetime.strptime(f"{fields['Date'][1]} {fields['Time'][1][:8]}", "%Y/%m/%d %H:%M:%S")
    except (KeyError, ValueError):
        return None
    return start if start.year > 1904 else None  # LabVIEW's zero stands for no date


def read_tdms(content: bytes, label: str, groups: Sequence[str]) -> list[Table]:
    from nptdms import TdmsFile
    from nptdms.log import log_manager

    log_manager.set_level(logging.ERROR)  # it only logs a cut file, which is an error here
    _refuse_cut_segment(content, label)
    try:
        file = TdmsFile.read(io.BytesIO(content))
    except Exception as error:  # npTDMS raises plain Exception for what it cannot parse
        raise DataError(f"{label} is damaged or not a TDMS file: {error}") from error
    names = [group.name for group in file.groups()]
    tables = (_tdms_table(file[name], label) for name in choose_sheets(names, groups, label) or names)
    return list(filter(None, tables))


def _refuse_cut_segment(content: bytes, label: str) -> None:
    """Each segment opens with 28 bytes that give its byte order and length."""
    position = 0
    while position + 28 <= len(content) and content.startswith(b"TDSm", position):
        big_endian = content[position + 4] & 0x40
        position += 28 + struct.unpack_from(">Q" if big_endian else "<Q", content, position + 12)[0]
    if position != len(content):
        raise DataError(f"{label} is cut short or damaged: its last segment is not whole")


def _tdms_table(group: Any, label: str) -> Table | None:
    channels = [channel for channel in group.channels() if len(channel)]
    if not channels:
        return None
    units = [channel.properties.get("unit_string") for channel in channels]
    headers = [
        f"{one.name} ({unit})" if unit else one.name for one, unit in zip(channels, units, strict=True)
    ]
    frame = pd.DataFrame({column: pd.Series(channel[:]) for column, channel in enumerate(channels)})
    frame.index += 1
    table = Table(label, headers, frame, sheet=group.name)
    intervals_s = {channel.properties.get("wf_increment") for channel in channels} - {None}
    if len(intervals_s) > 1:
        raise DataError(
            f"{table.label}: the channels have different sample rates, so their rows do not match"
        )
    if intervals_s and not any(re.search("time", header, re.IGNORECASE) for header in headers):
        frame[len(headers)] = np.arange(len(frame)) * intervals_s.pop()
        headers.append("Time (s)")
        start = channels[0].properties.get("wf_start_time")
        if isinstance(start, np.datetime64) and start > np.datetime64("1905"):
            table.start = start.astype("datetime64[us]").item()
    return table
