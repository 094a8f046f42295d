import time

import pytest

from rig import Campaign
from rig.campaign.start import add_cell
from rig.commands.display import status_line
from rig.journal.folder import Folder
from tests.rig.campaigns import NO_SUCH_PID, channel, place


@pytest.fixture
def campaign(tmp_path, protocol_file):
    add_cell(protocol_file(), "sim", tmp_path / "never run")
    return Campaign(tmp_path / "never run")


@pytest.mark.parametrize(
    ("alive", "state", "action"),
    [({"guard", "controller"}, "running", "charge"), ({"guard"}, "waiting", ""), (set(), "interrupted", "")],
)
def test_only_a_controlled_cell_is_said_to_be_charging(campaign, monkeypatch, alive, state, action):
    place(campaign, state="running", recording=True, step_action="charge")
    monkeypatch.setattr(Folder, "pid", lambda folder, role: NO_SUCH_PID if role in alive else None)
    assert (channel(campaign).state, channel(campaign).action) == (state, action)


def test_a_tripped_cell_is_not_said_to_be_watched_once_its_controller_has_died(campaign):
    place(campaign, state="tripped", recording=True, watched_from_s=5.0)
    assert not channel(campaign).watched


@pytest.mark.parametrize(("expected_s", "progress"), [(1800.0, 0.05), (60.0, 0.99), (None, None)])
def test_progress_is_the_share_of_the_steps_expected_time(campaign, expected_s, progress):
    place(campaign, state="stopped", step_elapsed_s=90.0, step_expected_s=expected_s)
    assert channel(campaign).step_progress == progress


def test_old_readings_are_said_to_be_old_however_recent_the_last_command(campaign):
    now_s = time.time()
    place(campaign, state="stopped", voltage_v=3.7, sampled_utc_s=now_s - 7200, saved_utc_s=now_s)
    assert status_line(channel(campaign)).endswith("3.700 V. Last measured 2 h 00 min ago")
