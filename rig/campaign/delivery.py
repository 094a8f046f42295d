"""Getting commands to a controller, and starting one where there is none."""

import subprocess
import time
from contextlib import suppress

from rig.errors import RigError
from rig.journal.folder import Command, Folder, has_ended
from rig.journal.position import LIVE
from rig.journal.store import Journal

POLL_S = 0.05
COMMAND_LIMIT_S = 80.0
LAUNCHES = 3


def deliver(folder: Folder, commands: list[Command]) -> None:
    """Post commands and wait until they are obeyed, starting the campaign's processes if need be."""
    files = [folder.post(command) for command in commands]
    deadline_s = time.monotonic() + COMMAND_LIMIT_S
    guard: subprocess.Popen[bytes] | None = None
    launches = 0
    try:
        while any(file.exists() for file in files):
            idle = not (guard and guard.poll() is None) and not folder.pid("guard")
            if time.monotonic() > deadline_s or (idle and launches == LAUNCHES):
                raise RigError(f"the controller of {folder.path} does not answer: {folder.last_logged()}")
            if idle and any(file.exists() for file in files):
                guard, launches = folder.spawn("guard"), launches + 1
            time.sleep(POLL_S / 2)
    finally:
        for file in files:
            with suppress(OSError):
                file.unlink()


def await_coming_halts(folder: Folder) -> None:
    """A cell whose guard or owner has just died still reads as running, until its controller notices."""
    deadline_s = time.monotonic() + COMMAND_LIMIT_S
    while folder.pid("controller") and time.monotonic() < deadline_s:
        with Journal(folder.journal_file) as journal:
            owners = [cell.position.owner_pid for cell in journal.cells() if cell.position.state in LIVE]
        if folder.pid("guard") and not any(map(has_ended, owners)):
            return
        time.sleep(POLL_S)
