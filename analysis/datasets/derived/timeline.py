"""A record as one continuous test, which is how cyclers' formats see it."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.derived.dates import date_seconds, date_vector
from analysis.datasets.derived.phases import directions, rest_threshold_a, runs, step_kinds
from analysis.datasets.record import Flag, Floats, Operation
from analysis.system.errors import DataError

_PLACEHOLDER_S = date_seconds((2000, 1, 1, 0, 0, 0))
COUNTERS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")


@dataclass
class Stretch:
    """One operation's samples on the test's clock.

    `columns` holds time_s, date_s, utc_s, voltage_v, current_a, temperature_c, ambient_c, step, step_kind and
    the COUNTERS, which never restart.
    """

    operation: Operation
    cycle: int  # from 1; a cycle is a discharge and the charges before it
    columns: dict[str, Floats]


def dated(operations: Iterable[Operation], notices: list[str]) -> Iterator[Operation]:
    """The operations, with a stated placeholder for the dates that a format needs and a record lacks."""
    notice = "The record has no dates, and this format needs them: they count from 1 January 2000."
    end_s = 0.0
    for operation in operations:
        if math.isnan(date_seconds(operation.time)):
            start_s = operation.attrs.get("start_s", end_s)
            end_s = start_s + np.nanmax(operation.data.get("Time", ()), initial=0)
            operation = replace(operation, time=date_vector(_PLACEHOLDER_S + start_s))
            if notice not in notices:
                notices.append(notice)
        yield operation


def stretches(operations: Iterable[Operation], notices: list[str]) -> Iterator[Stretch]:
    totals = dict.fromkeys(COUNTERS, 0.0)
    cycle, previous, first_date_s, end_s = 0, "discharge", math.nan, -math.inf
    impedances = untimed = moved = recounted = 0
    for operation in operations:
        if operation.type == "impedance":
            impedances += 1
            continue
        timed = np.isfinite(operation.time_s)
        untimed += int((~timed).sum())
        if not timed.any():
            continue
        cycle, previous = cycle + (previous == "discharge"), operation.type
        date_s = date_seconds(operation.time)
        first_date_s = date_s if math.isnan(first_date_s) else first_date_s
        start_s = float(np.nan_to_num(operation.attrs.get("start_s", date_s - first_date_s)))
        columns = _columns(operation, timed)
        if (early_s := end_s - start_s - columns["time_s"][0]) > 0:
            start_s, date_s, moved = start_s + early_s, date_s + early_s, moved + (early_s > 1)
        columns["date_s"] = date_s + columns["time_s"]
        columns["time_s"] = start_s + columns["time_s"]
        end_s = columns["time_s"][-1]
        recounted += abs(columns["discharge_ah"][-1] - operation.capacity_ah) > 0.005 * operation.capacity_ah
        for name in COUNTERS:
            columns[name] = totals[name] + columns[name]
            totals[name] = columns[name][-1]
        yield Stretch(operation, cycle, columns)
    if not cycle:
        raise DataError(
            "The record has no samples of voltage and current, and this format holds nothing else"
        )
    counted = {
        "impedance sweeps are left out: this format cannot hold them.": impedances,
        "samples without a time are left out.": untimed,
        "operations began before the one ahead of them ended, and were moved to follow it.": moved,
        "discharges have a Capacity more than 0.5 % off the discharge counter, which counts all the current; "
        "NASA's Capacity stops at 2.7 V.": recounted,
    }
    notices += [f"{count} {text}" for text, count in counted.items() if count]


def _columns(operation: Operation, timed: NDArray[np.bool_]) -> dict[str, Floats]:
    extra = {name: values[timed] for name, values in operation.extra.items() if values.shape == timed.shape}
    time_s = np.maximum.accumulate(operation.time_s[timed])
    voltage_v, current_a = operation.voltage_v[timed], operation.current_a[timed]
    kinds = extra.get("step_kind")
    if kinds is None:
        kinds = step_kinds(directions(current_a, rest_threshold_a(current_a)), current_a, voltage_v)
    columns: dict[str, NDArray[Any]] = {
        "time_s": time_s,
        "voltage_v": voltage_v,
        "current_a": current_a,
        "temperature_c": operation.temperature_c[timed],
        "ambient_c": extra.get("ambient_c", np.full(len(time_s), operation.ambient_temperature)),
        "utc_s": extra.get("utc_s", np.full(len(time_s), np.nan)),
        "step_kind": kinds,
        "step": extra.get("step", kinds),
    }
    if "discharged_ah" in extra:  # the counters of the cycler that it was imported from
        passed_ah = [np.diff(extra[name], prepend=0) for name in ("charged_ah", "discharged_ah")]
    else:
        net_ah = _trapezoids_ah(time_s, current_a, interrupted=Flag.INTERRUPTED in operation.flags)
        passed_ah = [net_ah.clip(0), (-net_ah).clip(0)]
    mean_v = np.nan_to_num((voltage_v + np.concatenate([voltage_v[:1], voltage_v[:-1]])) / 2)
    increments = (*passed_ah, *(amount_ah * mean_v for amount_ah in passed_ah))
    return columns | {name: np.cumsum(values) for name, values in zip(COUNTERS, increments, strict=True)}


def _trapezoids_ah(time_s: Floats, current_a: Floats, *, interrupted: bool) -> Floats:
    known = np.flatnonzero(np.isfinite(current_a))
    intervals_s = np.diff(time_s[known])
    if interrupted and intervals_s.size:
        intervals_s[intervals_s > 5 * np.median(intervals_s)] = 0  # nothing flowed while the test stood still
    net_ah = np.zeros(len(time_s))
    net_ah[known[1:]] = intervals_s * (current_a[known[1:]] + current_a[known[:-1]]) / 7200
    return net_ah


def thinned(columns: dict[str, Floats], interval_s: float | None) -> dict[str, Floats]:
    """A sample every `interval_s` within each step, and each step's first and last. Counters stay exact."""
    if interval_s is None:
        return columns
    starts, ends = runs(columns["step"], columns["step_kind"])
    in_step_s = columns["time_s"] - np.repeat(columns["time_s"][starts], ends - starts)
    keep = np.diff(np.floor(in_step_s / interval_s + 1e-6), prepend=-1) != 0
    keep[starts] = keep[ends - 1] = True
    return {name: values[keep] for name, values in columns.items()}
