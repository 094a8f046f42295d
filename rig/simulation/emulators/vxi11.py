"""VXI-11's core channel in front of an emulated instrument. Its port is given, so it needs no port mapper."""

import asyncio
import struct

from rig.simulation.emulators.scpi import MAX_LINE_BYTES, ScpiInstrument

CREATE_LINK, WRITE, READ, CLEAR, DESTROY_LINK = 10, 11, 12, 15, 23
NOT_SUPPORTED, IO_TIMEOUT = 8, 15
END_OF_MESSAGE = 4
LAST_FRAGMENT = 1 << 31
ARGUMENTS = 40  # after the call's header and its two empty credentials
POLL_S = 0.002


async def talk_vxi11(
    instrument: ScpiInstrument, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
) -> None:
    """A `dead` instrument answers no call at all. A `mute` one times out by the protocol."""
    output = bytearray()
    hearing: set[asyncio.Task[None]] = set()
    while True:
        (header,) = struct.unpack(">I", await reader.readexactly(4))
        call = await reader.readexactly(min(header & ~LAST_FRAGMENT, 2 * MAX_LINE_BYTES))
        if instrument.dead or len(call) < ARGUMENTS + 4:
            continue
        xid, *_, procedure = struct.unpack_from(">6I", call)
        if procedure == CREATE_LINK:
            result = struct.pack(">4I", 0, 1, 0, MAX_LINE_BYTES)
        elif procedure == WRITE:
            (size,) = struct.unpack_from(">I", call, ARGUMENTS + 16)
            output.clear()  # a new message interrupts a reply that was not read
            hearing.add(
                task := asyncio.create_task(instrument.hear(call[ARGUMENTS + 20 :][:size], output.extend))
            )
            task.add_done_callback(hearing.discard)
            await asyncio.sleep(0)
            result = struct.pack(">2I", 0, size)
        elif procedure == READ:
            most, timeout_ms = struct.unpack_from(">2I", call, ARGUMENTS + 4)
            result = await _read(output, most, timeout_ms / 1000)
        else:
            output.clear()
            result = struct.pack(">I", 0 if procedure in (CLEAR, DESTROY_LINK) else NOT_SUPPORTED)
        reply = struct.pack(">6I", xid, 1, 0, 0, 0, 0) + result
        writer.write(struct.pack(">I", len(reply) | LAST_FRAGMENT) + reply)


async def _read(output: bytearray, most: int, timeout_s: float) -> bytes:
    clock = asyncio.get_running_loop().time
    give_up_at = clock() + timeout_s
    while not output.endswith(b"\n"):
        if clock() > give_up_at:
            return struct.pack(">3I", IO_TIMEOUT, 0, 0)
        await asyncio.sleep(POLL_S)
    data = bytes(output[:most])
    del output[:most]
    return struct.pack(">3I", 0, 0 if output else END_OF_MESSAGE, len(data)) + data + bytes(-len(data) % 4)
