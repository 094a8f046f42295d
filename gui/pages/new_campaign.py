"""Choose a rig, cells, a protocol and a folder; then confirm a summary before any output goes on."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from functools import partial
from math import inf
from pathlib import Path

from PySide6.QtGui import QShowEvent
from PySide6.QtWidgets import QLineEdit

from analysis.system.paths import is_campaign
from gui.background.threads import in_thread
from gui.charts.preview import PreviewPanel
from gui.dialogs.fields import PathField, unused
from gui.dialogs.methods import MethodsSheet
from gui.dialogs.starting import Plan, review_sheet
from gui.editors.editor import TOML
from gui.pages.cell_picker import CellPicker
from gui.sessions.campaign import CampaignSession
from gui.sessions.emergency import load_drivers
from gui.sessions.replays import Overlays
from gui.settings import Kind, documents
from gui.shared.page import Page
from gui.shared.workspace import Request, Workspace
from gui.widgets.basic import (
    Choice,
    Line,
    Notice,
    button,
    card,
    column,
    form,
    frame,
    label,
    row,
    scrolling,
)
from gui.widgets.numbers import whole_number
from gui.widgets.status_text import REFUSALS, counted, explain
from protocols import Protocol, load_protocol, preset_names
from rig import ChannelStatus, RigError
from rig.campaign.start import SIMULATOR
from rig.instruments.model import Rig
from rig.instruments.rigfile import load_rig
from rig.journal.position import ENDED

SPEEDS = {
    "Real time": 1.0,
    "100 times real time": 100.0,
    "1,000 times real time": 1000.0,
    "As fast as it can": inf,
}


class NewCampaignPage(Page):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.rig, self.protocol, self.speed = Choice(name="Rig"), Choice(name="Protocol"), Choice(SPEEDS)
        self.speed.choose(1000.0)
        self.cycles = QLineEdit()
        self.folder = PathField(workspace, "The campaign's folder", "folder")
        self.cells = CellPicker()
        self.cells.changed.connect(self._check)
        self.problem, self.preview = Notice(), PreviewPanel(workspace)
        self.start = button("Review and start…", self._review, "primary")
        self._title, self._chosen = label("New campaign", "title"), Line("The default forecast", "muted")
        self._real: Rig | None = None
        self._joining = self._starting = False
        self._overlays = Overlays()
        rig_buttons = (
            button("Browse…", partial(self._browse, "rigs")),
            button("Set up…", lambda: workspace.go.emit("rig")),
        )
        edit = button("Edit…", lambda: workspace.request("edit protocol", self.protocol.currentData()))
        self._form = form(
            {
                "Rig": row(self.rig, *rig_buttons, grow=self.rig),
                "Speed": self.speed,
                "Cells": self.cells,
                "Protocol": row(
                    self.protocol,
                    button("Browse…", partial(self._browse, "protocols")),
                    edit,
                    grow=self.protocol,
                ),
                "Cycles": self.cycles,
                "Forecast": row(
                    self._chosen, button("Methods and fleet…", self._ask_methods), grow=self._chosen
                ),
                "Save in": self.folder,
            }
        )
        self._form.setVerticalSpacing(10)
        left = scrolling(frame(column(card("", self._form, self.problem, row(None, self.start)), None)))
        left.setMinimumWidth(450)
        parts = self.split("new", left, self.preview, 0.48)
        self.lay_out(column(self._title, parts, grow=parts))
        self.rig.activated.connect(self._show_channels)
        self.protocol.activated.connect(self._check)
        self.cycles.textChanged.connect(self._check)
        workspace.requested.connect(self._take_request)

    def showEvent(self, event: QShowEvent) -> None:
        if event.spontaneous():
            return
        self._offer()
        if self._joining or not self.folder.edit.text():
            self.folder.set_path(_new_folder(documents()))
        self._joining = False
        self._title.setText("New campaign")
        self._show_channels()

    def _offer(self) -> None:
        settings, first = self.workspace.settings, not self.rig.count()
        rigs = {"Simulator (no hardware)": SIMULATOR, **_by_name(settings.recent("rigs"))}
        self.rig.offer(
            rigs
            | (
                {"Emulated instruments": str(self.workspace.emulated_rig)}
                if self.workspace.emulated_rig
                else {}
            )
        )
        presets = {f"{load_protocol(name).name} (preset)": name for name in preset_names()}
        self.protocol.offer(_by_name(settings.recent("protocols")) | presets)
        if first:
            self.rig.choose(settings.text("last_rig"))
            self.protocol.choose("general-18650")
            self.protocol.choose(settings.text("last_protocol"))

    def _take_request(self, what: Request, source: str) -> None:
        if what == "add cell":
            self._join()
        elif what != "edit protocol":
            self._use(self.rig if what == "use rig" else self.protocol, source)

    def _use(self, choice: Choice, value: str) -> None:
        self.workspace.go.emit("new")
        self._offer()
        choice.choose(value)
        self._show_channels()

    def _browse(self, kind: Kind) -> None:
        def use(file: Path) -> None:
            self.workspace.settings.remember(kind, file)
            self._use(self.rig if kind == "rigs" else self.protocol, str(file.resolve()))

        self.workspace.sheets.pick(f"Choose a {kind[:-1]} file", "file", use, TOML)

    def _join(self) -> None:
        if session := self.workspace.campaign:
            self.workspace.go.emit("new")
            self._joining = True
            self._title.setText(f"Add a cell to {session.path.name}")
            self.folder.set_path(session.path)
            for rig in map(self.rig.itemData, reversed(range(self.rig.count()))):
                with suppress(RigError):
                    if session.status.rig == ("simulator" if rig == SIMULATOR else load_rig(rig).name):
                        self.rig.choose(rig)
            self._show_channels()

    def _joined(self) -> Sequence[ChannelStatus]:
        return self.workspace.campaign.status.channels if self._joining and self.workspace.campaign else ()

    def _show_channels(self) -> None:
        rig, self._real = self.rig.currentData(), None
        if rig == SIMULATOR:
            self.cells.offer(None, {name for c in self._joined() for name in (c.cell, c.channel)})
        else:
            load_drivers()
            with suppress(RigError):  # the check below says why
                self._real = load_rig(rig)
            busy = {c.channel for c in self._joined() if c.state not in ENDED}
            self.cells.offer(self._real.channel_names if self._real else [], busy)
        self._form.setRowVisible(self.speed, rig == SIMULATOR)
        self._check()

    def _ask_methods(self) -> None:
        def use() -> None:
            fleet, methods = self._overlays = sheet.chosen()
            more = f" and {counted(len(methods), 'other method')}" if methods else ""
            self._chosen.setText(f"The default forecast{more}{', with a fleet' if fleet else ''}")

        sheet = MethodsSheet(self.workspace, self._overlays)
        sheet.offer("Use", use)
        self.workspace.sheets.open(sheet)

    def _check(self) -> tuple[Protocol, int | None] | None:
        protocol = cycles = None
        try:
            protocol = load_protocol(self.protocol.currentData())
            self.cycles.setPlaceholderText(f"{protocol.cycles or 'Until end of life'}, as the protocol says")
            cycles = whole_number(self.cycles.text(), "The number of cycles") or protocol.cycles
            if (rig := self.rig.currentData()) != SIMULATOR:
                self._real = real = load_rig(rig)
                for channel in self.cells.ticked():
                    load_protocol(self.protocol.currentData(), real.ratings(channel))
            if not self.cells.ticked():
                raise RigError(
                    "Tick at least one channel."
                    if self.cells.rows
                    else "Every channel of this rig is in use."
                )
        except REFUSALS as error:
            self.problem.say("danger", "", explain(error))
        else:
            self.problem.hide()
        self.preview.show_protocol(protocol and replace(protocol, cycles=cycles))
        self.start.setEnabled(self.problem.isHidden() and not self._starting)
        return (protocol, cycles) if protocol and self.problem.isHidden() else None

    def _review(self) -> None:
        if not (checked := self._check()):
            return
        cells, rig = self.cells.ticked(), self.rig.currentData()
        try:
            folder = self.folder.path()
            if folder.is_dir() and any(folder.iterdir()) and not is_campaign(folder):
                folder = _new_folder(folder)  # its files stay apart from the user's others
            if len({name.casefold() for name in cells.values()}) < len(cells):
                raise RigError("Two cells have the same name.")
        except REFUSALS as error:
            self.problem.say("danger", "", explain(error))
            return
        speed = self.speed.currentData() if rig == SIMULATOR else None
        plan = Plan(*checked, rig, cells, folder, speed, self._overlays, first_seed=len(self._joined()))
        sheet = review_sheet(plan, self._real, self.preview.preview)
        sheet.offer("Start", partial(self._start, plan))
        self.workspace.sheets.open(sheet)

    def _start(self, plan: Plan) -> None:
        workspace, presses = self.workspace, self.workspace.emergency.presses
        workspace.settings.put("last_rig", plan.rig)
        workspace.settings.put("last_protocol", self.protocol.currentData())

        def begin(names: list[str], session: CampaignSession) -> None:
            session.choose(names[0])
            if workspace.emergency.presses == presses:
                workspace.resume(session, names, "Starting")

        def entered(names: list[str]) -> None:
            self._starting = False
            self.cells.forget()
            self.folder.edit.clear()
            workspace.open(plan.folder, partial(begin, names))

        def refused(error: Exception) -> None:
            self._starting = False
            self.start.setEnabled(True)
            self.problem.say("danger", "Nothing was switched on", explain(error))

        self._starting = True
        self.start.setEnabled(False)
        in_thread(self, plan.enter, entered, refused)


def _new_folder(parent: Path) -> Path:
    return unused(parent, f"Campaign {date.today()}")


def _by_name(files: list[Path]) -> dict[str, str]:
    """Files that still exist, by the shortest name that tells them apart."""
    names = [file.name for file in files]
    return {
        file.name if names.count(file.name) == 1 else str(file): str(file) for file in files if file.is_file()
    }
