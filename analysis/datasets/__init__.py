"""The cell record, its HDF5 file and the outside formats."""

from analysis.datasets.hdf5 import open_cell, read_cell, write_cell
from analysis.datasets.importing import load_cell
from analysis.datasets.record import CellRecord, Flag, Operation, StepKind

__all__ = ["CellRecord", "Flag", "Operation", "StepKind", "load_cell", "open_cell", "read_cell", "write_cell"]
