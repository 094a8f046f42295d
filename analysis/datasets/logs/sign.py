"""Which way the current flows. Inside Cellrig, charge is positive."""

import re
from collections.abc import Callable
from itertools import product

import numpy as np

from analysis.datasets.derived.phases import directions, rest_threshold_a, runs
from analysis.datasets.inputs.options import ImportOptions
from analysis.datasets.logs.columns import Columns
from analysis.datasets.record import Floats
from analysis.datasets.tables.values import numbers, texts

_DISCHARGE = re.compile(
    r"dis\W?ch|dchg|\bdch\b|\bdsg\b|\bdis\b|^d$|^(d[ -]c[cvpr]|ccd|rate ?d|ela)$|entlad|d[ée]charg|放电"
)
_CHARGE = re.compile(r"charg|chr?g|^c$|^(c[ -]c[cv]|ccc|rate ?c|lad)$|\bcha?\b|laden|充电")
_REST = re.compile(r"rest|^off$|^[rop]$|^pau|idle|ocv|wait|relax|搁置|静置")
_PULSE = re.compile(r"pulse|脉冲", re.IGNORECASE)
SIGNS = {"charge-positive": 1, "discharge-positive": -1}
_LEAST_MOVE = 0.005  # of the voltage, to be more than its noise
_LEAST_TURN = 0.03  # of the voltage, which moves by more where a charge and a discharge meet
_Values = dict[str, Floats]


def stated_direction(text: str) -> float:
    """1 for a word that means charge, -1 for discharge, 0 for rest, and NaN for any other."""
    text = text.lower().replace("_", " ")
    if text == "-1":  # of all codes, only this one means the same to everyone
        return -1.0
    if _DISCHARGE.search(text):
        return (
            np.nan
            if _CHARGE.search(re.sub(r"dis\W?ch\w*|dchg|d[ée]charg\w*|entlad\w*|dch", "", text))
            else -1.0
        )
    return 1.0 if _CHARGE.search(text) else 0.0 if _REST.search(text) else np.nan


def find_states(columns: Columns, options: ImportOptions) -> None:
    """For a current without a sign, any column whose words mean charge and discharge gives the state."""
    if "state" in options.columns or np.isfinite(read_states(columns)).any() or read_pulses(columns).any():
        return
    columns.roles.pop("state", None)
    if (
        "current" not in columns.roles
        or (numbers(columns.table, columns.roles["current"], strict=False) < 0).mean() > 0.05
    ):
        return
    for column, cells in columns.table.frame.items():
        if (
            cells.dtype.kind == "O"
            and column not in columns.roles.values()
            and cells.head(200).nunique() < 20
        ):
            said = [stated_direction(str(word).strip()) for word in cells.dropna().unique()[:50]]
            if {-1, 1} <= {*said} or ({-1, 0} <= {*said} and np.isfinite(said).all()):
                columns.roles["state"] = column
                return


def read_states(columns: Columns) -> Floats:
    """Each row's direction as its state column says, NaN where that says nothing."""
    return _by_word(columns, "state", stated_direction, np.nan)


def read_switch(columns: Columns) -> Floats:
    """1 for each row in which a column says that the load is off; else 0."""
    return _by_word(columns, "switch", lambda word: float(word.lower() in ("off", "0", "false", "no")), 0.0)


def read_pulses(columns: Columns) -> Floats:
    """1 for each row of a step that the state column calls a pulse step, as Neware's does; else 0."""
    return _by_word(columns, "state", lambda word: float(bool(_PULSE.match(word))), 0.0)


def _by_word(columns: Columns, role: str, meaning: Callable[[str], float], blank: float) -> Floats:
    if role not in columns.roles:
        return np.full(len(columns.table.frame), blank)
    codes, words = columns.table.frame[columns.roles[role]].factorize()
    return np.asarray(np.array([*map(meaning, texts(words.to_series())), blank])[codes])


def has_one_sign(current: Floats) -> bool:
    """Whether next to no current flows the other way, as in a lone discharge or a log without signs."""
    flow = directions(current, rest_threshold_a(current))
    return bool(
        min(current[flow > 0].sum(), -current[flow < 0].sum()) < 0.002 * np.abs(current[flow != 0]).sum()
    )


def turns_without_rest(current: Floats) -> bool:
    """Whether a charge and a discharge follow each other with no rest to show where."""
    flow = directions(current, rest_threshold_a(current))
    return bool((flow[1:] * flow[:-1] < 0).any())


def signs_to_try(values: _Values, declared: str, name: str) -> list[tuple[str, ...]]:
    """In groups, of which the first is what the format, the states, the counters or the file's name say."""
    current = values["current"]
    flow, is_unsigned = directions(current, rest_threshold_a(current)), has_one_sign(current)
    groups = [tuple(SIGNS), ("from-voltage",)] if is_unsigned else [tuple(SIGNS)]
    for source in ("from-state", "from-counters") if is_unsigned else ():
        if _said(source, values)[flow != 0].any():
            return [(source,), *groups]
    named = np.nan_to_num(stated_direction(name)) * is_unsigned
    agreement = SIGNS.get(declared) or _said("from-state", values) @ flow or named * current.sum()
    return [("charge-positive" if agreement > 0 else "discharge-positive",), *groups] if agreement else groups


def signed_current(sign: str, values: _Values, sound: _Values) -> Floats:
    """The current of these rows with charge positive. `sound` has the rows that the log was judged by."""
    current = values["current"]
    if sign in SIGNS:
        return SIGNS[sign] * current
    if sign == "from-voltage":
        lines, signs = _by_voltage(sound)
        said = np.sign(np.interp(values["line"], lines, signs))
    else:
        said = _said(sign, values)
    return np.where(said != 0, np.abs(current) * said, current)


def _said(source: str, values: _Values) -> Floats:
    if source == "from-state":
        return np.nan_to_num(values["state"])
    if not {"charge", "discharge"} <= values.keys():
        return np.zeros(len(values["state"]))
    charged, discharged = (
        np.diff(np.abs(values[role]), prepend=0).clip(0) for role in ("charge", "discharge")
    )
    # A counter of few digits stands still for many rows, which go the way of its next tick.
    ticks = np.flatnonzero(charged != discharged)
    following = np.searchsorted(ticks, np.arange(len(charged))).clip(max=len(ticks) - 1)
    return np.asarray(np.sign(charged - discharged)[ticks[following]]) if ticks.size else 0 * charged


def _by_voltage(values: _Values) -> tuple[Floats, Floats]:
    """The lines under load, in rising order, and their directions.

    Each stretch of load goes the way its voltage goes. A flat one, or a hold, goes on as the one before.
    """
    from scipy.signal import find_peaks

    voltage, size = values["voltage"] / np.median(values["voltage"]), np.abs(values["current"])
    flow = directions(size, rest_threshold_a(size))
    is_new_load = np.abs(np.diff(size, prepend=0)) > 0.2 * size.max()
    is_new_load[1:] |= size[1:] > 2 * size[:-1] + 0.05 * size.max()  # as after a hold's tail
    breaks = is_new_load | (np.abs(np.diff(voltage, prepend=0)) > _LEAST_TURN)
    # Under a steady load, only a turn in the voltage shows that the current has turned. It must come back
    # far under that same load, since a nickel cell's voltage dips as the cell gets full.
    least_turn = max(0.4 * np.ptp(voltage), _LEAST_TURN)
    for (start, end), way in product(zip(*runs(flow, np.cumsum(breaks)), strict=True), (voltage, -voltage)):
        if end - start > 2:
            breaks[start + 1 + find_peaks(way[start:end], prominence=least_turn)[0]] = True
    signs, sign = np.zeros(len(flow)), 0.0
    for start, end in zip(*runs(flow, np.cumsum(breaks)), strict=True):
        drift, jump = voltage[end - 1] - voltage[start], voltage[start] - voltage[max(start - 1, 0)]
        is_tapering = size[end - 1] < 0.5 * size[start] <= 0.55 * size[start - 1]
        is_trickle = sign > 0 and size[start] < 0.2 * size[start - 1]
        is_hold = (is_tapering or is_trickle) and abs(drift) < 8 * _LEAST_MOVE
        # With no rest before it, a small move is only the voltage's answer to a lighter or heavier load.
        least = _LEAST_TURN if start and flow[start - 1] else _LEAST_MOVE
        if flow[start] and not is_hold and max(abs(drift), abs(jump)) > least:
            sign = np.sign(drift if abs(drift) > _LEAST_MOVE else jump)
        signs[start:end] = sign
    signs[signs == 0] = signs[np.argmax(signs != 0)] or 1  # the first loads go as the first that shows a way
    order = np.argsort(values["line"])
    order = order[flow[order] != 0] if flow.any() else order
    return values["line"][order], signs[order]
