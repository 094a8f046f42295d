"""The `cellrig` command. Its modules import nothing heavy until a command runs, so that help is quick."""

import io
import os
import sys

import typer

from analysis import DataError
from analysis.commands import datasets, fleets, papers, prognostics
from analysis.processes import give_way_to_the_controller
from rig import RigError
from rig.commands import campaigns, instruments

# These give way as the window's jobs do, since the PC may be running a campaign. None starts a controller,
# which would inherit the lower priority.
HEAVY_COMMANDS = {"backtest", "export", "import", "replay", "report", "reproduce", "train"}

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for module in (campaigns, instruments, datasets, prognostics, fleets, papers):
    app.add_typer(module.app)


@app.callback()
def cellrig() -> None:
    """Age lithium-ion cells on bench instruments and forecast their life."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page may lack a sign such as the ohm
    # joblib starts its workers with `python -m`, which would put the user's own modules ahead of ours.
    os.environ["PYTHONSAFEPATH"] = "1"
    if HEAVY_COMMANDS.intersection(sys.argv[1:2]):
        give_way_to_the_controller()
    try:
        app()
    except (DataError, RigError, ValueError, OSError) as error:  # a ProtocolError is a ValueError
        sys.exit(f"cellrig: {error}")
