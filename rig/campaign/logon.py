"""What is done at log-on for the campaigns that went down with the PC."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import NamedTuple

from analysis.system.processes import Process
from rig.campaign.client import Campaign
from rig.campaign.delivery import POLL_S
from rig.control.faults import NOT_OFF
from rig.errors import RigError
from rig.journal import under_way
from rig.journal.folder import Folder
from rig.journal.position import Event
from rig.journal.store import Journal, StoredCell

PATIENCE_S = 90.0  # the network and the instruments may come up later than the PC
RETRY_S = 3.0


class Outcome(NamedTuple):
    folder: Path
    text: str
    safe: bool = True


def attend_to_campaigns() -> list[Outcome]:
    """Switch off, resume where that was chosen, and send the alerts. Running campaigns are left alone."""
    listed = under_way.listed()
    with ThreadPoolExecutor(max(len(listed), 1)) as threads:  # a silent instrument holds up no other campaign
        return [outcome for found in threads.map(_attend, listed, listed.values()) for outcome in found]


def _attend(path: Path, guarded_from_utc_s: float) -> list[Outcome]:
    folder = Folder(path)
    try:
        if not folder.manifest_file.exists():
            if path.parent.exists():  # otherwise its disk may come back
                under_way.strike_off(path)
            return [Outcome(path, "it has been moved or deleted, or its disk is not connected", safe=False)]
        if folder.pid("guard") or folder.pid("controller"):
            return [Outcome(path, "it is running")]
        return _take_up(folder, guarded_from_utc_s)
    except (RigError, OSError) as error:
        return [Outcome(path, str(error), safe=False)]


def _take_up(folder: Folder, guarded_from_utc_s: float) -> list[Outcome]:
    with Journal(folder.journal_file) as journal:
        cells = [
            cell
            for cell in journal.cells()
            if (p := cell.position).recording
            or (p.cause_code == "shutdown" and p.saved_utc_s >= guarded_from_utc_s)
        ]
    if not cells:
        under_way.strike_off(folder.path)
        return []
    _await_instruments(folder, [cell.entry.channel for cell in cells])
    _wait_for(folder.spawn("guard"))  # it switches off, and says so in the journal
    campaign = Campaign(folder.path)
    outcomes = [_settle(campaign, folder, cell) for cell in cells]
    if not any(channel.recording for channel in campaign.status().channels):
        with suppress(RigError):  # an HDF5 file that cannot be completed is no reason to send no alert
            campaign.wait()
    with Journal(folder.journal_file) as journal:
        for cell, outcome in zip(cells, outcomes, strict=True):
            message = f"After the PC's restart or log-off, {outcome.text}"
            journal.add_event(
                Event(time.time(), cell.position.elapsed_s, "warning", "logon", message), cell.id
            )
    if not folder.pid("guard"):
        _wait_for(folder.spawn("analyst"))  # it sends the alerts
    return outcomes


def _await_instruments(folder: Folder, channels: list[str]) -> None:
    """Switch off as soon as they answer, so that a late network raises no false alarm."""
    if not (rig := folder.read_manifest().rig()):
        return
    from rig.instruments.claims import claim
    from rig.instruments.station import switch_off

    deadline_s = time.monotonic() + PATIENCE_S
    with ExitStack() as claims:
        ours = []
        for channel in channels:
            with suppress(RigError):  # another campaign may have it by now
                claims.enter_context(claim(rig, channel, str(folder.path)))
                ours.append(channel)
        while switch_off(rig, ours) and time.monotonic() < deadline_s:
            time.sleep(RETRY_S)


def _settle(campaign: Campaign, folder: Folder, cell: StoredCell) -> Outcome:
    name = cell.entry.name
    (channel,) = campaign.channels(name)
    if channel.unsafe:
        return Outcome(folder.path, f"{name}: {NOT_OFF} ({channel.unsafe})", safe=False)
    if not (folder.auto_resume and channel.state == "interrupted") or _was_paused(campaign, name):
        return Outcome(folder.path, f"{name} is {channel.state} with its outputs off, and waits for a person")
    try:
        campaign.resume(name)
    except RigError as error:
        return Outcome(folder.path, f"{name} could not resume by itself: {error}")
    return Outcome(folder.path, f"{name} was checked, and has resumed by itself")


def _was_paused(campaign: Campaign, cell: str) -> bool:
    codes = [e.code for e in campaign.events() if e.cell == cell and e.code in ("paused", "resume")]
    return codes[-1:] == ["paused"]


def _wait_for(process: Process) -> None:
    while process.poll() is None:
        time.sleep(POLL_S)
