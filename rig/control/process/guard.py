"""The guard process: starts the controller, and switches outputs off if that dies or hangs.

It exists because no bench instrument that we support has a communication watchdog. Between a lost heartbeat
and the off commands it touches no disk.
"""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Collection
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial

from analysis.system.processes import Process
from rig.control.faults import NOT_OFF
from rig.control.process.heartbeat import END, RECOVER, SLEEP, START, WAKE, Watch
from rig.errors import RigError
from rig.journal import under_way
from rig.journal.folder import Folder
from rig.journal.position import Event
from rig.journal.store import Batch, Journal

ANALYST_PAUSE_S = 3.0
OFF_ATTEMPTS = 5
RESTARTS_A_DAY = 5  # the cells keep count too, but a controller may hang before it has saved theirs
DAY_S = 86400.0
SHUTDOWN_WAIT_S = 25.0
SLEEP_WAIT_S = 1.5


class Guard:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._rig = folder.read_manifest().rig()
        self._send_off: Callable[[list[str] | None], list[str]] = lambda channels: []
        if self._rig:
            # The drivers are loaded now, since there is no time once they are needed.
            from rig.instruments.station import load_drivers, switch_off

            load_drivers(self._rig)
            self._send_off = partial(switch_off, self._rig)
            self._send_off([])  # a rehearsal on no channel, for what the libraries load on first use
        self._watch: Watch | None = None
        self._claims = ExitStack()  # held from one controller to the next, so that `cellrig off` finds us
        self._analyst: Process | None = None
        self._asked_to_end = False
        self._finished = threading.Event()

    def run(self) -> None:
        with self._folder.acting_as("controller", wait_s=30):
            self._make_safe("the controller and its guard both ended, so the cell was unwatched")
        under_way.enter(self._folder.path)
        self._heed_the_system()
        keeper = threading.Thread(target=self._keep_analyst, daemon=True)
        with ExitStack() as awake:
            if self._rig:
                self._block_sleep(awake)
            keeper.start()
            try:
                self._make_safe(*self._run_controllers())
            finally:
                self._claims.close()
                self._finished.set()
        if not self._asked_to_end:  # after a shutdown, the log-on task has yet to see it
            under_way.strike_off(self._folder.path)
        keeper.join()
        self._start_analyst()

    def _run_controllers(self) -> tuple[str, list[str]]:
        """Start a controller, and another after a hang. Returns why the last ended, and what is now off."""
        restarts_s: list[float] = []
        while True:
            first_order = RECOVER if restarts_s else START
            try:
                controller = self._folder.spawn_controller()
            except OSError as error:
                return f"no controller could be started ({error})", []
            self._watch = watch = Watch(controller, partial(self._hand_over, first_order))
            ending = watch.until_the_end()
            if ending == "ended":
                return "asked to shut down", []
            restarts_s = [at_s for at_s in restarts_s if time.monotonic() - at_s < DAY_S]
            if ending == "died":
                cause = f"the controller died (exit code {controller.returncode})"
            elif len(restarts_s) >= RESTARTS_A_DAY:
                cause = f"the controller hung {len(restarts_s) + 1} times in a day"
            elif self._asked_to_end or not watch.channels:
                cause = "the controller hung"
            else:
                self._switch_off_and_hold(watch.channels)
                restarts_s.append(time.monotonic())
                continue
            return cause, [] if self._send_off(watch.channels) else watch.channels

    def _switch_off_and_hold(self, channels: list[str]) -> None:
        """One attempt will do: the next controller goes on only once it has confirmed them off itself."""
        with ThreadPoolExecutor() as threads:
            threads.submit(self._send_off, channels)
            if self._rig:
                from rig.instruments.claims import claim

                for channel in channels:
                    with suppress(RigError):
                        self._claims.enter_context(claim(self._rig, channel, str(self._folder.path)))

    def _hand_over(self, first_order: bytes) -> bytes:
        self._claims.close()
        return END + START if self._asked_to_end else first_order

    def _heed_the_system(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: self._end())
        if sys.platform == "win32":
            from analysis.system import windows_session

            def before_the_end() -> None:
                self._end()
                self._finished.wait(SHUTDOWN_WAIT_S)

            def before_sleep() -> None:
                self._tell(SLEEP)
                time.sleep(SLEEP_WAIT_S)

            handlers = windows_session.Handlers(before_the_end, before_sleep, partial(self._tell, WAKE))
            if not windows_session.listen("Cellrig", "Switching the cells' outputs off", handlers):
                self._warn_once("no_shutdown_warning", "Outputs will stay on if Windows logs off or restarts")

    def _end(self) -> None:
        self._asked_to_end = True
        self._tell(END)

    def _tell(self, order: bytes) -> None:
        if self._watch:
            self._watch.tell(order)

    def _keep_analyst(self) -> None:
        while not self._finished.is_set():
            self._start_analyst()
            self._finished.wait(ANALYST_PAUSE_S)

    def _start_analyst(self) -> None:
        if not (self._analyst and self._analyst.poll() is None) and not self._folder.pid("analyst"):
            with suppress(OSError):
                self._analyst = self._folder.spawn("analyst")

    def _make_safe(self, cause: str, confirmed_off: Collection[str] = ()) -> None:
        """Switch off whatever a dead controller left on, then say so in the journal."""
        try:
            with Journal(self._folder.journal_file) as journal:
                cells = [cell for cell in journal.cells() if cell.position.recording]
        except RigError:
            self._switch_off(self._watch.channels if self._watch else None)  # other campaigns share the rig
            raise
        if not cells:
            return
        channels = sorted({cell.entry.channel for cell in cells}.difference(confirmed_off))
        unsafe = self._switch_off(channels) if channels else ""
        batches = []
        for cell in cells:
            p = cell.position
            p.unsafe = unsafe
            outcome = f"{NOT_OFF}: {unsafe}" if unsafe else "Outputs are off"
            utc_s = time.time() if self._rig else p.utc_s or time.time()
            event = Event(
                utc_s,
                p.elapsed_s,
                "trip" if unsafe else "warning",
                "controller_lost",
                f"Interrupted: {cause}. {outcome}",
            )
            closed = p.abandon(cause)
            batches.append((cell.id, Batch(p.to_json(), operations=closed, events=[event])))
        with Journal(self._folder.journal_file) as journal:
            journal.commit(batches)

    def _switch_off(self, channels: list[str] | None) -> str:
        problems: list[str] = []
        for _ in range(OFF_ATTEMPTS):
            problems = self._send_off(channels)
            if not problems or self._folder.command_files():  # a controller is wanted, and will try too
                break
            time.sleep(1)
        return "; ".join(problems)

    def _block_sleep(self, awake: ExitStack) -> None:
        from wakepy import keep

        with suppress(Exception):  # each system has its own ways to fail, and none may stop the guard
            if sys.platform == "win32":
                from analysis.system.windows_session import keep_running_in_standby

                keep_running_in_standby("Cellrig is cycling cells")
        with suppress(Exception):
            if awake.enter_context(keep.running(on_fail="pass")).active:
                return
        self._warn_once(
            "may_sleep", "Sleep could not be blocked on this PC: turn it off in the system's settings"
        )

    def _warn_once(self, code: str, message: str) -> None:
        with suppress(RigError), Journal(self._folder.journal_file) as journal:
            if all(event.code != code for event in journal.events()):
                journal.add_event(Event(time.time(), 0.0, "warning", code, message))


def main() -> None:
    logging.basicConfig(format="%(asctime)s guard: %(message)s", level=logging.ERROR)
    folder = Folder(sys.argv[1])
    try:
        with folder.acting_as("guard", wait_s=1):
            Guard(folder).run()
    except RigError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
