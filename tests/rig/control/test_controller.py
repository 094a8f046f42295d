"""The controller's dealings with its PC, run in this process on the simulator."""

import shutil
import sqlite3
import threading
from math import inf

import pytest

from rig import Campaign
from rig.campaign.start import add_cell
from rig.control import cell_thread, host
from rig.control import controller as controller_module
from rig.control.controller import Controller
from rig.control.faults import Fault
from rig.instruments.roles import OFF
from rig.journal.folder import Command, Folder
from rig.journal.store import Journal
from rig.simulation.bench import SimulatedBench
from scripts.driving import eventually


class Run:
    def __init__(self, out, protocol, speed):
        add_cell(protocol, "sim", out, speed=speed)
        self.folder, self.campaign = Folder(out), Campaign(out)
        self.folder.post(Command("resume", "cell1"))
        self.controller = Controller(self.folder)
        self._thread = threading.Thread(target=lambda: setattr(self, "exit_code", self.controller.run()))

    def start(self):
        self._thread.start()
        eventually(lambda: "running" in self.codes)
        return self

    def finish(self):
        self._thread.join(60)
        assert not self._thread.is_alive()
        with Journal(self.folder.journal_file) as journal:
            return journal.cells()[0].position

    @property
    def codes(self):
        return [event.code for event in self.campaign.events()]


@pytest.fixture
def benches(monkeypatch):
    made = []
    monkeypatch.setattr(
        cell_thread, "SimulatedBench", lambda *a, **k: made.append(SimulatedBench(*a, **k)) or made[-1]
    )
    return made


@pytest.fixture
def make_run(out, protocol_file, benches):
    runs = []
    yield lambda speed=200: runs.append(Run(out, protocol_file(cycles=20), speed)) or runs[-1]
    runs[-1].controller.shut_down(Fault("interrupted", "the test is over"))


def test_an_exception_trips_with_outputs_off(make_run, benches):
    run = make_run().start()
    benches[0].readback = lambda: 1 / 0
    position = run.finish()
    assert (position.state, position.cause_code, benches[0].drive) == ("tripped", "software_error", OFF)
    assert "ZeroDivisionError" in position.cause


def test_a_hung_channel_ends_the_controller_so_that_the_guard_acts(make_run, benches):
    run, unstick = make_run().start(), threading.Event()
    benches[0].readback = unstick.wait
    run.finish()
    assert run.exit_code == controller_module.EXIT_HUNG
    unstick.set()


def test_a_filling_disk_is_warned_of_well_ahead_then_trips(make_run, monkeypatch, benches):
    run, usage = make_run().start(), shutil.disk_usage(".")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=900_000_000))
    eventually(lambda: "disk_low" in run.codes)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage._replace(free=10_000_000))
    assert (run.finish().cause_code, benches[0].drive) == ("disk_full", OFF)
    assert run.codes.count("disk_low") == 1


def test_a_disk_that_fills_at_once_loses_no_sample(make_run, monkeypatch, benches):
    run, commit = make_run(inf).start(), Journal.commit

    def commit_if_there_is_room(journal, batches):
        full = run.folder.reserve_file.exists()
        journal._db.execute(f"PRAGMA max_page_count = {1 if full else 2**30}")
        commit(journal, batches)

    monkeypatch.setattr(Journal, "commit", commit_if_there_is_room)
    position = run.finish()
    assert (position.cause_code, benches[0].drive) == ("storage", OFF)
    assert "full" in position.cause
    assert len(run.campaign.samples("cell1")["step"]) == position.elapsed_s


def test_a_disk_that_fails_for_a_while_switches_off_and_loses_no_sample(make_run, monkeypatch, benches):
    run = make_run().start()

    def fail(journal, batches):
        raise sqlite3.OperationalError("disk I/O error")

    with monkeypatch.context() as broken:
        broken.setattr(Journal, "commit", fail)
        eventually(lambda: benches[0].drive == OFF)
    position = run.finish()
    assert position.cause_code == "storage"
    assert len(run.campaign.samples("cell1")["step"]) == position.elapsed_s


def test_sleep_is_detected_and_trips_real_instruments(make_run, monkeypatch, benches):
    run = make_run().start()
    run.controller._station = "not the simulator, which sleep cannot harm"
    woke_s = host.time_with_sleep_s() + 7200
    monkeypatch.setattr(host, "time_with_sleep_s", lambda: woke_s)
    position = run.finish()
    assert (position.cause_code, benches[0].drive) == ("pc_sleep", OFF)


def test_a_damaged_command_file_is_dropped(make_run):
    run = make_run().start()
    (damaged := run.folder.control / "1-x.command").write_text("{not json")
    eventually(lambda: not damaged.exists())
    run.folder.post(Command("stop", "cell1"))
    assert run.finish().state == "stopped"
