"""A log's numbers in a temporary file, so that memory holds only a block of rows at a time."""

import io
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, MutableMapping, Sequence
from itertools import accumulate
from tempfile import SpooledTemporaryFile, gettempdir
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.record import Floats
from analysis.system.errors import DataError

BLOCK_ROWS = 100_000
_IN_MEMORY_BYTES = 16 << 20
_SUBSAMPLE_ROWS = 200_000


class Spool:
    """Arrays of floats, kept in memory up to 16 MiB and in a temporary file beyond."""

    def __init__(self) -> None:
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 - the import closes it

    def put(self, values: Floats, offset: int | None = None) -> int:
        """Append the values, or write them over those at `offset`, and say where they are."""
        try:
            offset = self._file.seek(0, io.SEEK_END) if offset is None else self._file.seek(offset)
            self._file.write(np.ascontiguousarray(values, np.float64).data)
        except OSError as error:
            raise DataError(f"A long log needs room in {gettempdir()}: {error.strerror}") from error
        return offset

    def get(self, offset: int, count: int) -> Floats:
        """Read `count` values from the byte `offset` that `put` returned, or from one further in."""
        values = np.empty(count)
        self._file.seek(offset)
        self._file.readinto(values.data.cast("B"))
        return values

    def close(self) -> None:
        """Delete the temporary file. Nothing can be read afterwards."""
        self._file.close()


class Block(MutableMapping[str, Floats]):
    """Columns of one length. A column of one value, as most are that a file lacks, takes no room."""

    def __init__(self, spool: Spool, columns: Mapping[str, Floats]) -> None:
        self._spool = spool
        self._places: dict[str, int | float] = {}  # an offset in the spool, or the one value
        self.rows = len(next(iter(columns.values())))
        self.update(columns)

    def part(self, name: str, start: int, stop: int) -> Floats:
        """The rows from `start` up to `stop` of one column."""
        place = self._places[name]
        if isinstance(place, float):
            return np.full(stop - start, place)
        return self._spool.get(place + 8 * start, stop - start)

    def every(self, stride: int, name: str) -> Floats:
        """One row in `stride` of one column."""
        place = self._places[name]
        return (
            np.full(-(-self.rows // stride), place)
            if isinstance(place, float)
            else self[name][::stride].copy()
        )

    def __getitem__(self, name: str) -> Floats:
        return self.part(name, 0, self.rows)

    def __setitem__(self, name: str, values: NDArray[Any]) -> None:
        if (values == values[0]).all() or np.isnan(values).all():
            self._places[name] = float(values[0])
        else:
            old = self._places.get(name)
            self._places[name] = self._spool.put(values, old if isinstance(old, int) else None)

    def __delitem__(self, name: str) -> None:
        del self._places[name]

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)


class Samples:
    """Blocks in a row, read as one table."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self.blocks = list(blocks)
        self._starts = [0, *accumulate(block.rows for block in blocks)]

    def __len__(self) -> int:
        return self._starts[-1]

    def __contains__(self, name: str) -> bool:
        return name in self.blocks[0]

    def column(self, name: str, start: int, stop: int) -> Floats:
        """The rows from `start` up to `stop` of one column, across blocks. `stop` may lie past the end."""
        stop, parts = min(stop, len(self)), []
        while start < stop:
            index = bisect_right(self._starts, start) - 1
            first, end = self._starts[index], min(stop, self._starts[index + 1])
            parts.append(self.blocks[index].part(name, start - first, end - first))
            start = end
        return parts[0] if len(parts) == 1 else np.concatenate([np.empty(0), *parts])

    def at(self, name: str, row: int) -> float:
        """One column's value in one row. A negative row counts from the end."""
        row %= len(self)
        return float(self.column(name, row, row + 1)[0])

    def windows(
        self, margin: int = 0, only: Sequence[str] = ()
    ) -> Iterator[tuple[Block, int, dict[str, Floats], slice]]:
        """Each block, its first row, its columns with `margin` rows around, and where it lies in those.

        `only` names the columns to read, if not all are needed.
        """
        for block, first in zip(self.blocks, self._starts, strict=False):
            start, names = max(0, first - margin), [name for name in block if name in (only or block)]
            values = {name: self.column(name, start, first + block.rows + margin) for name in names}
            yield block, first, values, slice(first - start, first - start + block.rows)

    def subsample(self, *names: str) -> dict[str, Floats]:
        """Columns to judge the whole log by: all rows of a short one, evenly spread rows of a long one."""
        # An odd stride does not keep step with a load that repeats every 2, 10 or 60 rows.
        stride = -(-len(self) // _SUBSAMPLE_ROWS) | 1
        return {
            name: np.concatenate([block.every(stride, name) for block in self.blocks])
            for name in names or self.blocks[0]
        }


class LazyArrays(Mapping[str, NDArray[Any]]):
    """Stands in for an operation's dict of arrays. Each is made when it is asked for, and not kept."""

    def __init__(self, makers: dict[str, Callable[[], NDArray[Any]]]) -> None:
        self.makers = makers

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.makers[name]()

    def __contains__(self, name: object) -> bool:
        return name in self.makers

    def __iter__(self) -> Iterator[str]:
        return iter(self.makers)

    def __len__(self) -> int:
        return len(self.makers)
