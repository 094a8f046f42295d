from contextlib import contextmanager
from types import SimpleNamespace

import pytest
import wakepy

from rig import Campaign
from rig.campaign.start import add_cell
from rig.control import guard
from rig.journal.folder import Folder
from rig.simulation.emulators import EmulatedRig


@pytest.mark.parametrize(("possible", "warnings"), [(True, []), (False, ["may_sleep"])])
def test_sleep_is_blocked_while_the_controller_runs_or_the_log_says_not(
    out, tmp_path, monkeypatch, possible, warnings
):
    seen = []

    @contextmanager
    def keep_running(on_fail):
        seen.append("blocked")
        yield SimpleNamespace(active=possible)
        seen.append("released")

    with EmulatedRig() as emulated:
        add_cell("general-18650", emulated.write_rig(tmp_path / "rig.toml"), out)
    monkeypatch.setattr(wakepy.keep, "running", keep_running)
    monkeypatch.setattr(guard.signal, "signal", lambda *_: None)
    monkeypatch.setattr(Folder, "spawn", lambda *_, **__: None)
    monkeypatch.setattr(Folder, "spawn_controller", lambda *_, **__: None)
    monkeypatch.setattr(guard.Guard, "_watch", lambda *_: seen.append("controller ran"))
    guard.Guard(Folder(out)).run()
    assert seen == ["blocked", "controller ran", "released"]
    assert [event.code for event in Campaign(out).events()] == warnings
