"""What a cell was doing at each sample, told from its current and voltage."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.record import Floats, Operation, StepKind

Indices = NDArray[np.intp]
_HOLD_BAND_V = 0.025
_MOST_NOISE_A = 0.05


def runs(*keys: NDArray[Any]) -> tuple[Indices, Indices]:
    """Where each stretch in which no key changes starts, and where it ends (exclusive)."""
    if not len(keys[0]):
        return np.array([], np.intp), np.array([], np.intp)
    changes = 1 + np.flatnonzero(np.any([key[1:] != key[:-1] for key in keys], axis=0))
    return np.concatenate([[0], changes]), np.concatenate([changes, [len(keys[0])]])


def rest_threshold_a(current_a: Floats) -> float:
    """The current under which a cell is at rest: over the sensor's noise, and under a hold's tail."""
    known_a = current_a[np.isfinite(current_a) & (current_a != 0)]
    if not known_a.size:
        return 0.0
    peak_a = np.quantile(np.abs(known_a), 0.995)
    if known_a.size > 20 and (rare_a := np.partition(np.abs(known_a), -20)[-20]) > 30 * peak_a:
        peak_a = rare_a  # nearly all is rest, as in calendar ageing
    quiet_a = known_a[np.abs(known_a) < 0.02 * peak_a]
    noise_a = np.median(np.abs(np.diff(quiet_a))) if quiet_a.size > 10 else 0.0
    return float(np.clip(5 * noise_a, 0.002 * peak_a, 0.02 * peak_a))


def directions(current_a: Floats, threshold_a: float) -> Floats:
    """1 while charging, -1 while discharging, and 0 at rest or where the current is unknown."""
    return np.where(np.abs(current_a) > threshold_a, np.sign(current_a), 0.0)


def is_only_noise(current_a: Floats, voltage_v: Floats, threshold_a: float) -> bool:
    """Whether a log's small current is its sensor's alone: the voltage takes no notice of it."""
    known = np.isfinite(current_a) & np.isfinite(voltage_v)
    current_a, voltage_v = current_a[known], voltage_v[known]
    if not 0 < np.abs(current_a).max(initial=0) < _MOST_NOISE_A:
        return False
    flow = directions(current_a, threshold_a)
    starts, ends = runs(flow)
    starts, ends = starts[flow[starts] != 0], ends[flow[starts] != 0]
    moved_v = np.abs(voltage_v[ends - 1] - voltage_v[np.maximum(starts - 1, 0)])
    return bool(moved_v.size and np.mean(moved_v > 0.003) < 0.1 and moved_v.max() < 0.03)


def kinds_of(operation: Operation) -> NDArray[Any]:
    """Each sample's StepKind, as recorded or else as its current and voltage show."""
    current_a, kinds = operation.current_a, operation.extra.get("step_kind")
    if kinds is not None and kinds.shape == current_a.shape:
        return kinds
    return step_kinds(directions(current_a, rest_threshold_a(current_a)), current_a, operation.voltage_v)


def step_kinds(
    flow: Floats, current_a: Floats, voltage_v: Floats, step: Floats | None = None
) -> NDArray[np.uint8]:
    """Each sample's StepKind. In a hold, the voltage stays while the charging current falls."""
    kinds = np.select([flow > 0, flow < 0], [StepKind.CC_CHARGE, StepKind.DISCHARGE], StepKind.REST).astype(
        np.uint8
    )
    starts, ends = runs(flow) if step is None else runs(flow, step)
    charging = flow[starts] > 0
    top_v = np.nan
    for start, end in zip(starts[charging], ends[charging], strict=True):
        volts, amps = _filled(voltage_v[start:end]), _filled(current_a[start:end])
        level_v = np.sort(volts[-5:])[len(volts[-5:]) // 2]
        outside = np.flatnonzero(volts < level_v - _HOLD_BAND_V)
        tail = outside[-1] + 1 if outside.size else 0
        if tail == 0 and abs(level_v - top_v) < _HOLD_BAND_V and (len(amps) < 3 or amps[-1] < 0.95 * amps[0]):
            kinds[start:end] = StepKind.CV_HOLD  # a hold that is a step of its own
        elif tail < len(amps) and amps[-1] < 0.8 * amps[tail:].max():
            steady = np.flatnonzero(amps[tail:] >= 0.98 * amps[tail:].max())
            kinds[start + tail + steady[-1] + bool(tail) : end] = StepKind.CV_HOLD
        top_v = level_v
    return kinds


def _filled(values: Floats) -> Floats:
    """A blank reading must not hide a hold."""
    if (known := np.isfinite(values)).all() or not known.any():
        return values
    return np.asarray(np.interp(np.arange(len(values)), np.flatnonzero(known), values[known]))
