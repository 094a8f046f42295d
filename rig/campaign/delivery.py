"""Getting commands to a controller, and starting one where there is none."""

import logging
import time
from contextlib import suppress

from analysis.system.processes import Process
from rig.errors import RigError
from rig.journal.folder import Command, Folder, has_ended
from rig.journal.position import LIVE, Event
from rig.journal.store import Journal

POLL_S = 0.05
COMMAND_LIMIT_S = 80.0
LAUNCHES = 3
TIED_TO_HOST = (
    "Windows may end this campaign when the program that started it closes, and outputs would then stay on. "
    "Keep that program open, or stop the campaign and resume it from Cellrig's window or a Command Prompt"
)


def deliver(folder: Folder, commands: list[Command]) -> None:
    """Post commands and wait until they are obeyed, starting the campaign's processes if need be."""
    files = [folder.post(command) for command in commands]
    deadline_s = time.monotonic() + COMMAND_LIMIT_S
    guard: Process | None = None
    launches = 0
    try:
        while any(file.exists() for file in files):
            idle = not (guard and guard.poll() is None) and not folder.pid("guard")
            if time.monotonic() > deadline_s or (idle and launches == LAUNCHES):
                raise RigError(f"the controller of {folder.path} does not answer: {folder.last_logged()}")
            if idle and any(file.exists() for file in files):
                guard, independent = folder.spawn_guard()
                if not (independent or launches) and any(c.action == "resume" for c in commands):
                    _warn_of_host(folder)
                launches += 1
            time.sleep(POLL_S / 2)
    finally:
        for file in files:
            with suppress(OSError):
                file.unlink()


def _warn_of_host(folder: Folder) -> None:
    logging.warning("%s.", TIED_TO_HOST)
    with suppress(RigError), Journal(folder.journal_file) as journal:
        journal.add_event(Event(time.time(), 0.0, "warning", "tied_to_host", TIED_TO_HOST))


def await_coming_halts(folder: Folder) -> None:
    """A cell that has just lost its guard, controller or owner still reads as live, until that is noticed."""
    deadline_s = time.monotonic() + COMMAND_LIMIT_S
    while time.monotonic() < deadline_s:
        guard, controller = folder.pid("guard"), folder.pid("controller")
        if not (guard or controller):
            return
        with Journal(folder.journal_file) as journal:
            owners = [cell.position.owner_pid for cell in journal.cells() if cell.position.state in LIVE]
        if guard and (not owners or (controller and not any(map(has_ended, owners)))):
            return
        time.sleep(POLL_S)
