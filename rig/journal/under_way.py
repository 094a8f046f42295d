"""This user's list of campaigns whose guard is running, or was when the PC went down."""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from analysis.system.errors import DataError
from analysis.system.files import atomic_output
from analysis.system.paths import user_folder


def enter(campaign: Path) -> None:
    with suppress(OSError, DataError), atomic_output(_entry(campaign), overwrite=True) as temporary:
        temporary.write_bytes(os.fsencode(campaign))


def strike_off(campaign: Path) -> None:
    with suppress(OSError):
        _entry(campaign).unlink()


def listed() -> dict[Path, float]:
    """Each campaign's folder, and when its guard started, in UTC seconds."""
    found = {}
    for entry in sorted((user_folder() / "under way").glob("*.txt")):
        with suppress(OSError, ValueError):
            found[Path(os.fsdecode(entry.read_bytes()))] = entry.stat().st_mtime
    return found


def _entry(campaign: Path) -> Path:
    return user_folder() / "under way" / f"{hashlib.sha256(os.fsencode(campaign)).hexdigest()[:16]}.txt"
