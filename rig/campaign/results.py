"""What the analyst has made so far, kept apart from the journal so that the controller never waits."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from rig.journal.database import Database
from rig.journal.position import Position
from rig.journal.store import StoredCell


class FileState(NamedTuple):
    """A cell's HDF5 file as the analyst left it."""

    operations: int = 0  # the closed ones that it holds
    stamp: str = ""  # empty while it is being written
    complete_at: str = ""  # the `mark` at which it held everything
    problem: str = ""
    revision: int = 0  # of the cell's entry

    def is_complete(self, path: Path, cell: StoredCell) -> bool:
        """Whether the file holds all that it can of this cell, and is untouched since."""
        if self.revision < cell.entry.revision:
            return False
        return cell.compacted or (self.complete_at == mark(cell.position) and self.stamp == stamp(path))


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


def is_watched(position: Position) -> bool:
    return position.recording and position.watched_from_s is not None


def as_filed(position: Position) -> Position:
    """A cell that is only watched is filed as if let go at its trip. The rest follows when it is."""
    if not is_watched(position):
        return position
    return replace(position, recording=False, elapsed_s=position.watched_from_s or 0.0)


def mark(position: Position) -> str:
    """Changes with every commit for the cell, but for the samples of one that is only watched."""
    if is_watched(position):
        return f"watched {position.watched_from_s} {position.operation.number}"
    return f"{position.state} {position.elapsed_s} {position.saved_utc_s}"


class Results(Database):
    SCHEMA = """
        CREATE TABLE IF NOT EXISTS estimates (
            id INTEGER PRIMARY KEY, cell INTEGER, operation INTEGER, estimate TEXT NOT NULL,
            UNIQUE (cell, operation));
        CREATE TABLE IF NOT EXISTS files (
            cell INTEGER PRIMARY KEY, operations INTEGER, stamp TEXT, complete_at TEXT, problem TEXT);
        CREATE TABLE IF NOT EXISTS alerts (id INTEGER PRIMARY KEY, last_event INTEGER);
        CREATE TABLE IF NOT EXISTS revisions (cell INTEGER PRIMARY KEY, revision INTEGER);
        CREATE TABLE IF NOT EXISTS remade_estimates (
            cell INTEGER PRIMARY KEY, operation INTEGER, estimate TEXT NOT NULL);
    """

    def add_estimate(self, cell: int, operation: int | None, estimate_json: str) -> None:
        """Store an estimate as it was made, for good. Picked methods give no operation."""
        with self._db:
            self._db.execute(
                "INSERT OR IGNORE INTO estimates VALUES (NULL, ?, ?, ?)", (cell, operation, estimate_json)
            )

    def estimates(self, cell: int, after_id: int = 0) -> list[StoredEstimate]:
        # The + makes SQLite search this cell's index, and not every other cell's later rows.
        rows = self._db.execute(
            "SELECT id, operation, estimate FROM estimates WHERE cell = ? AND +id > ? ORDER BY +id",
            (cell, after_id),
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
        """The newest first, as last remade."""
        rows = self._db.execute(
            "SELECT operation, estimate FROM estimates WHERE cell = ? AND operation > 0 "
            "ORDER BY operation DESC LIMIT ?",
            (cell, count),
        ).fetchall()
        remade_after, remade = self.remade_estimate(cell)
        return [remade if operation == remade_after else text for operation, text in rows]

    def remade_estimate(self, cell: int) -> tuple[int, str]:
        """The operation that it follows, and its JSON, which is empty if none has been remade."""
        return self._later_row("remade_estimates", "operation, estimate", cell) or (0, "")

    def set_remade_estimate(self, cell: int, operation: int, estimate_json: str) -> None:
        """An operation's estimate with another fleet or end of life. The one made at the time is kept."""
        with self._db:
            self._db.execute(
                "INSERT OR REPLACE INTO remade_estimates VALUES (?, ?, ?)", (cell, operation, estimate_json)
            )

    def file_state(self, cell: int) -> FileState:
        revision = self._later_row("revisions", "revision", cell) or ()
        row = self._db.execute("SELECT * FROM files WHERE cell = ?", (cell,)).fetchone()
        return FileState(*row[1:], *revision) if row else FileState()

    def set_file_state(self, cell: int, state: FileState) -> None:
        with self._db:
            self._db.execute("INSERT OR REPLACE INTO files VALUES (?, ?, ?, ?, ?)", (cell, *state[:-1]))
            self._db.execute("INSERT OR REPLACE INTO revisions VALUES (?, ?)", (cell, state.revision))

    def last_alerted(self) -> int:
        return int(self._db.execute("SELECT coalesce(max(last_event), 0) FROM alerts").fetchone()[0])

    def set_last_alerted(self, event_id: int) -> None:
        with self._db:
            self._db.execute("INSERT OR REPLACE INTO alerts VALUES (1, ?)", (event_id,))

    def _later_row(self, table: str, columns: str, cell: int) -> Any:
        """From a table that a campaign of format 1 lacks until an analyst has opened it."""
        if not self._has_table(table):
            return None
        return self._db.execute(f"SELECT {columns} FROM {table} WHERE cell = ?", (cell,)).fetchone()
