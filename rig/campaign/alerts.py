"""Tells people of trips, stalls and completion, through apprise.

An address holds a secret. It comes from the user's own list, or from an environment variable that the rig
file names, and is never put in a campaign, a log or a message.
"""

import logging
import os
import re
import socket
import time
from collections.abc import Sequence

from rig.campaign.alert_addresses import AlertAddress, overheard, saved_addresses, service_of
from rig.campaign.results import Results
from rig.errors import RigError
from rig.journal.folder import Folder
from rig.journal.store import Journal, LoggedEvent

RETRY_S = 60.0
RECENT_S = 86_400.0  # where it is not known what has been sent, older events are not
MOST_LINES = 20  # of one message
_LAST_ALERTED = "last alerted"  # the journal's memo of the newest event that every address has had
_ALSO_ALERTED = {
    "finished",
    "controller_lost",
    "guard_lost",
    "disk_low",
    "recovering",
    "stalled",
    "shutdown",
    "logon",
}


def is_alerted(event: LoggedEvent) -> bool:
    return event.level == "trip" or event.code in _ALSO_ALERTED


def check_variables(variables: Sequence[str]) -> list[str]:
    """Why each of these variables cannot carry an alert."""
    return [
        f"the alert variable {name} {'holds no apprise URL' if name in os.environ else 'is not set'}"
        for name in variables
        if not service_of(os.environ.get(name, ""))
    ]


def send_test(url: str) -> None:
    """Raises RigError, with the service's reason, unless it takes a test message."""
    text = "This is a test. Trips, stalls and finished cells on this PC will be reported here."
    if problem := _send(url, f"Cellrig on {socket.gethostname()}: test", text):
        raise RigError(f"the test message was not delivered: {problem}")


class Alerter:
    """Sends a campaign's alerts. An address that fails is tried again, and holds up no other."""

    def __init__(self, folder: Folder, journal: Journal) -> None:
        manifest = folder.read_manifest()
        self._journal, self._variables = journal, manifest.alert_variables
        self._campaign = folder.path.name + " (simulated)" * manifest.simulated
        self._done_id: int | None = journal.memo(_LAST_ALERTED)
        self._read_id = _presumed_alerted(folder, journal) if self._done_id is None else self._done_id
        self._waiting: dict[str, list[LoggedEvent]] = {}  # by address
        self._retry_s: dict[str, float] = {}

    def send_due(self) -> None:
        events = self._journal.events(self._read_id)
        self._read_id = events[-1].id if events else self._read_id
        events = list(filter(is_alerted, events))
        due = [url for url in self._waiting if time.monotonic() >= self._retry_s[url]]
        if not events and not due:
            return
        addresses = self._addresses()
        self._waiting = {
            url: self._waiting.get(url, []) + [event for event in events if event.utc_s >= since_utc_s]
            for url, since_utc_s in addresses.items()
        }
        for url, waiting in list(self._waiting.items()):
            if waiting and (problem := _send(url, *self._message(waiting))):
                logging.error("an alert could not be sent (%s): %s", problem, waiting[-1].message)
                self._retry_s[url] = time.monotonic() + RETRY_S
            else:
                del self._waiting[url]
        done_id = min((waiting[0].id - 1 for waiting in self._waiting.values()), default=self._read_id)
        if done_id != self._done_id:
            self._journal.set_memo(_LAST_ALERTED, done_id)
            self._done_id = done_id

    def _addresses(self) -> dict[str, float]:
        """Read anew each time, so that a running campaign follows the user's list."""
        saved: Sequence[AlertAddress] = ()
        try:
            saved = saved_addresses()
        except RigError as error:
            logging.error("%s", error)
        named = {os.environ.get(name, ""): 0.0 for name in self._variables}
        return {address.url: address.added_utc_s for address in saved} | named

    def _message(self, events: Sequence[LoggedEvent]) -> tuple[str, str]:
        """One message for all that is waiting, since a power cut can halt every cell at once."""
        cells = list(dict.fromkeys(event.cell for event in events if event.cell))
        subject = f", {cells[0]}" if len(cells) == 1 else f", {len(cells)} cells" if cells else ""
        gravest = sorted(events, key=lambda event: event.level != "trip")
        lines = [f"{event.cell}: {event.message}" if event.cell else event.message for event in gravest]
        if len(lines) > MOST_LINES:
            lines[MOST_LINES:] = [f"And {len(lines) - MOST_LINES} more: see the campaign's log."]
        return f"Cellrig: {self._campaign}{subject}", "\n".join(lines)


def skip_alerts_so_far(journal: Journal) -> None:
    """For a backup, whose original reports these events."""
    journal.set_memo(_LAST_ALERTED, max((event.id for event in journal.events(newest=1)), default=0))


def _presumed_alerted(folder: Folder, journal: Journal) -> int:
    """The event after which to begin in a campaign whose journal records no alert yet."""
    with Results(folder.estimates_file) as results:
        noted_id = results.last_alerted()
    events, since_utc_s = journal.events(), time.time() - RECENT_S
    if any(event.id == noted_id for event in events):
        return noted_id
    return next((event.id - 1 for event in events if event.utc_s >= since_utc_s), len(events))


def _send(url: str, title: str, text: str) -> str:
    """Why it failed, without any part of the address; empty if the service took the message."""
    import apprise

    if not service_of(url):
        return "its address is missing, or is not one that Apprise knows"
    with overheard() as logged:
        services = apprise.Apprise(url, asset=apprise.AppriseAsset(async_mode=False))
        if services.notify(text, title=title, body_format=apprise.NotifyFormat.TEXT):
            return ""
    # Apprise's own words may quote the address in any form, so only the kind of failure is passed on.
    said = " ".join(logged)
    if status := re.search(r"error=([1-5]\d\d)\b", said):
        return (
            f"{service_of(url)} refused it with HTTP status {status[1]}. Check the address and its password"
        )
    if "connection error" in said.lower():
        return f"{service_of(url)} could not be reached, or refused the log-in. Check the address and network"
    return f"{service_of(url)} did not take it. Check the address and its password"
