"""Live readings, the wiring check and calibration."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtGui import QHideEvent
from PySide6.QtWidgets import QWidget

from gui.background import job_functions
from gui.background.job_runner import Job
from gui.pages.rig.calibrating import CalibrationSheet
from gui.pages.rig.instrument_use import InstrumentJobs
from gui.shared.workspace import Workspace
from gui.widgets.basic import (
    Choice,
    Figure,
    Notice,
    button,
    card,
    clear,
    column,
    frame,
    label,
    row,
    scrolling,
    set_tone,
)
from gui.widgets.status_text import SENSORS, UNKNOWN, counted, explain, plain, reading, sentence
from rig.instruments.model import Rig
from rig.instruments.roles import Reading
from rig.instruments.schema import QUANTITIES, UNITS, Correction, Quantity

if TYPE_CHECKING:
    from rig.instruments.doctor import Finding

_VERDICTS = {"ok": ("✓ Good", "good"), "warning": ("▲ Note", "warning"), "problem": ("▲ Problem", "danger")}


class Checks(QWidget):
    def __init__(
        self, workspace: Workspace, jobs: InstrumentJobs, keep: Callable[[str, Quantity, Correction], None]
    ) -> None:
        super().__init__()
        self._workspace, self._jobs, self._keep = workspace, jobs, keep
        self._rig: Rig | None = None
        self._live: Job | None = None
        self.channel, self.verdict = Choice(name="Channel"), Notice()
        self.channel.activated.connect(self._change_channel)
        self.figures = [Figure(SENSORS[quantity]) for quantity in QUANTITIES]
        self.live = button("Start live readings", self._toggle_live)
        self._findings = column(gap=6)
        figures = row()
        for figure in self.figures:
            figures.addWidget(figure, 1)
        header = row(
            label("Channel", "muted"), self.channel, self.live, button("Calibrate…", self._calibrate), None
        )
        about = label(
            "Identifies each instrument, reads the cell at rest, then proves wiring and polarity "
            "with small pulses.",
            "muted",
            wrap=True,
        )
        heading = row(about, button("Run the wiring check…", self._ask_check), grow=about)
        area = scrolling(frame(column(self._findings, None)))
        area.setMinimumHeight(40)
        check = card("Wiring check", heading, self.verdict, area, grow=area)
        self.setLayout(column(header, card("", figures), check, grow=check))

    def show_rig(self, rig: Rig | None) -> None:
        if rig != self._rig:
            self._stop_live()
        self._rig = rig
        self.setEnabled(bool(rig))
        self.channel.offer({name: name for name in rig.channel_names} if rig else {})
        self._show_calibration()

    def forget_findings(self) -> None:
        clear(self._findings)
        self.verdict.hide()

    def hideEvent(self, event: QHideEvent) -> None:
        self._stop_live()  # they hold the channel, which a campaign may now want

    def _show_calibration(self) -> None:
        if not self._rig:
            return
        channel = self._rig.channel(self.channel.currentData())
        for figure, quantity in zip(self.figures, QUANTITIES, strict=True):
            if quantity in channel.calibration:
                figure.detail.setText(f"calibrated {channel.calibration[quantity].date}")
            else:
                figure.detail.setText("not calibrated" if channel.senses(quantity) else "no sensor")

    def _change_channel(self) -> None:
        self._stop_live()
        self._show_calibration()

    def _toggle_live(self) -> None:
        def started(job: Job) -> None:
            self._live = job
            self.live.setText("Stop live readings")
            job.item.connect(self._show_reading)
            job.failed.connect(partial(self._workspace.fail, "There are no live readings"))
            job.ended.connect(self._stop_live)

        if self._live:
            self._stop_live()
        elif self._rig:
            self._jobs.run(
                "",
                self._rig,
                partial(job_functions.live_readings, self._rig, self.channel.currentData()),
                started,
            )

    def _stop_live(self) -> None:
        if self._live:
            self._live.cancel()
        self._live = None
        self.live.setText("Start live readings")
        for figure in self.figures:
            figure.value.setText(UNKNOWN)

    def _show_reading(self, now: Reading) -> None:
        for figure, quantity, value in zip(self.figures, QUANTITIES, now[1:], strict=True):
            figure.value.setText(reading(value, UNITS[quantity], 1 if UNITS[quantity] == "°C" else 4))

    def _calibrate(self) -> None:
        if self._rig:
            channel = self.channel.currentData()
            self._workspace.sheets.open(
                CalibrationSheet(self._jobs, self._rig, channel, partial(self._keep, channel))
            )

    def _ask_check(self) -> None:
        from rig.instruments.doctor import PULSE_A, diagnose

        def started(job: Job) -> None:
            self.forget_findings()
            job.done.connect(self._show_findings)
            job.failed.connect(
                lambda error: self.verdict.say("danger", "The check did not finish", explain(error))
            )

        if rig := self._rig:
            own = (
                " A stand-alone charger gives its own current."
                if any(c.charger for c in rig.tables.channels.values())
                else ""
            )
            text = (
                f"Each channel's cell is discharged and charged at {PULSE_A:g} A for about two "
                f"seconds.{own} It needs a 4.2 V lithium-ion cell in each holder."
            )
            run = partial(self._jobs.run, "Checking the wiring", rig, partial(diagnose, rig), started)
            self._workspace.sheets.confirm("Pass a small current?", text, "Run the check", run)

    def _show_findings(self, findings: Sequence["Finding"]) -> None:
        for finding in sorted(findings, key=lambda finding: -list(_VERDICTS).index(finding.level)):
            text, tone = _VERDICTS[finding.level]
            verdict, words = (
                label(text, "strong"),
                label(f"{sentence(plain(str(finding)))} {plain(finding.fix)}", wrap=True),
            )
            verdict.setFixedWidth(84)
            set_tone(verdict, tone)
            self._findings.addLayout(row(verdict, words, grow=words))
        if problems := sum(finding.level == "problem" for finding in findings):
            self.verdict.say("danger", f"{counted(problems, 'problem')} to put right before a campaign.")
        else:
            self.verdict.say("good", "No problem was found.")
