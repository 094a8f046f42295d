"""Commands to a campaign's cells. Those that switch outputs on, or cannot be undone, ask first."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QLayout, QLineEdit

from gui.desk import Desk
from gui.sessions.campaign import CampaignSession
from gui.sheets import Sheet
from gui.widgets import form, label
from gui.wording import counted
from protocols import Protocol
from rig import RigError
from rig.campaign.client import MAX_NOTE_CHARACTERS

MOST_STEPS_LISTED = 8


def summary(
    protocol: Protocol, cycles: int | None, before: Mapping[str, str], after: Mapping[str, str] | None = None
) -> QLayout:
    """What will be done to a cell, and within which limits."""
    limits, steps = protocol.limits, [f"{n}. {step.text}" for n, step in enumerate(protocol.steps, 1)]
    if len(steps) > MOST_STEPS_LISTED:
        steps[MOST_STEPS_LISTED - 1 :] = [f"and {len(steps) - MOST_STEPS_LISTED + 1} more"]
    if protocol.checkup_every:
        steps.append(f"And a check-up every {counted(protocol.checkup_every, 'cycle')}")
    ends = [f"after {counted(cycles, 'cycle')}"] if cycles else []
    ends += ["at end of life"] if protocol.stop_at_end_of_life else []
    rows = {
        **before,
        "Cell type": f"{protocol.rated_capacity_ah:g} Ah, end of life at {protocol.end_of_life_ah:g} Ah",
        "Voltage limits": f"{limits.min_voltage_v:g} V to {limits.max_voltage_v:g} V",
        "Current limits": f"{limits.max_charge_current_a:g} A charging, "
        f"{limits.max_discharge_current_a:g} A discharging",
        "Temperature limits": f"{limits.min_temperature_c:g} °C to {limits.max_temperature_c:g} °C, "
        f"rising by at most {limits.max_temperature_rise_c_per_min:g} °C a minute",
        "Protocol": "\n".join([protocol.name, *steps]),
        "Stops": " or ".join(ends),
        **(after or {}),
    }
    return form({name: label(text, wrap=True) for name, text in rows.items()})


def placed(channels: Mapping[str, str]) -> str:
    """Cells by their channels, in words."""
    return ", ".join(f"{cell} on channel {channel}" for channel, cell in channels.items())


def show_protocol(desk: Desk) -> None:
    if (session := desk.campaign) and (protocol := session.cell.protocol):
        channel = session.channel
        where = {"Cell": placed({channel.channel: channel.cell}), "Rig": session.status.rig}
        desk.sheets.open(
            Sheet("Protocol and limits", summary(protocol, channel.cycles, where), cancel="Close")
        )


def resume(desk: Desk, cells: Sequence[str]) -> None:
    if not (session := desk.campaign) or not cells:
        return
    channels = [channel for channel in session.status.channels if channel.cell in cells]
    go = partial(desk.resume, session, cells)
    if all(channel.state == "paused" for channel in channels):  # they have been watched all along
        go()
        return
    groups: dict[tuple[Protocol, int | None], dict[str, str]] = {}
    for channel in channels:
        if protocol := session.cells[channel.cell].protocol:
            groups.setdefault((protocol, channel.cycles), {})[channel.channel] = channel.cell
    parts = [
        summary(*key, {"Cell": placed(members), "Rig": session.status.rig}) for key, members in groups.items()
    ]
    check = label(
        "Check that each cell is still in its holder. It continues the step where it left off.", wrap=True
    )
    verb = "Start" if all(channel.state == "new" for channel in channels) else "Resume"
    sheet = Sheet(f"{verb}, and switch outputs on?", check, *parts, width=620)
    sheet.offer(verb, go)
    desk.sheets.open(sheet)


def resume_interrupted(desk: Desk, session: CampaignSession) -> None:
    resume(desk, [channel.cell for channel in session.status.channels if channel.state == "interrupted"])


def _send(action: str, doing: str, desk: Desk, cells: Sequence[str]) -> None:
    if session := desk.campaign:
        session.send(doing, partial(getattr(session.campaign, action), list(cells)))


acknowledge = partial(_send, "acknowledge", "Acknowledging")


def _stop(desk: Desk, cells: Sequence[str]) -> None:
    who = cells[0] if len(cells) == 1 else counted(len(cells), "cell")
    text = "Outputs go off and recording ends, so this cycle will not count as ageing. You can resume later."
    desk.sheets.confirm(f"Stop {who} now?", text, "Stop", partial(_send, "stop", "Stopping", desk, cells))


def _stop_after_cycle(desk: Desk, cells: Sequence[str]) -> None:
    send = partial(_send, "stop_after_cycle", "Asking to stop", desk, cells)
    desk.sheets.confirm(
        "Stop after this cycle?",
        "The cycle finishes as planned. You can resume later.",
        "Stop after it",
        send,
    )


def _skip_step(desk: Desk, cells: Sequence[str]) -> None:
    if not (session := desk.campaign):
        return
    asked = session.channel

    def skip() -> None:
        if (session.channel.cycle, session.channel.step) != (asked.cycle, asked.step):
            raise RigError("That step has ended meanwhile, so nothing was skipped.")
        _send("skip_step", "Skipping", desk, cells)

    desk.sheets.confirm(
        "Skip this step?", f"“{asked.step_text}” ends now, and the next step begins.", "Skip step", skip
    )


def _note(desk: Desk, cells: Sequence[str]) -> None:
    if not (session := desk.campaign):
        return
    text = QLineEdit(maxLength=MAX_NOTE_CHARACTERS, placeholderText="Such as: moved the thermocouple")
    text.setAccessibleName("Note")

    def add() -> None:
        if not text.text().strip():
            raise RigError("The note is empty.")
        session.send("Adding the note", partial(session.campaign.note, text.text(), list(cells)))

    sheet = Sheet("Add a note", label("It goes in the event log, with the time.", "muted"), text)
    sheet.offer("Add note", add)
    desk.sheets.open(sheet)


def replace_rig(desk: Desk) -> None:
    def use(file: Path) -> None:
        if session := desk.campaign:
            session.send("Changing the rig", partial(session.campaign.use_rig, file))

    desk.sheets.pick("Go on with another rig file", "file", use, "Rig files (*.toml)")


COMMANDS: dict[str, Callable[[Desk, Sequence[str]], None]] = {
    "pause": partial(_send, "pause", "Pausing"),
    "resume": resume,
    "skip_step": _skip_step,
    "stop_after_cycle": _stop_after_cycle,
    "stop": _stop,
    "note": _note,
}
