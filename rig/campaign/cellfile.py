"""Keeps a cell's HDF5 file in step with the journal, rebuilding it where it cannot be trusted."""

import json
import os
import shutil
from collections.abc import Sequence
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from analysis.datasets import CellRecord, Operation, open_cell, write_cell
from analysis.datasets.hdf5.file import CellWriter
from analysis.system.errors import DataError
from analysis.system.files import atomic_output
from analysis.system.sequences import OnDemand
from rig.campaign.documents import settings_documents
from rig.campaign.operations import OperationMaker, open_entry
from rig.campaign.results import FileState, Results, as_filed, mark, stamp
from rig.journal.folder import Folder
from rig.journal.position import OperationEntry
from rig.journal.store import Journal, LoggedEvent, StoredCell

ROUTINE_EVENTS = {"cycle"}  # the operations themselves say this


class CellFile:
    def __init__(self, folder: Folder, journal: Journal, results: Results, cell: StoredCell) -> None:
        self.path = folder.hdf5_file(cell.entry.name)
        self._maker, self._versions = OperationMaker(journal, cell), len(cell.versions)
        self._made: dict[int, Operation] = {}
        self._simulated = folder.read_manifest().simulated
        self._journal, self._results, self._id = journal, results, cell.id
        self._events: list[LoggedEvent] = []
        self._last_event = 0
        self._documents: dict[str, str] = {}

    def follow_amendments(self, cell: StoredCell) -> None:
        if self._versions != len(cell.versions):
            self._maker, self._versions = OperationMaker(self._journal, cell), len(cell.versions)

    def make(self, entry: OperationEntry) -> Operation:
        """A closed operation, which is kept for the next `update` to write."""
        self._made[entry.number] = self._maker.make(entry)
        return self._made[entry.number]

    def is_complete(self, cell: StoredCell) -> bool:
        return self._results.file_state(self._id).is_complete(self.path, cell)

    def update(self, cell: StoredCell, up_to: int) -> None:
        """Write the operations through number `up_to`. A failure is noted, and the next call tries again."""
        try:
            self._update(cell, up_to)
        finally:
            self._made.clear()

    def differences(self, expected: Sequence[Operation], *, whole: bool) -> str:
        """How the file departs from `expected`, its first operations or with `whole` all, if it does."""
        try:
            with open_cell(self.path) as record:
                if len(record.operations) < len(expected) or (
                    whole and len(record.operations) > len(expected)
                ):
                    return f"it holds {len(record.operations)} operations, not {len(expected)}"
                for number, (wanted, found) in enumerate(zip(expected, record.operations, strict=False), 1):
                    if not _same(wanted, found):
                        return f"operation {number} differs from the journal"
        except DataError as error:
            return str(error)
        return ""

    def operations(
        self, after: int, up_to: int, unfinished: OperationEntry | None = None
    ) -> Sequence[Operation]:
        """The closed operations between two numbers, then `unfinished`, each with its estimate."""
        entries = self._journal.operations(self._id, after, up_to) + ([unfinished] if unfinished else [])

        def stored(index: int) -> Operation:
            entry = entries[index]
            operation = self._made.get(entry.number) or self._maker.make(entry)
            attrs = operation.attrs | ({"provisional": True} if entry is unfinished else {})
            if estimate := self._results.default_estimate(self._id, entry.number):
                attrs["estimate"] = estimate
            return replace(operation, attrs=attrs)

        return OnDemand(len(entries), stored)

    def _update(self, cell: StoredCell, up_to: int) -> None:
        state = self._results.file_state(self._id)
        filed = as_filed(cell.position)
        complete = not filed.recording and up_to == filed.operation.number - 1
        up_to = max(up_to, state.operations)
        done = FileState(up_to, "", mark(cell.position) if complete else "", "", cell.entry.revision)
        nothing_new = (state.operations, state.revision) == (up_to, done.revision)
        if nothing_new and not complete and state.stamp and state.stamp == stamp(self.path):
            return
        cell = cell._replace(position=filed)
        try:
            if cell.compacted:
                self._revise_only_copy(cell)
            elif self._can_extend(state):
                self._extend(cell, state, up_to, complete)
            else:
                self._rebuild(cell, up_to, complete)
            with self.path.open("r+b") as file:
                os.fsync(file.fileno())  # HDF5 never does
        except (OSError, RuntimeError, DataError) as error:
            problem = (
                f"{self.path.name} is behind: it is open in another program, or cannot be written ({error})"
            )
            if problem != state.problem:
                self._results.set_file_state(
                    self._id, self._results.file_state(self._id)._replace(problem=problem)
                )
        else:
            self._results.set_file_state(self._id, done._replace(stamp=stamp(self.path)))

    def _can_extend(self, state: FileState) -> bool:
        if not state.stamp or not self.path.exists():
            return False
        if state.stamp == stamp(self.path):
            return True
        # Copied, opened for writing, or damaged. Should reading it crash us, the next analyst rebuilds.
        self._results.set_file_state(self._id, state._replace(stamp=""))
        return not self.differences(self.operations(0, state.operations), whole=False)

    def _extend(self, cell: StoredCell, state: FileState, up_to: int, complete: bool) -> None:
        with CellWriter(self.path) as writer:
            self._results.set_file_state(self._id, state._replace(stamp="", complete_at=""))
            writer.truncate(state.operations)
            for operation in self.operations(
                state.operations, up_to, open_entry(cell.position) if complete else None
            ):
                writer.append(operation)
            for name, text in self._current_documents(cell, up_to, complete).items():
                if self._documents.get(name) != text:
                    writer.set_document(name, text)
                    self._documents[name] = text
            writer.set_end_of_life(cell.end_of_life_ah)

    def _revise_only_copy(self, cell: StoredCell) -> None:
        """No journal could rebuild a compacted cell's file, so it is never written in place."""
        with atomic_output(self.path, overwrite=True) as copy:
            shutil.copyfile(self.path, copy)
            with CellWriter(copy) as writer:
                for name, text in (settings_documents(cell) | {"events": self._events_json(cell)}).items():
                    writer.set_document(name, text)

    def _rebuild(self, cell: StoredCell, up_to: int, complete: bool) -> None:
        self._documents = self._current_documents(cell, 0, True)
        record = CellRecord(
            cell_id=cell.entry.name,
            rated_capacity_ah=cell.entry.rated_capacity_ah,
            operations=self.operations(0, up_to, open_entry(cell.position) if complete else None),
            simulated=self._simulated,
            provenance=f"{'Simulated' if self._simulated else 'Recorded'} by Cellrig {version('cellrig')}",
            end_of_life_ah=cell.end_of_life_ah,
            documents=self._documents,
        )
        write_cell(record, self.path, overwrite=True)

    def _events_json(self, cell: StoredCell) -> str:
        for event in self._journal.events(self._last_event):
            self._last_event = event.id
            if event.cell in (None, cell.entry.name) and event.code not in ROUTINE_EVENTS:
                self._events.append(event)
        return json.dumps(
            [
                {key: value for key, value in e._asdict().items() if key not in ("id", "cell")}
                for e in self._events
            ]
        )

    def _current_documents(self, cell: StoredCell, operations: int, complete: bool) -> dict[str, str]:
        documents = settings_documents(cell) | {"events": self._events_json(cell)}
        if remade := self._results.remade_estimate(self._id)[1]:
            documents["remade_estimate"] = remade
        # This one grows with the campaign, so it is rewritten ever more rarely.
        if cell.entry.methods and (complete or operations % max(1, operations // 10) == 0):
            documents["method_estimates"] = f"[{','.join(self._results.picked_estimates(self._id))}]"
        return documents


def _same(wanted: Operation, found: Operation) -> bool:
    found_arrays = found.data | found.extra
    return (wanted.type, wanted.flags) == (found.type, found.flags) and all(
        name in found_arrays and np.array_equal(values, found_arrays[name], equal_nan=True)
        for name, values in (wanted.data | wanted.extra).items()
    )
