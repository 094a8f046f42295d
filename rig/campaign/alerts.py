"""Tells people of trips and completion, through apprise.

The URLs hold secrets, so they come from environment variables and are never stored or logged.
"""

import logging
import os
from collections.abc import Sequence

from rig.journal.store import LoggedEvent

_ALSO_ALERTED = {"finished", "controller_lost", "guard_lost", "disk_low"}


def is_alerted(event: LoggedEvent) -> bool:
    return event.level == "trip" or event.code in _ALSO_ALERTED


def check_variables(variables: Sequence[str]) -> list[str]:
    """Why each of these variables cannot carry an alert."""
    if not variables:
        return []
    import apprise

    logging.getLogger("apprise").disabled = True  # it quotes URLs
    return [
        f"the alert variable {name} {'holds no apprise URL' if name in os.environ else 'is not set'}"
        for name in variables
        if not (os.environ.get(name) and apprise.Apprise().add(os.environ[name]))
    ]


def send_alert(variables: Sequence[str], campaign: str, event: LoggedEvent) -> bool:
    """Returns whether every service took it."""
    if check_variables(variables):
        return False
    import apprise

    services = apprise.Apprise([os.environ[name] for name in variables])
    title = f"Cellrig: {campaign}" + (f", {event.cell}" if event.cell else "")
    return bool(services.notify(event.message, title=title, body_format=apprise.NotifyFormat.TEXT))
