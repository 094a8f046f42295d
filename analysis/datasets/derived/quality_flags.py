"""Flags for imported operations. Values are never changed.

A discharge is judged by how it was run, never by its capacity, so that real fade cannot be flagged away.
"""

from collections.abc import Collection, Sequence

import numpy as np

from analysis.datasets.record import Flag, Floats, Operation, StepKind

_SHORT_HOLD_S = 60.0
_MARGIN_V = 0.15
_PACK_OVER_V = 4.5  # over it, a margin grows with the cells in series
_HIGHEST_CUT_OFF_V = 3.05
_FLAG_WORDS = {
    "checkup": "check-up",
    "later_in_checkup": "not its first discharge",
    "start": "start steps",
    "end": "end steps",
    "missing_values": "missing readings",
    "implausible_voltage": "impossible voltage reading",
    "implausible_current": "impossible current reading",
    "implausible_temperature": "impossible temperature reading",
    "time_mended": "time corrected",
    "rest_only": "no current",
}


def flag_text(flag: str) -> str:
    """A flag as the user reads it, such as "time corrected" for time_mended."""
    return _FLAG_WORDS.get(flag, flag.replace("_", " "))


def add_flag(operation: Operation, flag: str) -> None:
    """Give the operation this flag, in place, unless it has it already."""
    if flag not in operation.flags:
        operation.flags += (str(flag),)


def flag_readings(operations: Sequence[Operation]) -> None:
    """Mark blanks, and readings that the cell cannot have given. These flags only inform."""
    measured = [operation for operation in operations if operation.type != "impedance"]
    usual_v = _usual([_middle(operation.voltage_v) for operation in measured])
    usual_a = _usual([_highest(np.abs(operation.current_a)) for operation in measured])
    for operation in measured:
        voltage_v, current_a = operation.voltage_v, operation.current_a
        if (np.abs(current_a) > 100 * usual_a).any():
            add_flag(operation, "implausible_current")
        if not all(np.isfinite(values).all() for values in (operation.time_s, voltage_v, current_a)):
            add_flag(operation, "missing_values")
        if (voltage_v > max(5.0, 1.7 * usual_v)).any() or (voltage_v < -0.1).any():
            add_flag(operation, "implausible_voltage")


def flag_early_ends(operations: Sequence[Operation], last_in_file: Collection[int]) -> None:
    """Mark discharges that stopped above the record's usual cut-off, and operations cut by a file's end."""
    ends_v = {
        index: -_highest(-_under_load_v(operation))
        for index, operation in enumerate(operations)
        if operation.type == "discharge"
    }
    cut_off_v = _usual(list(ends_v.values()), 0.75)
    cells = _cells_in_series(operations)
    for index, operation in enumerate(operations):
        cut = index in last_in_file and operation.extra["step_kind"][-1] != StepKind.REST
        if operation.type == "discharge":
            if ends_v[index] > cut_off_v + cells * (0.05 if cut else _MARGIN_V):
                add_flag(operation, Flag.INTERRUPTED if cut else Flag.PARTIAL)
            elif (
                cut
                and not _is_shared(ends_v[index], ends_v.values())
                and _stops_short(operation, operations[:index])
            ):
                add_flag(operation, Flag.INTERRUPTED)
        elif index in last_in_file and (cut or ends_v) and len(operations) > 2:
            following = operations[index + 1 : index + 2]
            if not following or following[0].type == "charge":
                add_flag(operation, Flag.INTERRUPTED)


def _under_load_v(discharge: Operation) -> Floats:
    """Without blanks, and without the leaps to next to nothing that a dropout gives."""
    voltage_v = discharge.voltage_v[discharge.extra["step_kind"] == StepKind.DISCHARGE]
    usual_v = _middle(voltage_v)
    return np.asarray(voltage_v[voltage_v >= min(usual_v - 1, 0.4 * usual_v)])


def _is_shared(end_v: float, ends_v: Collection[float]) -> bool:
    return sum(abs(other_v - end_v) < 0.05 for other_v in ends_v) > 1


def _stops_short(discharge: Operation, earlier: Sequence[Operation]) -> bool:
    """With no other to show the cut-off: it ends flat, above the usual ones or the charge's start."""
    if len(voltage_v := _under_load_v(discharge)) < 3:
        return True
    # Braking, or a rest with a sensor's offset, may follow its lowest voltage.
    voltage_v = voltage_v[: max(3, 1 + np.flatnonzero(voltage_v < voltage_v.min() + 0.05)[-1])]
    tail = max(1, len(voltage_v) // 10)
    has_knee = voltage_v[-1 - tail] - voltage_v[-1] > max(
        0.1, 2 * tail / len(voltage_v) * (voltage_v[1] - voltage_v[-1])
    )
    empty_v = np.fmin(_HIGHEST_CUT_OFF_V, -_highest(-earlier[-1].voltage_v) if earlier else np.nan)
    return bool((voltage_v[-1] > empty_v and not has_knee) or np.ptp(voltage_v) < _MARGIN_V)


def flag_undercharged(operations: Sequence[Operation]) -> None:
    """Mark discharges whose charge lacked the usual hold or voltage, or that began low without one."""
    discharges, holds_s, tops_v = [], [], []
    charges: list[Operation] = []
    for operation in operations:
        if operation.type == "charge":
            charges.append(operation)
        elif operation.type == "discharge":
            discharges.append(operation)
            holds_s.append(sum(map(_hold_s, charges)) if charges else np.nan)
            tops_v.append(_highest(np.array([_highest(one.voltage_v) for one in charges])))
            charges = []
    starts_v = [_highest(discharge.voltage_v[:3]) for discharge in discharges]
    usually_held = _usual(holds_s) >= 2 * _SHORT_HOLD_S
    usual_top_v, usual_start_v = _usual(tops_v), _usual(starts_v)
    margin_v = _MARGIN_V * _cells_in_series(operations)
    for discharge, hold_s, top_v, start_v in zip(discharges, holds_s, tops_v, starts_v, strict=True):
        began_low = np.isnan(hold_s) and start_v < usual_start_v - margin_v
        if (usually_held and hold_s < _SHORT_HOLD_S) or top_v < usual_top_v - margin_v or began_low:
            add_flag(discharge, Flag.UNDERCHARGED)


def _cells_in_series(operations: Sequence[Operation]) -> float:
    """Roughly, by the first few operations, as if each were a lithium-ion cell."""
    usual_v = _usual([_middle(one.voltage_v) for one in operations[:9] if one.type != "impedance"])
    return usual_v / 3.7 if usual_v > _PACK_OVER_V else 1.0


def _hold_s(charge: Operation) -> float:
    holding = charge.extra["step_kind"] == StepKind.CV_HOLD
    return float(np.nansum(np.diff(charge.time_s)[holding[1:] & holding[:-1]]))


def _highest(values: Floats) -> float:
    return float(np.fmax.reduce(values, initial=np.nan))


def _middle(values: Floats) -> float:
    known = values[np.isfinite(values)]
    known = known[:: 1 + len(known) // 1000]  # as good for a rough level, and faster
    return float(np.partition(known, len(known) // 2)[len(known) // 2]) if known.size else np.nan


def _usual(values: Sequence[float], quantile: float = 0.5) -> float:
    known = [value for value in values if np.isfinite(value)]
    return float(np.quantile(known, quantile, method="lower")) if known else np.nan
