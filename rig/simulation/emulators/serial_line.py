"""An emulated instrument on a pseudo-terminal, which stands in for a COM port.

As on a real line, a late reply outlasts reopening the port, and at the wrong speed nothing is understood.
"""

import asyncio
import os
import sys
from contextlib import ExitStack, suppress
from functools import partial

from rig.errors import RigError
from rig.simulation.emulators.scpi import MAX_LINE_BYTES, ScpiInstrument


async def serve_on_serial_line(instrument: ScpiInstrument, opened: ExitStack) -> str:
    """Returns the port's path."""
    if sys.platform == "win32":
        raise RigError("a serial line cannot be emulated on Windows, which has no pseudo-terminals")
    import termios
    import tty

    own_end, port = os.openpty()
    opened.callback(os.close, port)  # held open, or the line would hang up between two users
    tty.setraw(port)
    reader = asyncio.StreamReader(MAX_LINE_BYTES)
    transport, _ = await asyncio.get_running_loop().connect_read_pipe(
        partial(asyncio.StreamReaderProtocol, reader), os.fdopen(own_end, "rb", 0)
    )
    opened.callback(transport.close)
    personality = instrument.personality

    async def listen() -> None:
        while not reader.at_eof():
            with suppress(ValueError, BlockingIOError):  # a line without end; nobody reads the replies
                message = await instrument.next_message(reader)
                if termios.tcgetattr(port)[5] == getattr(termios, f"B{personality.baud_rate}"):
                    await instrument.hear(message, partial(os.write, own_end), personality.serial_terminator)

    opened.callback(asyncio.create_task(listen()).cancel)
    return os.ttyname(port)
