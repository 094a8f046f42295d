"""The channels that a new campaign may use, each with a tick and its cell's name."""

from collections.abc import Collection, Sequence

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QGridLayout, QLineEdit, QWidget

from gui.widgets.basic import button, clear, column, row, tick
from gui.widgets.status_text import next_name

MOST_SIMULATED = 16


class CellPicker(QWidget):
    changed = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.rows: dict[str, tuple[QCheckBox, QLineEdit]] = {}
        self._grid, self._another = QGridLayout(), button("Add another cell", self._add_simulated)
        self._grid.setSpacing(8)
        self._offered: tuple[Sequence[str] | None, Collection[str]] | None = None
        self.setLayout(column(self._grid, row(self._another, None), gap=8))

    def offer(self, channels: Sequence[str] | None, taken: Collection[str]) -> None:
        """None stands for the simulator, which has as many as are wanted. The same offer keeps the ticks."""
        if self._offered == (channels, taken):
            return
        self._offered, self.rows = (channels, taken), {}
        clear(self._grid)
        self._another.setVisible(channels is None)
        for channel in [self._next_simulated()] if channels is None else channels:
            if channel not in taken:
                self._add(channel, ticked=not self.rows)

    def forget(self) -> None:
        self._offered = None

    def ticked(self) -> dict[str, str]:
        """Cells' names by channel."""
        chosen = ((channel, name) for channel, (box, name) in self.rows.items() if box.isChecked())
        return {channel: name.text().strip() or channel for channel, name in chosen}

    def _next_simulated(self) -> str:
        taken = {*self.rows, *(self._offered[1] if self._offered else ())}
        return next_name("cell", taken)

    def _add_simulated(self) -> None:
        self._add(self._next_simulated(), ticked=True)
        self._another.setVisible(len(self.rows) < MOST_SIMULATED)
        self.changed.emit()

    def _add(self, channel: str, *, ticked: bool) -> None:
        box = tick(f"Channel {channel}", ticked)
        name = QLineEdit(placeholderText=f"The cell's name, if not {channel}")
        name.setEnabled(ticked)
        name.setAccessibleName(f"Name of the cell on {channel}")
        box.toggled.connect(name.setEnabled)
        box.toggled.connect(self.changed)
        for place, widget in enumerate((box, name)):
            self._grid.addWidget(widget, len(self.rows), place)
        self.rows[channel] = box, name
