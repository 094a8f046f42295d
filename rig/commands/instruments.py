"""Commands that work on a rig's instruments: emulate, doctor and calibrate."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer

from rig.errors import RigError

app = typer.Typer()


@contextmanager
def _interruptible() -> Iterator[None]:
    """Treat a request to end like Ctrl-C, so that clean-up runs."""
    names = ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")
    numbers = [getattr(signal, name) for name in names if hasattr(signal, name)]
    # A shell starts background jobs with Ctrl-C ignored, which is undone here; nohup's wish is respected.
    numbers = [n for n in numbers if n == signal.SIGINT or signal.getsignal(n) != signal.SIG_IGN]

    def interrupt(number: int, frame: object) -> None:
        for each in numbers:
            signal.signal(each, signal.SIG_IGN)  # a second signal must not cut the clean-up short
        raise KeyboardInterrupt

    before = {number: signal.signal(number, interrupt) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@app.command()
def emulate(
    write_rig: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the rig file.")],
    channels: Annotated[int, typer.Option(help="How many cells.")] = 1,
    kind: Annotated[
        str,
        typer.Option(
            help="ni: NI inputs, a supply and a load. analog: a supply programmed by NI outputs. "
            "charger: a stand-alone charger behind a relay. scpi: no NI hardware."
        ),
    ] = "ni",
    capacity_ah: Annotated[float, typer.Option(help="Each cell's rated capacity.")] = 2.0,
    soc: Annotated[float, typer.Option(help="State of charge at the start, from 0 to 1.")] = 0.5,
    lead_ohm: Annotated[float, typer.Option(help="Resistance of the leads to the cell.")] = 0.02,
    supply: Annotated[
        str, typer.Option(help="The supply's model. A 2450 or 2460 is the load too.")
    ] = "DP832",
    load: Annotated[str, typer.Option(help="The load's model.")] = "DL3021",
    charger_current_a: Annotated[float, typer.Option(help="The stand-alone charger's current.")] = 1.5,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a real rig's file.")] = False,
) -> None:
    """Serve emulated instruments on this PC, wired to simulated cells, until Ctrl-C."""
    with suppress(KeyboardInterrupt), _interruptible():
        from rig.simulation.emulators.emulated_rig import HEADER, EmulatedRig

        existing = write_rig.read_bytes() if write_rig.is_file() else b""
        if existing.strip() and HEADER.strip().encode() not in existing and not overwrite:
            raise RigError(
                f"{write_rig} exists and was not written by this command; add --overwrite to replace it"
            )
        with EmulatedRig(
            channels,
            kind=kind,
            capacity_ah=capacity_ah,
            soc=soc,
            lead_ohm=lead_ohm,
            supply=supply,
            load=load,
            charger_current_a=charger_current_a,
        ) as emulated:
            emulated.write_rig(write_rig)
            typer.echo(
                f"Emulating {', '.join(emulated.channels)}; the rig file is {write_rig}. Ctrl-C ends it."
            )
            while True:
                time.sleep(0.2)
                while emulated.errors:
                    typer.echo(f"Refused: {emulated.errors.pop(0)!a}", err=True)
