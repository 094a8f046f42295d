"""The controller process: hands commands to the cells' workers, and tells the guard that all is well.

Its standard output is the heartbeat; its standard input closes when the guard dies.
"""

import json
import logging
import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NoReturn

from analysis.system.processes import take_pipes
from rig.control.cell_thread import TICK_LIMIT_S, Worker
from rig.control.faults import Fault
from rig.control.host import Host
from rig.control.recorder import Recorder
from rig.errors import RigError
from rig.journal.folder import Command, Folder, has_ended
from rig.journal.position import ACCEPTED_IN, LIVE
from rig.journal.store import Journal, StoredCell

POLL_S = 0.04
CHECK_S = 0.5
STALE_COMMAND_S = 90.0  # whoever sent it has stopped waiting
UNSAVED_LIMIT_S = 3600.0  # how long samples are kept in memory for a disk that may come back
EXIT_HUNG = 3
ASKED_TO_END = Fault("interrupted", "asked to shut down")


class Controller:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._station = None
        if rig := folder.read_manifest().rig():  # the simulator need not wait for the drivers to load
            from rig.instruments.station import Station

            self._station = Station(rig)
        self._journal = Journal(folder.journal_file)
        self._recorder = Recorder(Journal(folder.journal_file), folder.reserve_file)
        self._host = Host(folder.path)
        self._cells: dict[str, StoredCell] = {}  # newer than the journal, for cells that this process has run
        self._workers: dict[str, Worker] = {}
        self._taken: set[Path] = set()
        self._shutdown: Fault | None = None

    def shut_down(self, fault: Fault) -> None:
        self._shutdown = self._shutdown or fault

    def run(self, heartbeat: Callable[[], object] = lambda: None) -> int:
        threading.Thread(target=self._recorder.run_forever, daemon=True).start()
        check_at_s = 0.0
        busy_at_s = time.monotonic()
        while True:
            if not self._shutdown:
                self._take_commands()
            if time.monotonic() >= check_at_s or self._shutdown:
                check_at_s = time.monotonic() + CHECK_S
                self._check_host()
            self._tend_workers()
            now_s = time.monotonic()
            if hung := [name for name, worker in self._workers.items() if now_s > worker.deadline_s]:
                logging.error("%s stopped answering", ", ".join(hung))
                return EXIT_HUNG
            with suppress(OSError):
                heartbeat()
            if self._workers:
                busy_at_s = now_s
            elif self._recorder.idle or now_s - busy_at_s > (5.0 if self._shutdown else UNSAVED_LIMIT_S):
                self._recorder.give_back_reserve()
                return 0 if self._recorder.idle else 1
            time.sleep(POLL_S)

    def _take_commands(self) -> None:
        files = self._folder.command_files()
        self._taken &= set(files)
        for path in files:
            if path in self._taken:
                continue
            try:
                command = Command(**json.loads(path.read_bytes()))
                stale = time.time() - path.stat().st_mtime > STALE_COMMAND_S
            except OSError:
                continue  # withdrawn, or briefly locked
            except (ValueError, TypeError):
                command, stale = Command(""), True
            self._taken.add(path)
            workers = [] if stale or command.action not in ACCEPTED_IN else self._workers_for(command)
            for worker in workers:
                worker.obey(command, path if worker is workers[-1] else None)
            if not workers:
                with suppress(OSError):
                    path.unlink()

    def _workers_for(self, command: Command) -> list[Worker]:
        if command.cell is None:
            return list(self._workers.values())
        if command.cell not in self._workers:
            try:
                stored = self._journal.cell(command.cell)
            except RigError:
                return []
            self._hire(stored._replace(position=self._cells.get(command.cell, stored).position))
        return [self._workers[command.cell]]

    def _hire(self, cell: StoredCell) -> Worker:
        self._cells[cell.entry.name] = cell
        worker = Worker(cell, self._recorder, self._station, str(self._folder.path))
        self._workers[cell.entry.name] = worker
        return worker

    def _tend_workers(self) -> None:
        for name, worker in list(self._workers.items()):
            if worker.ident is None:
                worker.start()
            elif not worker.is_alive():
                del self._workers[name]
                if worker.cell.position.recording:
                    raise RuntimeError(f"{name} ended without switching off")  # the guard does it
                if worker.orders:  # they came as it ended
                    self._hire(worker.cell).orders.extend(worker.orders)

    def _check_host(self) -> None:
        workers = [worker for worker in self._workers.values() if worker.cell.position.state in LIVE]
        fault = None
        if (slept_s := self._host.slept_s()) and self._station:
            fault = Fault("pc_sleep", f"the PC slept or stood still for {slept_s:.0f} s")
        if slept_s:
            for worker in self._workers.values():
                worker.deadline_s = time.monotonic() + TICK_LIMIT_S
        if not workers:
            return
        full, disk_message = self._host.check_disk(len(workers))
        if full:
            fault = Fault("disk_full", disk_message)
        elif problem := self._recorder.problem:
            fault = Fault("storage", problem)
        elif disk_message:
            workers[0].orders.append((lambda channel: channel.log("warning", "disk_low", disk_message), None))
        for worker in workers:
            if fault:
                worker.halt(fault, latch=True)
            elif self._shutdown:
                worker.halt(self._shutdown, latch=False)
            elif has_ended(worker.cell.position.owner_pid):
                worker.halt(Fault("interrupted", "the command that ran it has ended"), latch=False)

    def close(self) -> None:
        if self._station:
            self._station.close()


def _notice_guards_death(controller: Controller, pipe: int) -> None:
    with suppress(OSError):
        if os.read(pipe, 1):
            controller.shut_down(ASKED_TO_END)
    controller.shut_down(Fault("guard_lost", "the guard process ended"))


def main() -> NoReturn:
    logging.basicConfig(format="%(asctime)s controller: %(message)s")
    folder = Folder(sys.argv[1])
    from_guard, to_guard = take_pipes()
    code = 1
    try:
        with folder.acting_as("controller", wait_s=10):
            controller = Controller(folder)
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda *_: controller.shut_down(ASKED_TO_END))
            threading.Thread(target=_notice_guards_death, args=(controller, from_guard), daemon=True).start()
            code = controller.run(partial(os.write, to_guard, b"."))
            if code == 0:
                controller.close()
    except Exception:
        logging.exception("failed")
    # No thread that is stuck in a driver may keep the guard waiting.
    os._exit(code)


if __name__ == "__main__":
    main()
