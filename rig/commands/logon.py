"""`cellrig logon`, and the task that runs it."""

import sys
from contextlib import suppress
from datetime import datetime
from typing import Annotated

import typer

from analysis.system.paths import user_folder
from rig import RigError

app = typer.Typer()


@app.command()
def logon(
    install: Annotated[bool, typer.Option("--install", help="Do this whenever you log on.")] = False,
    remove: Annotated[bool, typer.Option("--remove", help="No longer do this when you log on.")] = False,
    status: Annotated[bool, typer.Option("--status", help="Say whether that is set up.")] = False,
) -> None:
    """Switch off what a restart of the PC left on, send the alerts, and resume where that was chosen."""
    from rig.campaign import logon_task

    if install + remove + status > 1:
        raise RigError("give one of --install, --remove and --status")
    if install:
        logon_task.install()
    elif remove:
        logon_task.remove()
    elif not status:
        _attend()
        return
    print(f"The log-on task is {'set up' if logon_task.is_installed() else 'not set up'} for this user.")


def _attend() -> None:
    from rig.campaign.logon import attend_to_campaigns

    outcomes = attend_to_campaigns()
    lines = [f"{outcome.folder}: {outcome.text}" for outcome in outcomes]
    print("\n".join(lines) or "No campaign was interrupted.")
    if lines:  # the task has no terminal
        with (
            suppress(OSError),
            (user_folder() / "logon.log").open("a", encoding="utf-8", errors="replace") as log,
        ):
            log.writelines(f"{datetime.now():%Y-%m-%d %H:%M:%S} {line}\n" for line in lines)
    if not all(outcome.safe for outcome in outcomes):
        sys.exit(1)
