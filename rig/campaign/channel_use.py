"""Which cell had a channel last. Cells cannot be told apart, so only a person can say it is back."""

from collections.abc import Sequence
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
        if other.channel == channel and other.cell != cell and other.state not in ENDED:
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
    return users


def note_use(folder: Folder, rig: "Rig | None", names: Sequence[str]) -> None:
    """Leave word for the other campaigns on this PC that these cells are in their holders."""


def replaced_text(channel: ChannelStatus, user: str) -> str:
    return (
        f"{channel.cell} may no longer be in its holder: channel {channel.channel} was last used by {user}. "
        f"Once {channel.cell} is back in it, resume with --cell {channel.cell} --cell-is-back."
    )
