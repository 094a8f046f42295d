"""What the analyst has made so far, kept apart from the journal so that the controller never waits."""

from pathlib import Path
from typing import NamedTuple

from rig.journal.database import Database
from rig.journal.position import Position


class FileState(NamedTuple):
    """A cell's HDF5 file as the analyst left it."""

    operations: int = 0  # the closed ones that it holds
    stamp: str = ""  # empty while it is being written
    complete_at: str = ""  # the `mark` at which it held everything
    problem: str = ""

    def is_complete(self, path: Path, position: Position) -> bool:
        """Whether the file held everything at this position, and is untouched since."""
        return self.complete_at == mark(position) and self.stamp == stamp(path)


class StoredEstimate(NamedTuple):
    id: int
    picked: bool  # by a method that the user picked, not the default
    json: str


def stamp(path: Path) -> str:
    """Changes when anyone writes to the file."""
    try:
        stat = path.stat()
    except OSError:
        return ""
    return f"{stat.st_size} {stat.st_mtime_ns}"


def mark(position: Position) -> str:
    """Changes with every commit for the cell."""
    return f"{position.state} {position.elapsed_s} {position.saved_utc_s}"


class Results(Database):
    SCHEMA = """
        CREATE TABLE IF NOT EXISTS estimates (
            id INTEGER PRIMARY KEY, cell INTEGER, operation INTEGER, estimate TEXT NOT NULL,
            UNIQUE (cell, operation));
        CREATE TABLE IF NOT EXISTS files (
            cell INTEGER PRIMARY KEY, operations INTEGER, stamp TEXT, complete_at TEXT, problem TEXT);
        CREATE TABLE IF NOT EXISTS alerts (id INTEGER PRIMARY KEY, last_event INTEGER);
    """

    def add_estimate(self, cell: int, operation: int | None, estimate_json: str) -> None:
        """Store an estimate as it was made, for good. Picked methods give no operation."""
        with self._db:
            self._db.execute(
                "INSERT OR IGNORE INTO estimates VALUES (NULL, ?, ?, ?)", (cell, operation, estimate_json)
            )

    def estimates(self, cell: int, after_id: int = 0) -> list[StoredEstimate]:
        rows = self._db.execute(
            "SELECT id, operation, estimate FROM estimates WHERE id > ? AND +cell = ? ORDER BY id",
            (after_id, cell),
        )
        return [StoredEstimate(number, operation is None, text) for number, operation, text in rows]

    def default_estimates(self, cell: int) -> dict[int, str]:
        """By the number of the operation that gave each."""
        rows = self._db.execute(
            "SELECT operation, estimate FROM estimates WHERE cell = ? AND operation > 0 ORDER BY operation",
            (cell,),
        )
        return dict(rows.fetchall())

    def default_estimate(self, cell: int, operation: int) -> str | None:
        rows = self._db.execute(
            "SELECT estimate FROM estimates WHERE cell = ? AND operation = ?", (cell, operation)
        )
        return next((text for (text,) in rows.fetchall()), None)

    def picked_estimates(self, cell: int) -> list[str]:
        rows = self._db.execute(
            "SELECT estimate FROM estimates WHERE cell = ? AND operation IS NULL ORDER BY id", (cell,)
        )
        return [text for (text,) in rows]

    def newest_estimates(self, cell: int, count: int) -> list[str]:
        rows = self._db.execute(
            "SELECT estimate FROM estimates WHERE cell = ? AND operation > 0 ORDER BY operation DESC LIMIT ?",
            (cell, count),
        )
        return [text for (text,) in rows]

    def file_state(self, cell: int) -> FileState:
        row = self._db.execute("SELECT * FROM files WHERE cell = ?", (cell,)).fetchone()
        return FileState(*row[1:]) if row else FileState()

    def set_file_state(self, cell: int, state: FileState) -> None:
        with self._db:
            self._db.execute("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?)", (cell, *state))

    def last_alerted(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(last_event), 0) FROM alerts").fetchone()[0])

    def set_last_alerted(self, event_id: int) -> None:
        with self._db:
            self._db.execute("INSERT OR REPLACE INTO alerts VALUES (1, ?)", (event_id,))
