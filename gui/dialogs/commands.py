"""Commands to a campaign's cells. Those that switch outputs on, or cannot be undone, ask first."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QLineEdit

from gui.dialogs.summary import placed, summary
from gui.sessions.campaign import CampaignSession
from gui.shared.workspace import Workspace
from gui.widgets.basic import label
from gui.widgets.sheets import Sheet
from gui.widgets.status_text import counted
from protocols import Protocol
from rig import RigError
from rig.campaign.client import MAX_NOTE_CHARACTERS


def show_protocol(workspace: Workspace) -> None:
    if (session := workspace.campaign) and (protocol := session.cell.protocol):
        channel = session.channel
        where = {"Cell": placed({channel.channel: channel.cell}), "Rig": session.status.rig}
        workspace.sheets.open(
            Sheet("Protocol and limits", summary(protocol, channel.cycles, where), cancel="Close")
        )


def resume(workspace: Workspace, cells: Sequence[str]) -> None:
    if not (session := workspace.campaign) or not cells:
        return
    channels = [channel for channel in session.status.channels if channel.cell in cells]
    go = partial(workspace.resume, session, cells)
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
    workspace.sheets.open(sheet)


def resume_interrupted(workspace: Workspace, session: CampaignSession) -> None:
    resume(workspace, [channel.cell for channel in session.status.channels if channel.state == "interrupted"])


def _send(action: str, doing: str, workspace: Workspace, cells: Sequence[str]) -> None:
    if session := workspace.campaign:
        session.send(doing, partial(getattr(session.campaign, action), list(cells)))


acknowledge = partial(_send, "acknowledge", "Acknowledging")


def _stop(workspace: Workspace, cells: Sequence[str]) -> None:
    who = cells[0] if len(cells) == 1 else counted(len(cells), "cell")
    text = "Outputs go off and recording ends, so this cycle will not count as ageing. You can resume later."
    workspace.sheets.confirm(
        f"Stop {who} now?", text, "Stop", partial(_send, "stop", "Stopping", workspace, cells)
    )


def _stop_after_cycle(workspace: Workspace, cells: Sequence[str]) -> None:
    send = partial(_send, "stop_after_cycle", "Asking to stop", workspace, cells)
    workspace.sheets.confirm(
        "Stop after this cycle?",
        "The cycle finishes as planned. You can resume later.",
        "Stop after it",
        send,
    )


def _skip_step(workspace: Workspace, cells: Sequence[str]) -> None:
    if not (session := workspace.campaign):
        return
    asked = session.channel

    def skip() -> None:
        if (session.channel.cycle, session.channel.step) != (asked.cycle, asked.step):
            raise RigError("That step has ended meanwhile, so nothing was skipped.")
        _send("skip_step", "Skipping", workspace, cells)

    workspace.sheets.confirm(
        "Skip this step?", f"“{asked.step_text}” ends now, and the next step begins.", "Skip step", skip
    )


def _note(workspace: Workspace, cells: Sequence[str]) -> None:
    if not (session := workspace.campaign):
        return
    text = QLineEdit(maxLength=MAX_NOTE_CHARACTERS, placeholderText="Such as: moved the thermocouple")
    text.setAccessibleName("Note")

    def add() -> None:
        if not text.text().strip():
            raise RigError("The note is empty.")
        session.send("Adding the note", partial(session.campaign.note, text.text(), list(cells)))

    sheet = Sheet("Add a note", label("It goes in the event log, with the time.", "muted"), text)
    sheet.offer("Add note", add)
    workspace.sheets.open(sheet)


def replace_rig(workspace: Workspace) -> None:
    def use(file: Path) -> None:
        if session := workspace.campaign:
            session.send("Changing the rig", partial(session.campaign.use_rig, file))

    workspace.sheets.pick("Go on with another rig file", "file", use, "Rig files (*.toml)")


COMMANDS: dict[str, Callable[[Workspace, Sequence[str]], None]] = {
    "pause": partial(_send, "pause", "Pausing"),
    "resume": resume,
    "skip_step": _skip_step,
    "stop_after_cycle": _stop_after_cycle,
    "stop": _stop,
    "note": _note,
}
