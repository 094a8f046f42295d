"""A campaign at a glance."""

import json
import tomllib
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain
from math import isnan
from typing import Any

from analysis.system.cycles_left import left_interval
from rig.campaign.results import Results, is_watched
from rig.control.faults import ADVICE, NOT_OFF
from rig.journal.folder import Folder
from rig.journal.position import ENDED, LIVE, State, accepts_command
from rig.journal.store import Journal, StoredCell

_DEAD = "the controller is not running, and outputs may still be on"
_ESTIMATES_SEARCHED = 8
_NEARLY_DONE = 0.99  # a step that overruns is not shown as over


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
    updated_utc_s: float  # when the readings were taken, by the real clock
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
    watched: bool = False  # tripped, and still measured and recorded until it is acknowledged
    cause_code: str = ""
    rul_low: int | None = None  # the 90 % interval of `rul_cycles`
    rul_high: int | None = None
    action: str = ""  # what a running cell is doing: charge, hold, discharge or rest
    step_progress: float | None = None  # the share of the step's expected time that has passed
    details: dict[str, str | float] = field(default_factory=dict, hash=False)
    protocol_version: int = 1  # the newest, whose limits and count apply
    running_version: int = 1  # whose steps `step` numbers
    protocol_file: str = ""  # where the newest was read from
    compacted: bool = False
    has_begun: bool = True  # it has got as far as its first step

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
    rig_channels: tuple[str, ...] = ()  # in the rig file's order; the simulator has none
    free_channels: tuple[str, ...] = ()  # those where this campaign has no cell, or only ended ones
    started_utc_s: float = 0.0
    auto_resume: bool = False  # the log-on task resumes what a restart of the PC interrupted


def read_status(folder: Folder) -> CampaignStatus:
    manifest = folder.read_manifest()
    # Asked before and after, so that a controller starting or ending meanwhile is not taken for dead.
    was_alive = folder.pid("controller") is not None
    with Journal(folder.journal_file) as journal:
        cells = journal.cells()
    controller_pid, guard_pid = folder.pid("controller"), folder.pid("guard")
    with Results(folder.estimates_file, create=not folder.estimates_file.exists()) as results:
        channels = tuple(
            _channel_status(folder, results, cell, was_alive or bool(controller_pid), bool(guard_pid))
            for cell in cells
        )
    rig_channels = _channel_names(manifest.rig_text or "")
    taken = {channel.channel for channel in channels if channel.state not in ENDED}
    return CampaignStatus(
        str(folder.path),
        manifest.rig_name,
        manifest.simulated,
        controller_pid,
        guard_pid,
        folder.pid("analyst"),
        channels,
        rig_channels,
        tuple(name for name in rig_channels if name not in taken),
        min((cell.versions[0].utc_s for cell in cells), default=0.0),
        folder.auto_resume,
    )


@lru_cache(maxsize=8)
def _channel_names(rig_text: str) -> tuple[str, ...]:
    """Without the rig file's reader, which takes longer to load than `status` takes to run."""
    return tuple(tomllib.loads(rig_text.removeprefix("\ufeff")).get("channels", ()))


def _channel_status(
    folder: Folder, results: Results, cell: StoredCell, controlled: bool, guarded: bool
) -> ChannelStatus:
    entry, p, version = cell.entry, cell.position, cell.versions[-1]
    # A guard that is alive is switching off, and may yet start a controller that goes on.
    orphaned = p.state in LIVE and not controlled
    estimates = map(json.loads, results.newest_estimates(cell.id, _ESTIMATES_SEARCHED))
    newest: dict[str, Any] = next(estimates, {})
    health: dict[str, Any] = next((e for e in chain([newest], estimates) if e.get("soh") is not None), {})
    file = results.file_state(cell.id)
    cause_code = "controller_lost" if orphaned else p.cause_code
    rul_low, rul_high = left_interval(newest)
    expected_s = None if p.state == "finished" else p.step_expected_s
    full_ah = p.full_capacity_ah or entry.rated_capacity_ah
    return ChannelStatus(
        cell=entry.name,
        channel=entry.channel,
        protocol=version.protocol_name,
        state=("waiting" if guarded else "interrupted") if orphaned else p.state,
        cause=_DEAD if orphaned else p.cause,
        advice="" if orphaned and guarded else ADVICE.get(cause_code, ""),
        unsafe=p.unsafe,
        recording=p.recording,
        cycle=p.cycle,
        cycles=version.cycles,
        stop_after_cycle=p.stop_after_cycle,
        step=p.step,
        step_text=p.step_text,
        step_elapsed_s=p.step_elapsed_s,
        step_charge_ah=p.step_charge_ah,
        elapsed_s=p.elapsed_s,
        updated_utc_s=p.sampled_utc_s or p.saved_utc_s,
        voltage_v=_known(p.voltage_v),
        current_a=_known(p.current_a),
        temperature_c=_known(p.temperature_c),
        soc=None if p.drawn_ah is None else min(1.0, max(0.0, 1 - p.drawn_ah / full_ah)),
        soh=health.get("soh"),
        soh_measured=health.get("soh_measured", False),
        rul_cycles=newest.get("rul_cycles"),
        eol_date=newest.get("eol_date"),
        rated_capacity_ah=entry.rated_capacity_ah,
        end_of_life_ah=cell.end_of_life_ah,
        glitches=p.glitches,
        hdf5_complete=not p.elapsed_s or file.is_complete(folder.hdf5_file(entry.name), cell),
        hdf5_problem=file.problem,
        watched=controlled and is_watched(p),
        cause_code=cause_code,
        rul_low=rul_low,
        rul_high=rul_high,
        action=p.step_action if p.state == "running" and controlled else "",
        step_progress=min(_NEARLY_DONE, p.step_elapsed_s / expected_s) if expected_s else None,
        details=entry.details,
        protocol_version=version.number,
        running_version=p.protocol_version,
        protocol_file=version.file,
        compacted=cell.compacted,
        has_begun=p.has_begun,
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
        text = f"{text} {channel.advice} Acknowledge the trip (`cellrig acknowledge`) before resuming."
        return text + " Until then the cell is still measured and recorded." * channel.watched
    return f"{text} {channel.advice}".rstrip()
