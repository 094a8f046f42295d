"""The cell's HDF5 file. docs/hdf5.md describes the layout."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, Self, overload

import h5py
import numpy as np

from analysis.datasets import hdf5_nodes as nodes
from analysis.datasets.progress import Progress, tracked
from analysis.datasets.record import NASA_FIELDS, CellRecord, Operation
from analysis.errors import DataError
from analysis.files import atomic_output

FORMAT = "cellrig"
FORMAT_VERSION = 1
LOCK_WAIT_S = 10.0

# HDF5 1.8 structures carry checksums and open in old MATLAB and LabVIEW. Later ones also mark a file as
# "open for writing", which makes it unreadable if its writer is killed.
_LIBVER = ("v108", "v108")
_TRACES = ("Time", "Voltage_measured", "Current_measured", "Temperature_measured")


@contextmanager
def open_cell(path: str | Path) -> Iterator[CellRecord]:
    """Open a record whose operations are read one at a time, when asked for, until the block ends.

    Waits a few seconds if a running campaign is appending to the file.
    """
    path = Path(path)
    with _open_for_reading(path) as file:
        with _reading(path):
            record = _read_header(file, path)
        yield record


def read_cell(path: str | Path) -> CellRecord:
    """Read a whole record into memory."""
    with open_cell(path) as record:
        return replace(record, operations=list(record.operations))


def write_cell(
    record: CellRecord, path: str | Path, *, overwrite: bool = False, progress: Progress = None
) -> None:
    """Write a record, whole or not at all."""
    with (
        atomic_output(path, overwrite=overwrite) as temporary,
        h5py.File(temporary, "w", libver=_LIBVER) as file,
    ):
        file.attrs.update(
            format=FORMAT,
            format_version=FORMAT_VERSION,
            cell_id=nodes.storable(record.cell_id),
            rated_capacity_ah=float(record.rated_capacity_ah),
            simulated=bool(record.simulated),
            provenance=nodes.storable(record.provenance),
        )
        if record.end_of_life_ah is not None:
            file.attrs["end_of_life_ah"] = float(record.end_of_life_ah)
        documents, cycle = file.create_group("documents"), file.create_group("cycle")
        for name, text in record.documents.items():
            _write_document(documents, name, text)
        for index, operation in enumerate(tracked(record.operations, progress, "Writing HDF5")):
            _write_operation(cycle, index, operation)


class CellWriter:
    """Extends a file made by `write_cell`. Raises OSError at once if another program has the file open."""

    def __init__(self, path: str | Path) -> None:
        self._file = h5py.File(path, "r+", libver=_LIBVER)
        try:
            with _reading(Path(path)):
                _read_header(self._file, Path(path))
                self._cycle = self._file["cycle"]
        except BaseException:
            self._file.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    @property
    def count(self) -> int:
        """How many operations the file holds."""
        return len(self._cycle)

    def append(self, operation: Operation) -> None:
        _write_operation(self._cycle, self.count, operation)
        self._file.flush()

    def truncate(self, count: int) -> None:
        """Keep only the first `count` operations."""
        for index in reversed(range(count, self.count)):
            del self._cycle[_name(index)]

    def set_document(self, name: str, text: str) -> None:
        _write_document(self._file.require_group("documents"), name, text)


class _StoredOperations(Sequence[Operation]):
    def __init__(self, cycle: Any, path: Path) -> None:
        self._cycle, self._path = cycle, path
        self._count: int = cycle.get_num_objs()

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, index: int) -> Operation: ...
    @overload
    def __getitem__(self, index: slice) -> list[Operation]: ...
    def __getitem__(self, index: int | slice) -> Operation | list[Operation]:
        chosen = range(self._count)[index]
        if isinstance(chosen, range):
            return [self[position] for position in chosen]
        if not self._cycle.valid:
            raise RuntimeError(f"{self._path} is closed: use read_cell to keep a record after its file")
        with _reading(self._path, f" at /cycle/{_name(chosen)}"):
            return _read_operation(nodes.child(self._cycle, _name(chosen)))


def _name(index: int) -> str:
    return f"{index + 1:06d}"


def _open_for_reading(path: Path) -> Any:
    if not path.is_file():
        raise DataError(
            f"{path} is a folder, not an HDF5 file" if path.is_dir() else f"{path} does not exist"
        )
    deadline = time.monotonic() + LOCK_WAIT_S
    while True:
        try:
            return h5py.File(path, "r")
        except OSError as error:
            if "unable to lock" not in str(error).lower():
                if "signature not found" in str(error):
                    raise DataError(f"{path} is not an HDF5 file: `cellrig import` makes one") from error
                raise DataError(f"{path} is damaged or cannot be read: {error}") from error
            if time.monotonic() > deadline:
                raise DataError(f"{path} is being written by another program: try again shortly") from error
            time.sleep(0.05)


@contextmanager
def _reading(path: Path, place: str = "") -> Iterator[None]:
    """h5py reports damage through many exception types."""
    try:
        yield
    except DataError:
        raise
    except (OSError, LookupError, ValueError, TypeError, RuntimeError, AttributeError) as error:
        raise DataError(f"{path} is damaged or cannot be read{place}: {error}") from error


def _read_header(file: Any, path: Path) -> CellRecord:
    root = file["/"].id
    attrs = nodes.attributes(root)
    if str(attrs.get("format")) != FORMAT:
        raise DataError(f"{path} is an HDF5 file, but not one of Cellrig's")
    if (version := attrs["format_version"]) > FORMAT_VERSION:
        raise DataError(
            f"{path} has format version {version}, and this Cellrig reads up to {FORMAT_VERSION}: upgrade Cellrig"
        )
    documents = {}
    if "documents" in nodes.names(root):
        group = nodes.child(root, "documents")
        documents = {name: nodes.text(group, name) for name in nodes.names(group)}
    return CellRecord(
        cell_id=str(attrs["cell_id"]),
        rated_capacity_ah=float(attrs["rated_capacity_ah"]),
        operations=_StoredOperations(nodes.child(root, "cycle"), path),
        simulated=bool(attrs.get("simulated", False)),
        provenance=str(attrs.get("provenance", "")),
        end_of_life_ah=float(attrs["end_of_life_ah"]) if "end_of_life_ah" in attrs else None,
        documents=documents,
    )


def _read_operation(group: Any) -> Operation:
    attrs = nodes.attributes(group)
    if (kind := attrs.pop("type")) not in NASA_FIELDS:
        raise ValueError(f"its type is {kind!r}, not charge, discharge or impedance")
    fields = nodes.child(group, "data")
    stored = nodes.names(fields)
    data = {name: nodes.array(fields, name) for name in NASA_FIELDS[kind] if name in stored}
    data |= {name: nodes.array(fields, name) for name in stored if name not in data}
    if kind != "impedance" and len({len(data[name]) for name in _TRACES}) > 1:
        raise ValueError("its time, voltage, current and temperature differ in length")
    return Operation(
        type=kind,
        time=tuple(map(float, attrs.pop("time"))),
        ambient_temperature=float(attrs.pop("ambient_temperature")),
        data=data,
        flags=tuple(filter(None, attrs.pop("flags", "").split(","))),
        extra={name: nodes.array(group, name) for name in nodes.names(group) if name != "data"},
        attrs=attrs,
    )


def _write_operation(cycle: Any, index: int, operation: Operation) -> None:
    group = cycle.create_group(None)  # named last, so that /cycle never holds half an operation
    nasa_attrs = {
        "type": operation.type,
        "ambient_temperature": float(operation.ambient_temperature),
        "time": np.asarray(operation.time, dtype=np.float64),
    }
    nodes.write_attributes(group.id, operation.attrs | nasa_attrs | {"flags": ",".join(operation.flags)})
    nodes.write_arrays(group.create_group("data").id, operation.data)
    nodes.write_arrays(group.id, operation.extra)
    cycle[_name(index)] = group


def _write_document(documents: Any, name: str, text: str) -> None:
    """HDF5 does not reuse the space of a replaced text, so a growing one gets room to be rewritten in place."""
    encoded = nodes.storable(text).encode()
    if name in documents and documents[name].dtype.itemsize < len(encoded):
        del documents[name]
    if name not in documents:
        documents.create_dataset(name, shape=(), dtype=h5py.string_dtype(length=2 * len(encoded) + 1))
    documents[name][()] = np.array(encoded, dtype=documents[name].dtype)
