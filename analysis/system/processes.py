"""Cellrig's own child processes: how each is started, and what it does first."""

import os
import subprocess
import sys
from contextlib import suppress
from typing import IO, Any

Stream = int | IO[bytes]


def start_module(
    module: str,
    *arguments: str,
    stdin: Stream = subprocess.PIPE,
    stdout: Stream = subprocess.PIPE,
    stderr: Stream = subprocess.DEVNULL,
) -> subprocess.Popen[bytes]:
    """Run a module apart from this process's terminal, and from the user's own modules."""
    apart: dict[str, Any]
    if sys.platform == "win32":
        apart = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    else:
        apart = {"start_new_session": True}
    return subprocess.Popen(
        [sys.executable, "-P", "-m", module, *arguments],
        stdin=stdin,
        stdout=stdout,
        stderr=stderr,
        # The arrays are small, and idle BLAS threads would spin against the controller.
        env={"OMP_NUM_THREADS": "1", **os.environ, "PYTHONUTF8": "1"},
        **apart,
    )


def take_pipes() -> tuple[int, int]:
    """The pipes from and to the parent, moved off the standard streams.

    A library may print, and on Windows a thread that waits on standard input can block a library's loading.
    """
    pipes = os.dup(0), os.dup(1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return pipes


def give_way_to_the_controller() -> None:
    """Lower this process's priority."""
    if sys.platform == "win32":
        import psutil

        with suppress(psutil.Error):
            psutil.Process().nice(psutil.BELOW_NORMAL_PRIORITY_CLASS)
    else:
        with suppress(OSError):
            os.nice(5)
