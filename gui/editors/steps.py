"""A protocol's steps as a list of sentences, which may hold repeated blocks."""

from functools import partial

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QLineEdit, QToolButton, QWidget

from gui.editors.draft import Draft, Keys
from gui.editors.fields import Entry, Field, entry_for
from gui.widgets.basic import clear, column, frame, label, menu_button, row
from gui.widgets.theme import icon

TEMPLATES: dict[str, object] = {
    "Charge to a voltage": "Charge at 0.5C until 4.2 V",
    "Hold a voltage": "Hold at 4.2 V until C/20",
    "Rest": "Rest for 10 minutes",
    "Rest until cool": "Rest for 2 hours or until below 30 °C",
    "Discharge to a voltage": "Discharge at 0.5C until 3.0 V",
    "Discharge for a time": "Discharge at 0.5C for 30 minutes or until 3.0 V",
    "Discharge at constant power": "Discharge at 3 W until 3.0 V",
    "Measure resistance": "Measure resistance at 0.5C for 10 seconds",
    "Repeat some steps": {"repeat": 2, "steps": ["Rest for 10 minutes"]},
}


class StepList(QWidget):
    def __init__(self, draft: Draft, keys: Keys) -> None:
        super().__init__()
        self._draft, self._keys = draft, keys
        self._rows = column(gap=4)
        add = menu_button("Add a step", {name: partial(self.add, step) for name, step in TEMPLATES.items()})
        self.setLayout(column(self._rows, row(add, None), gap=6))
        self._fill()

    def add(self, step: object) -> None:
        self._draft.append(self._keys, step)
        self._refill()
        self.findChildren(QLineEdit)[-1].setFocus()

    def _fill(self) -> None:
        clear(self._rows)
        steps = self._draft.get(*self._keys)
        for index, step in enumerate(steps if isinstance(steps, list) else ()):
            keys = (*self._keys, index)
            entry = self._loop(keys) if isinstance(step, dict) else self._sentence(keys, str(step))
            number = label(f"{index + 1}", "muted")
            number.setFixedWidth(18)
            entry.line.insertWidget(0, number)
            for name, tip, to in (
                ("up", "Move up", index - 1),
                ("down", "Move down", index + 1),
                ("remove", "Remove", None),
            ):
                tool = QToolButton()
                tool.setIcon(icon(name))
                tool.setToolTip(tip)
                tool.setEnabled(to is None or 0 <= to < len(steps))
                tool.setAccessibleName(f"{tip}: step {index + 1}")
                tool.setFocusPolicy(Qt.FocusPolicy.TabFocus)
                tool.clicked.connect(lambda _=False, index=index, to=to: self._move(index, to))
                entry.line.addWidget(tool)
            self._rows.addWidget(entry)
            if isinstance(step, dict):
                self._rows.addLayout(
                    row(label("     "), frame(row(StepList(self._draft, (*keys, "steps"))), "loop", (8, 0)))
                )

    def _sentence(self, keys: Keys, text: str) -> Entry:
        edit = QLineEdit(text, placeholderText="Such as: Charge at 1.5 A until 4.2 V")
        edit.setCursorPosition(0)
        edit.textChanged.connect(partial(self._draft.set, keys))
        return Entry(keys, f"Step {int(keys[-1]) + 1}", edit)

    def _loop(self, keys: Keys) -> Entry:
        entry = entry_for(self._draft, Field("Repeat", (*keys, "repeat"), "whole", "times"))
        entry.line.insertWidget(0, label("Repeat"))
        return entry

    def _move(self, index: int, to: int | None) -> None:
        self._draft.remove((*self._keys, index)) if to is None else self._draft.swap(self._keys, index, to)
        self._refill()

    def _refill(self) -> None:
        self._fill()
        self._draft.changed.emit()  # so that an error is shown on the new rows
