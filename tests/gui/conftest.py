import shutil
import threading
from contextlib import suppress
from math import inf

import psutil
import pytest
from PySide6.QtCore import QCoreApplication, QEvent

from rig import start_campaign
from rig.simulation.emulators import EmulatedRig
from tests.gui.user import User
from tests.rig.protocol_texts import protocol_text


@pytest.fixture
def user(qtbot, cellrig_home):
    """A person at a new window. Whatever they start is ended afterwards."""
    processes, threads = set(psutil.Process().children(recursive=True)), set(threading.enumerate())
    person = User(qtbot)
    yield person
    for window in person.windows:
        window.leave()
        window.deleteLater()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    for thread in set(threading.enumerate()) - threads:
        if not thread.daemon and thread.name.endswith("(run)"):  # a command could yet start a controller
            thread.join(90)
    while started := set(psutil.Process().children(recursive=True)) - processes:
        for ending in ("suspend", "kill"):  # so that no guard sees its controller die
            for process in started:
                with suppress(psutil.NoSuchProcess):
                    getattr(process, ending)()
        processes |= started


@pytest.fixture
def emulated(tmp_path):
    with EmulatedRig() as rig:
        rig.file = rig.write_rig(tmp_path / "bench.toml")
        rig.circuit = rig.channels["cell1"]
        yield rig
        assert rig.errors == []


@pytest.fixture
def discharge(tmp_path):
    path = tmp_path / "discharge.toml"
    path.write_text(protocol_text("Discharge at 1 A for 10 minutes", "Rest for 10 minutes", cycles=3))
    return path


@pytest.fixture(scope="session")
def _aged(tmp_path_factory):
    folder = tmp_path_factory.mktemp("aged")
    (protocol := folder / "short.toml").write_text(protocol_text(rated_ah=1.0, cycles=9))
    start_campaign(protocol, "sim", folder / "Aged", speed=inf).wait()
    return folder / "Aged"


@pytest.fixture
def aged(_aged, tmp_path):
    """A finished simulated campaign of nine cycles."""
    return shutil.copytree(_aged, tmp_path / "Aged")
