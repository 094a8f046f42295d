"""A small study to read: eight stopped cells of 40 cycles, in four groups."""

import shutil

import pytest

from benchmarks.study import big_campaign
from rig.journal.folder import Folder
from rig.journal.store import Journal

MARKUP = "<img src=x onerror=document.title='$x^$'>"
_made = []


@pytest.fixture
def study(tmp_path, tmp_path_factory):
    if not _made:
        _made.append(big_campaign(tmp_path_factory.mktemp("study") / "Lot 7", cells=8, cycles=40))
        with Journal(Folder(_made[0]).journal_file) as journal:
            journal.revise(
                journal.cell("cell01").id, details=journal.cell("cell01").entry.details | {"lot": MARKUP}
            )
    return shutil.copytree(_made[0], tmp_path / "Lot 7")
