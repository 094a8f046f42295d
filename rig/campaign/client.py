"""A campaign as the command line, the window and scripts see it. It holds nothing open between calls."""

import subprocess
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

from rig.campaign.delivery import LAUNCHES, POLL_S, await_coming_halts, deliver
from rig.campaign.emergency import stop_everything
from rig.campaign.results import Results, StoredEstimate
from rig.campaign.start import add_cell, check_channel_is_free, check_speed, replace_rig
from rig.campaign.status import CampaignStatus, ChannelStatus, describe_halt, read_status
from rig.errors import RigError
from rig.journal.folder import Command, Folder
from rig.journal.position import ENDED
from rig.journal.store import Journal, LoggedEvent, unknown_cell

if TYPE_CHECKING:
    from analysis.datasets.record import Floats
    from protocols import Protocol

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
        with self._journal() as journal:
            return journal.cell(cell).entry.protocol_text

    def events(self, after_id: int = 0) -> list[LoggedEvent]:
        with self._journal() as journal:
            return journal.events(after_id)

    def estimates(self, cell: str, after_id: int = 0) -> list[StoredEstimate]:
        """Estimates as they were made; `analysis.tracking.Estimate.from_json` reads each."""
        with self._journal() as journal, Results(self._folder.estimates_file) as results:
            return results.estimates(journal.cell(cell).id, after_id)

    def samples(self, cell: str, after_s: float = -inf, until_s: float = inf) -> "dict[str, Floats]":
        """The journal's samples by column, between two campaign times. A compacted campaign has none."""
        with self._journal() as journal:
            return journal.samples(journal.cell(cell).id, after_s, until_s)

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
        return stop_everything(self._folder)

    def use_rig(self, rig_file: str | Path) -> None:
        """Go on with another rig file, after an address or an instrument has changed."""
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

        if unfinished := [c for c in self.status().channels if c.state not in ENDED]:
            raise RigError(
                f"{unfinished[0].cell} is {unfinished[0].state}: finish or stop it before compacting"
            )
        self.wait()
        return compact(self._folder)

    def _journal(self) -> Journal:
        return Journal(self._folder.journal_file)

    def _chosen(self, cell: Cells) -> list[ChannelStatus]:
        channels = {c.cell: c for c in self.status().channels}
        names = list(channels) if cell is None else [cell] if isinstance(cell, str) else cell
        for name in set(names) - set(channels):
            raise unknown_cell(self.path, name, channels)
        return [channels[name] for name in names]

    def _command(self, action: str, cell: Cells, text: str = "") -> None:
        channels = self._chosen(cell)
        names = [c.cell for c in channels if c.takes(action)]
        if not names:
            raise RigError(_refusal(action, channels))
        self._send([Command(action, name, text) for name in names])
        if unsafe := [c for c in self._chosen(cell) if c.unsafe and action in ("pause", "stop")]:
            raise RigError("\n".join(describe_halt(c) for c in unsafe))

    def _send(self, commands: list[Command]) -> None:
        with self._journal() as journal:
            compacted = {stored.entry.name for stored in journal.cells() if stored.compacted}
        if refused := [command.cell for command in commands if command.cell in compacted]:
            raise RigError(f"{refused[0]} has been compacted, so it takes no more commands")
        deliver(self._folder, commands)


def start_campaign(
    protocol: "str | Path | Protocol",
    rig: str | Path,
    out: str | Path,
    *,
    cell: str | None = None,
    channel: str | None = None,
    cycles: int | None = None,
    speed: float | None = None,
    seed: int = 0,
    fleet: Sequence[str | Path] = (),
    methods: Sequence[str] = (),
    owner_pid: int | None = None,
) -> Campaign:
    """Start one cell in the folder `out`, and return once it has been checked and is running.

    `protocol` is a file, a preset's name or a Protocol; `rig` a file or "sim". If `out` is already a
    campaign on this rig, the cell joins it. It outlives its caller, unless `owner_pid` names one to end with.
    `speed` (`math.inf` for the most) and `seed` are for the simulator.
    """
    name = add_cell(
        protocol,
        rig,
        out,
        cell=cell,
        channel=channel,
        cycles=cycles,
        speed=speed,
        seed=seed,
        fleet=fleet,
        methods=methods,
    )
    campaign = Campaign(out)
    campaign.resume(name, owner_pid=owner_pid)
    return campaign


def _is_settling(channel: ChannelStatus) -> bool:
    return channel.state == "starting" or (channel.recording and not channel.live and not channel.unsafe)


def _refusal(action: str, channels: Sequence[ChannelStatus]) -> str:
    return f"cannot {action.replace('_', ' ')}: " + "\n".join(map(describe_halt, channels))
