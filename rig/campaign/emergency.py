"""Switching a whole rig off, whatever state its campaigns are in."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from rig.campaign.delivery import deliver
from rig.campaign.status import read_status
from rig.errors import RigError
from rig.journal.folder import Command, Folder

if TYPE_CHECKING:
    from rig.instruments.model import Rig

ANSWER_S = 3.0


def stop_everything(folder: Folder) -> list[str]:
    """A campaign's emergency stop. Returns what is not confirmed off."""
    posted = _post(folder)  # before the rig is read, which takes longer than a live controller does
    if rig := folder.read_manifest().rig():
        return _stop_rig(rig, {folder.path: posted})
    return _outcome({folder.path: posted}, [])


def switch_rig_off(rig_file: str | Path) -> list[str]:
    """Go straight to the instruments, and trip the campaigns on them. Returns what is not confirmed off."""
    from rig.instruments.rigfile import load_rig

    return _stop_rig(load_rig(rig_file), {})


def _stop_rig(rig: "Rig", posted: dict[Path, Path | None]) -> list[str]:
    # Looking for holders resolves host names, and loading the drivers is slow: neither must wait.
    with ThreadPoolExecutor() as threads:
        threads.submit(_tell_holders, rig, posted)
        from rig.instruments.station import switch_off

        problems = switch_off(rig)
    return _outcome(posted, problems)


def _tell_holders(rig: "Rig", posted: dict[Path, Path | None]) -> None:
    from rig.instruments.claims import holders

    for holder in map(Path, holders(rig)):
        if holder not in posted and Folder(holder).manifest_file.exists():
            posted[holder] = _post(Folder(holder))


def _post(folder: Folder) -> Path | None:
    with suppress(OSError):
        if folder.pid("controller"):
            return folder.post(Command("emergency_stop"))
    return None


def _outcome(posted: dict[Path, Path | None], problems: list[str]) -> list[str]:
    """Latch the stop in each campaign, and take a live controller's word on what it has switched off."""
    deadline_s = time.monotonic() + ANSWER_S
    for path, command_file in posted.items():
        folder = Folder(path)
        while command_file and command_file.exists() and time.monotonic() < deadline_s:
            time.sleep(0.01)
        with suppress(RigError, OSError):
            if command_file and command_file.exists() and folder.pid("controller"):
                continue  # it is busy, and obeys when it can
            unlatched = [c.cell for c in read_status(folder).channels if c.takes("emergency_stop")]
            deliver(folder, [Command("emergency_stop", cell) for cell in unlatched])
            unsafe = [f"{c.cell}: {c.unsafe}" for c in read_status(folder).channels if c.unsafe]
            problems = problems or unsafe
    return problems
