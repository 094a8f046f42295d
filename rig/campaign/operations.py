"""Turns the journal's samples into operations in NASA's schema."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime
from typing import overload

import numpy as np

from analysis.datasets.dates import vector_of
from analysis.datasets.record import Flag, Operation, StepKind, discharged_ah
from protocols import parse_protocol
from rig.campaign.journal import Journal, StoredCell
from rig.campaign.results import Results
from rig.control.engine import numbered_steps
from rig.control.position import LONG_GAP_S, OperationEntry, Position

_KINDS = {
    "rest": StepKind.REST,
    "charge": StepKind.CC_CHARGE,
    "hold": StepKind.CV_HOLD,
    "discharge": StepKind.DISCHARGE,
}


def open_entry(position: Position) -> OperationEntry | None:
    """The unfinished operation of a halted cell, if it has any samples."""
    entry = position.operation
    if position.recording or position.elapsed_s <= entry.after_s:
        return None
    return replace(entry, end_s=position.elapsed_s, flags=sorted({*entry.flags, Flag.INTERRUPTED.value}))


class OperationMaker:
    def __init__(self, journal: Journal, results: Results, cell: StoredCell) -> None:
        self._journal, self._results, self._cell = journal, results, cell.id
        self.protocol = parse_protocol(cell.entry.protocol_text, cell.entry.protocol_name)
        kinds = [_KINDS[step.action] for step in numbered_steps(self.protocol)]
        self._kind_of_step = np.array([StepKind.REST, *kinds], dtype=np.int8)

    def make(self, entry: OperationEntry, *, provisional: bool = False) -> Operation:
        rows = np.array(self._journal.samples(self._cell, entry.after_s, entry.end_s), dtype=np.float64)
        elapsed_s, utc_s, voltage_v, current_a, temperature_c, ambient_c, own_v, own_a, step = rows.T.copy()
        time_s = elapsed_s - elapsed_s[0]
        data = {
            "Voltage_measured": voltage_v,
            "Current_measured": current_a,
            "Temperature_measured": temperature_c,
        }
        if entry.type == "discharge":
            capacity_ah = discharged_ah(
                time_s, current_a, voltage_v, to_voltage_v=self.protocol.capacity_voltage_v, gap_s=LONG_GAP_S
            )
            data |= {
                "Current_load": own_a,
                "Voltage_load": own_v,
                "Time": time_s,
                "Capacity": np.array(capacity_ah),
            }
        else:
            data |= {"Current_charge": own_a, "Voltage_charge": own_v, "Time": time_s}
        steps = step.astype(np.int16)
        operation = Operation(
            type=entry.type or "charge",
            time=vector_of(datetime.fromtimestamp(utc_s[0])),  # local time, as in NASA's files
            ambient_temperature=float("nan"),
            data=data,
            flags=tuple(entry.flags),
            extra={"step": steps, "step_kind": self._kind_of_step[steps], "utc_s": utc_s},
            attrs={"protocol_cycle": entry.cycle, "start_s": float(elapsed_s[0])},
        )
        if np.isfinite(ambient_c).any():
            operation.extra["ambient_c"] = ambient_c
            operation.ambient_temperature = float(np.nanmean(ambient_c))
        if entry.pulses:
            operation.attrs["resistance_ohm"], operation.attrs["pulse_s"] = np.array(entry.pulses).T
        if provisional:
            operation.attrs["provisional"] = True
        for estimate in self._results.default_estimates(self._cell, entry.number, entry.number).values():
            operation.attrs["estimate"] = estimate
        return operation


class JournalOperations(Sequence[Operation]):
    """Operations made one at a time, so that a whole campaign never sits in memory."""

    def __init__(
        self, maker: OperationMaker, closed: list[OperationEntry], unfinished: OperationEntry | None
    ) -> None:
        self._maker, self._unfinished = maker, unfinished
        self._entries = [*closed, unfinished] if unfinished else closed

    def __len__(self) -> int:
        return len(self._entries)

    @overload
    def __getitem__(self, index: int) -> Operation: ...
    @overload
    def __getitem__(self, index: slice) -> list[Operation]: ...
    def __getitem__(self, index: int | slice) -> Operation | list[Operation]:
        if isinstance(index, slice):
            return [self[number] for number in range(len(self))[index]]
        entry = self._entries[index]
        return self._maker.make(entry, provisional=entry is self._unfinished)
