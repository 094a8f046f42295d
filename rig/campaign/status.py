"""A campaign at a glance."""

import json
from dataclasses import dataclass
from math import isnan
from typing import Any

from rig.campaign.results import Results
from rig.control.faults import ADVICE, NOT_OFF
from rig.journal.folder import Folder
from rig.journal.position import LIVE, State, accepts_command
from rig.journal.store import Journal, StoredCell

_DEAD = "the controller is not running, and outputs may still be on"
_ESTIMATES_SEARCHED = 8


@dataclass(frozen=True)
class ChannelStatus:
    """One cell. Values that are not known are None."""

    cell: str
    channel: str
    protocol: str
    state: State
    cause: str  # why it is halted or waiting
    advice: str
    unsafe: str  # what is not confirmed off
    recording: bool
    cycle: int
    cycles: int | None
    stop_after_cycle: bool
    step: int
    step_text: str
    step_elapsed_s: float
    step_charge_ah: float
    elapsed_s: float
    updated_utc_s: float  # when the controller last saved this, by the real clock
    voltage_v: float | None
    current_a: float | None
    temperature_c: float | None
    soc: float | None  # counted down from the last full charge
    soh: float | None
    soh_measured: bool
    rul_cycles: int | None
    eol_date: str | None
    rated_capacity_ah: float
    end_of_life_ah: float
    glitches: int
    hdf5_complete: bool
    hdf5_problem: str

    @property
    def live(self) -> bool:
        return self.state in LIVE

    def takes(self, action: str) -> bool:
        """Whether the `Campaign` method of this name applies now."""
        return accepts_command(action, self.state, self.unsafe)


@dataclass(frozen=True)
class CampaignStatus:
    folder: str
    rig: str
    simulated: bool
    controller_pid: int | None
    guard_pid: int | None
    analyst_pid: int | None
    channels: tuple[ChannelStatus, ...]


def read_status(folder: Folder) -> CampaignStatus:
    manifest = folder.read_manifest()
    # Asked before and after, so that a controller starting or ending meanwhile is not taken for dead.
    was_alive = folder.pid("controller") is not None
    with Journal(folder.journal_file) as journal:
        cells = journal.cells()
    controller_pid = folder.pid("controller")
    with Results(folder.estimates_file, create=not folder.estimates_file.exists()) as results:
        channels = tuple(
            _channel_status(folder, results, cell, was_alive or bool(controller_pid)) for cell in cells
        )
    return CampaignStatus(
        str(folder.path),
        manifest.rig_name,
        manifest.simulated,
        controller_pid,
        folder.pid("guard"),
        folder.pid("analyst"),
        channels,
    )


def _channel_status(folder: Folder, results: Results, cell: StoredCell, controlled: bool) -> ChannelStatus:
    entry, p = cell.entry, cell.position
    orphaned = p.state in LIVE and not controlled
    estimates = [json.loads(text) for text in results.newest_estimates(cell.id, _ESTIMATES_SEARCHED)]
    newest = estimates[0] if estimates else {}
    health: dict[str, Any] = next((e for e in estimates if e["soh"] is not None), {})
    file = results.file_state(cell.id)
    file_is_current = file.is_complete(folder.hdf5_file(entry.name), p)
    full_ah = p.full_capacity_ah or entry.rated_capacity_ah
    return ChannelStatus(
        cell=entry.name,
        channel=entry.channel,
        protocol=entry.protocol_name,
        state="interrupted" if orphaned else p.state,
        cause=_DEAD if orphaned else p.cause,
        advice=ADVICE.get("controller_lost" if orphaned else p.cause_code, ""),
        unsafe=p.unsafe,
        recording=p.recording,
        cycle=p.cycle,
        cycles=entry.cycles,
        stop_after_cycle=p.stop_after_cycle,
        step=p.step,
        step_text=p.step_text,
        step_elapsed_s=p.step_elapsed_s,
        step_charge_ah=p.step_charge_ah,
        elapsed_s=p.elapsed_s,
        updated_utc_s=p.saved_utc_s,
        voltage_v=_known(p.voltage_v),
        current_a=_known(p.current_a),
        temperature_c=_known(p.temperature_c),
        soc=None if p.drawn_ah is None else min(1.0, max(0.0, 1 - p.drawn_ah / full_ah)),
        soh=health.get("soh"),
        soh_measured=health.get("soh_measured", False),
        rul_cycles=newest.get("rul_cycles"),
        eol_date=newest.get("eol_date"),
        rated_capacity_ah=entry.rated_capacity_ah,
        end_of_life_ah=entry.end_of_life_ah,
        glitches=p.glitches,
        hdf5_complete=cell.compacted or not p.elapsed_s or file_is_current,
        hdf5_problem=file.problem,
    )


def _known(value: float) -> float | None:
    return None if isnan(value) else value


def describe_halt(channel: ChannelStatus) -> str:
    text = f"{channel.cell} is {channel.state}" + (
        f": {channel.cause.rstrip('.')}." if channel.cause else "."
    )
    if channel.unsafe:
        text += f" {NOT_OFF} ({channel.unsafe})."
    if channel.state == "tripped":
        return f"{text} {channel.advice} Acknowledge the trip (`cellrig acknowledge`) before resuming."
    return f"{text} {channel.advice}".rstrip()
