"""The command that backs a campaign up."""

from pathlib import Path
from typing import Annotated

import typer

from rig import Campaign
from rig.commands.arguments import Directory
from rig.commands.display import warn

app = typer.Typer()


@app.command()
def backup(
    folder: Directory,
    dest: Annotated[Path, typer.Argument(metavar="DEST", help="A new folder for the backup.")],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier backup of this campaign.")
    ] = False,
) -> None:
    """Make a verified copy of a campaign, running or not, with its fleet and models."""
    for notice in Campaign(folder).backup(dest, overwrite=overwrite):
        warn(notice)
    print(f"Backed up to {dest.resolve()}, and verified. It opens as a campaign on any PC.")
