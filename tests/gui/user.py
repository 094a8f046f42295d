"""Drives the window as a person would: by what is written on the screen."""

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QAbstractButton, QApplication, QLabel, QLineEdit, QMenu, QWidget

from gui.window.main_window import Window

PATIENCE_MS = 120_000


class User:
    def __init__(self, qtbot):
        self.qtbot = qtbot
        self.windows = []
        self.launch()

    def launch(self):
        self.window = Window()
        self.workspace = self.window.workspace
        self.windows.append(self.window)
        self.window.resize(1366, 700)
        with self.qtbot.waitExposed(self.window):
            self.window.show()
        self.window.activateWindow()

    @property
    def page(self):
        return self.window.page(self.window.shown)

    @property
    def sheet(self):
        return self.workspace.sheets.top

    def wait(self, condition):
        try:
            self.qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)
        except self.qtbot.TimeoutError:
            raise AssertionError(f"It never happened. The window says:\n{self.text()}") from None
        return condition()

    def text(self):
        return "\n".join(label.text() for label in self.window.findChildren(QLabel) if label.isVisible())

    def see(self, words):
        self.wait(lambda: words in self.text())

    def find(self, name, kind=QWidget):
        """The usable controls with this text or accessible name."""
        QApplication.processEvents()  # a new widget is shown by the event loop
        return [
            widget
            for widget in (self.sheet or self.window).findChildren(kind)
            if widget.isVisible()
            and widget.isEnabled()
            and name in (widget.accessibleName(), isinstance(widget, QAbstractButton) and widget.text())
        ]

    def click(self, name):
        self.wait(lambda: self.find(name, QAbstractButton))[0].click()

    def choose(self, entry):
        """An entry of the menu bar, or of a button's menu."""
        actions = (action for menu in self.window.findChildren(QMenu) for action in menu.actions())
        next(action for action in actions if action.text().replace("&", "") == entry).trigger()

    def type(self, name, text, index=0):
        self.wait(lambda: self.find(name, QLineEdit))[index].setText(str(text))

    def pick(self, path):
        """Answer the file browser."""
        edit = self.sheet.findChild(QLineEdit, "fileNameEdit")
        edit.setText(str(path))
        self.qtbot.keyClick(edit, Qt.Key.Key_Return)

    def open(self, path):
        self.workspace.open(path)
        self.wait(lambda: self.workspace.session and self.workspace.session.path == path.resolve())
        return self.workspace.session

    def wait_for_jobs(self):
        self.wait(lambda: not self.workspace.jobs.titles)
