"""The guard process: starts the controller, and switches outputs off if that dies or hangs.

It exists because no bench instrument that we support has a communication watchdog.
"""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial

from rig.control.faults import NOT_OFF
from rig.errors import RigError
from rig.journal.folder import Folder
from rig.journal.position import Event
from rig.journal.store import Batch, Journal

POLL_S = 0.1
# Silence is counted in polls, not seconds, so that a PC waking from sleep is not taken for a hang.
SILENT_POLLS = 30
STARTING_POLLS = 600
ANALYST_PAUSE_S = 3.0
OFF_ATTEMPTS = 5


class Guard:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder
        self._send_off: Callable[[list[str] | None], list[str]] | None = None
        if rig := folder.read_manifest().rig():
            # The drivers are loaded now, since there is no time once they are needed.
            from rig.instruments.station import switch_off

            self._send_off = partial(switch_off, rig)
        self._polls_left = STARTING_POLLS
        self._analyst: subprocess.Popen[bytes] | None = None
        self._analyst_due_s = 0.0
        self._asked_to_end = False

    def run(self) -> None:
        with self._folder.acting_as("controller", wait_s=30):
            self._make_safe("the controller and its guard both ended, so the cell was unwatched")
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: setattr(self, "_asked_to_end", True))
        with ExitStack() as awake:
            if self._send_off:
                self._block_sleep(awake)
            cause = self._watch(self._folder.spawn_controller())
            if cause:
                self._make_safe(cause)
        self._analyst_due_s = 0.0
        self._keep_analyst()

    def _watch(self, controller: subprocess.Popen[bytes]) -> str:
        """Returns once the controller has ended: with the cause, unless it ended well."""
        assert controller.stdin and controller.stdout
        threading.Thread(target=self._listen, args=(controller.stdout.fileno(),), daemon=True).start()
        while controller.poll() is None:
            time.sleep(POLL_S)
            self._polls_left -= 1
            if self._polls_left <= 0:
                controller.kill()
                with suppress(subprocess.TimeoutExpired):
                    controller.wait(0.5)
                return "the controller hung"
            if self._asked_to_end:
                self._asked_to_end = False
                with suppress(OSError):
                    os.write(controller.stdin.fileno(), b".")  # Windows has no signal for this
            self._keep_analyst()
        return f"the controller died (exit code {controller.returncode})" if controller.returncode else ""

    def _listen(self, heartbeat: int) -> None:
        while os.read(heartbeat, 4096):
            self._polls_left = SILENT_POLLS

    def _keep_analyst(self) -> None:
        if time.monotonic() < self._analyst_due_s or (self._analyst and self._analyst.poll() is None):
            return
        self._analyst_due_s = time.monotonic() + ANALYST_PAUSE_S
        if not self._folder.pid("analyst"):
            with suppress(OSError):
                self._analyst = self._folder.spawn("analyst")

    def _make_safe(self, cause: str) -> None:
        """Switch off whatever a dead controller left on, then say so in the journal."""
        try:
            with Journal(self._folder.journal_file) as journal:
                cells = [cell for cell in journal.cells() if cell.position.recording]
        except RigError:
            self._switch_off(None)
            raise
        if not cells:
            return
        unsafe = self._switch_off(sorted({cell.entry.channel for cell in cells}))
        batches = []
        for cell in cells:
            p = cell.position
            p.unsafe = unsafe
            outcome = f"{NOT_OFF}: {unsafe}" if unsafe else "Outputs are off"
            utc_s = time.time() if self._send_off else p.utc_s or time.time()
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
            problems = self._send_off(channels) if self._send_off else []
            if not problems or self._folder.command_files():  # a controller is wanted, and will try too
                break
            time.sleep(1)
        return "; ".join(problems)

    def _block_sleep(self, awake: ExitStack) -> None:
        from wakepy import keep

        with suppress(Exception):  # each system has its own ways to fail, and none may stop the guard
            if awake.enter_context(keep.running(on_fail="pass")).active:
                return
        with Journal(self._folder.journal_file) as journal:
            if all(event.code != "may_sleep" for event in journal.events()):
                message = "Sleep could not be blocked on this PC: turn it off in the system's settings"
                journal.add_event(Event(time.time(), 0.0, "warning", "may_sleep", message))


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
