"""The record of truth: every sample, operation and event, and each cell's position."""

import json
import sqlite3
from collections.abc import Iterable
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from rig.errors import RigError
from rig.journal.database import Database
from rig.journal.position import Event, Level, OperationEntry, Position

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

# The instrument_ values are the source's or load's own; step is 0 while no step runs.
# current_a is as the sensor read it, and current_a - current_zero_a is what was counted.
SAMPLE_COLUMNS = (
    "elapsed_s",
    "utc_s",
    "voltage_v",
    "current_a",
    "temperature_c",
    "ambient_c",
    "instrument_v",
    "instrument_a",
    "step",
    "current_zero_a",
)
Sample = tuple[float, ...]


@dataclass(frozen=True)
class CellEntry:
    """What was settled when a cell was started."""

    name: str
    channel: str
    protocol_name: str
    protocol_text: str
    rated_capacity_ah: float
    end_of_life_ah: float
    cycles: int | None = None
    fleet: list[str] = field(default_factory=list)
    methods: list[str] = field(default_factory=list)
    seed: int = 0
    speed: float = 1.0
    documents: dict[str, str] = field(default_factory=dict)  # the rig and its calibration


class StoredCell(NamedTuple):
    id: int
    entry: CellEntry
    position: Position
    instruments: str
    compacted: bool  # its samples are now only in the HDF5 file


class LoggedEvent(NamedTuple):
    id: int
    cell: str | None  # None where it concerns the whole campaign
    utc_s: float
    elapsed_s: float
    level: Level
    code: str
    message: str


@dataclass
class Batch:
    """What one commit holds for one cell."""

    position_json: str
    samples: list[Sample] = field(default_factory=list)
    operations: list[OperationEntry] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    instruments: dict[str, str] = field(default_factory=dict)


def unknown_cell(folder: Path, name: str, known: Iterable[str]) -> RigError:
    return RigError(f"{folder} has no cell '{name}'; it has {', '.join(known)}")


class Journal(Database):
    SCHEMA = """
        CREATE TABLE IF NOT EXISTS cells (
            id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE COLLATE NOCASE, entry TEXT NOT NULL,
            instruments TEXT NOT NULL DEFAULT '{}', compacted INTEGER NOT NULL DEFAULT 0);
        CREATE TABLE IF NOT EXISTS positions (cell INTEGER PRIMARY KEY, position TEXT NOT NULL);
        CREATE TABLE IF NOT EXISTS samples (
            cell INTEGER, elapsed_s REAL, utc_s REAL, voltage_v REAL, current_a REAL, temperature_c REAL,
            ambient_c REAL, instrument_v REAL, instrument_a REAL, step INTEGER,
            current_zero_a REAL DEFAULT 0,
            PRIMARY KEY (cell, elapsed_s)) WITHOUT ROWID;
        CREATE TABLE IF NOT EXISTS operations (
            cell INTEGER, number INTEGER, entry TEXT NOT NULL, PRIMARY KEY (cell, number)) WITHOUT ROWID;
        CREATE TABLE IF NOT EXISTS events (
            id INTEGER PRIMARY KEY, cell INTEGER, utc_s REAL, elapsed_s REAL, level TEXT, code TEXT,
            message TEXT);
    """

    def __init__(self, path: Path, *, create: bool = False) -> None:
        super().__init__(path, create=create)
        try:
            self._upgrade()
        except sqlite3.Error as error:
            self.close()
            raise RigError(f"{path} cannot be opened: {error}") from error

    def _upgrade(self) -> None:
        """A journal of format 1 has no current_zero_a."""
        if "current_zero_a" not in (row[1] for row in self._db.execute("PRAGMA table_info(samples)")):
            self._db.execute("ALTER TABLE samples ADD COLUMN current_zero_a REAL DEFAULT 0")

    def put_cell(self, entry: CellEntry) -> None:
        """Add a cell, or give new settings to one that never ran."""
        with self._db:
            (cell,) = self._db.execute(
                "INSERT INTO cells (name, entry) VALUES (?, ?) "
                "ON CONFLICT (name) DO UPDATE SET entry = excluded.entry RETURNING id",
                (entry.name, json.dumps(vars(entry))),
            ).fetchall()[0]
            self._db.execute("INSERT OR IGNORE INTO positions VALUES (?, ?)", (cell, Position().to_json()))

    def commit(self, batches: Iterable[tuple[int, Batch]]) -> None:
        with self._db as db:
            for cell, batch in batches:
                db.executemany(
                    f"INSERT INTO samples VALUES ({cell:d}, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)", batch.samples
                )
                db.execute("UPDATE positions SET position = ? WHERE cell = ?", (batch.position_json, cell))
                for entry in batch.operations:
                    db.execute(
                        "INSERT INTO operations VALUES (?, ?, ?)",
                        (cell, entry.number, json.dumps(vars(entry))),
                    )
                for event in batch.events:
                    self._insert_event(cell, event)
                if batch.instruments:
                    db.execute(
                        "UPDATE cells SET instruments = ? WHERE id = ?", (json.dumps(batch.instruments), cell)
                    )

    def add_event(self, event: Event, cell: int | None = None) -> None:
        """From outside the controller. Without a cell it concerns the whole campaign."""
        with self._db:
            self._insert_event(cell, event)

    def drop_samples(self) -> None:
        with self._db:
            self._db.execute("DELETE FROM samples")
            self._db.execute("UPDATE cells SET compacted = 1")
        self._db.execute("VACUUM")
        self._db.execute("PRAGMA wal_checkpoint(TRUNCATE)")

    def cells(self) -> list[StoredCell]:
        return self._cells("ORDER BY id")

    def cell(self, name: str) -> StoredCell:
        if found := self._cells("WHERE name = ? COLLATE BINARY", name):
            return found[0]
        raise unknown_cell(self.path.parent, name, (cell.entry.name for cell in self.cells()))

    def samples(
        self, cell: int, after_s: float = -inf, until_s: float = inf
    ) -> "dict[str, NDArray[np.float64]]":
        """An array for each of SAMPLE_COLUMNS."""
        import numpy as np  # the command line starts sooner without it

        rows = self._db.execute(
            f"SELECT {', '.join(SAMPLE_COLUMNS)} FROM samples "
            "WHERE cell = ? AND elapsed_s > ? AND elapsed_s <= ? ORDER BY elapsed_s",
            (cell, after_s, until_s),
        ).fetchall()
        columns = np.array(rows, dtype=np.float64).reshape(-1, len(SAMPLE_COLUMNS)).T.copy()
        return dict(zip(SAMPLE_COLUMNS, columns, strict=True))

    def operations(self, cell: int, after: int, up_to: int) -> list[OperationEntry]:
        rows = self._db.execute(
            "SELECT entry FROM operations WHERE cell = ? AND number > ? AND number <= ? ORDER BY number",
            (cell, after, up_to),
        )
        return [OperationEntry(**json.loads(entry)) for (entry,) in rows]

    def events(self, after_id: int = 0) -> list[LoggedEvent]:
        rows = self._db.execute(
            "SELECT events.id, name, utc_s, elapsed_s, level, code, message "
            "FROM events LEFT JOIN cells ON cells.id = cell WHERE events.id > ? ORDER BY events.id",
            (after_id,),
        )
        return [LoggedEvent(*row) for row in rows]

    def _cells(self, clause: str, *values: str) -> list[StoredCell]:
        rows = self._db.execute(
            "SELECT id, entry, position, instruments, compacted "
            f"FROM cells JOIN positions ON cell = id {clause}",
            values,
        )
        return [
            StoredCell(
                cell, CellEntry(**json.loads(entry)), Position.from_json(position), instruments, bool(gone)
            )
            for cell, entry, position, instruments, gone in rows
        ]

    def _insert_event(self, cell: int | None, event: Event) -> None:
        self._db.execute("INSERT INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)", (cell, *event))
