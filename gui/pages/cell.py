"""One cell: its readings, step, plots, forecast and log, and the commands that steer it."""

from functools import partial
from math import log

from gui.charts.prognosis import CapacityChart
from gui.charts.trace_chart import TraceChart
from gui.dialogs import commands
from gui.dialogs.exporting import ask_export, ask_report
from gui.pages.cycle_rows import remarks
from gui.pages.event_log import EventLog
from gui.pages.parts import CellTitle, HealthFigures, show_badge
from gui.sessions.campaign import CampaignSession
from gui.sessions.cell import Outlook
from gui.shared.page import Page
from gui.shared.workspace import Workspace
from gui.widgets.basic import (
    Bar,
    Figure,
    Line,
    button,
    column,
    frame,
    label,
    menu_button,
    row,
    set_tip,
    set_tone,
)
from gui.widgets.status_text import (
    UNKNOWN,
    cycle_of,
    data_age,
    day,
    is_fresh,
    is_stale,
    percent,
    reading,
    state_of,
    step_of,
)
from protocols import Limits, Step
from rig import ChannelStatus
from rig.control.engine import numbered_steps
from rig.readable_units import duration_text

_BUTTONS = {
    "pause": ("Pause", "Outputs off. The cell is still watched and recorded."),
    "resume": ("Resume", "Check the cell, and continue its step."),
    "skip_step": ("Skip step", "Go on to the next step now."),
    "stop_after_cycle": ("Stop after cycle", "Let this cycle finish, then stop."),
    "stop": ("Stop", "Outputs off, and the instruments are let go. It can be resumed."),
    "note": ("Add note", "Write in the event log."),
}


def step_fraction(step: Step, limits: Limits, channel: ChannelStatus) -> float:
    """How near a step is to the nearest of its ends, from 0 to 1."""
    fractions = [channel.step_elapsed_s / step.time_limit_s]
    if step.until_charge_ah:
        fractions.append(abs(channel.step_charge_ah) / step.until_charge_ah)
    if step.until_voltage_v and channel.voltage_v:
        from_v = limits.min_voltage_v if step.action == "charge" else limits.max_voltage_v
        if from_v != step.until_voltage_v:
            fractions.append((channel.voltage_v - from_v) / (step.until_voltage_v - from_v))
    if (
        step.until_current_a
        and step.current_a
        and channel.current_a
        and step.current_a > step.until_current_a
    ):
        fractions.append(
            log(step.current_a / abs(channel.current_a)) / log(step.current_a / step.until_current_a)
        )
    return max(fractions)


class CellPage(Page):
    def __init__(self, workspace: Workspace) -> None:
        super().__init__(workspace)
        self.title, self.badge, self.age = CellTitle(workspace), label("", "badge"), Line("", "muted")
        self.buttons = {
            action: button(text, partial(self._command, action), "primary" if action == "resume" else "", tip)
            for action, (text, tip) in _BUTTONS.items()
        }
        self._more = menu_button(
            "More",
            {
                "Export…": partial(ask_export, workspace),
                "Write a report…": partial(ask_report, workspace),
                "Show the protocol and limits": partial(commands.show_protocol, workspace),
                "Show the folder": workspace.show_folder,
                "Add a cell…": partial(workspace.request, "add cell"),
                "Use another rig file…": partial(commands.replace_rig, workspace),
            },
        )
        self._for_recording = [
            button("Export…", partial(ask_export, workspace)),
            button("Write a report…", partial(ask_report, workspace)),
        ]
        self.voltage, self.current, self.temperature = (
            Figure("Voltage"),
            Figure("Current"),
            Figure("Temperature"),
        )
        self.cycle, self.capacity, self.rated = Figure("Cycle"), Figure("Capacity"), Figure("Rated capacity")
        self.health = HealthFigures()
        self._place, self.step, self._passed = Line("", "muted"), Line("", "strong"), Line("", "small")
        self.progress = Bar("Step progress")
        set_tip(self.progress, "How near the step is to its time, voltage, current or charge.")
        step = frame(column(self._place, self.step, self.progress, self._passed, gap=3))
        self._live = [self.voltage, self.current, self.temperature, step]
        figures = row(gap=18)
        shares = {step: 5, self.health.soh: 3, self.health.rul: 3}
        for widget in (*self._live, self.cycle, self.capacity, self.rated, self.health.soh, self.health.rul):
            figures.addWidget(widget, shares.get(widget, 2))
        self.trace, self.forecast, self.log = (
            TraceChart(workspace),
            CapacityChart(workspace),
            EventLog(every_cell=False),
        )
        self.forecast.on_pick(workspace.show_cycle)
        self._log_card = frame(
            column(label("Event log", "heading"), self.log, gap=2, grow=self.log), "card", (12, 8)
        )
        plots = self.split(
            "cell", self.trace, self.split("log", self.forecast, self._log_card, 0.68, across=False), 0.56
        )
        header = row(
            self.title,
            self.badge,
            self.age,
            *self.buttons.values(),
            self._more,
            *self._for_recording,
            gap=6,
            grow=self.age,
        )
        self.lay_out(column(header, frame(figures, "card", (14, 8)), plots, grow=plots))

    def show_status(self) -> None:
        if not (session := self.workspace.session):
            return
        campaign = self.workspace.campaign
        self.title.show_session(session)
        self.log.show_session(session)
        self._log_card.setVisible(bool(campaign or session.events))
        for widget in (*self._live, self._more):
            widget.setVisible(bool(campaign))
        for widget in (self.cycle, self.capacity, self.rated, *self._for_recording):
            widget.setVisible(not campaign)
        for action, control in self.buttons.items():
            takes = bool(campaign and campaign.channel.takes(action))
            resumable = bool(campaign and campaign.channel.takes("resume"))
            control.setVisible(bool(campaign) and action != ("pause" if resumable else "resume"))
            control.setEnabled(takes and not (campaign and campaign.pending and action == "resume"))
        if campaign:
            self._show_channel(campaign)
        else:
            show_badge(self.badge, "Recording", "")
            self.age.setText("Each estimate in this replay is made from the cycles before it alone.")
            set_tone(self.age, "")

    def show_estimates(self) -> None:
        if session := self.workspace.session:
            cycle = None if self.workspace.campaign else session.cycle
            outlook = session.cell.outlook(cycle)
            self.trace.follow(session.cell, cycle)
            self.health.show_outlook(outlook)
            self.forecast.show_outlook(outlook, session.analysing)
            self._show_replayed(outlook)

    def _show_replayed(self, outlook: Outlook) -> None:
        cell, last = outlook.cell, next((e for e in reversed(outlook.estimates) if e.summary), None)
        self.rated.set(
            reading(cell.rated_ah, "Ah", 2), f"end of life at {cell.eol_ah:g} Ah" if cell.eol_ah else ""
        )
        if last and last.summary:
            self.cycle.set(str(last.age), day(last.time) if last.time else "")
            self.capacity.set(reading(last.summary.capacity_ah, "Ah"), remarks(last.summary))
        else:
            self.cycle.set(UNKNOWN)
            self.capacity.set(UNKNOWN)

    def _show_channel(self, session: CampaignSession) -> None:
        channel, protocol = session.channel, session.cell.protocol
        assert protocol
        show_badge(self.badge, *state_of(channel))
        self.age.setText(f"{session.pending[0]}…" if session.pending else data_age(channel))
        set_tone(self.age, "warning" if is_stale(channel) else "")
        fresh, limits, current_a = is_fresh(channel), protocol.limits, channel.current_a or 0
        flow = "at rest" if abs(current_a) < 0.005 else "charging" if current_a > 0 else "discharging"
        limit = f"limit {limits.max_temperature_c:g} °C" if channel.temperature_c is not None else "no sensor"
        for figure, value, detail in (
            (
                self.voltage,
                reading(channel.voltage_v, "V"),
                f"{percent(channel.soc, 0)} charged" if channel.soc is not None else "",
            ),
            (self.current, reading(channel.current_a, "A"), flow),
            (self.temperature, reading(channel.temperature_c, "°C", 1), limit),
        ):
            figure.set(
                value,
                detail if fresh else "last reading" if value != UNKNOWN else "",
                "" if fresh else "muted",
            )
        steps, finished = numbered_steps(protocol), channel.state == "finished"
        own = len(protocol.steps)
        place = f"step {channel.step} of {own}" if channel.step <= own else "check-up"
        last = ", stopping after it" if channel.stop_after_cycle and not finished else ""
        self._place.setText(cycle_of(channel) + ("" if finished else f"{last}  ·  {place}"))
        self.step.setText(step_of(channel))
        step = steps[min(channel.step, len(steps)) - 1]
        self.progress.show_fraction(
            1 if finished else step_fraction(step, limits, channel) if channel.step_elapsed_s else 0
        )
        passed = (
            f"{duration_text(channel.step_elapsed_s)} and {abs(channel.step_charge_ah):.3f} Ah in this step"
        )
        self._passed.setText(f"{duration_text(channel.elapsed_s)} in all" if finished else passed)
        self.buttons["resume"].setText("Start" if channel.state == "new" else "Resume")
        if channel.stop_after_cycle:
            self.buttons["stop_after_cycle"].setEnabled(False)

    def _command(self, action: str) -> None:
        if self.workspace.session:
            commands.COMMANDS[action](self.workspace, [self.workspace.session.cell.name])
