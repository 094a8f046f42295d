"""Which way the current flows. Inside Cellrig, charge is positive."""

import re

import numpy as np

from analysis.datasets.derived.phases import directions, rest_threshold_a, runs
from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.logs.columns import Columns
from analysis.datasets.record import Floats
from analysis.datasets.tables.values import texts

_DISCHARGE = re.compile(r"dis\W?ch|dchg|\bdch\b|\bdsg\b|^d$|entlad|d[ée]charg|放电")
_CHARGE = re.compile(r"charg|chg|^c$|\bcha?\b|laden|充电")
_REST = re.compile(r"rest|^[rop]$|pause|idle|ocv|wait|relax|搁置|静置")
_CLEAR_SWING_V = 0.25


def stated_direction(text: str) -> float:
    """1 for a word that means charge, -1 for discharge, 0 for rest, and NaN for any other."""
    text = text.lower().replace("_", " ")
    if _DISCHARGE.search(text):
        return (
            np.nan
            if _CHARGE.search(re.sub(r"dis\W?ch\w*|dchg|d[ée]charg\w*|entlad\w*|dch", "", text))
            else -1.0
        )
    return 1.0 if _CHARGE.search(text) else 0.0 if _REST.search(text) else np.nan


def read_states(columns: Columns) -> Floats:
    """Each row's direction as its state column says, NaN where that says nothing."""
    if "state" not in columns.roles:
        return np.full(len(columns.table.frame), np.nan)
    words = texts(columns.table.frame[columns.roles["state"]])
    return np.array(words.map({word: stated_direction(word) for word in words.unique()}), dtype=np.float64)


def charge_positive(columns: Columns, values: dict[str, Floats], name: str, job: ImportJob) -> Floats:
    """The current with our sign. `name` is the sheet's or the file's, which may say "discharge"."""
    current_a, voltage_v, states = values["current"], values["voltage"], values["state"]
    label, wanted = columns.table.label, job.options.current_sign
    flow = directions(current_a, rest_threshold_a(current_a))
    if wanted == "from-voltage":
        return np.abs(current_a) * _from_voltage(flow, current_a, voltage_v)
    if wanted or not flow.any():
        return -current_a if wanted == "discharge-positive" else current_a
    moved = np.abs(np.nan_to_num(current_a * flow))
    one_sign = min(moved[flow > 0].sum(), moved[flow < 0].sum()) < 0.002 * moved.sum()
    if one_sign and not np.nan_to_num(states).any():
        states = _from_counters(values)
    source = "state"
    unexplained = one_sign and not np.nan_to_num(states).any()
    both_ways, named = unexplained and _swings_both_ways(flow, voltage_v), stated_direction(name)
    if (
        unexplained
        and not both_ways
        and abs(named) == 1
        and _agreement(np.abs(flow) * named, voltage_v) > -0.5
    ):
        states, source = np.full(len(flow), named), "name"
    stated = np.nan_to_num(states) * flow
    if stated.any():
        if np.mean(stated[stated != 0]) > 0.9 and not one_sign:
            return current_a
        if one_sign:
            if (stated < 0).any():
                job.notice(f"the current has no sign of its own, and took it from the {source}.", label)
            return np.where(np.abs(states) == 1, np.abs(current_a) * states, current_a)
    if both_ways:
        advice = "Name a column of states with --columns state=N, or give --current-sign from-voltage"
        problem = "the current never changes sign, though the voltage both rises and falls under load"
        raise columns.question(problem, "current_sign", "from-voltage", advice)
    agreement = float(np.mean(stated[stated != 0])) if stated.any() else _agreement(flow, voltage_v)
    if agreement > (-0.6 if columns.vendor.charge_positive else 0.5):
        return current_a
    if agreement < -0.8 and not columns.vendor.charge_positive:
        job.notice(
            "the file counts discharge current as positive, so its sign was reversed. "
            "If that is wrong, give --current-sign charge-positive.",
            label,
        )
        return -current_a
    problem = "the voltage does not show whether positive current charges the cell"
    if agreement < -0.5:
        problem = "the voltage falls under positive current, which should charge the cell"
    raise columns.question(
        problem, "current_sign", "discharge-positive" if agreement < 0 else "charge-positive"
    )


def _from_counters(values: dict[str, Floats]) -> Floats:
    if not {"charge", "discharge"} <= values.keys():
        return values["state"]
    charging, discharging = (np.diff(values[role], prepend=0).clip(0) for role in ("charge", "discharge"))
    return np.asarray(np.sign(charging - discharging))


def _agreement(flow: Floats, voltage_v: Floats) -> float:
    """From 1, if the voltage always follows the current's direction, to -1 if it always opposes it."""
    known = np.isfinite(voltage_v)
    flow, voltage_v = flow[known], voltage_v[known]
    starts, ends = runs(flow)
    drifts_v = flow[starts] * (voltage_v[ends - 1] - voltage_v[starts])
    jumps_v = np.sign(np.diff(flow[starts])) * (voltage_v[starts[1:]] - voltage_v[starts[1:] - 1])
    # Noise around zero current makes runs by the thousand, in which the voltage hardly moves.
    evidence_v = np.concatenate([drifts_v, jumps_v])
    evidence_v = evidence_v[np.abs(evidence_v) > 0.005]
    return float(evidence_v.sum() / np.abs(evidence_v).sum()) if evidence_v.size else 0.0


def _swings_both_ways(flow: Floats, voltage_v: Floats) -> bool:
    """Whether the voltage under load goes far up and far down, as it cannot in one direction of current."""
    loaded = (flow != 0) & np.isfinite(voltage_v)
    steps_v = np.diff(voltage_v)[loaded[1:] & loaded[:-1]]
    path_v = np.concatenate([[0], np.cumsum(steps_v)])
    # A log of discharges alone jumps back up in one row; a real charge climbs through many.
    gradual_v = np.concatenate([[0], np.cumsum(steps_v[np.abs(steps_v) < _CLEAR_SWING_V])])
    return all(
        min((path - np.minimum.accumulate(path)).max(), (np.maximum.accumulate(path) - path).max())
        > _CLEAR_SWING_V
        for path in (path_v, gradual_v)
    )


def _from_voltage(flow: Floats, current_a: Floats, voltage_v: Floats) -> Floats:
    """Each stretch of load goes the way its voltage goes. A flat one, a hold, goes on as the one before."""
    size_a = np.abs(np.nan_to_num(current_a))
    breaks = (np.abs(np.diff(size_a, prepend=0)) > 0.2 * size_a.max()) | (
        np.abs(np.diff(voltage_v, prepend=0)) > 0.1
    )
    signs, sign = np.ones(len(flow)), 1.0
    for start, end in zip(*runs(flow, np.cumsum(breaks)), strict=True):
        if flow[start] and abs(drift_v := voltage_v[end - 1] - voltage_v[start]) > 0.02:
            sign = np.sign(drift_v)
        elif flow[start] and start and abs(jump_v := voltage_v[start] - voltage_v[start - 1]) > 0.02:
            sign = np.sign(jump_v)
        signs[start:end] = sign
    return signs
