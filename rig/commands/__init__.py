"""The `cellrig` command."""

import io
import sys
from importlib import import_module
from importlib.util import find_spec

import typer

from analysis.errors import DataError
from rig.errors import RigError

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
for _name in (
    "rig.commands.campaigns",
    "rig.commands.instruments",
    "analysis.commands.datasets",
    "analysis.commands.prognostics",
    "analysis.commands.papers",
):
    if find_spec(_name):
        app.add_typer(import_module(_name).app)


@app.callback()
def cellrig() -> None:
    """Age lithium-ion cells on bench instruments and forecast their life."""


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a Windows code page may lack a sign such as the ohm
    try:
        app()
    except (DataError, RigError, ValueError, OSError) as error:
        sys.exit(f"cellrig: {error}")
