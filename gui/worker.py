"""The process behind a job. It reads one call, and writes (kind, content) messages until that has ended.

Each report of progress waits for a byte in answer. None comes after a cancel, or with the window gone.
"""

import os
import pickle
import sys
import time
import traceback
from collections.abc import Generator
from contextlib import suppress

from rig.control.host import give_way_to_the_controller

REPORT_EVERY_S = 0.1


class Cancelled(BaseException):
    """Not an Exception, so that no reader's error handling takes it for a damaged file."""


def main() -> None:
    give_way_to_the_controller()
    out = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints must stay out of the messages
    reported_s = 0.0

    def send(kind: str, content: object) -> None:
        try:
            out.write(pickle.dumps((kind, content)))
            out.flush()
        except OSError:
            raise Cancelled from None

    def progress(fraction: float, doing: str) -> None:
        nonlocal reported_s
        if time.monotonic() - reported_s >= REPORT_EVERY_S:
            send("progress", (fraction, doing))
            if not sys.stdin.buffer.read(1):
                raise Cancelled
            reported_s = time.monotonic()

    with suppress(Cancelled):
        try:
            result = pickle.load(sys.stdin.buffer)(progress=progress)
            if isinstance(result, Generator):
                for item in result:
                    send("item", item)
                result = None
        except Exception as error:
            traceback.print_exc()
            send("failed", _portable(error))
        else:
            send("done", result)


def _portable(error: Exception) -> Exception:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error


if __name__ == "__main__":
    main()
