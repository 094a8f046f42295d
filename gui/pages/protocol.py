"""The protocol editor."""

from functools import partial
from pathlib import Path

from PySide6.QtGui import QShowEvent

from gui.charts.preview import PreviewPanel
from gui.editors.editor import EditorPage
from gui.editors.fields import Field, Fields, place_error
from gui.editors.steps import StepList
from gui.shared.workspace import Workspace
from gui.widgets.basic import button, card, clear, column, frame, label, menu_button, row, scrolling, tick
from protocols import Limits, ProtocolError, load_protocol, parse_protocol, preset_names

FIRST_PRESET = "general-18650"
_CHECKUP_STEPS = [
    "Charge at 0.3C until 4.2 V",
    "Hold at 4.2 V until C/20",
    "Rest for 30 minutes",
    "Discharge at 0.2C until 3.0 V",
]
_CELL = (
    Field(
        "Rated capacity", ("cell", "rated_capacity_ah"), "number", "Ah", tip="C-rates and SOH refer to it."
    ),
    Field(
        "End of life",
        ("cell", "end_of_life_ah"),
        "number",
        "Ah",
        tip="The capacity at which the cell is worn out.",
    ),
    Field(
        "Count capacity to",
        ("cell", "capacity_voltage_v"),
        "number",
        "V",
        "Cut-off",
        "Leave it empty to count the whole discharge.",
    ),
)
_STOP = (
    Field("Stop after", ("stop", "cycles"), "whole", "cycles", "No limit"),
    Field("Stop at end of life", ("stop", "at_end_of_life"), "tick"),
)
_LIMITS = (
    Field("Lowest voltage", ("limits", "min_voltage_v"), "number", "V"),
    Field("Highest voltage", ("limits", "max_voltage_v"), "number", "V"),
    Field("Most charge current", ("limits", "max_charge_current_a"), "number", "A"),
    Field("Most discharge current", ("limits", "max_discharge_current_a"), "number", "A"),
    Field(
        "Lowest temperature", ("limits", "min_temperature_c"), "number", "°C", f"{Limits.min_temperature_c:g}"
    ),
    Field("Highest temperature", ("limits", "max_temperature_c"), "number", "°C"),
    Field(
        "Fastest warming",
        ("limits", "max_temperature_rise_c_per_min"),
        "number",
        "°C/min",
        f"{Limits.max_temperature_rise_c_per_min:g}",
    ),
)


class ProtocolPage(EditorPage):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace, "protocols", "Protocol")
        self.preview, self._cards = PreviewPanel(workspace), column()
        self._preset = ""
        presets = {load_protocol(name).name: partial(self.edit, name) for name in preset_names()}
        self.use = button("Use in a campaign", self._use, "primary")
        self.forms = frame(column(self._cards, None))
        area = scrolling(self.forms)
        left = frame(column(area, self.problem, grow=area))
        left.setMinimumWidth(440)
        parts = self.split("protocol", left, self.preview, 0.53)
        buttons = menu_button("Presets", presets), self.open_button, *self.save_buttons, self.use
        self.lay_out(column(row(self.title, self.file, *buttons, gap=6, grow=self.file), parts, grow=parts))
        workspace.requested.connect(
            lambda what, source: self.edit(source) if what == "edit protocol" else None
        )

    def edit(self, source: str) -> None:
        """`source` is a preset's name or a file."""

        def load() -> None:
            self._preset = source if source in preset_names() else ""
            self.load(load_protocol(source).text) if self._preset else self.open(Path(source))
            self.workspace.go.emit("protocol")

        self.replacing(load)

    def showEvent(self, event: QShowEvent) -> None:
        if not self._cards.count():
            self.edit(FIRST_PRESET)

    def build(self) -> None:
        draft = self.draft
        clear(self._cards)
        name = Fields(draft, [Field("Name", ("name",))])
        how = (
            "Give currents in A, mA or C. A step ends at a voltage, current, time, charge or "
            "temperature; join ends with “or”."
        )
        trips = label(
            "One sample outside these switches the cell off. Take them from its data sheet.",
            "small",
            wrap=True,
        )
        self._checkup = column()
        wanted = tick("Run a check-up now and then, such as a slow capacity test", bool(draft.get("checkup")))
        wanted.toggled.connect(self._want_checkup)
        for part in (
            card("", name),
            card("Steps of one cycle", label(how, "small", wrap=True), StepList(draft, ("cycle", "steps"))),
            card("Cell and campaign", Fields(draft, (*_CELL, *_STOP))),
            card("Safety limits", trips, Fields(draft, _LIMITS)),
            card("Check-up", wanted, self._checkup),
        ):
            self._cards.addWidget(part)
        self._show_checkup()

    def check(self) -> bool:
        text, protocol, line, cause = self.draft.text, None, None, ""
        try:
            protocol = parse_protocol(text)
        except ProtocolError as error:
            line, cause = error.line, error.cause
        self.problem.say("danger", "", place_error(self.forms, text, line, cause))
        self.preview.show_protocol(protocol)
        self.use.setEnabled(bool(protocol))
        return bool(protocol)

    def _want_checkup(self, wanted: bool) -> None:
        self.draft.set(("checkup",), {"every": 25, "steps": _CHECKUP_STEPS} if wanted else None)
        self._show_checkup()

    def _show_checkup(self) -> None:
        clear(self._checkup)
        if self.draft.get("checkup"):
            self._checkup.addWidget(
                Fields(self.draft, [Field("Every", ("checkup", "every"), "whole", "cycles")])
            )
            self._checkup.addWidget(StepList(self.draft, ("checkup", "steps")))

    def _use(self) -> None:
        def use() -> None:
            self.workspace.request("use protocol", str(self.draft.path or self._preset))

        self.save(use) if self.draft.modified else use()
