"""The command that checks a protocol before anything is switched on."""

from typing import Annotated

import typer

from rig.campaign.start import SIMULATOR
from rig.commands.arguments import ProtocolName
from rig.readable_units import duration_text, size_text

app = typer.Typer()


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
