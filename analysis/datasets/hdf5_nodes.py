"""Reading and writing HDF5 groups. Reading never leaves the file.

This uses h5py's low-level interface: a record has thousands of small datasets, and the high-level
objects cost several times what moving their values does.
"""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5l, h5o, h5p, h5s, h5t
from numpy.typing import NDArray

MAX_ARRAY_BYTES = 1 << 30
_CHECKSUM_FROM = 512  # samples; under this the chunk index would outweigh the data


def child(group: Any, name: str) -> Any:
    key, links = name.encode(), group.links
    if not links.exists(key):
        raise ValueError(f"{name} is missing")
    if links.get_info(key).type != h5l.TYPE_HARD:
        raise ValueError(f"{name} is a link to somewhere else, and links are not followed")
    return h5o.open(group, key)


def names(group: Any) -> list[str]:
    found: list[bytes] = []
    group.links.iterate(found.append)
    return [name.decode() for name in found]


def array(group: Any, name: str, kinds: str = "biufc") -> NDArray[Any]:
    dataset = child(group, name)
    if not isinstance(dataset, h5d.DatasetID):
        raise ValueError(f"{name} is not an array")
    storage = dataset.get_create_plist()
    if storage.get_layout() == h5d.VIRTUAL or storage.get_external_count():
        raise ValueError(f"{name} keeps its values in another file, and links are not followed")
    shape, dtype = dataset.shape, dataset.dtype
    if shape is None or len(shape) > 1 or dtype.kind not in kinds:
        raise ValueError(f"{name} has an unexpected type or shape ({dtype}, {shape})")
    if math.prod(shape) * dtype.itemsize > MAX_ARRAY_BYTES:
        raise ValueError(f"{name} is larger than the limit of {MAX_ARRAY_BYTES >> 30} GiB an array")
    values = np.empty(shape, dtype)
    dataset.read(h5s.ALL, h5s.ALL, values, _number_type(dtype) if dtype.kind in "iuf" else None)
    return values


def text(group: Any, name: str) -> str:
    return str(_plain(array(group, name, kinds="SO")))


def attributes(node: Any) -> dict[str, Any]:
    """Scalars come back as Python's own types, texts as str, and the rest as arrays."""
    found = {}
    for index in range(h5a.get_num_attrs(node)):
        attribute = h5a.open(node, index=index)
        if (shape := attribute.shape) is not None:
            values = np.zeros(shape, attribute.dtype)
            attribute.read(values)
            found[attribute.name.decode()] = _plain(values)
    return found


def write_arrays(group: Any, arrays: Mapping[str, NDArray[Any]]) -> None:
    for name, values in arrays.items():
        values = np.asarray(values, order="C")
        space, storage = _layout(values.shape)
        number_type = _number_type(values.dtype)
        h5d.create(group, name.encode(), number_type, space, storage).write(
            h5s.ALL, h5s.ALL, values, number_type
        )


def write_attributes(node: Any, attrs: Mapping[str, Any]) -> None:
    for name, value in attrs.items():
        if isinstance(value, str):
            values, stored_type = np.array(storable(value), dtype=h5py.string_dtype()), _text_type()
        else:
            values = np.asarray(value, order="C")
            stored_type = _number_type(values.dtype)
        h5a.create(node, name.encode(), stored_type, _layout(values.shape)[0]).write(values)


def storable(text: str) -> str:
    """HDF5 strings hold neither NUL nor the stray surrogates of an undecodable file name."""
    return text.replace("\0", " ").encode(errors="replace").decode()


@lru_cache
def _number_type(dtype: np.dtype[Any]) -> Any:
    return h5t.py_create(dtype, logical=True)


@lru_cache
def _text_type() -> Any:
    return h5t.py_create(h5py.string_dtype(), logical=True)


@lru_cache(8)
def _layout(shape: tuple[int, ...]) -> tuple[Any, Any]:
    storage = h5p.create(h5p.DATASET_CREATE)
    storage.set_obj_track_times(False)
    if math.prod(shape) >= _CHECKSUM_FROM:
        storage.set_chunk(shape)
        storage.set_fletcher32()
    return h5s.create_simple(shape), storage


def _plain(values: NDArray[Any]) -> Any:
    if values.ndim:
        return [_plain(np.asarray(value)) for value in values] if values.dtype.kind in "SO" else values
    value = values.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
