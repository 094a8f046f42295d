"""SQLite as the journal and the analyst's store both use it."""

import sqlite3
from pathlib import Path
from typing import Self

from rig.errors import RigError


class Database:
    """WAL lets readers in while one process writes; FULL makes each commit survive a power cut."""

    SCHEMA = ""

    def __init__(self, path: Path, *, create: bool = False) -> None:
        if not create and not path.is_file():
            raise RigError(f"{path} is missing")
        self.path = path
        self._db = sqlite3.connect(path, timeout=10, check_same_thread=False)
        try:
            self._db.execute("PRAGMA synchronous = FULL")
            self._db.execute("PRAGMA fullfsync = ON")  # macOS's plain fsync stops at the drive's cache
            if create:
                self._db.executescript(f"PRAGMA journal_mode = WAL; BEGIN IMMEDIATE; {self.SCHEMA} COMMIT;")
        except sqlite3.Error as error:
            self._db.close()
            raise RigError(f"{path} cannot be opened: {error}") from error

    def close(self) -> None:
        self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        self.close()
        if isinstance(error, sqlite3.Error):
            raise RigError(f"{self.path}: {error}") from error
