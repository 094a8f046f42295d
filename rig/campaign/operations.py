"""Turns the journal's samples into operations in NASA's schema."""

from dataclasses import replace
from datetime import datetime

import numpy as np

from analysis.datasets.derived.dates import vector_of
from analysis.datasets.record import Flag, Operation, StepKind, discharged_ah
from protocols import parse_protocol
from rig.control.engine import numbered_steps
from rig.journal.position import LONG_GAP_S, OperationEntry, Position
from rig.journal.store import Journal, StoredCell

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
    def __init__(self, journal: Journal, cell: StoredCell) -> None:
        self._journal, self._cell = journal, cell.id
        self._protocol = parse_protocol(cell.entry.protocol_text, cell.entry.protocol_name)
        kinds = [_KINDS[step.action] for step in numbered_steps(self._protocol)]
        self._kind_of_step = np.array([StepKind.REST, *kinds], dtype=np.int8)

    def make(self, entry: OperationEntry) -> Operation:
        columns = self._journal.samples(self._cell, entry.after_s, entry.end_s)
        elapsed_s, utc_s, voltage_v, current_a, temperature_c, ambient_c, own_v, own_a, step, _ = (
            columns.values()
        )
        time_s = elapsed_s - elapsed_s[0]
        data = {
            "Voltage_measured": voltage_v,
            "Current_measured": current_a,
            "Temperature_measured": temperature_c,
        }
        if entry.type == "discharge":
            capacity_ah = discharged_ah(
                time_s, current_a, voltage_v, to_voltage_v=self._protocol.capacity_voltage_v, gap_s=LONG_GAP_S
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
        return operation
