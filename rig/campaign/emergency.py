"""Switching a whole rig off, whatever state its campaigns are in."""

import os
import sys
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
    began_utc_s = time.time()
    posted = _post(folder)  # before the rig is read, which takes longer than a live controller does
    if rig := folder.read_manifest().rig():
        return _stop_rig(rig, {folder.path: posted}, began_utc_s)
    return _outcome({folder.path: posted}, began_utc_s)[1]


def switch_rig_off(rig_file: str | Path) -> list[str]:
    """Go straight to the instruments, and trip the campaigns on them. Returns what is not confirmed off."""
    from rig.instruments.rigfile import load_rig

    return _stop_rig(load_rig(rig_file), {}, time.time())


def _stop_rig(rig: "Rig", posted: dict[Path, Path | None], began_utc_s: float) -> list[str]:
    # Looking for holders resolves host names, and loading the drivers is slow: neither must wait.
    with ThreadPoolExecutor() as threads:
        threads.submit(_tell_holders, rig, posted)
        from rig.instruments.station import switch_off

        problems = switch_off(rig)
    confirmed, unsafe = _outcome(posted, began_utc_s)
    # A serial port has one owner, so only its controller can have reached the instrument.
    off = tuple(f"{name}: " for name in rig.channel_names if _outputs(rig, name) in confirmed)
    return [problem for problem in problems if not problem.startswith(off)] or unsafe


def _outputs(rig: "Rig", channel: str) -> frozenset[str]:
    """The same for one channel in any rig file."""
    return frozenset(map(rig.output_address, rig.channel(channel).connections().values()))


def _tell_holders(rig: "Rig", posted: dict[Path, Path | None]) -> None:
    from rig.instruments.claims import holders

    for holder in map(Path, holders(rig)):
        if holder not in posted and Folder(holder).manifest_file.exists():
            command_file = _post(Folder(holder))
            # Latching may start the campaign's processes, which must never run on another account's files.
            if sys.platform == "win32" or holder.stat().st_uid == os.getuid():
                posted[holder] = command_file


def _post(folder: Folder) -> Path | None:
    with suppress(OSError):
        if folder.pid("controller"):
            return folder.post(Command("emergency_stop"))
    return None


def _outcome(posted: dict[Path, Path | None], began_utc_s: float) -> tuple[set[frozenset[str]], list[str]]:
    """Latch the stop in each campaign. Returns the outputs that controllers confirm off, and those not."""
    deadline_s = time.monotonic() + ANSWER_S
    confirmed: set[frozenset[str]] = set()
    unsafe: list[str] = []
    for path, command_file in posted.items():
        folder = Folder(path)
        while command_file and command_file.exists() and time.monotonic() < deadline_s:
            time.sleep(0.01)
        with suppress(RigError, OSError):
            if command_file and command_file.exists() and folder.pid("controller"):
                continue  # it is busy, and obeys when it can
            channels = read_status(folder).channels
            if command_file and not command_file.exists() and (rig := folder.read_manifest().rig()):
                # Its word holds only for the cells that it had in hand.
                held = (c for c in channels if c.recording or c.updated_utc_s >= began_utc_s)
                confirmed |= {_outputs(rig, c.channel) for c in held if c.state == "tripped" and not c.unsafe}
            deliver(
                folder, [Command("emergency_stop", c.cell) for c in channels if c.takes("emergency_stop")]
            )
            unsafe += [f"{c.cell}: {c.unsafe}" for c in read_status(folder).channels if c.unsafe]
    return confirmed, unsafe
