import pytest

from gui.dialogs.backing_up import ask_backup
from rig import Campaign


@pytest.mark.slow
def test_the_open_campaign_is_backed_up(user, aged, tmp_path):
    user.open(aged)
    ask_backup(user.workspace)
    user.type("New folder", tmp_path / "Friday")
    user.click("Back up")
    user.see("Saved Friday")
    assert Campaign(tmp_path / "Friday").channels() == Campaign(aged).channels()
