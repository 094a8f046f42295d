"""Running real campaigns in tests."""

import json
import subprocess
from dataclasses import replace

import h5py
import numpy as np
from typer.testing import CliRunner

from rig.commands import app
from rig.journal.folder import Folder
from rig.journal.store import Batch, Journal
from scripts.driving import CELLRIG

NO_SUCH_PID = 2**30  # for a pretended process: clean-up kills whatever a campaign names


def cellrig(*arguments, **options):
    return subprocess.run(
        [CELLRIG, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )


def invoke(*arguments):
    """A command, run in this process. Its errors are raised."""
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).output


def place(campaign, cell="cell1", events=(), **fields):
    """Put a cell at a position, as if a controller had."""
    with Journal(Folder(campaign.path).journal_file) as journal:
        stored = journal.cell(cell)
        journal.commit(
            [(stored.id, Batch(replace(stored.position, **fields).to_json(), events=list(events)))]
        )


def document(campaign, name, cell="cell1"):
    with h5py.File(campaign.hdf5_path(cell)) as file:
        return json.loads(file["documents"][name][()])


def channel(campaign, cell="cell1"):
    return next(c for c in campaign.status().channels if c.cell == cell)


def recorded(campaign, field, cell="cell1"):
    """One field of every operation, end to end, read with h5py alone."""
    with h5py.File(campaign.hdf5_path(cell)) as file:
        return np.concatenate([operation["data"][field][()] for operation in file["cycle"].values()])


def assert_file_holds_the_journal(campaign, cell="cell1"):
    np.testing.assert_array_equal(
        recorded(campaign, "Voltage_measured", cell), campaign.samples(cell)["voltage_v"]
    )
