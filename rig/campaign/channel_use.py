"""Which cell had a channel last. Cells cannot be told apart, so only a person can say it is back."""

import json
from collections.abc import Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from rig.campaign.status import ChannelStatus
from rig.errors import RigError
from rig.journal.folder import Folder
from rig.journal.position import ENDED
from rig.journal.store import Journal, StoredCell

if TYPE_CHECKING:
    from rig.instruments.model import Rig


def check_channel_is_free(channels: Sequence[ChannelStatus], channel: str, cell: str) -> None:
    for other in channels:
        if other.channel != channel or other.cell == cell:
            continue
        if other.watched and other.state != "tripped":
            raise RigError(
                f"channel {channel} holds {other.cell}, which is {other.state} but still hot or warming. "
                "It is watched until it has cooled: wait for that before putting another cell in its place"
            )
        if other.state not in ENDED:
            first = "acknowledge and stop" if other.state == "tripped" else "stop"
            raise RigError(
                f"channel {channel} holds {other.cell}, which is {other.state}: {first} that first"
            )


def later_users(folder: Folder, rig: "Rig | None", names: Sequence[str]) -> dict[str, str]:
    """Those of these cells whose channel another has used since, each with that other cell in words."""
    with Journal(folder.journal_file) as journal:
        cells, resumed = journal.cells(), journal.newest_events("resume")

    def turn(cell: StoredCell) -> tuple[float, int]:
        """Its place in the log, which no change of the clock can upset. It came after `after_event`."""
        return max(cell.entry.after_event + 0.5, resumed.get(cell.id, 0)), cell.id

    users = {}
    for cell in (cell for cell in cells if cell.entry.name in names):
        last = max((other for other in cells if other.entry.channel == cell.entry.channel), key=turn)
        if last is not cell:
            users[cell.entry.name] = last.entry.name
        elif rig and (stranger := _stranger(rig, cell, cells)):
            users[cell.entry.name] = stranger
    return users


def note_use(folder: Folder, rig: "Rig | None", names: Sequence[str]) -> None:
    """Leave word for the other campaigns on this PC that these cells are in their holders."""
    if rig is None:
        return
    from rig.instruments.claims import note_user

    with Journal(folder.journal_file) as journal:
        for cell in map(journal.cell, names):
            user = {"id": _identity(cell), "cell": cell.entry.name, "campaign": str(folder.path)}
            note_user(rig, cell.entry.channel, json.dumps(user))


def replaced_text(channel: ChannelStatus, user: str) -> str:
    return (
        f"{channel.cell} may no longer be in its holder: channel {channel.channel} was last used by {user}. "
        f"Once {channel.cell} is back in it, resume with --cell {channel.cell} --cell-is-back."
    )


def _stranger(rig: "Rig", cell: StoredCell, own_cells: Sequence[StoredCell]) -> str:
    from rig.instruments.claims import last_users

    for text in sorted(last_users(rig, cell.entry.channel)):
        with suppress(ValueError, KeyError, TypeError):
            user = json.loads(text)
            if user["id"] == _identity(cell):
                continue
            ours = user["id"] in map(_identity, own_cells)
            return str(user["cell"]) if ours else f"{user['cell']} of the campaign {user['campaign']}"
        return "a cell of another campaign"
    return ""


def _identity(cell: StoredCell) -> str:
    """It stays the same when the campaign's folder is moved."""
    return f"{cell.entry.name} {cell.versions[0].utc_s}"
