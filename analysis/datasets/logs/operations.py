"""A log cut into charges and discharges, each with the rest that follows it."""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.derived.dates import date_vector
from analysis.datasets.derived.phases import rest_threshold_a, step_kinds
from analysis.datasets.derived.quality_flags import add_flag
from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.spool import Block, LazyArrays
from analysis.datasets.logs.checks import (
    CapacityReadings,
    check_capacities,
    check_cycle_numbers,
    tell_of_mended_rows,
)
from analysis.datasets.logs.counting import count_charge
from analysis.datasets.logs.dropouts import (
    BAD_CURRENT,
    BAD_VOLTAGE,
    NO_CELL,
    believed_current,
    offset_threshold_a,
)
from analysis.datasets.logs.log import Log
from analysis.datasets.logs.segmentation import find_operation_starts
from analysis.datasets.record import NASA_FIELDS, Flag, Floats, Operation, OperationType

_SHORTEST_S = 60.0  # a load that is over sooner is a pulse, or what thinning has left of a discharge
_MOST_BRIDGED = 0.2  # of a discharge's charge, that may lie in holes
_DROPOUT_FLAGS = {
    BAD_CURRENT: ("implausible_current",),
    BAD_VOLTAGE: ("implausible_voltage",),
    NO_CELL: ("implausible_voltage", Flag.INTERRUPTED.value),
}
_Column = Callable[[str], Floats]
_Makers = dict[str, Callable[[], NDArray[Any]]]


def split_log(log: Log, start_s: float, job: ImportJob) -> list[Operation]:
    """The log's operations, whose arrays stay in the spool.

    `start_s` is the record's time at the log's first sample.
    """
    samples = log.samples
    subsample = samples.subsample("current", "dropout", "voltage")
    current_a = believed_current(subsample)
    rest_a = rest_threshold_a(current_a)
    if not log.columns.format.name:  # a cycler's current is true at rest
        rest_a = max(rest_a, offset_threshold_a(current_a, subsample["voltage"]))
    is_counted = count_charge(log, rest_a, job)
    if not (operation_starts := find_operation_starts(samples, rest_a)):
        job.notice("no current flows: the samples are kept as one operation, flagged rest_only.", log.label)
    bounds = [0, *(row for row, _ in operation_starts[1:]), len(samples)]
    operations, discharges = [], []
    for (start, end), (_, direction) in zip(pairwise(bounds), operation_starts or [(0, 1)], strict=True):
        column = partial(samples.column, start=start, stop=end)
        operations.append(operation := _operation(log, column, direction, job))
        operation.attrs["start_s"] = start_s + samples.at("time", start) - samples.at("time", 0)
        operation.attrs["source"] = log.label.replace("\\", "/").rsplit("/", 1)[-1]
        if direction < 0:
            discharges.append(_capacity_readings(log, start, column, operation, is_counted))
    if not operation_starts:
        operations[0].flags += ("rest_only",)
    for readings, capacity_ah in zip(
        discharges, check_capacities(log, discharges, is_counted, job), strict=True
    ):
        cast(LazyArrays, readings.operation.data).makers["Capacity"] = partial(np.array, capacity_ah)
    check_cycle_numbers(log, discharges, job)
    tell_of_mended_rows(log, job)
    return operations


def _operation(log: Log, column: _Column, direction: int, job: ImportJob) -> Operation:
    kind: OperationType = "charge" if direction > 0 else "discharge"
    samples, flow = log.samples, column("flow")
    kinds = step_kinds(
        flow, column("current"), column("voltage"), column("step") if "step" in samples else None
    )
    stored = Block(job.spool, {"kinds": kinds.astype(float)})
    unmeasured = partial(np.full, len(flow), np.nan)  # NASA's readings at the charger or load
    measured = (partial(column, name) for name in ("voltage", "current", "temperature"))
    data: _Makers = dict(
        zip(
            NASA_FIELDS[kind],
            (*measured, unmeasured, unmeasured, lambda: (t := column("time")) - t[0]),
            strict=False,
        )
    )
    extra: _Makers = {
        "step_kind": lambda: stored["kinds"].astype(np.uint8),
        "charged_ah": lambda: np.cumsum(column("charged")),
        "discharged_ah": lambda: np.cumsum(column("discharged")),
    }
    flags: list[str] = []
    attrs: dict[str, Any] = {}
    own = np.flatnonzero(flow == direction)
    if "step" in samples:
        extra["step"] = lambda: _whole(column("step"))
    if "utc" in samples:
        extra["utc_s"] = partial(column, "utc")
    if "cycle" in samples:
        attrs["source_cycle"] = int(_whole(column("cycle"))[own[len(own) // 2] if own.size else 0])
    if "resistance" in samples and ((readings := np.abs(column("resistance")[own])) > 0).any():
        attrs["resistance_ohm"], attrs["pulse_s"] = readings[readings > 0][-1:].copy(), np.array([np.nan])
    if column("mended").any():
        extra["recorded_time_s"] = partial(column, "recorded_time")
        flags.append("time_mended")
    if (dropouts := column("dropout")).any():
        flags += dict.fromkeys(
            flag for kind, named in _DROPOUT_FLAGS.items() if kind in dropouts for flag in named
        )
    if column("bad_temperature").any():
        flags.append("implausible_temperature")
    if np.isfinite(ambient_c := _known_mean(column("ambient"))):
        extra["ambient_c"] = partial(column, "ambient")
    date_s = column("date")
    dated = int(np.argmax(np.isfinite(date_s)))
    start = date_vector(date_s[dated] - data["Time"]()[dated])
    arrays = (cast(dict[str, NDArray[Any]], LazyArrays(makers)) for makers in (data, extra))
    return Operation(kind, start, ambient_c, next(arrays), tuple(flags), next(arrays), attrs)


def _capacity_readings(
    log: Log, start: int, column: _Column, discharge: Operation, is_counted: bool
) -> CapacityReadings:
    samples, flow, net_ah = log.samples, column("flow"), column("discharged") - column("charged")
    own = np.flatnonzero(flow < 0)
    # It begins where the cell is fullest, so a top-up after a first touch of the load is no part of it.
    drawn_ah = np.cumsum(net_ah)
    own = own[np.searchsorted(own, drawn_ah[: own[drawn_ah[own].argmax()] + 1].argmin()) :]
    last = int(own[-1])
    if (flow[own[0] : last] > 0).any():  # a drive cycle may end in braking
        last += int(np.cumprod(flow[last + 1 :] > 0).sum())
    # A cycler logs each step's end; a plain logger's last interval of load ends in the next sample.
    under_load = slice(own[0], last + (1 if "step" in samples else 2))
    capacity_ah = column("discharged")[under_load].sum() - column("charged")[own[0] + 1 : last + 1].sum()
    if is_counted and "step" in samples and start + own[-1] + 1 < len(samples):
        # Where the step's end was thinned away, its last charge is counted in the row after.
        late_ah = samples.at("discharged", start + own[-1] + 1)
        capacity_ah += late_ah if 0.005 * capacity_ah < late_ah < 0.5 * capacity_ah else 0
    integrated_ah = column("integrated")[under_load]
    holes = column("hole")[under_load] > 0
    has_gap = column("gap")[own[0] + 1 :].any() or -integrated_ah[holes].sum() > _MOST_BRIDGED * capacity_ah
    # So few rows make a discharge only if they are counted, and one is its end. Thinning may leave any.
    is_fragment = len(own) < 3 and not (is_counted and column("voltage")[last] < log.lowest_v + 0.15)
    if is_fragment or (has_gap and not is_counted) or column("in_doubt")[own].any():
        add_flag(discharge, Flag.INTERRUPTED)
    elif 3600 * capacity_ah < _SHORTEST_S * np.sort(-column("current")[own])[len(own) // 2]:
        add_flag(discharge, Flag.PARTIAL)
    stated = [np.abs(column(role)[own]) for role in ("discharge", "capacity") if role in samples]
    stated_ah = next(
        (one[len(one) // 2] for one in stated if np.mean(one == one[len(one) // 2]) > 0.9), np.nan
    )
    cycles = np.unique(column("cycle")[own]) if "cycle" in samples else np.empty(0)
    return CapacityReadings(
        discharge,
        float(column("line")[own[0]]),
        max(0.0, float(capacity_ah)),
        float(-integrated_ah.sum()),
        float(np.abs(integrated_ah[~holes]).max(initial=0)),
        bool(holes.any()),
        float(stated_ah),
        cycles.tolist(),
    )


def _whole(numbers: Floats) -> NDArray[np.int32]:
    return numbers.clip(-(2**31), 2**31 - 1).astype(np.int32)


def _known_mean(values: Floats) -> float:
    return float(known.mean()) if (known := values[np.isfinite(values)]).size else np.nan
