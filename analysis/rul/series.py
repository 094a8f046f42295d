"""Capacity series: which cycles count, and when life ended."""

from collections.abc import Sequence

import numpy as np

from analysis.cycles.summary import CycleSummary
from analysis.datasets.record import Floats

RUN = 5  # end of life is the first cycle that opens this many in a row at or under the threshold


def end_of_life(capacity_ah: Floats, eol_ah: float) -> int | None:
    """The end-of-life cycle, counted from 1. Cycles without a capacity neither join a run nor break it."""
    known = np.flatnonzero(capacity_ah > 0)
    if len(known) < RUN:
        return None
    runs = np.convolve(capacity_ah[known] <= eol_ah, np.ones(RUN), "valid") == RUN
    return int(known[runs.argmax()]) + 1 if runs.any() else None


def ageing_series(cycles: Sequence[CycleSummary]) -> Floats:
    """Capacity by cycle from the full ageing discharges, NaN elsewhere.

    Where check-ups outnumber those, as under partial cycling, they are the series. The two are never mixed,
    because a check-up is usually run at another rate.
    """
    capacity_ah = np.array([cycle.capacity_ah for cycle in cycles], dtype=float)
    ageing = np.array([cycle.shows_ageing for cycle in cycles], dtype=bool)
    checkups = np.array([cycle.measures_capacity for cycle in cycles], dtype=bool) & ~ageing
    return np.where(checkups if checkups.sum() > ageing.sum() else ageing, capacity_ah, np.nan)
