"""The emergency stop. It waits for no job, command or dialog, and needs no controller."""

import importlib
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from PySide6.QtCore import QObject, Signal

from analysis.system.paths import is_campaign
from gui.background.threads import in_thread
from gui.settings import Settings
from gui.widgets.status_text import explain
from rig import Campaign, ChannelStatus, RigError, switch_rig_off

Stop = Callable[[], list[str] | None]  # gives what is not confirmed off; None if there was nothing to stop
REPEAT_S = 0.2
IDLE_WAIT_S = 0.3  # looking again at dozens of old campaigns must not slow the stop of a running one
_DRIVERS = (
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

    threading.Thread(target=load).start()


class _Target(NamedTuple):
    name: str
    stop: Stop
    again: Stop  # for as long as a start is under way


class EmergencyStop(QObject):
    """Covers the open campaign, each recent one that is running or has died, and the Rig screen's rig."""

    pressed = Signal()
    held = Signal()
    answered = Signal(list, list)  # what was switched off, and what is not confirmed off

    def __init__(self, owner: QObject, settings: Settings, is_idle: Callable[[Path], bool]) -> None:
        super().__init__(owner)
        self._is_idle = is_idle
        self.campaign: Path | None = None
        self.rig_file: Path | None = None
        self.presses = 0
        self._settings = settings
        self._switching_on: list[object] = []

    def hold(self) -> Callable[[], None]:
        """Say that something may be about to switch an output on. Returns what to call once it is over."""
        self._switching_on.append(token := object())
        self.held.emit()
        return partial(self._switching_on.remove, token)

    def press(self) -> None:
        self.presses += 1
        press, under_way = self.presses, list(self._switching_on)
        folders = dict.fromkeys(filter(None, (self.campaign, *self._settings.recent("campaigns"))))
        targets = [
            _Target(
                f"the campaign “{folder.name}”",
                partial(_stop_campaign, folder, None)
                if folder == self.campaign
                else partial(_stop_campaign, folder, _may_be_on, IDLE_WAIT_S * self._is_idle(folder)),
                partial(_stop_campaign, folder, lambda channel: channel.live),
            )
            for folder in folders
        ]
        if self.rig_file:
            off = partial(switch_rig_off, self.rig_file)
            targets.insert(0, _Target("the instruments on the Rig screen", off, off))
        answers: dict[_Target, list[str] | None] = {}

        def take(target: _Target, problems: list[str] | None) -> None:
            if under_way and target not in answers:
                begin(target, partial(self._insist, target.again, under_way))
            elif target in answers and not problems:
                return
            answers[target] = problems
            unsafe = [problem for found in answers.values() for problem in found or ()]
            if press == self.presses and (unsafe or len(answers) == len(targets)):
                self.answered.emit(
                    [each.name for each, found in answers.items() if found is not None], unsafe
                )

        def begin(target: _Target, stop: Stop) -> None:
            def failed(error: Exception) -> None:
                take(target, [f"For {target.name}: {explain(error)}"])

            in_thread(self, stop, partial(take, target), failed)

        for target in targets:
            begin(target, target.stop)
        self.pressed.emit()
        if not targets:
            self.answered.emit([], [])

    def _insist(self, stop: Stop, under_way: list[object]) -> list[str] | None:
        """A start that was under way could undo the stop, so it is repeated until none is."""
        while True:
            at_risk = any(token in self._switching_on for token in under_way)
            if (problems := stop()) or not at_risk or not threading.main_thread().is_alive():
                return problems
            time.sleep(REPEAT_S)


def _may_be_on(channel: ChannelStatus) -> bool:
    return channel.recording or bool(channel.unsafe)


def _stop_campaign(
    folder: Path, only_if: Callable[[ChannelStatus], bool] | None, after_s: float = 0.0
) -> list[str] | None:
    time.sleep(after_s)
    if only_if:
        if not is_campaign(folder):  # a recent campaign may have been moved or deleted
            return None
        with suppress(RigError):  # one that cannot be read is switched off all the same
            if not any(map(only_if, Campaign(folder).status().channels)):
                return None
    return Campaign(folder).emergency_stop()
