"""Text files, workbooks and TDMS files as plain tables, whatever their columns mean."""

from collections.abc import Sequence

from analysis.datasets.inputs.source_files import SourceFile
from analysis.datasets.tables.labview import LVM_SIGNATURE, read_lvm, read_tdms
from analysis.datasets.tables.table import Table
from analysis.datasets.tables.text import decode, read_text
from analysis.datasets.tables.workbook import read_workbook
from analysis.system.errors import DataError


def read_tables(file: SourceFile, sheets: Sequence[str] = ()) -> list[Table]:
    """A text file's table, or those of a workbook's sheets or a TDMS file's groups that hold numbers."""
    match file.kind():
        case "workbook":
            return read_workbook(file.read(), file.label, sheets)
        case "tdms":
            return read_tdms(file.read(), file.label, sheets)
        case "parquet":
            import pandas as pd

            from analysis.datasets.tables.parquet import read_parquet

            for table in (tables := read_parquet(file)):
                table.frame = pd.concat([table.frame, *table.later])
            return tables
        case "text":
            content = decode(file.read(), file.label)
            read = read_lvm if content.lstrip(b'" \r\n').startswith(LVM_SIGNATURE) else read_text
            return read(content, file.label)
        case other:
            raise DataError(f"{file.label} is a {other} file, not a table: import it by itself")
