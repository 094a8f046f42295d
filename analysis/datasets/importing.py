"""Any supported source to a cell record."""

from pathlib import Path

import numpy as np

from analysis.datasets.hdf5 import read_cell
from analysis.datasets.record import CellRecord, Operation


def load_cell(source: str | Path) -> CellRecord:
    path = Path(source)
    if path.suffix != ".mat":
        return read_cell(path)
    from scipy.io import loadmat

    operations = []
    for entry in loadmat(path)[path.stem][0, 0]["cycle"][0]:
        fields = entry["data"][0, 0]
        data = {name: fields[name].ravel() * 1.0 for name in fields.dtype.names}
        data |= {name: np.squeeze(data[name]) for name in ("Capacity", "Re", "Rct") if name in data}
        start = tuple(map(float, entry["time"][0]))
        operations.append(
            Operation(entry["type"].item(), start, float(entry["ambient_temperature"][0, 0]), data)
        )
    return CellRecord(path.stem, 2.0, operations, end_of_life_ah=1.4)
