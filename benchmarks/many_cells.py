"""The window's overview and a cell's table, on a campaign of 64 cells of 1,000 cycles.

python -m benchmarks.many_cells [CAMPAIGN]
"""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import cast

from PySide6.QtWidgets import QApplication

from benchmarks.harness import report, scratch
from benchmarks.study import big_campaign
from gui.pages.cycles import CyclesPage
from gui.sessions.session import Session
from gui.window.main_window import Window
from rig.journal.folder import Folder
from rig.journal.position import Event
from rig.journal.store import Batch, Journal
from scripts.driving import draw_for, draw_until

CELLS, CYCLES = 64, 1000
IDLE_S = 5


def logged(campaign: Path) -> Path:
    """With the line that each cycle leaves in the log."""
    with Journal(Folder(campaign).journal_file) as journal:
        events = [Event(time.time(), 0, "info", "cycle", f"Cycle {n + 1} finished") for n in range(CYCLES)]
        journal.commit((cell.id, Batch(cell.position.to_json(), events=events)) for cell in journal.cells())
    return campaign


def timed(window: Window, what: str, ask: Callable[[], object], shown: Callable[[], object]) -> None:
    """From the request until the window has been painted."""
    began_s, began_cpu_s = time.perf_counter(), time.process_time()
    ask()
    draw_until(shown)
    QApplication.processEvents()
    window.repaint()
    taken_s = time.perf_counter() - began_s
    report(what, f"{taken_s:.2f} s ({time.process_time() - began_cpu_s:.2f} s of CPU)", "< 2", taken_s < 2)


def measure(window: Window, campaign: Path) -> None:
    workspace = window.workspace
    what = f"the overview of {CELLS} cells of {CYCLES:,} cycles"
    timed(window, what, lambda: workspace.open(campaign), lambda: window.shown == "overview")
    began_cpu_s = time.process_time()
    draw_for(IDLE_S)
    report("keeping it up to date", f"{(time.process_time() - began_cpu_s) / IDLE_S:.2f} cores")

    def page() -> CyclesPage:
        return cast(CyclesPage, window.page("cycles"))

    session = cast(Session, workspace.session)
    first, *_, last = session.cells

    def open_table() -> None:
        session.choose(last)  # whose estimates have not been read yet
        window.go("cycles")

    timed(window, "a cell's table of cycles", open_table, lambda: len(page().cycles.rows) >= CYCLES)
    timed(
        window,
        "the steps and curves of a cell's first and last cycle",
        lambda: session.choose(first),
        lambda: len({row[0] for row in page().steps.rows}) == 2,
    )


def main() -> None:
    if sys.platform == "linux" and "DISPLAY" not in os.environ:
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
    with scratch() as folder:
        campaign = (
            Path(sys.argv[1]) if len(sys.argv) > 1 else logged(big_campaign(folder / "big", CELLS, CYCLES))
        )
        application, window = QApplication([]), Window()
        window.resize(1366, 700)
        window.show()
        draw_for(0.5)
        measure(window, campaign)
        window.leave()
        application.quit()


if __name__ == "__main__":
    main()
