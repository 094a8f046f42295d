"""A tile for each channel of the open campaign."""

from functools import partial

from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QGridLayout

from gui.dialogs import commands
from gui.pages.event_log import EventLog
from gui.pages.parts import Tile, show_badge
from gui.shared.page import Page
from gui.shared.workspace import Workspace
from gui.widgets.basic import Action, Line, button, card, column, label, row, set_tone
from gui.widgets.status_text import (
    UNKNOWN,
    counted,
    cycle_of,
    data_age,
    is_fresh,
    is_stale,
    percent,
    plain,
    reading,
    sentence,
    state_of,
    step_of,
)
from rig import ChannelStatus

TILE_WIDTH = 290


class ChannelTile(Tile):
    def __init__(self, name: str, action: Action) -> None:
        self.badge, self.step, self._channel = label("", "badge"), Line(), label("", "small")
        self.readings = [label("", "heading") for _ in range(3)]
        self.ageing = [Line("", "muted") for _ in range(3)]
        values = QGridLayout()
        values.setVerticalSpacing(3)
        for index, pair in enumerate(zip(self.readings, self.ageing, strict=True)):
            values.setColumnStretch(index, 1)
            for line, widget in enumerate(pair):
                values.addWidget(widget, line, index)
        heading = row(Line(name, "heading"), None, self.badge)
        super().__init__(
            name,
            column(heading, row(self.step, self._channel, grow=self.step), values, gap=4),
            action,
            (12, 9),
        )

    def show_channel(self, channel: ChannelStatus) -> None:
        text, tone = state_of(channel)
        show_badge(self.badge, text, tone)
        alarm = tone if tone in ("warning", "danger") else ""
        set_tone(self, alarm)
        set_tone(self.step, alarm)
        self._channel.setText("" if channel.channel == channel.cell else channel.channel)
        cause = sentence(plain(channel.unsafe or channel.cause))
        self.step.setText(data_age(channel) if is_stale(channel) else cause or step_of(channel))
        readings = (
            reading(channel.voltage_v, "V"),
            reading(channel.current_a, "A"),
            reading(channel.temperature_c, "°C", 1),
        )
        rul = UNKNOWN if channel.rul_cycles is None else counted(channel.rul_cycles, "cycle")
        ageing = cycle_of(channel).replace(" of ", "/"), f"SOH {percent(channel.soh)}", f"RUL {rul}"
        for widget, value in zip((*self.readings, *self.ageing), (*readings, *ageing), strict=True):
            widget.setText(value)
        for widget in self.readings:
            set_tone(widget, "" if is_fresh(channel) else "muted")
        self.setAccessibleDescription(", ".join((text, self.step.text(), *readings, *ageing)))


class OverviewPage(Page):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.tiles: dict[str, ChannelTile] = {}
        self._title, self._summary = Line("", "title"), Line("", "muted")
        self._grid, self._columns = QGridLayout(), 0
        self._grid.setSpacing(8)
        self._for_all = {
            "pause": button("Pause all", partial(self._command, "pause")),
            "resume": button("Resume all", partial(self._command, "resume")),
            "stop": button("Stop all", partial(self._command, "stop")),
        }
        add = button("Add a cell…", partial(workspace.request, "add cell"))
        self.log = EventLog(every_cell=True)
        log = card("Event log", self.log, grow=self.log)
        header = row(self._title, self._summary, *self._for_all.values(), add, grow=self._summary)
        self.lay_out(column(header, self._grid, log, grow=log))

    def show_status(self) -> None:
        if not (session := self.workspace.campaign):
            return
        status = session.status
        self._title.setText(session.path.name)
        doing = [f"{text}…" for text in session.pending[:1]]
        self._summary.setText(
            "  ·  ".join([f" {counted(len(status.channels), 'cell')} on {status.rig}", *doing])
        )
        if list(self.tiles) != list(session.cells):
            for tile in self.tiles.values():
                tile.hide()
                tile.deleteLater()
            self.tiles = {name: ChannelTile(name, partial(self._open, name)) for name in session.cells}
            self._columns = 0
            self._arrange()
        for channel in status.channels:
            self.tiles[channel.cell].show_channel(channel)
        for action, widget in self._for_all.items():
            widget.setEnabled(bool(self._taking(action)))
        self.log.show_session(session)

    def resizeEvent(self, event: QResizeEvent) -> None:
        self._arrange()

    def _taking(self, action: str) -> list[str]:
        """A cell that was stopped on purpose may have left its holder, so it is resumed only by name."""
        channels = self.workspace.campaign.status.channels if self.workspace.campaign else ()
        return [channel.cell for channel in channels if channel.takes(action) and channel.state != "stopped"]

    def _command(self, action: str) -> None:
        commands.COMMANDS[action](self.workspace, self._taking(action))

    def _open(self, name: str) -> None:
        if self.workspace.session:
            self.workspace.session.choose(name)
            self.workspace.go.emit("cell")

    def _arrange(self) -> None:
        columns = max(min((self.width() - 24) // (TILE_WIDTH + 8), max(len(self.tiles), 3)), 1)
        if columns != self._columns:
            for index in range(max(columns, self._grid.columnCount())):
                self._grid.setColumnStretch(index, int(index < columns))
            for index, tile in enumerate(self.tiles.values()):
                self._grid.removeWidget(tile)
                self._grid.addWidget(tile, *divmod(index, columns))
            self._columns = columns
