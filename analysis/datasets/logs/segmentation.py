"""Where in a log each charge and discharge begins."""

from bisect import bisect_left, bisect_right

import numpy as np
from numpy.typing import NDArray

from analysis.datasets.derived.phases import runs
from analysis.datasets.inputs.spool import Samples
from analysis.datasets.logs.dropouts import sound_voltages, usual_voltage
from analysis.datasets.record import Floats

_REVERSAL = 0.02  # of the largest charge or discharge; less than this the other way is a pulse
_LONGEST_BRAKING = 0.1  # of the driving around it, as on a mountain road
_FEWEST_BRAKINGS = 5
_SUSTAINED_S = 120.0
_LOOKING_BACK = 20  # samples under load


def find_operation_starts(samples: Samples, rest_a: float) -> list[tuple[int, int]]:
    """Each operation's first row, with 1 for a charge or -1 for a discharge. Under `rest_a` is rest."""
    starts, ends, flow, sizes_ah, lengths_s = _loads(samples)
    if not starts.size:
        return []
    subsample = samples.subsample("flow", "current", "voltage")
    loads_a = np.abs(subsample["current"][subsample["flow"] != 0])
    strong_a = 0.1 * np.nanquantile(loads_a, 0.9) if loads_a.size else 0.0
    sustained = (lengths_s >= _SUSTAINED_S) & (sizes_ah * 3600 > strong_a * lengths_s)
    # A step of its own lies between rests. A long braking in a drive cycle touches the load.
    touches = starts[1:] == ends[:-1]
    sustained &= ~(np.append(touches, False) | np.append(False, touches))
    turns = turning_points(flow, sizes_ah, sustained)
    operation_starts, are_turns = [], set(turns)
    for turn in turns:
        row, before = int(starts[turn]), int(starts[turn - 1])
        # A charger may open with a spike the other way, as NASA's does.
        is_spike = turn and ends[turn - 1] == row and row - before <= 2 and turn - 1 not in are_turns
        operation_starts.append(
            (before if is_spike and not samples.at("flow", before - 1) else row, int(flow[turn]))
        )
    return _with_repeats(operation_starts, samples, subsample, rest_a)


def turning_points(flow: Floats, sizes: Floats, sustained: NDArray[np.bool_]) -> list[int]:
    """At which stretches of load the state of charge turns round, by their directions and charges.

    One that is `sustained` is a turn however small.
    """
    stretches = list(zip(flow.astype(int).tolist(), sizes.tolist(), sustained.tolist(), strict=True))
    # A drive cycle's stretches are all small, so the scale comes from what they add up to.
    swing = float(np.ptp(np.cumsum(np.append(0, sizes * flow))))
    for _ in range(3):
        turns = _turns(stretches, _REVERSAL * swing)
        swing = float(np.abs(nets := np.add.reduceat(sizes * flow, turns)).max())
    # A long braking lies between stretches of driving, which have brakings of their own.
    brakes = np.add.reduceat(flow > 0, turns, dtype=int) * (nets < 0)
    is_braking = (nets > 0) & ~np.logical_or.reduceat(sustained, turns)
    is_braking[[0, -1]] = False
    is_braking[1:-1] &= nets[1:-1] < -_LONGEST_BRAKING * (nets[:-2] + nets[2:])
    is_braking[1:-1] &= brakes[:-2] + brakes[2:] >= _FEWEST_BRAKINGS
    return [
        turn for turn, is_out in zip(turns, is_braking | np.roll(is_braking, 1), strict=True) if not is_out
    ]


def _loads(samples: Samples) -> Floats:
    """Rows of each stretch of load's start, end, direction, charge in Ah and length in s."""
    parts, first = [], 0
    for block in samples.blocks:
        flow, time_s = block["flow"], block["time"]
        starts, ends = runs(flow)
        net_ah = np.add.reduceat(block["charged"] - block["discharged"], starts)
        part = np.array(
            [first + starts, first + ends, flow[starts], net_ah, time_s[starts], time_s[ends - 1]]
        )
        parts.append(part[:, part[2] != 0])
        first += block.rows
    starts, ends, flow, net_ah, first_s, last_s = np.concatenate(parts, axis=1)
    if not starts.size:
        return np.empty((5, 0))
    # One that crosses from block to block is whole again.
    opens = np.flatnonzero(np.append(True, (starts[1:] != ends[:-1]) | (flow[1:] != flow[:-1])))
    closes = np.append(opens[1:], len(flow)) - 1
    # Between thinned rows, a counter may have gone the other way than the row's current.
    sizes_ah = (np.add.reduceat(net_ah, opens) * flow[opens]).clip(0)
    return np.array([starts[opens], ends[closes], flow[opens], sizes_ah, last_s[closes] - first_s[opens]])


def _turns(stretches: list[tuple[int, float, bool]], reversal_ah: float) -> list[int]:
    """The stretches of load at which the state of charge turns round for good."""
    turns: list[int] = []
    heading, retraced_ah, candidate = 0, 0.0, 0
    for index, (direction, size_ah, sustained) in enumerate(stretches):
        # Before the first turn, the stretches of a drive cycle have to add up too.
        is_setback = not (heading or sustained) and direction != stretches[candidate][0]
        if direction == heading or (is_setback and size_ah < retraced_ah):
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


def _with_repeats(
    operation_starts: list[tuple[int, int]], samples: Samples, subsample: dict[str, Floats], rest_a: float
) -> list[tuple[int, int]]:
    """Separate discharges that have no charge logged between them."""
    usual_v = usual_voltage(subsample["voltage"], subsample["current"])
    loaded_v = subsample["voltage"][
        (subsample["current"] < -rest_a) & sound_voltages(subsample["voltage"], usual_v)
    ]
    if not loaded_v.size:
        return operation_starts
    rows, found = [row for row, _ in operation_starts], list(operation_starts)
    span_v = max(0.2, float(loaded_v.max() - np.quantile(loaded_v, 0.001)))
    for last, first in _new_beginnings(samples, rest_a, usual_v, span_v):
        index = bisect_right(rows, last)
        if index and operation_starts[index - 1][1] < 0 and bisect_left(rows, first + 1) == index:
            found.append((_boundary(samples, last, first), -1))
    return sorted(found)


def _new_beginnings(samples: Samples, rest_a: float, usual_v: float, span_v: float) -> list[tuple[int, int]]:
    """Pairs of successive samples of discharge, between which the cell was charged or rows are missing."""
    found: set[tuple[int, int]] = set()
    held, restarts = np.empty((6, 0)), 0.0
    needed = ("voltage", "current", "flow", "restart", "mended", "cycle", "gap")
    for _, first, values, _ in samples.windows(only=needed):
        is_sound = sound_voltages(values["voltage"], usual_v)
        rows = np.flatnonzero((values["flow"] < 0) & (values["current"] < -rest_a) & is_sound)
        timers = restarts + np.cumsum(values["restart"] + values["mended"])
        cycle = values.get("cycle", np.zeros(len(timers)))
        own = [
            first + rows,
            *(one[rows] for one in (values["voltage"], values["current"], cycle, timers, values["gap"])),
        ]
        held, restarts = np.concatenate([held[:, -2 * _LOOKING_BACK :], own], axis=1), timers[-1]
        at, voltage_v, current_a, cycle, timer, gap = held
        marked = (np.diff(cycle) != 0) | (np.diff(timer) != 0)
        # With nothing to mark it, the voltage must leap from empty to full under the same load.
        leaps = (np.diff(voltage_v) > 0.7 * span_v) & (np.abs(np.diff(current_a)) < -0.2 * current_a[1:])
        previous = 0
        for row in 1 + np.flatnonzero((marked | leaps)[:-2]):
            low_v, after_v = (
                voltage_v[max(previous, row - _LOOKING_BACK) : row].min(),
                voltage_v[row : row + 3],
            )
            was_charged = after_v[0] - low_v > 0.5 * span_v and after_v.min() - low_v > 0.3 * span_v
            is_no_glitch = marked[row - 1] or (row > 2 and after_v[0] - voltage_v[row - 3] > 0.3 * span_v)
            recent_v = voltage_v[max(0, row - _LOOKING_BACK) : row]
            # A bad contact takes the voltage down at once, and gives it back as it was.
            is_dip = (np.diff(recent_v) < -0.5 * span_v) & (np.abs(recent_v[:-1] - after_v[0]) < 0.1 * span_v)
            is_no_glitch &= marked[row - 1] or not is_dip.any()
            rows_are_missing = cycle[row] - cycle[row - 1] > 1 - gap[row] and at[row] - at[row - 1] == 1
            if (was_charged and is_no_glitch) or rows_are_missing:
                found.add((int(at[row - 1]), int(at[row])))
            previous = int(row)
    return sorted(found)


def _boundary(samples: Samples, last: int, first: int) -> int:
    """The rest before a discharge is that one's, if it shares its timer."""
    restarts = np.flatnonzero(samples.column("restart", last + 1, first + 1))
    return last + 1 + int(restarts[0]) if len(restarts) == 1 and "step" not in samples else first
