"""The cell record, its HDF5 file and the outside formats."""

from analysis.datasets.exporting import EXPORT_FORMATS, export_cell
from analysis.datasets.hdf5.file import open_cell, read_cell, write_cell
from analysis.datasets.importing import import_cell, load_cell, read_capacities
from analysis.datasets.inputs.options import AmbiguousSource, ImportOptions
from analysis.datasets.record import CellRecord, Flag, Operation, StepKind

__all__ = [
    "EXPORT_FORMATS",
    "AmbiguousSource",
    "CellRecord",
    "Flag",
    "ImportOptions",
    "Operation",
    "StepKind",
    "export_cell",
    "import_cell",
    "load_cell",
    "open_cell",
    "read_capacities",
    "read_cell",
    "write_cell",
]
