"""Capacity series: which cycles count, and when life ended."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from analysis.cycles.summary import CycleSummary, ages_of
from analysis.datasets.record import Floats

RUN = 5  # end of life is the first cycle that opens this many in a row at or under the threshold


def is_checkups(capacity_ah: Floats) -> bool:
    """Whether capacity was measured only now and then."""
    gaps = np.diff(np.flatnonzero(capacity_ah > 0))
    return bool(2 * np.count_nonzero(gaps > 1) > len(gaps))


def end_of_life(capacity_ah: Floats, eol_ah: float) -> int | None:
    """The end-of-life cycle, counted from 1. Cycles without a capacity neither join a run nor break it.

    Between check-ups it is where the line from one to the next crosses `eol_ah`, unless the check-up after
    that is above it again.
    """
    known = np.flatnonzero(capacity_ah > 0)
    under = capacity_ah[known] <= eol_ah
    if is_checkups(capacity_ah):
        if not (stays := under & np.append(under[1:], True)).any():
            return None
        around = known[[stays.argmax(), max(int(stays.argmax()) - 1, 0)]]
        return round(float(np.interp(eol_ah, capacity_ah[around], around))) + 1
    if len(known) < RUN:
        return None
    runs = np.convolve(under, np.ones(RUN), "valid") == RUN
    return int(known[runs.argmax()]) + 1 if runs.any() else None


def counted(cycles: Sequence[CycleSummary]) -> NDArray[np.bool_]:
    """Which discharges make the ageing series: of each cycle, the first full ageing discharge.

    Where check-ups outnumber those, as under partial cycling, they are the series. The two are never mixed,
    because a check-up is usually run at another rate.
    """
    ageing = np.array([cycle.shows_ageing for cycle in cycles], dtype=bool)
    checkups = np.array([cycle.measures_capacity for cycle in cycles], dtype=bool) & ~ageing
    for index in np.flatnonzero(checkups).tolist():  # stored summaries may lack the flag
        checkups[index] = cycles[index].following(cycles[max(index - 50, 0) : index]).measures_capacity
    chosen = np.flatnonzero(checkups if checkups.sum() > ageing.sum() else ageing)
    mask = np.zeros(len(cycles), dtype=bool)
    mask[chosen[np.unique(ages_of(cycles)[chosen], return_index=True)[1]]] = True
    return mask


def ageing_series(cycles: Sequence[CycleSummary]) -> Floats:
    """Capacity by cycle as the user counts them, NaN where a cycle has no discharge that counts."""
    ages, mask = ages_of(cycles), counted(cycles)
    series = np.full(ages.max(initial=0), np.nan)
    series[ages[mask] - 1] = np.array([cycle.capacity_ah for cycle in cycles], dtype=float)[mask]
    return series
