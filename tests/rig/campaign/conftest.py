import pytest

from rig.campaign import client


@pytest.fixture
def sent(monkeypatch):
    """The commands that a client sends, which start no process here."""
    commands = []
    monkeypatch.setattr(client, "deliver", lambda folder, more: commands.extend(more))
    monkeypatch.setattr(client, "await_revisions", lambda folder, names: None)
    return commands
