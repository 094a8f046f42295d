"""The emergency stop. It waits for no job, command or dialog, and needs no controller."""

import importlib
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path

from PySide6.QtCore import QObject, Signal

from gui.background import in_thread
from gui.settings import Settings
from gui.wording import explain
from rig import Campaign, RigError, switch_rig_off

Stop = Callable[[], list[str] | None]  # gives what is not confirmed off; None if there was nothing to stop
REPEAT_S = 0.2
_DRIVERS = (
    "rig.campaign.emergency",
    "rig.instruments.station",
    "rig.instruments.claims",
    "pyvisa_py",
    "grpc",
)


@cache
def load_drivers() -> None:
    """Importing them takes a second, which the stop cannot spare."""

    def load() -> None:
        for name in _DRIVERS:
            importlib.import_module(name)
        importlib.import_module("rig.instruments.dialect").built_in_dialects()

    threading.Thread(target=load, daemon=True).start()


class EmergencyStop(QObject):
    """Covers the open campaign, each recent one that is running or has died, and the rig being set up."""

    pressed = Signal()
    answered = Signal(list, list)  # what was switched off, and what is not confirmed off

    def __init__(self, owner: QObject, settings: Settings) -> None:
        super().__init__(owner)
        self.campaign: Path | None = None
        self.rig_file: Path | None = None
        self.presses = 0
        self._settings = settings
        self._switching_on: list[object] = []

    def hold(self) -> Callable[[], None]:
        """Say that something may be about to switch an output on. Returns what to call once it is over."""
        self._switching_on.append(token := object())
        return partial(self._switching_on.remove, token)

    def press(self) -> None:
        self.presses += 1
        press = self.presses
        folders = dict.fromkeys(filter(None, (self.campaign, *self._settings.recent("campaigns"))))
        stops: list[tuple[str, Stop]] = [
            (folder.name, partial(self._stop_campaign, folder)) for folder in folders
        ]
        if self.rig_file:
            stops.insert(0, ("the rig being set up", partial(switch_rig_off, self.rig_file)))
        answers: list[tuple[str, list[str] | None]] = []

        def take(name: str, problems: list[str] | None) -> None:
            answers.append((name, problems))
            unsafe = [problem for _, found in answers for problem in found or ()]
            if press == self.presses and (unsafe or len(answers) == len(stops)):
                self.answered.emit([name for name, found in answers if found is not None], unsafe)

        def failed(name: str, error: Exception) -> None:
            take(name, [f"{name}: {explain(error)}"])

        for name, stop in stops:
            in_thread(self, partial(self._insist, stop), partial(take, name), partial(failed, name))
        self.pressed.emit()
        if not stops:
            self.answered.emit([], [])

    def _insist(self, stop: Stop) -> list[str] | None:
        """A start that was under way could undo the stop, so it is repeated until none is."""
        outcome = None
        while True:
            at_risk = bool(self._switching_on)
            if (problems := stop()) is not None:
                outcome = problems
            if not at_risk or outcome:
                return outcome
            time.sleep(REPEAT_S)

    def _stop_campaign(self, folder: Path) -> list[str] | None:
        if folder == self.campaign:
            return Campaign(folder).emergency_stop()
        active = False
        with suppress(RigError, OSError):  # a recent campaign may have been moved or deleted
            active = any(
                channel.recording or channel.unsafe for channel in Campaign(folder).status().channels
            )
        return Campaign(folder).emergency_stop() if active else None
