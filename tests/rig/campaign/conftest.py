import pytest

from rig.campaign import client
from rig.simulation.emulators import EmulatedRig


@pytest.fixture
def sent(monkeypatch):
    """The commands that a client sends, which start no process here."""
    commands = []
    monkeypatch.setattr(client, "deliver", lambda folder, more: commands.extend(more))
    monkeypatch.setattr(client, "await_revisions", lambda folder, names: None)
    return commands


@pytest.fixture
def rig_file(tmp_path):
    """A rig of three channels, whose instruments are not there."""
    with EmulatedRig(channels=3) as emulated:
        return emulated.write_rig(tmp_path / "rig.toml")
