"""The state of each recent campaign, so that none runs or trips unseen while another thing is open."""

from pathlib import Path

from PySide6.QtCore import QObject, QTimer, Signal

from gui.background.threads import in_thread
from gui.sessions.emergency import load_drivers
from gui.settings import Settings
from rig import Campaign, CampaignStatus

POLL_MS = 3000


class RecentCampaigns(QObject):
    updated = Signal()

    def __init__(self, owner: QObject, settings: Settings) -> None:
        super().__init__(owner)
        self.statuses: dict[Path, CampaignStatus | None] = {}  # None where it cannot be read
        self._settings, self._polling = settings, False
        self._timer = QTimer(self, interval=POLL_MS)
        self._timer.timeout.connect(self.poll)
        self._timer.start()
        self.poll()

    def poll(self) -> None:
        if not self._polling:
            self._polling, folders = True, self._settings.recent("campaigns")
            in_thread(self, lambda: {folder: _status(folder) for folder in folders}, self._take)

    def _take(self, statuses: dict[Path, CampaignStatus | None]) -> None:
        self._polling, self.statuses = False, statuses
        if any(channel.recording for status in statuses.values() if status for channel in status.channels):
            load_drivers()
        self.updated.emit()


def _status(folder: Path) -> CampaignStatus | None:
    try:
        return Campaign(folder).status()
    except Exception:  # whatever is wrong with one, the others must still be watched
        return None
