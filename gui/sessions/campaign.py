"""A campaign, kept up to date by polling its folder from a thread."""

import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from PySide6.QtCore import QObject, QTimer, Signal

from analysis.tracking import Estimate
from gui.background.threads import in_thread
from gui.sessions.cell import Cell
from gui.sessions.demo import is_demo
from gui.sessions.session import MOST_EVENTS, Session
from gui.widgets.status_text import explain
from protocols import Protocol, parse_protocol
from rig import Campaign, CampaignStatus, ChannelStatus, RigError
from rig.journal.store import LoggedEvent

POLL_MS = 500
FILE_PATIENCE_S = 15.0  # the window's own reading holds the analyst up for a moment


class News(NamedTuple):
    status: CampaignStatus
    events: list[LoggedEvent]
    estimates: dict[str, list[Estimate]]


class Reader:
    """Reads what is new in a campaign. It is used from one thread at a time."""

    def __init__(self, folder: Path) -> None:
        self.campaign = Campaign(folder)
        self.protocols: dict[str, Protocol] = {}
        self._event_id = self._turn = 0
        self._estimate_ids: dict[str, int] = {}

    def read(self, chosen: str = "") -> News:
        """Estimates are read for the chosen cell, and for one other in turn."""
        status = self.campaign.status()
        if not (names := [channel.cell for channel in status.channels]):
            raise RigError(f"{self.campaign.path} holds no cell")
        for channel in status.channels:
            if channel.cell not in self.protocols or channel.state == "new":
                text = self.campaign.protocol_text(channel.cell)
                self.protocols[channel.cell] = parse_protocol(text, channel.protocol)
        self._turn += 1
        due = {chosen or names[0], names[self._turn % len(names)]}
        stored = {name: self.campaign.estimates(name, self._estimate_ids.get(name, 0)) for name in due}
        estimates = {name: [Estimate.from_json(row.json) for row in rows] for name, rows in stored.items()}
        events = self.campaign.events(self._event_id)
        self._estimate_ids |= {name: rows[-1].id for name, rows in stored.items() if rows}
        self._event_id = events[-1].id if events else self._event_id
        return News(status, events, estimates)


class CampaignSession(Session):
    refused = Signal(str, object)  # what was asked for, and the error

    def __init__(self, owner: QObject, reader: Reader, news: News) -> None:
        super().__init__(owner, reader.campaign.path)
        self.campaign, self._reader = reader.campaign, reader
        self.pending: list[str] = []  # commands that are not yet obeyed
        self.status = news.status
        self._polling = False
        self._behind_since_s: dict[str, float] = {}
        self._take(news)
        self._timer = QTimer(self, interval=POLL_MS)
        self._timer.timeout.connect(self._poll)
        self._timer.start()

    @property
    def channel(self) -> ChannelStatus:
        """The chosen cell's."""
        assert self.cell.status
        return self.cell.status

    def file_is_behind(self, cell: str) -> bool:
        return time.monotonic() - self._behind_since_s.get(cell, float("inf")) > FILE_PATIENCE_S

    def send(self, doing: str, command: Callable[[], object]) -> None:
        """`doing` is such as "Pausing"."""

        def finish(error: Exception | None = None) -> None:
            self.pending.remove(doing)
            if error:
                self.refused.emit(doing, error)
            self._poll()

        self.pending.append(doing)
        self.updated.emit()
        in_thread(self, command, lambda _: finish(), finish)

    def resuming(self, cells: Sequence[str]) -> Callable[[], object]:
        """The command that starts or resumes cells. The demo's end with the window."""
        return partial(self.campaign.resume, cells, owner_pid=os.getpid() if is_demo(self.path) else None)

    def close(self) -> None:
        self._timer.stop()
        super().close()

    def _poll(self) -> None:
        self.updated.emit()  # the data's age goes up even if the folder never answers
        if not self._polling:
            self._polling = True
            in_thread(self, partial(self._reader.read, self.cell.name), self._take, self._lost)

    def _lost(self, error: Exception) -> None:
        self._polling, self.problem = False, self.problem or explain(error)

    def _take(self, news: News) -> None:
        self._polling, self.problem, self.status = False, "", news.status
        for channel in news.status.channels:
            name = channel.cell
            if name not in self.cells:
                file, simulated = self.campaign.hdf5_path(name), news.status.simulated
                rated_ah, eol_ah = channel.rated_capacity_ah, channel.end_of_life_ah
                self.cells[name] = Cell(name, file, simulated, rated_ah, eol_ah, self.campaign)
            cell = self.cells[name]
            cell.status, cell.protocol = channel, self._reader.protocols[name]
            for estimate in news.estimates.get(name, ()):
                cell.add(estimate)
            if channel.hdf5_problem:
                self._behind_since_s.setdefault(name, time.monotonic())
            else:
                self._behind_since_s.pop(name, None)
        self.events = (self.events + news.events)[-MOST_EVENTS:]
        self.updated.emit()
        if any(news.estimates.values()):
            self.estimated.emit()
