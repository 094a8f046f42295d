"""Export and report, for the chosen cell."""

from functools import partial
from pathlib import Path

from PySide6.QtWidgets import QLineEdit

from analysis.datasets import EXPORT_FORMATS, export_cell
from gui.background import job_functions
from gui.dialogs.fields import PathField, unused
from gui.sessions.cell import Cell
from gui.settings import documents
from gui.shared.workspace import Workspace
from gui.widgets.basic import Choice, form, label
from gui.widgets.numbers import any_number, positive_number
from gui.widgets.sheets import Sheet


def recorded_cell(workspace: Workspace) -> Cell | None:
    """The chosen cell, if it has a file to work from; otherwise the user is told."""
    if workspace.session and workspace.session.cell.file.exists():
        return workspace.session.cell
    workspace.sheets.tell(
        "There is no data yet", "This needs a cell whose first charge or discharge has finished."
    )
    return None


class ExportSheet(Sheet):
    def __init__(self, workspace: Workspace, cell: Cell) -> None:
        self._workspace, self._cell = workspace, cell
        self.format = Choice({spec.title: key for key, spec in EXPORT_FORMATS.items()})
        self.format.choose(workspace.settings.text("export_format"))
        self.out = PathField(workspace, "Save as", "save")
        self.interval = QLineEdit(placeholderText="Every sample")
        self.ambient = QLineEdit(placeholderText="Only for operations that recorded none")
        rows = {
            "Format": self.format,
            "Save as": self.out,
            "A sample every (s)": self.interval,
            "Room temperature (°C)": self.ambient,
        }
        self._form = form(rows)
        running = "The campaign goes on meanwhile. The export holds each finished charge and discharge."
        notes = [label(running, "muted", wrap=True)] if cell.status and cell.status.live else []
        super().__init__(f"Export {cell.name}", *notes, self._form, width=640)
        self.offer("Export", self._export)
        self.format.currentIndexChanged.connect(self._suit_format)
        self._suit_format()

    def _suit_format(self) -> None:
        key = self.format.currentData()
        spec, folder = EXPORT_FORMATS[key], Path(self.out.edit.text()).parent
        name = self._cell.name if spec.suffix else f"{self._cell.name} {key}"
        self.out.set_path(unused(folder if folder.is_absolute() else documents(), name, spec.suffix))
        self._form.setRowVisible(self.interval, "interval_s" in spec.options)
        self._form.setRowVisible(self.ambient, "ambient_c" in spec.options)

    def _export(self) -> None:
        workspace, key, out = self._workspace, self.format.currentData(), self.out.path()
        options, taken = {}, EXPORT_FORMATS[key].options
        if "interval_s" in taken:
            options["interval_s"] = positive_number(self.interval.text(), "The time between samples")
        if "ambient_c" in taken:
            options["ambient_c"] = any_number(self.ambient.text(), "The room temperature")
        workspace.settings.put("export_format", key)
        task = partial(export_cell, self._cell.file, key, out, overwrite=out.exists(), **options)  # type: ignore[arg-type]
        workspace.ask_to_save(f"Exporting {self._cell.name}", task, out)


def ask_export(workspace: Workspace) -> None:
    if cell := recorded_cell(workspace):
        workspace.sheets.open(ExportSheet(workspace, cell))


def ask_report(workspace: Workspace) -> None:
    if not (cell := recorded_cell(workspace)):
        return
    field = PathField(workspace, "Save as", "save", "Web page (*.html)")
    field.set_path(unused(documents(), f"{cell.name} report", ".html"))

    def write() -> None:
        out = field.path()
        task = partial(job_functions.report, cell.file, out, cell.eol_ah, *workspace.replays.overlays(cell))
        workspace.ask_to_save(f"Reporting on {cell.name}", task, out)

    about = "One web page with the forecast, the plots and the log, which opens anywhere and prints well."
    sheet = Sheet(
        f"Report on {cell.name}", label(about, "muted", wrap=True), form({"Save as": field}), width=640
    )
    sheet.offer("Write the report", write)
    workspace.sheets.open(sheet)
