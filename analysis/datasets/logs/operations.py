"""A log cut into charges and discharges, each with the rest that follows it."""

from itertools import pairwise
from typing import Any

import numpy as np

from analysis.datasets.derived.dates import date_vector
from analysis.datasets.derived.phases import directions, rest_threshold_a, runs, step_kinds
from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.logs.counting import gaps, passed_ah
from analysis.datasets.logs.log import Log
from analysis.datasets.record import NASA_FIELDS, Flag, Floats, Operation, OperationType

_REVERSAL = (
    0.02  # of the largest charge or discharge; less than this the other way is a pulse, not an operation
)
_SUSTAINED_S = 120.0


def split_log(log: Log, start_s: float, job: ImportJob) -> list[Operation]:
    """`start_s` is the record's time at the log's first sample."""
    values = dict(log.values)
    flow = directions(values["current"], rest_threshold_a(values["current"]))
    flow = np.where(
        np.isfinite(values["state"]),
        np.abs(values["state"]) * np.sign(np.nan_to_num(values["current"])),
        flow,
    )
    values["charged"], values["discharged"], counted = passed_ah(log, flow, job)
    values["flow"], values["gap"] = flow, gaps(values["time"], flow) * (not counted)
    openings = _openings(values)
    if not openings:
        job.notice("no current flows: the samples are kept as one operation, flagged rest_only.", log.label)
    bounds = [0, *(row for row, _ in openings[1:]), len(flow)]
    operations = []
    for (start, end), (_, direction) in zip(pairwise(bounds), openings or [(0, 1)], strict=True):
        operation = _operation({name: column[start:end] for name, column in values.items()}, direction)
        operation.attrs["start_s"] = start_s + values["time"][start] - values["time"][0]
        operation.attrs["source"] = log.label.replace("\\", "/").rsplit("/", 1)[-1]
        operations.append(operation)
    if not openings:
        operations[0].flags += ("rest_only",)
    return operations


def _openings(values: dict[str, Floats]) -> list[tuple[int, int]]:
    """The first row and the direction of each operation."""
    flow, time_s = values["flow"], values["time"]
    starts, ends = runs(flow)
    sizes_ah = np.abs(np.add.reduceat(values["charged"] - values["discharged"], starts))
    loaded = flow[starts] != 0
    starts, ends, sizes_ah = starts[loaded], ends[loaded], sizes_ah[loaded]
    if not starts.size:
        return []
    lengths_s = time_s[ends - 1] - time_s[starts]
    strong_a = 0.1 * np.nanquantile(np.abs(values["current"][flow != 0]), 0.9)
    sustained = (lengths_s >= _SUSTAINED_S) & (sizes_ah * 3600 > strong_a * lengths_s)
    stretches = list(
        zip(flow[starts].astype(int).tolist(), sizes_ah.tolist(), sustained.tolist(), strict=True)
    )
    # A drive cycle's stretches are all small, so the scale comes from what they add up to.
    swing_ah = float(sizes_ah.max())
    for _ in range(3):
        turns = _turns(stretches, _REVERSAL * swing_ah)
        swing_ah = float(np.abs(np.add.reduceat(sizes_ah * flow[starts], turns)).max())
    openings = []
    for turn in turns:
        row = starts[turn]
        # A charger may open with a spike the other way, as NASA's does.
        if turn and ends[turn - 1] == row and row - starts[turn - 1] <= 2 and not flow[starts[turn - 1] - 1]:
            row = starts[turn - 1] if turn - 1 not in turns else row
        openings.append((int(row), int(flow[starts[turn]])))
    return _split_repeats(openings, values) if "cycle" in values else openings


def _turns(stretches: list[tuple[int, float, bool]], reversal_ah: float) -> list[int]:
    """The stretches of load at which the state of charge turns round for good."""
    turns: list[int] = []
    heading, retraced_ah, candidate = 0, 0.0, 0
    for index, (direction, size_ah, sustained) in enumerate(stretches):
        if direction == heading:
            retraced_ah = max(0.0, retraced_ah - size_ah)
            continue
        if not retraced_ah or direction != stretches[candidate][0]:
            candidate, retraced_ah = index, 0.0
        retraced_ah += size_ah
        if retraced_ah >= reversal_ah or sustained:
            # Noise and test pulses just ahead of the real start stay with the rest that they are in.
            while candidate < index and (
                stretches[candidate][0] != direction or stretches[candidate][1] < 0.02 * size_ah
            ):
                candidate += 1
            turns.append(candidate)
            heading, retraced_ah = direction, 0.0
    return turns or [0]


def _split_repeats(openings: list[tuple[int, int]], values: dict[str, Floats]) -> list[tuple[int, int]]:
    """Separate discharges with no charge logged between: the cycle changes and the voltage leaps up."""
    voltage_v, cycle = values["voltage"], values["cycle"]
    found = []
    for (start, direction), (end, _) in pairwise([*openings, (len(cycle), 0)]):
        found.append((start, direction))
        rows = start + np.flatnonzero((values["flow"][start:end] < 0) & np.isfinite(voltage_v[start:end]))
        if direction < 0 and rows.size:
            parts = np.split(rows, runs(cycle[rows])[0][1:])
            cut_off_v = voltage_v[rows].min()
            found += [
                (int(after[0]), direction)
                for before, after in pairwise(parts)
                if len(after) > 2
                and voltage_v[after[0]] - voltage_v[before].min() > 0.5 * (voltage_v[rows].max() - cut_off_v)
            ]
    return found


def _operation(values: dict[str, Floats], direction: int) -> Operation:
    kind: OperationType = "charge" if direction > 0 else "discharge"
    time_s, flow = values["time"] - values["time"][0], values["flow"]
    measured = (values["voltage"], values["current"], values["temperature"])
    unmeasured = np.full(len(time_s), np.nan)  # NASA's readings at the charger or load
    data: dict[str, Any] = dict(
        zip(NASA_FIELDS[kind], (*measured, unmeasured, unmeasured, time_s), strict=False)
    )
    extra: dict[str, Any] = {
        "step_kind": step_kinds(flow, values["current"], values["voltage"], values.get("step")),
        "charged_ah": np.cumsum(values["charged"]),
        "discharged_ah": np.cumsum(values["discharged"]),
    }
    flags: list[str] = []
    attrs: dict[str, Any] = {}
    own = np.flatnonzero(flow == direction)
    if kind == "discharge":
        # A cycler logs each step's end; a plain logger's last interval of load ends in the next sample.
        under_load = slice(own[0], own[-1] + (1 if "step" in values else 2))
        returned_ah = values["charged"][own[0] + 1 : own[-1]].sum()
        data["Capacity"] = np.array(values["discharged"][under_load].sum() - returned_ah)
    if "step" in values:
        extra["step"] = values["step"].astype(np.int32)
    if "cycle" in values:
        attrs["source_cycle"] = int(values["cycle"][own[len(own) // 2] if own.size else 0])
    if "resistance" in values and (readings := values["resistance"][own][values["resistance"][own] > 0]).size:
        attrs["resistance_ohm"], attrs["pulse_s"] = readings[-1:], np.array([np.nan])
    if values["mended"].any():
        extra["recorded_time_s"] = values["recorded_time"]
        flags.append("time_mended")
    if values["gap"].any():
        flags.append(Flag.INTERRUPTED)
    ambient_c = values["ambient"][np.isfinite(values["ambient"])]
    if ambient_c.size:
        extra["ambient_c"] = values["ambient"]
    dated = int(np.argmax(np.isfinite(values["date"])))
    start = date_vector(values["date"][dated] - time_s[dated])
    return Operation(
        kind, start, float(ambient_c.mean()) if ambient_c.size else np.nan, data, tuple(flags), extra, attrs
    )
