"""A campaign in the terminal."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import typer

from rig import Campaign, CampaignStatus, ChannelStatus, RigError
from rig.campaign.client import describe_halt

EXIT_INTERRUPTED = 130


def status_line(channel: ChannelStatus) -> str:
    cycle = f"cycle {channel.cycle}" + (f" of {channel.cycles}" if channel.cycles else "")
    parts = [f"{channel.cell}: {channel.state}", cycle]
    if channel.state != "finished":
        parts.append(f"'{channel.step_text}'" if channel.step_text else "not begun")
    for value, form in (
        (channel.voltage_v, "{:.3f} V"),
        (channel.current_a, "{:+.3f} A"),
        (channel.temperature_c, "{:.1f} °C"),
        (channel.soc, "SOC {:.0%}"),
        (channel.soh, f"SOH {{:.1%}} ({'measured' if channel.soh_measured else 'estimate'})"),
        (channel.rul_cycles, "RUL {} cycles"),
    ):
        if value is not None:
            parts.append(form.format(value))
    return ", ".join(parts)


def print_status(status: CampaignStatus) -> None:
    controller = f"controller {status.controller_pid}" if status.controller_pid else "no controller running"
    print(f"{status.folder}: {status.rig}, {controller}" + (". SIMULATED DATA" if status.simulated else ""))
    for channel in status.channels:
        print(status_line(channel))
        if channel.advice or channel.unsafe:
            print(f"  {describe_halt(channel)}")
        if channel.hdf5_problem:
            print(f"  {channel.hdf5_problem}")


def see_through(
    campaign: Campaign, cells: list[str], *, detach: bool, begin: Callable[[int | None], object]
) -> None:
    """Call `begin` with the cells' owner, then show progress until their files are complete.

    Ctrl-C or SIGTERM interrupts the cells.
    """
    if detach:
        begin(None)
        print_status(campaign.status())
        return
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    interrupted = False
    try:
        try:
            begin(os.getpid())
        except RigError:
            campaign.wait([c.cell for c in campaign.status().channels if c.cell in cells and not c.live])
            raise
        with _progress() as show:
            status = campaign.wait(cells, show)
    except KeyboardInterrupt:
        interrupted = True
        with _uninterrupted():
            print("Switching off...", file=sys.stderr)
            campaign.interrupt(cells)
        status = campaign.wait(cells)
    for channel in status.channels:
        print(status_line(channel))
        if campaign.hdf5_path(channel.cell).exists():
            print(f"{'Simulated data' if status.simulated else 'Data'}: {campaign.hdf5_path(channel.cell)}")
    halted = [c for c in status.channels if c.unsafe or c.state not in ("finished", "stopped")]
    if halted and interrupted and not any(c.unsafe or c.state == "tripped" for c in halted):
        print(f'Outputs are off. Go on with: cellrig resume "{campaign.path}"', file=sys.stderr)
        raise typer.Exit(EXIT_INTERRUPTED)
    if halted:
        raise RigError("\n".join(map(describe_halt, halted)))


@contextmanager
def _uninterrupted() -> Iterator[None]:
    handlers = {number: signal.signal(number, signal.SIG_IGN) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def _progress() -> Iterator[Callable[[CampaignStatus], None]]:
    """A line a cell, redrawn on a terminal; elsewhere a new line at each change of state or cycle."""
    from rich.live import Live
    from rich.text import Text

    shown: dict[str, list[str]] = {}

    def show(status: CampaignStatus) -> None:
        for channel in status.channels:
            stage = f"{channel.state} {channel.cycle}"
            troubles = [channel.hdf5_problem, describe_halt(channel) if channel.state == "waiting" else ""]
            before, shown[channel.cell] = shown.get(channel.cell, []), [stage, *troubles]
            if channel.live and stage not in before and not live.console.is_terminal:
                print(status_line(channel), flush=True)
            for trouble in troubles:
                if trouble and trouble not in before:
                    print(trouble, file=sys.stderr)
        live.update(Text("\n".join(map(status_line, status.channels))))

    with Live(transient=True, refresh_per_second=2) as live:
        yield show
