"""Reading HDF5 groups without ever leaving the file.

This uses h5py's low-level interface: a record has thousands of small datasets, and the high-level
objects cost several times what reading them does.
"""

import math
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5l, h5o
from numpy.typing import NDArray

MAX_ARRAY_BYTES = 1 << 30


def child(group: Any, name: str) -> Any:
    key = name.encode()
    if not group.links.exists(key):
        raise ValueError(f"{name} is missing")
    if group.links.get_info(key).type != h5l.TYPE_HARD:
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
    dataset.read(h5py.h5s.ALL, h5py.h5s.ALL, values)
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


def _plain(values: NDArray[Any]) -> Any:
    if values.ndim:
        return [_plain(np.asarray(value)) for value in values] if values.dtype.kind in "SO" else values
    value = values.item()
    return value.decode(errors="replace") if isinstance(value, bytes) else value
