import pytest

from rig import commands


@pytest.mark.parametrize(("command", "gives_way"), [("train", True), ("run", False), ("off", False)])
def test_only_heavy_commands_give_way_to_a_campaign(command, gives_way, monkeypatch):
    lowered = []
    monkeypatch.setattr(commands, "give_way_to_the_controller", lambda: lowered.append(command))
    monkeypatch.setattr("sys.argv", ["cellrig", command, "--help"])
    monkeypatch.setenv("PYTHONSAFEPATH", "")  # main sets it
    with pytest.raises(SystemExit):
        commands.main()
    assert bool(lowered) == gives_way
