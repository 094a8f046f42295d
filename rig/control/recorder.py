"""Carries the channels' batches to the journal, so that a slow or failing disk never holds up supervision."""

import sqlite3
import threading
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from rig.journal.store import Batch, Journal

RESERVE_BYTES = 8 * 2**20
STALL_S = 30.0
FAILING_S = 2.0  # a virus scanner's brief lock is no fault


class Recorder:
    """Nothing leaves the queue until it is committed."""

    def __init__(self, journal: Journal, reserve_file: Path) -> None:
        self._journal = journal
        self._reserve_file = reserve_file
        self._queue: deque[tuple[float, int, Batch, Sequence[Path]]] = deque()
        self._flushing = threading.Lock()
        self._wanted = threading.Event()
        self._error = ""
        self._reserve_spent = False
        # Given back when the disk fills, so that the last samples and the cause still fit.
        with suppress(OSError):
            reserve_file.write_bytes(bytes(RESERVE_BYTES))

    @property
    def idle(self) -> bool:
        return not self._queue

    @property
    def problem(self) -> str:
        """Why samples can no longer be trusted to reach the disk, if they cannot."""
        if self._reserve_spent:
            return self._error
        try:
            waited_s = time.monotonic() - self._queue[0][0]
        except IndexError:
            return ""
        if self._error and waited_s > FAILING_S:
            return self._error
        return f"the journal has taken no sample for {waited_s:.0f} s" if waited_s > STALL_S else ""

    def add(self, cell: int, batch: Batch, done: Sequence[Path] = (), *, wake: bool = True) -> None:
        """Queue a batch. The command files in `done` are removed once it is durable."""
        self._queue.append((time.monotonic(), cell, batch, done))
        if wake:
            self._wanted.set()

    def flush(self) -> None:
        with self._flushing:
            taken = [self._queue[index] for index in range(len(self._queue))]
            try:
                self._journal.commit((cell, batch) for _, cell, batch, _ in taken)
            except sqlite3.Error as error:
                self._error = f"the journal cannot be written: {error}"
                if getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_FULL:
                    self._reserve_spent = True
                    self.give_back_reserve()
                return
            if not self._reserve_spent:
                self._error = ""
            for *_, done in taken:
                for path in done:
                    with suppress(OSError):
                        path.unlink()
                self._queue.popleft()

    def give_back_reserve(self) -> None:
        with suppress(OSError):
            self._reserve_file.unlink()

    def run_forever(self) -> None:
        while True:
            self._wanted.wait(0.5)
            self._wanted.clear()
            if self._queue:
                self.flush()
