"""Drops a finished campaign's samples from its journal, once the HDF5 files are known to hold them all."""

from rig.campaign.cellfile import CellFile
from rig.campaign.operations import open_entry
from rig.campaign.results import FileState, Results
from rig.errors import RigError
from rig.journal.folder import Folder
from rig.journal.store import Journal


def compact(folder: Folder) -> int:
    """Returns the bytes freed."""
    with (
        folder.acting_as("guard", wait_s=5),
        folder.acting_as("analyst", wait_s=5),
        Journal(folder.journal_file) as journal,
        Results(folder.estimates_file, create=True) as results,
    ):
        before_bytes = folder.journal_file.stat().st_size
        for cell in journal.cells():
            if cell.compacted or not cell.position.elapsed_s:
                continue
            file = CellFile(folder, journal, results, cell)
            everything = file.operations(0, cell.position.operation.number - 1, open_entry(cell.position))
            difference = file.differences(everything, whole=True)
            if difference and file.is_complete(cell):
                # Untouched, so an earlier Cellrig wrote it, with fewer fields or other rules.
                results.set_file_state(cell.id, FileState())
                file.update(cell, cell.position.operation.number - 1)
                difference = file.differences(everything, whole=True)
            if difference:
                raise RigError(f"the journal is kept, because {file.path} does not match it: {difference}")
        journal.drop_samples()
        return before_bytes - folder.journal_file.stat().st_size
