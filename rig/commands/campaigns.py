"""The commands that check, run and steer campaigns."""

import json
from dataclasses import asdict
from datetime import datetime
from math import inf
from pathlib import Path
from typing import Annotated

import typer

from rig import Campaign, RigError, switch_rig_off
from rig.campaign.delivery import await_coming_halts
from rig.campaign.start import SIMULATOR, add_cell
from rig.commands.display import print_status
from rig.commands.following import see_through
from rig.control.faults import NOT_OFF
from rig.journal.folder import Folder
from rig.journal.store import unknown_cell
from rig.readable_units import duration_text, size_text

app = typer.Typer()

ProtocolName = Annotated[
    str, typer.Argument(metavar="PROTOCOL", help="A protocol file, or a preset such as nasa-b0005.")
]
Directory = Annotated[Path, typer.Argument(metavar="DIR", help="The campaign's folder.")]
Cell = Annotated[str | None, typer.Option(help="Only this cell.")]
Speed = Annotated[
    str | None, typer.Option(metavar="X|max", help="Simulator only: times real time, by default 1000.")
]
Detach = Annotated[bool, typer.Option("--detach", help="Return once it is running, and leave it to run.")]


@app.command()
def check(
    protocol: ProtocolName,
    rig: Annotated[str | None, typer.Option(help="Also check against this rig file's ratings.")] = None,
    channel: Annotated[str | None, typer.Option(help="Only this channel of the rig.")] = None,
) -> None:
    """Validate a protocol, and print its steps and expected duration."""
    from protocols import load_protocol
    from rig.campaign.preview import preview_protocol
    from rig.control.engine import numbered_steps
    from rig.instruments.rigfile import load_rig

    checked = load_protocol(protocol)
    if rig is not None and rig != SIMULATOR:
        real = load_rig(rig)
        for name in [channel] if channel else real.channel_names:
            load_protocol(protocol, real.ratings(name))
    preview = preview_protocol(checked)
    print(f"{checked.name}: {checked.rated_capacity_ah:g} Ah, end of life at {checked.end_of_life_ah:g} Ah")
    for number, (step, seconds) in enumerate(
        zip(numbered_steps(checked), preview.step_durations_s, strict=True), 1
    ):
        if number == len(checked.steps) + 1:
            print(f"Check-up, every {checked.checkup_every} cycles:")
        expected = f"about {duration_text(seconds)}, " if seconds and seconds != step.duration_s else ""
        print(f"{number:4}. {step.text}  ({expected}limit {duration_text(step.time_limit_s)})")
    if preview.problem:
        print(f"The protocol is valid, but there is no expected duration. {preview.problem}")
        return
    print(f"Expected duration, from a simulated cell: {duration_text(preview.cycle_s)} a cycle")
    if preview.campaign_s and preview.disk_bytes:
        sooner = ", or less if end of life comes first" if checked.stop_at_end_of_life else ""
        print(
            f"{checked.cycles} cycles: {duration_text(preview.campaign_s)} "
            f"and {size_text(preview.disk_bytes)} of disk{sooner}"
        )


@app.command()
def run(
    protocol: ProtocolName,
    rig: Annotated[str, typer.Option(help="A rig file, or sim for the simulator.")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The campaign's folder. A cell can join a running one.")
    ],
    cycles: Annotated[
        int | None, typer.Option(help="Stop after this many, whatever the protocol says.")
    ] = None,
    speed: Speed = None,
    detach: Detach = False,
    cell: Annotated[
        str | None, typer.Option(help="The cell's name, and its file's. By default the channel's.")
    ] = None,
    channel: Annotated[
        list[str] | None, typer.Option(help="The rig's channel. Repeat it to start several cells.")
    ] = None,
    seed: Annotated[
        int, typer.Option(help="Simulator only: 0 is NASA's B0005, others spread around it.")
    ] = 0,
    fleet: Annotated[
        list[str] | None, typer.Option(help="Earlier cells: a file, a folder or a named fleet.")
    ] = None,
    method: Annotated[
        list[str] | None, typer.Option(help="Also run this method: NAME or NAME=MODEL_FILE.")
    ] = None,
) -> None:
    """Run a protocol on a rig, recording to DIR/<cell>.h5."""
    channels: list[str | None] = [*dict.fromkeys(channel)] if channel else [None]
    if cell and len(channels) > 1:
        raise RigError("--cell names one cell: give it with one --channel at a time")
    cells = [
        add_cell(
            protocol,
            rig,
            out,
            cell=cell,
            channel=name,
            cycles=cycles,
            speed=_speed(speed),
            seed=seed + index,
            fleet=fleet or (),
            methods=method or (),
        )
        for index, name in enumerate(channels)
    ]
    campaign = Campaign(out)
    see_through(campaign, cells, detach=detach, begin=lambda owner: campaign.resume(cells, owner_pid=owner))


@app.command()
def status(
    folder: Directory, as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False
) -> None:
    """Show each cell's state, readings, SOH and RUL."""
    current = Campaign(folder).status()
    if as_json:
        print(json.dumps(asdict(current), indent=2))
    else:
        print_status(current)


@app.command()
def pause(folder: Directory, cell: Cell = None) -> None:
    """Switch outputs off and keep recording."""
    campaign = Campaign(folder)
    campaign.pause(cell)
    print_status(campaign.status())


@app.command()
def resume(
    folder: Directory,
    speed: Speed = None,
    detach: Detach = False,
    cell: Cell = None,
    rig: Annotated[
        Path | None, typer.Option(help="Go on with this rig file, if an address has changed.")
    ] = None,
) -> None:
    """Continue a paused, stopped or dead campaign, and repair its HDF5 files."""
    campaign = Campaign(folder)
    await_coming_halts(Folder(folder))
    if rig:
        campaign.use_rig(rig)
    chosen = [c for c in campaign.status().channels if cell in (None, c.cell)]
    # A paused cell stays with whoever started it, so this command need not wait for it.
    detach = detach or (any(c.live for c in chosen) and not any(c.state == "interrupted" for c in chosen))
    see_through(
        campaign,
        [c.cell for c in chosen],
        detach=detach,
        begin=lambda owner: campaign.resume(cell, speed=_speed(speed), owner_pid=owner),
    )


@app.command()
def stop(
    folder: Directory,
    cell: Cell = None,
    after_cycle: Annotated[bool, typer.Option("--after-cycle", help="Let the cycle finish first.")] = False,
) -> None:
    """Switch outputs off, let the instruments go and complete the HDF5 file."""
    campaign = Campaign(folder)
    if after_cycle:
        campaign.stop_after_cycle(cell)
    else:
        chosen = [c for c in campaign.status().channels if cell in (None, c.cell)]
        if not chosen or any(c.takes("stop") for c in chosen):
            campaign.stop(cell)
        campaign.wait([c.cell for c in chosen])
    print_status(campaign.status())


@app.command()
def acknowledge(folder: Directory, cell: Cell = None) -> None:
    """Clear a safety trip, once its cause is put right. The cell stays off until it is resumed."""
    campaign = Campaign(folder)
    campaign.acknowledge(cell)
    print_status(campaign.status())


@app.command()
def note(
    folder: Directory, text: Annotated[str, typer.Argument(help="What to note.")], cell: Cell = None
) -> None:
    """Add a note to the event log."""
    Campaign(folder).note(text, cell)


@app.command()
def events(folder: Directory, cell: Cell = None) -> None:
    """Print the event log."""
    campaign = Campaign(folder)
    if cell is not None and cell not in (known := [c.cell for c in campaign.status().channels]):
        raise unknown_cell(campaign.path, cell, known)
    for event in campaign.events():
        if cell is None or event.cell in (None, cell):
            when = datetime.fromtimestamp(event.utc_s)
            print(f"{when:%Y-%m-%d %H:%M:%S}  {event.cell or 'all'}  {event.level:7}  {event.message}")


@app.command()
def compact(folder: Directory) -> None:
    """Verify a finished campaign's HDF5 files against its journal, then drop the journal's samples."""
    print(f"The HDF5 files hold every sample. Freed {size_text(Campaign(folder).compact())}.")


@app.command()
def off(rig: Annotated[Path, typer.Argument(help="The rig file.")]) -> None:
    """Switch every output of a rig off, straight at the instruments."""
    if problems := switch_rig_off(rig):
        raise RigError(f"{NOT_OFF}: {'; '.join(problems)}")
    print("All outputs are confirmed off.")


def _speed(text: str | None) -> float | None:
    try:
        return None if text is None else inf if text.lower() == "max" else float(text)
    except ValueError:
        raise RigError(f"--speed takes a number or max, not '{text}'") from None
