"""Remake docs/images from a simulated campaign. It takes a few minutes, and needs no display.

python scripts/screenshots.py [FOLDER]
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from math import inf
from pathlib import Path

from PIL import Image
from PySide6.QtCore import QEventLoop, QTimer
from PySide6.QtWidgets import QApplication

from gui.pages.protocol import ProtocolPage
from gui.pages.rig.page import RigPage
from gui.theme import theme
from gui.window import Window
from protocols import load_protocol, parse_protocol
from rig import Campaign, start_campaign

SIZE = (1280, 720)
PRESET = "nasa-b0005"
# The cycle that each cell is aged to, and the step that it is then caught in.
AGES = {"A1": (72, 2), "A2": (12, 4), "A3": (9, 1), "A4": (8, 2), "B1": (7, 4), "B2": (3, 1)}


def wait(seconds: float) -> None:
    loop = QEventLoop()
    QTimer.singleShot(round(seconds * 1000), loop.quit)
    loop.exec()


def until(condition: Callable[[], object]) -> None:
    deadline_s = time.monotonic() + 900
    while not condition():
        if time.monotonic() > deadline_s:
            raise TimeoutError
        wait(0.1)


def age(folder: Path, cell: str, seed: int) -> Campaign:
    """Run a cell at full speed to its place, then let it go on in real time."""
    campaign = start_campaign(PRESET, "sim", folder, cell=cell, seed=seed, speed=inf, owner_pid=os.getpid())

    def place() -> tuple[int, int]:
        return next((c.cycle, c.step) for c in campaign.status().channels if c.cell == cell)

    for reached, speed in (((AGES[cell][0] - 1, 4), 3000), (AGES[cell], 1)):
        while place() < reached:
            time.sleep(0.05)
        campaign.pause(cell) if speed == 3000 else campaign.stop(cell)
        campaign.resume(cell, speed=speed, owner_pid=os.getpid())
    return campaign


def main() -> None:
    out = Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parents[1] / "docs" / "images"
    out.mkdir(parents=True, exist_ok=True)
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.environ["CELLRIG_HOME"] = scratch
        application, window = QApplication([]), Window()
        window.resize(*SIZE)
        window.show()

        def shoot(name: str, look: str = "light") -> None:
            theme().apply(look)
            wait(1.5)
            window.grab().save(str(file := out / f"{name}.png"))
            with Image.open(file) as image:  # a palette makes it a third of the size
                small = image.convert("RGB").quantize(
                    256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE
                )
            small.save(file, optimize=True)

        folder = Path(scratch) / "Lot 4"
        for seed, cell in enumerate(AGES):
            campaign = age(folder, cell, seed)
        window.desk.open(folder)
        until(lambda: window.desk.session and window.desk.session.cell.cycles >= AGES["A1"][0] - 1)
        window.go("cell")
        wait(5)
        shoot("window")
        window.go("prognostics")
        shoot("prognostics", "dark")

        window.desk.request("edit protocol", PRESET)
        protocol, rig = window.page("protocol"), window.page("rig")
        assert isinstance(protocol, ProtocolPage) and isinstance(rig, RigPage)
        until(lambda: protocol.preview.preview)
        shoot("protocol")
        window.go("rig")
        rig.emulate()
        until(lambda: rig.rig)
        rig.tabs.setCurrentWidget(rig.channels)
        shoot("rig")

        campaign.pause("A4")
        cautious = parse_protocol(
            load_protocol(PRESET).text.replace("temperature_c = 50", "temperature_c = 35")
        )
        start_campaign(cautious, "sim", folder, cell="B3", seed=len(AGES), speed=3000, owner_pid=os.getpid())
        until(lambda: campaign.status().channels[-1].state == "tripped")
        window.go("overview")
        wait(5)
        shoot("overview")
        campaign.stop()
        campaign.wait()
        window.leave()
        application.quit()


if __name__ == "__main__":
    main()
