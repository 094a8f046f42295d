"""What NASA's MATLAB files and their CSV form have in common."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.derived.phases import directions, step_kinds
from analysis.datasets.derived.screening import add_flag, flag_readings, flag_undercharged
from analysis.datasets.derived.timeline import dated
from analysis.datasets.record import NASA_FIELDS, CellRecord, Flag, Operation
from analysis.system.errors import DataError
from analysis.system.progress import Progress, tracked

SCALARS = ("Capacity", "Re", "Rct")
_REST_FRACTION = 0.007  # of the operation's current: over NASA's noise of 5 mA, under its holds' 20 mA


def nasa_operation(
    kind: str, start: Sequence[float], ambient_c: float, fields: dict[str, NDArray[Any]], place: str
) -> Operation:
    known = next((name for name in NASA_FIELDS if name == kind), None)
    if known is None:
        raise DataError(f"{place}: the type is {kind!r}, not charge, discharge or impedance")
    if len(start) != 6:
        raise DataError(f"{place}: the start time is not six numbers, year to seconds")
    data = {}
    for name, values in fields.items():
        values = values.astype(np.complex128 if values.dtype.kind == "c" else np.float64).ravel()
        data[name] = values.reshape(()) if name in SCALARS and values.size == 1 else values
    operation = Operation(known, tuple(map(float, start)), ambient_c, data)
    if known == "impedance":
        return operation
    traces = ("Time", *NASA_FIELDS[known][:3])
    if missing := [name for name in traces if name not in data or data[name].dtype.kind == "c"]:
        raise DataError(f"{place}: it has no real-valued {missing[0]}")
    if len({len(data[name]) for name in traces}) > 1:
        raise DataError(f"{place}: its time, voltage, current and temperature differ in length")
    current_a = operation.current_a
    own_a = np.nan_to_num(current_a if known == "charge" else -current_a)
    flow = directions(
        current_a, max(_REST_FRACTION * own_a.max(initial=0), min(0.01, np.abs(own_a).max(initial=0)))
    )
    operation.extra["step_kind"] = step_kinds(flow, current_a, operation.voltage_v)
    return operation


def for_export(
    record: CellRecord, progress: Progress, ambient_c: float | None, notices: list[str]
) -> Iterator[Operation]:
    """The operations with a date and an ambient temperature each, which public loaders turn into integers."""
    advice = "No ambient temperature was recorded"
    lost = False
    for operation in dated(tracked(record.operations, progress, "Converting operations"), notices):
        lost = lost or bool(operation.flags) or "step" in operation.extra
        if math.isnan(operation.ambient_temperature):
            if ambient_c is None:
                readings_c = operation.data.get("Temperature_measured", np.empty(0))
                ambient_c = round(float(next(iter(readings_c[np.isfinite(readings_c)]), math.nan)), 1)
                notices.append(
                    f"{advice}, and some loaders fail without one: give --ambient-c."
                    if math.isnan(ambient_c)
                    else f"{advice}: the cell's first reading, {ambient_c} °C, stands in (see --ambient-c)."
                )
            operation = replace(operation, ambient_temperature=ambient_c)
        yield operation
    if lost:
        notices.append("NASA's layout has no place for steps, flags, events or the protocol.")


def flag_operations(operations: Sequence[Operation]) -> None:
    flag_readings(operations)
    flag_undercharged(operations)
    for operation in operations:
        if (
            operation.type == "discharge" and not operation.capacity_ah > 0
        ):  # NASA's sign that 2.7 V was not reached
            add_flag(operation, Flag.PARTIAL)
