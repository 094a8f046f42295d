"""The last question before a campaign's outputs go on."""

from dataclasses import dataclass
from pathlib import Path

from gui.dialogs.summary import placed, summary
from gui.sessions.replays import Overlays
from gui.widgets.basic import Notice
from gui.widgets.sheets import Sheet
from protocols import Protocol
from rig.campaign.preview import Preview
from rig.campaign.start import add_cell
from rig.instruments.model import Rig
from rig.readable_units import duration_text, size_text


@dataclass(frozen=True)
class Plan:
    protocol: Protocol
    cycles: int | None
    rig: str  # its file, or SIMULATOR
    cells: dict[str, str]  # names by channel
    folder: Path
    speed: float | None
    overlays: Overlays
    first_seed: int

    def enter(self) -> list[str]:
        """Enter the cells in the campaign, switching nothing on. Returns their names."""
        return [
            add_cell(
                self.protocol,
                self.rig,
                self.folder,
                cell=name,
                channel=channel,
                cycles=self.cycles,
                speed=self.speed,
                seed=seed,
                fleet=self.overlays.fleet,
                methods=self.overlays.methods,
            )
            for seed, (channel, name) in enumerate(self.cells.items(), self.first_seed)
        ]


def review_sheet(plan: Plan, real: Rig | None, preview: Preview | None) -> Sheet:
    """`real` is None for the simulator."""
    simulated = " (SIMULATED: no real cell)" if not real or real.simulated else ""
    before = {"Cell": placed(plan.cells), "Rig": (real.name if real else "Simulator") + simulated}
    after = {"Saved in": str(plan.folder)}
    if preview and preview.campaign_s and preview.disk_bytes:
        duration = duration_text(preview.campaign_s) + ("" if real else " of simulated time")
        after["Expect"] = f"up to {duration} and {size_text(preview.disk_bytes * len(plan.cells))}"
    warning, advice = Notice(), "Check these limits against your cell's data sheet."
    if blind := [channel for channel in plan.cells if real and not real.ratings(channel).has_temperature]:
        advice += f" There is no temperature sensor on {', '.join(blind)}, so no temperature limit can act."
    details = summary(plan.protocol, plan.cycles, before, after)
    sheet = Sheet("Start, and switch outputs on?", warning, details, width=640)
    warning.say("warning" if blind else "info", "", advice)
    return sheet
