"""Running real campaigns in tests."""

import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import h5py
import numpy as np
import psutil

from rig.campaign.folder import Folder, has_ended

CELLRIG = str(Path(sys.executable).with_name("cellrig"))


def cellrig(*arguments, **options):
    return subprocess.run(
        [CELLRIG, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )


def eventually(condition, within_s=60):
    deadline_s = time.monotonic() + within_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it did not happen in time"
        time.sleep(0.05)
    return result


def channel(campaign, cell="cell1"):
    return next(c for c in campaign.status().channels if c.cell == cell)


def kill(folder, *roles):
    """Kill the campaign's own processes outright, by the ids that they recorded."""
    pids = [Folder(folder).pid(role) for role in roles or ("guard", "controller", "analyst")]
    for signal in ("suspend", "kill"):  # so that none sees another die
        for pid in filter(None, pids):
            with suppress(psutil.NoSuchProcess):
                getattr(psutil.Process(pid), signal)()
    eventually(lambda: all(map(has_ended, filter(None, pids))))


def recorded(campaign, field, cell="cell1"):
    """One field of every operation, end to end, read with h5py alone."""
    with h5py.File(campaign.hdf5_path(cell)) as file:
        return np.concatenate([operation["data"][field][()] for operation in file["cycle"].values()])


def assert_file_holds_the_journal(campaign, cell="cell1"):
    np.testing.assert_array_equal(
        recorded(campaign, "Voltage_measured", cell), campaign.samples(cell)["voltage_v"]
    )
