"""Entering a cell in a campaign. All that can be refused is refused before a file is made."""

import json
import re
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from analysis.system.paths import is_device_name
from rig.campaign.alerts import check_variables
from rig.campaign.results import Results
from rig.campaign.status import ChannelStatus, read_status
from rig.errors import RigError
from rig.journal.folder import Folder, Manifest
from rig.journal.position import ENDED, Event
from rig.journal.store import CellEntry, Journal

if TYPE_CHECKING:
    from protocols import Protocol
    from rig.instruments.model import Rig

SIMULATOR = "sim"
DEFAULT_SPEED = 1000.0
_CELL_NAME = re.compile(r"\w[\w-]{0,62}")


def add_cell(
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
) -> str:
    """Enter a cell, ready to be resumed, and return its name. The arguments are those of `start_campaign`."""
    from protocols import Protocol, load_protocol, parse_protocol

    folder = Folder(out)
    real = _load_rig(rig)
    check_speed(speed, simulator=real is None)
    if cycles is not None and cycles < 1:
        raise RigError(f"the number of cycles must be 1 or more, not {cycles}")
    channel = _choose_channel(real, channel, cell)
    name = cell or (channel if real else "cell1")
    if not _CELL_NAME.fullmatch(name) or is_device_name(name):
        raise RigError(f"'{name}' cannot name a cell and its file: use up to 63 letters, digits, - and _")
    ratings = real.ratings(channel) if real else None
    if isinstance(protocol, Protocol):
        checked = parse_protocol(protocol.text, protocol.name, ratings)
        if checked != protocol:
            raise RigError("this Protocol differs from its text, which is what a campaign stores and runs")
    else:
        checked = load_protocol(protocol, ratings)
    entry = CellEntry(
        name=name,
        channel=channel,
        protocol_name=checked.name,
        protocol_text=checked.text,
        rated_capacity_ah=checked.rated_capacity_ah,
        end_of_life_ah=checked.end_of_life_ah,
        cycles=cycles or checked.cycles,
        fleet=_checked_fleet(fleet),
        methods=_checked_methods(methods),
        seed=seed,
        speed=speed or (1.0 if real else DEFAULT_SPEED),
        documents={"rig": real.text, "calibration": json.dumps(real.calibration(channel))} if real else {},
    )
    _enter(folder, real, entry)
    return name


def replace_rig(folder: Folder, rig_file: str | Path) -> None:
    from protocols import parse_protocol

    real, before = _load_rig(rig_file), folder.read_manifest()
    if real is None or before.rig_text is None or real.simulated != before.simulated:
        raise RigError("a campaign cannot move between a simulated rig and another kind")
    if real.text == before.rig_text:
        return
    with folder.acting_as("guard", wait_s=2), Journal(folder.journal_file) as journal:
        cells = [cell.entry for cell in journal.cells() if cell.position.state != "finished"]
        for entry in cells:
            parse_protocol(entry.protocol_text, entry.protocol_name, real.ratings(entry.channel))
        folder.write_manifest(_manifest(real))
        for entry in cells:
            later = f"_{len(entry.documents) // 2 + 1}"  # earlier samples keep the rig that made them
            entry.documents[f"rig{later}"] = real.text
            entry.documents[f"calibration{later}"] = json.dumps(real.calibration(entry.channel))
            journal.put_cell(entry)
        journal.add_event(Event(time.time(), 0.0, "info", "rig_changed", f"Rig replaced by {real.name}"))


def _load_rig(rig: str | Path) -> "Rig | None":
    if rig == SIMULATOR:
        return None
    from rig.instruments.rigfile import load_rig

    real = load_rig(rig)
    if problems := check_variables(real.alerts):
        raise RigError(f"{rig}: {problems[0]}, so nobody would hear of a trip")
    return real


def _choose_channel(real: "Rig | None", channel: str | None, cell: str | None) -> str:
    if real is None:
        return channel or cell or "cell1"  # the simulator has a channel for every cell
    if channel is None and len(real.channel_names) > 1:
        raise RigError(
            f"{real.name} has several channels: choose with --channel from {', '.join(real.channel_names)}"
        )
    return channel or real.channel_names[0]


def _checked_fleet(fleet: Sequence[str | Path]) -> list[str]:
    if not fleet:
        return []
    from analysis.fleets.gathering import load_fleet

    load_fleet(fleet, simulated=True, notify=lambda _: None)
    return [str(Path(source).resolve()) if Path(source).exists() else str(source) for source in fleet]


def _checked_methods(methods: Sequence[str]) -> list[str]:
    if not methods:
        return []
    from analysis.methods import pick_method

    return [str(pick_method(method, load=True)) for method in methods]


def _manifest(real: "Rig | None") -> Manifest:
    return (
        Manifest(real.name, real.text, real.simulated, real.alerts)
        if real
        else Manifest("simulator", None, True)
    )


def _enter(folder: Folder, real: "Rig | None", entry: CellEntry) -> None:
    manifest = _manifest(real)
    channels = read_status(folder).channels if folder.manifest_file.exists() else ()
    # A cell that never got as far as its first step has nothing to lose, so it can be started afresh.
    begun = [c for c in channels if c.recording or c.step_elapsed_s or (c.cycle, c.step) != (1, 1)]
    if any(c.cell.casefold() == entry.name.casefold() for c in begun):
        raise RigError(
            f"{folder.path} already holds {entry.name}. Continue it with `cellrig resume`, "
            "or choose another folder or cell name."
        )
    again = any(c.cell == entry.name for c in channels)
    if not again and folder.hdf5_file(entry.name).exists():
        raise RigError(f"{folder.hdf5_file(entry.name)} already exists: choose another folder or cell name")
    if begun and folder.read_manifest() != manifest:
        raise RigError(
            f"{folder.path} is a campaign on another rig, or the rig file has changed since it began"
        )
    check_channel_is_free(begun, entry.channel, entry.name)
    if real and not folder.pid("controller"):
        from rig.instruments.claims import claim

        with claim(real, entry.channel, str(folder.path)):
            pass
    try:
        folder.path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise RigError(f"the folder {folder.path} cannot be made: {error.strerror}") from None
    Results(folder.estimates_file, create=True).close()
    with Journal(folder.journal_file, create=True) as journal:
        if not begun:
            with folder.acting_as("guard", wait_s=10):
                folder.write_manifest(manifest)
        journal.put_cell(entry)


def check_speed(speed: float | None, *, simulator: bool) -> None:
    if speed is not None and not speed > 0:
        raise RigError("the speed must be a positive number, or max")
    if speed not in (None, 1) and not simulator:
        raise RigError("only the simulator (--rig sim) has a speed: instruments run in real time")


def check_channel_is_free(channels: Sequence[ChannelStatus], channel: str, cell: str) -> None:
    for other in channels:
        if other.channel == channel and other.cell != cell and other.state not in ENDED:
            raise RigError(f"channel {channel} holds {other.cell}, which is {other.state}: stop that first")
