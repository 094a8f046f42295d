"""A campaign as the command line, the window and scripts see it. It holds nothing open between calls."""

import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

from rig.campaign.folder import Command, Folder, has_ended
from rig.campaign.journal import SAMPLE_COLUMNS, Journal, LoggedEvent, StoredCell
from rig.campaign.results import Results, StoredEstimate
from rig.campaign.status import CampaignStatus, ChannelStatus, read_status
from rig.control.position import LIVE
from rig.errors import RigError

if TYPE_CHECKING:
    from analysis.datasets.record import Floats

POLL_S = 0.05
COMMAND_LIMIT_S = 80.0
LAUNCHES = 3
MAX_NOTE_CHARACTERS = 4000
Cells = str | Sequence[str] | None


class Campaign:
    """A campaign folder. Commands take one or more cells' names, or act on every cell that they apply to.

    Each returns once the controller has obeyed, starting one where there is none.
    """

    def __init__(self, folder: str | Path) -> None:
        self._folder = Folder(folder)
        self._folder.read_manifest()

    @property
    def path(self) -> Path:
        return self._folder.path

    def status(self) -> CampaignStatus:
        return read_status(self._folder)

    def hdf5_path(self, cell: str) -> Path:
        return self._folder.hdf5_file(cell)

    def protocol_text(self, cell: str) -> str:
        return self._stored(cell).entry.protocol_text

    def events(self, after_id: int = 0) -> list[LoggedEvent]:
        with Journal(self._folder.journal_file) as journal:
            return journal.events(after_id)

    def estimates(self, cell: str, after_id: int = 0) -> list[StoredEstimate]:
        """Estimates as they were made; `analysis.Estimate.from_json` reads each."""
        with Results(self._folder.estimates_file) as results:
            return results.estimates(self._stored(cell).id, after_id)

    def samples(self, cell: str, after_s: float = -inf, until_s: float = inf) -> "dict[str, Floats]":
        """The journal's samples by column, between two campaign times. A compacted campaign has none."""
        import numpy as np

        with Journal(self._folder.journal_file) as journal:
            rows = journal.samples(self._stored(cell).id, after_s, until_s)
        columns = np.array(rows, dtype=np.float64).reshape(-1, len(SAMPLE_COLUMNS)).T
        return dict(zip(SAMPLE_COLUMNS, columns, strict=True))

    def pause(self, cell: Cells = None) -> None:
        """Outputs off; the cell is still watched and recorded."""
        self._command("pause", cell)

    def stop(self, cell: Cells = None) -> None:
        """Outputs off, and the instruments are let go. Resuming by name continues the step."""
        self._command("stop", cell)

    def stop_after_cycle(self, cell: Cells = None) -> None:
        self._command("stop_after_cycle", cell)

    def skip_step(self, cell: Cells = None) -> None:
        self._command("skip_step", cell)

    def acknowledge(self, cell: Cells = None) -> None:
        """Clear a trip. The cell stays off until it is resumed."""
        self._command("acknowledge", cell)

    def note(self, text: str, cell: Cells = None) -> None:
        if not 0 < len(text.strip()) <= MAX_NOTE_CHARACTERS:
            raise RigError(f"a note needs 1 to {MAX_NOTE_CHARACTERS} characters")
        self._command("note", cell, text.encode(errors="replace").decode())

    def interrupt(self, cell: Cells = None) -> None:
        """Halt as a shutdown does: outputs off, to be resumed."""
        self._send([Command("interrupt", c.cell) for c in self._chosen(cell) if c.live])

    def resume(
        self, cell: Cells = None, *, speed: float | None = None, owner_pid: int | None = None
    ) -> list[str]:
        """Check each cell and continue its step. Returns the cells that are now running.

        They are interrupted if the process `owner_pid` ends. `speed` is for the simulator.
        """
        check_speed(speed, simulator=self._folder.read_manifest().rig_text is None)
        await_coming_halts(self._folder)
        channels = self._chosen(cell)
        # With several cells, one that was stopped on purpose may no longer be in its holder.
        wanted = [
            c for c in channels if c.takes("resume") and (c.state != "stopped" or cell or len(channels) == 1)
        ]
        if not wanted and (tripped := [c for c in channels if c.state == "tripped"]):
            raise RigError(_refusal("resume", tripped))
        others = [c for c in self.status().channels if c.live]
        for channel in wanted:
            check_channel_is_free(others, channel.channel, channel.cell)
            others.append(channel)
        names = [c.cell for c in wanted]
        self._send([Command("resume", name, speed=speed, owner_pid=owner_pid) for name in names])
        while any(map(_is_settling, self._chosen(names))) and self._folder.pid("controller"):
            time.sleep(POLL_S)
        failed = [
            c for c in self.status().channels if c.cell in names and c.state in ("tripped", "interrupted")
        ]
        if failed:
            raise RigError("\n".join(describe_halt(c) for c in failed))
        return names

    def emergency_stop(self) -> list[str]:
        """Switch the whole rig off, with or without a controller. Returns what is not confirmed off."""
        from rig.campaign.emergency import stop_everything

        return stop_everything(self._folder)

    def use_rig(self, rig_file: str | Path) -> None:
        """Go on with another rig file, after an address or an instrument has changed."""
        from rig.campaign.start import replace_rig

        replace_rig(self._folder, rig_file)

    def wait(
        self, cells: Sequence[str] | None = None, watch: Callable[[CampaignStatus], None] | None = None
    ) -> CampaignStatus:
        """Wait until these cells have halted and their HDF5 files are complete, or cannot be completed."""
        started: subprocess.Popen[bytes] | None = None
        launches = 0
        while True:
            everything = self.status()
            chosen = tuple(c for c in everything.channels if cells is None or c.cell in cells)
            status = replace(everything, channels=chosen)
            if watch:
                watch(status)
            supervised = status.guard_pid or status.controller_pid
            busy = [c for c in chosen if c.live or (c.recording and not c.unsafe)]
            behind = [c for c in chosen if not c.recording and not c.hdf5_complete]
            # Once the last process has gone, the folder can be moved or removed.
            ending = (supervised or status.analyst_pid) and not any(c.recording for c in everything.channels)
            if not (busy or behind or ending):
                return status
            if not (supervised or (started and started.poll() is None)) and (busy or not status.analyst_pid):
                if launches and not busy and (problem := behind[0].hdf5_problem):
                    raise RigError(
                        f"{problem}. The journal holds every sample: `cellrig resume` completes the file."
                    )
                if launches == LAUNCHES:
                    raise RigError(f"{self.path} could not be completed: {self._folder.last_logged()}")
                # A guard switches off what dead processes left on.
                started, launches = self._folder.spawn("guard" if busy else "analyst"), launches + 1
            time.sleep(2 * POLL_S)

    def compact(self) -> int:
        """Verify the HDF5 files against the journal, then drop its samples. Returns the bytes freed."""
        from rig.campaign.compaction import compact

        if unfinished := [c for c in self.status().channels if c.state not in ("finished", "stopped")]:
            raise RigError(
                f"{unfinished[0].cell} is {unfinished[0].state}: finish or stop it before compacting"
            )
        self.wait()
        return compact(self._folder)

    def _stored(self, cell: str) -> StoredCell:
        with Journal(self._folder.journal_file) as journal:
            cells = {stored.entry.name: stored for stored in journal.cells()}
        if cell not in cells:
            raise self._unknown(cell, cells)
        return cells[cell]

    def _chosen(self, cell: Cells) -> list[ChannelStatus]:
        channels = {c.cell: c for c in self.status().channels}
        names = list(channels) if cell is None else [cell] if isinstance(cell, str) else cell
        for name in set(names) - set(channels):
            raise self._unknown(name, channels)
        return [channels[name] for name in names]

    def _unknown(self, cell: str, known: Iterable[str]) -> RigError:
        return RigError(f"{self.path} has no cell '{cell}'; it has {', '.join(known)}")

    def _command(self, action: str, cell: Cells, text: str = "") -> None:
        channels = self._chosen(cell)
        names = [c.cell for c in channels if c.takes(action)]
        if not names:
            raise RigError(_refusal(action, channels))
        self._send([Command(action, name, text) for name in names])
        if unsafe := [c for c in self._chosen(cell) if c.unsafe and action in ("pause", "stop")]:
            raise RigError("\n".join(describe_halt(c) for c in unsafe))

    def _send(self, commands: list[Command]) -> None:
        with Journal(self._folder.journal_file) as journal:
            compacted = {stored.entry.name for stored in journal.cells() if stored.compacted}
        if refused := [command.cell for command in commands if command.cell in compacted]:
            raise RigError(f"{refused[0]} has been compacted, so it takes no more commands")
        deliver(self._folder, commands)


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


def describe_halt(channel: ChannelStatus) -> str:
    text = f"{channel.cell} is {channel.state}" + (
        f": {channel.cause.rstrip('.')}." if channel.cause else "."
    )
    if channel.unsafe:
        text += f" OUTPUTS ARE NOT CONFIRMED OFF, so disconnect the cell by hand ({channel.unsafe})."
    if channel.state == "tripped":
        return f"{text} {channel.advice} Acknowledge the trip (`cellrig acknowledge`) before resuming."
    return f"{text} {channel.advice}".rstrip()


def check_speed(speed: float | None, *, simulator: bool) -> None:
    if speed is not None and not speed > 0:
        raise RigError("the speed must be a positive number, or max")
    if speed not in (None, 1) and not simulator:
        raise RigError("only the simulator (--rig sim) has a speed: instruments run in real time")


def check_channel_is_free(channels: Sequence[ChannelStatus], channel: str, cell: str) -> None:
    for other in channels:
        if other.channel == channel and other.cell != cell and other.state not in ("finished", "stopped"):
            raise RigError(f"channel {channel} holds {other.cell}, which is {other.state}: stop that first")


def _is_settling(channel: ChannelStatus) -> bool:
    return channel.state == "starting" or (channel.recording and not channel.live and not channel.unsafe)


def _refusal(action: str, channels: Sequence[ChannelStatus]) -> str:
    return f"cannot {action.replace('_', ' ')}: " + "\n".join(map(describe_halt, channels))
