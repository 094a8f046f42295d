"""Which disks a campaign may be recorded on. Its journal needs locks and shared memory that work."""

import os
import re
import sys
from pathlib import Path

from analysis.system.errors import DataError

_NETWORK_FILE_SYSTEMS = re.compile(
    r"nfs\d?|cifs|smb\w*|afpfs|afs|ceph|(fuse\.)?(sshfs|davfs|gvfsd-fuse|rclone)"
)
_SYNCED_FOLDER = re.compile(
    r"(OneDrive|Dropbox|Google ?Drive|My Drive|iCloud ?Drive|Nextcloud|ownCloud|Box Sync)([ -].*)?",
    re.IGNORECASE,
)
_DRIVE_REMOTE = 4


def check_campaign_place(path: str | Path) -> list[str]:
    """Warnings about recording a new campaign at `path`. Raises DataError for a network drive."""
    path = Path(path).resolve()
    if is_on_network(path):
        raise DataError(
            f"{path} is on a network drive, where a campaign's journal can be damaged and a dropped "
            "connection halts the test. Record on this PC's own disk, and copy the folder afterwards."
        )
    if client := sync_client(path):
        return [
            f"{path} is synchronised by {client}, which can lock or replace the campaign's files while they "
            "are written. Record in another folder, or pause it until the campaign has finished."
        ]
    return []


def is_local(path: Path) -> bool:
    """Whether a campaign inside this folder would get neither a warning nor a refusal."""
    inside = path.resolve() / "campaign"
    return not (is_on_network(inside) or sync_client(inside))


def is_on_network(path: Path) -> bool:
    if sys.platform == "win32":
        import ctypes

        drive = path.drive.removeprefix("\\\\?\\")
        is_share = not drive.endswith(":") and not drive.startswith("Volume{")
        return is_share or ctypes.windll.kernel32.GetDriveTypeW(f"{drive}\\") == _DRIVE_REMOTE
    import psutil

    mounts = {
        disk.mountpoint: disk.fstype
        for disk in psutil.disk_partitions(all=True)
        if path.is_relative_to(disk.mountpoint)
    }
    return bool(mounts and _NETWORK_FILE_SYSTEMS.fullmatch(mounts[max(mounts, key=len)]))


def sync_client(path: Path) -> str:
    """The program that synchronises this folder, as far as its place tells."""
    for variable in ("OneDrive", "OneDriveCommercial", "OneDriveConsumer"):
        if (root := os.environ.get(variable)) and path.is_relative_to(Path(root).resolve()):
            return "OneDrive"
    return next((found[1] for part in path.parent.parts if (found := _SYNCED_FOLDER.fullmatch(part))), "")
