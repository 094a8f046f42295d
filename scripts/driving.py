"""What tests, benchmarks and screenshots need to drive campaigns and the window from outside."""

import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar, get_args

import psutil

from rig.journal.folder import Folder, Role, has_ended

CELLRIG = str(Path(sys.executable).with_name("cellrig"))
ROLES: tuple[Role, ...] = get_args(Role)

_Found = TypeVar("_Found")


def eventually(
    condition: Callable[[], _Found | None],
    within_s: float = 60,
    poll_s: float = 0.03,
    pause: Callable[[float], object] = time.sleep,
) -> _Found:
    """The first true value that `condition` gives."""
    deadline_s = time.monotonic() + within_s
    while not (found := condition()):
        if time.monotonic() > deadline_s:
            raise AssertionError(f"it did not happen within {within_s:g} s")
        pause(poll_s)
    return found


def draw_for(seconds: float) -> None:
    """Let the window run."""
    from PySide6.QtCore import QEventLoop, QTimer

    loop = QEventLoop()
    QTimer.singleShot(round(seconds * 1000), loop.quit)
    loop.exec()


def draw_until(condition: Callable[[], object]) -> None:
    eventually(condition, within_s=900, poll_s=0.005, pause=draw_for)


def kill(folder: Path, *roles: Role) -> None:
    """Kill a campaign's own processes outright, by the ids that they recorded; by default all."""
    pids = [pid for role in roles or ROLES if (pid := Folder(folder).pid(role))]
    for signal in ("suspend", "kill"):  # so that none sees another die
        for pid in pids:
            with suppress(psutil.NoSuchProcess):
                getattr(psutil.Process(pid), signal)()
    eventually(lambda: all(map(has_ended, pids)))
