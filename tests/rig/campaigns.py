"""Running real campaigns in tests."""

import subprocess

import h5py
import numpy as np

from scripts.driving import CELLRIG


def cellrig(*arguments, **options):
    return subprocess.run(
        [CELLRIG, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )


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
