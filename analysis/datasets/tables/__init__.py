"""Text files, workbooks and TDMS files as plain tables, whatever their columns mean."""

from collections.abc import Sequence

from analysis.datasets.members import Member
from analysis.datasets.tables.labview import LVM_SIGNATURE, read_lvm, read_tdms
from analysis.datasets.tables.table import Table
from analysis.datasets.tables.text import decode, read_text
from analysis.datasets.tables.workbook import read_workbook
from analysis.errors import DataError


def read_tables(member: Member, sheets: Sequence[str] = ()) -> list[Table]:
    """A text file's table, or those of a workbook's sheets or a TDMS file's groups that hold numbers."""
    match member.kind():
        case "workbook":
            return read_workbook(member.read(), member.label, sheets)
        case "tdms":
            return read_tdms(member.read(), member.label, sheets)
        case "text":
            content = decode(member.read(), member.label)
            read = read_lvm if content.lstrip(b'" \r\n').startswith(LVM_SIGNATURE) else read_text
            return read(content, member.label)
        case other:
            raise DataError(f"{member.label} is a {other} file, not a table: import it by itself")
