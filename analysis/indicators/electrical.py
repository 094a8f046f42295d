"""Charge, energy, times, resistance and dQ/dV of one operation."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.record import Floats, Operation, StepKind

WINDOW_EDGES_V = np.linspace(3.9, 4.19, 8)
WINDOW_NAMES = tuple(f"window_{number}_ah" for number in range(1, len(WINDOW_EDGES_V)))

_FLOWING = 0.008  # of the working current: under a CV hold's end, over a sensor's noise
_BELIEVABLE_V = (0.0, 6.0)
_DQDV_STEP_V = 0.005
_DQDV_SMOOTHING_V = 0.015


@dataclass(frozen=True)
class Trace:
    """An operation's readable samples, with current positive in the operation's own direction."""

    time_s: Floats
    voltage_v: Floats
    current_a: Floats
    flowing: NDArray[np.bool_]
    holding: NDArray[np.bool_]  # at constant voltage

    def total(self, per_second: Floats | NDArray[np.bool_]) -> float:
        return float(np.trapezoid(per_second.astype(float), self.time_s))

    def sweep(self, sign: int) -> tuple[Floats, Floats]:
        """Voltage reached (times `sign`, never turning back) and charge passed, while not holding."""
        current_a = self.current_a * self.flowing
        passed_ah = np.append(0, np.cumsum(np.diff(self.time_s) * (current_a[1:] + current_a[:-1]) / 7200))
        driven = self.flowing & ~self.holding
        voltage_v, passed_ah = sign * self.voltage_v[driven], passed_ah[driven]
        # Noise crosses a level early going up and late coming back, so the two envelopes are averaged.
        envelopes_v = np.maximum.accumulate(voltage_v) + np.minimum.accumulate(voltage_v[::-1])[::-1]
        return envelopes_v / 2, passed_ah


def trace_of(operation: Operation) -> Trace | None:
    """None where current flows for under two readable samples."""
    columns = [np.ravel(operation.data.get(n, ())) for n in ("Time", "Voltage_measured", "Current_measured")]
    size = min(map(len, columns))
    time_s, voltage_v, current_a = (np.asarray(column[:size].real, dtype=float) for column in columns)
    keep = (np.abs(time_s) < 1e12) & (np.abs(current_a) < 1e6)
    keep &= (voltage_v > _BELIEVABLE_V[0]) & (voltage_v < _BELIEVABLE_V[1])
    keep[keep] = time_s[keep] >= np.maximum.accumulate(time_s[keep])
    time_s, voltage_v = time_s[keep], voltage_v[keep]
    current_a = current_a[keep] * (1 if operation.type == "charge" else -1)
    if np.count_nonzero(current_a > 0) < 2:
        return None
    flowing = current_a > _FLOWING * np.quantile(current_a[current_a > 0], 0.98)
    if np.count_nonzero(flowing) < 2:
        return None
    kinds = operation.extra.get("step_kind")
    if kinds is not None and len(kinds) == size:
        holding = flowing & (kinds[keep] == StepKind.CV_HOLD)
    elif operation.type == "charge":
        holding = _held(voltage_v, current_a, flowing)
    else:
        holding = np.zeros_like(flowing)
    return Trace(time_s, voltage_v, current_a, flowing, holding)


def charge_indicators(charge: Operation) -> dict[str, float]:
    if not (trace := trace_of(charge)):
        return {}
    current_a = trace.current_a * trace.flowing
    return {
        "charge_capacity_ah": trace.total(current_a) / 3600,
        "charge_energy_wh": trace.total(current_a * trace.voltage_v) / 3600,
        "cc_time_s": trace.total(trace.flowing & ~trace.holding),
        "cv_time_s": trace.total(trace.holding),
        **_window(trace),
    }


def discharge_indicators(charge: Operation | None, discharge: Operation) -> dict[str, float]:
    if not (trace := trace_of(discharge)):
        return {}
    current_a = trace.current_a * trace.flowing
    found = {
        "discharge_capacity_ah": trace.total(current_a) / 3600,
        "discharge_energy_wh": trace.total(current_a * trace.voltage_v) / 3600,
        "discharge_time_s": trace.total(trace.flowing),
        "rest_after_s": float(trace.time_s[-1] - trace.time_s[trace.flowing][-1]),
        "end_voltage_v": float(trace.voltage_v[trace.flowing].min()),
        **(_pulse_resistance(charge, discharge) or _step_resistance(charge, trace)),
    }
    voltage_v, ah_per_v = _dqdv(trace, -1)
    if voltage_v.size:
        found |= {"dqdv_peak_v": float(voltage_v[ah_per_v.argmax()]), "dqdv_peak_ah_per_v": ah_per_v.max()}
    return found


def peak_temperature_c(operation: Operation) -> float:
    temperature_c = np.ravel(operation.data.get("Temperature_measured", ())).real
    known = temperature_c[np.isfinite(temperature_c)]
    return float(known.max()) if known.size else math.nan


def dqdv(operation: Operation) -> tuple[Floats, Floats]:
    """Rising voltage and dQ/dV in Ah/V (positive both ways), smoothed over 15 mV; empty if unmeasurable."""
    trace = trace_of(operation)
    return _dqdv(trace, 1 if operation.type == "charge" else -1) if trace else (np.empty(0), np.empty(0))


def _dqdv(trace: Trace, sign: int) -> tuple[Floats, Floats]:
    reached_v, passed_ah = trace.sweep(sign)
    reach = round(3 * _DQDV_SMOOTHING_V / _DQDV_STEP_V)
    if len(reached_v) < 10 or np.ptp(reached_v) < (2 * reach + 3) * _DQDV_STEP_V:
        return np.empty(0), np.empty(0)
    edges_v = np.arange(reached_v[0], reached_v[-1], _DQDV_STEP_V)
    ah_per_v = np.diff(np.interp(edges_v, reached_v, passed_ah)) / _DQDV_STEP_V
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * _DQDV_STEP_V / _DQDV_SMOOTHING_V) ** 2)
    smooth = np.convolve(ah_per_v, kernel, "same") / np.convolve(np.ones_like(ah_per_v), kernel, "same")
    return (sign * (edges_v[:-1] + _DQDV_STEP_V / 2))[::sign], smooth[::sign]


def _held(voltage_v: Floats, current_a: Floats, flowing: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """A charge holds from where it has reached its last voltage and its current starts to fall for good."""
    top_v = np.median(voltage_v[flowing][-5:])
    at_top = flowing & (voltage_v > top_v - 0.02)
    highest_to_come_a = np.maximum.accumulate(current_a[::-1])[::-1]
    return np.asarray(at_top & (highest_to_come_a < 0.98 * current_a[at_top].max()))


def _window(trace: Trace) -> dict[str, float]:
    """The charge taken in each seventh of 3.9 to 4.19 V, if the constant-current part spans them all."""
    reached_v, passed_ah = trace.sweep(1)
    if len(reached_v) < 8 or reached_v[0] > WINDOW_EDGES_V[0] or reached_v[-1] < WINDOW_EDGES_V[-1]:
        return {}
    driven_a = trace.current_a[trace.flowing & ~trace.holding]
    inside = (reached_v >= WINDOW_EDGES_V[0]) & (reached_v <= WINDOW_EDGES_V[-1])
    if np.count_nonzero(inside) < len(WINDOW_NAMES):
        return {}
    steps_ah = np.diff(np.interp(WINDOW_EDGES_V, reached_v, passed_ah)).tolist()
    return dict(zip(WINDOW_NAMES, steps_ah, strict=True), window_current_a=float(np.median(driven_a[inside])))


def _pulse_resistance(charge: Operation | None, discharge: Operation) -> dict[str, float]:
    for operation in filter(None, (discharge, charge)):
        ohm = np.ravel(operation.attrs.get("resistance_ohm", ())).astype(float)
        if (known := np.flatnonzero(ohm > 0)).size:
            pulse_s = np.ravel(operation.attrs.get("pulse_s", ()))
            length_s = float(pulse_s[known[0]]) if len(pulse_s) == len(ohm) else math.nan
            return {"resistance_ohm": float(ohm[known[0]]), "resistance_pulse_s": length_s}
    return {}


def _step_resistance(charge: Operation | None, trace: Trace) -> dict[str, float]:
    """The voltage step as the load comes on, over the current step."""
    first = int(np.argmax(trace.current_a > 0.5 * np.median(trace.current_a[trace.flowing])))
    if first:
        before_v, before_a = trace.voltage_v[first - 1], trace.current_a[first - 1]
        pulse_s = trace.time_s[first] - trace.time_s[first - 1]
    elif charge is not None and (charged := trace_of(charge)):
        before_v, before_a = charged.voltage_v[-1], -charged.current_a[-1]
        pulse_s = trace.time_s[1] - trace.time_s[0]
    else:
        return {}
    ohm = float((before_v - trace.voltage_v[first]) / (trace.current_a[first] - before_a))
    return {"resistance_ohm": ohm, "resistance_pulse_s": float(pulse_s)} if ohm > 0 else {}
