"""This user's campaigns in the register of what runs on this PC."""

from pathlib import Path

from rig.instruments.running import enter as enter_with_rig
from rig.instruments.running import own_campaigns as listed
from rig.instruments.running import strike_off

__all__ = ["enter", "listed", "strike_off"]


def enter(campaign: Path) -> None:
    """Without its rig."""
    enter_with_rig(campaign, None)
