"""The screens' tabs. In a narrow window they take a second line, so that none is cut."""

from collections.abc import Sequence

from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QBoxLayout, QFrame, QPushButton, QSizePolicy

from gui.widgets.basic import fill, row

GAP = 2


class Tabs(QFrame):
    def __init__(self, first: Sequence[QPushButton], second: Sequence[QPushButton]) -> None:
        super().__init__()
        self._tabs = [*first, *second]
        self._second = row(*second, None, gap=GAP)
        self._lines = row(row(*first, None, gap=GAP), self._second, gap=GAP)
        fill(self, self._lines)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
        for tab in self._tabs:
            tab.setCheckable(True)

    def resizeEvent(self, event: QResizeEvent) -> None:
        fits = sum(tab.sizeHint().width() + GAP for tab in self._tabs) <= self.width()
        direction = QBoxLayout.Direction
        self._lines.setDirection(direction.LeftToRight if fits else direction.TopToBottom)
        self._lines.setStretchFactor(self._second, int(fits))
