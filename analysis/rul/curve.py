"""A capacity curve without its outliers, and the scale-free numbers that describe its past."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from analysis.datasets.record import Floats
from analysis.rul.cleaning import on_trend
from analysis.rul.series import is_checkups

MIN_POINTS = 3  # for a trend of its own
_LEAST_CHECKUP_SCATTER = 3e-4  # a few points line up better only by chance
_BINS = 40
# Lines are fitted to these stretches of the past, as fractions of it.
_STRETCHES = (
    (0, 0.1),
    (0.1, 0.3),
    (0.25, 0.5),
    (0.5, 0.75),
    (0, 1),
    (0.5, 1),
    (0.75, 1),
    (0.875, 1),
    (0.95, 1),
)
_HALF, _QUARTER, _EIGHTH = 5, 6, 7
_EDGES = np.linspace(0, 1, _BINS + 1)
_CENTRES = (np.arange(_BINS) + 0.5) / _BINS
# How much each feature says of the stage of life, as against age, cell type and noise.
STAGE_WEIGHTS = np.array([0, 0, 0, 0, 0, 1, 0.5, 0, *[0.3] * len(_STRETCHES), 0, 0, 0])
# And how much each says of being the same kind of cell under the same test.
LIKENESS_WEIGHTS = np.array([2, 0, 1.5, 0.3, 0.2, 1, 0.3, 0.1, *[0.3] * len(_STRETCHES), 0, 0, 0])


def _line_fitter(start: float, end: float) -> Floats:
    """The matrix that takes the bins to a line's value now and its fall over the whole past."""
    inside = (start < _CENTRES) & (end > _CENTRES)
    return np.linalg.pinv(np.column_stack([np.ones(_BINS), 1 - _CENTRES]) * inside[:, None])


_FITTERS = np.array([_line_fitter(*stretch) for stretch in _STRETCHES]).transpose(1, 2, 0)


@dataclass(frozen=True)
class State:
    """A curve as it stood at some cycles, one row each. Capacities are multiples of the threshold."""

    features: Floats
    level: Floats
    fade: Floats  # a cycle, lately
    scatter: Floats


@dataclass(frozen=True)
class Curve:
    cycles: Floats
    capacity: Floats  # over the end-of-life threshold
    checkups: bool

    @classmethod
    def of(cls, capacity_ah: Floats, eol_ah: float, rested: Collection[int] = ()) -> Self | None:
        """None without a capacity. Dips, spikes and recoveries after a rest go; a lasting step stays."""
        cycles = (np.flatnonzero(capacity_ah > 0) + 1).astype(float)
        capacity = capacity_ah[capacity_ah > 0] / eol_ah
        checkups = is_checkups(capacity_ah)
        keep = on_trend(cycles, capacity, checkups=checkups, rested=rested)
        return cls(cycles[keep], capacity[keep], checkups) if keep.any() else None

    def at(self, cycles: Floats) -> State:
        first = self.cycles[0]
        span = np.maximum(cycles - first, 0.01)
        edges = first + span[:, None] * _EDGES
        bins = np.diff(self._area(edges)) * _BINS / span[:, None]
        ends, falls = bins @ _FITTERS
        level = ends[:, _EIGHTH]
        line = ends[:, _HALF, None] + falls[:, _HALF, None] * (1 - _CENTRES)
        wander = (bins - line)[:, _BINS // 2 :].std(axis=1)
        count = np.maximum(np.searchsorted(self.cycles, cycles, "right"), 1)
        roughness = self._roughness
        jitter = (roughness[count - 1] - roughness[count // 2]) / np.maximum(count - 1 - count // 2, 1) / 2
        if self.checkups:
            jitter, wander = np.maximum([jitter, wander], _LEAST_CHECKUP_SCATTER)
        depth = np.maximum(bins.max(axis=1) - 1, 0.005)
        headroom = np.maximum(level - 1, 0.02 * depth)
        features = np.column_stack(
            [
                np.log(cycles),
                np.log(cycles / count),
                np.log(depth),
                np.log(jitter / headroom + 1e-3),
                np.log(wander / headroom + 1e-3),
                np.log(headroom / depth),
                np.arcsinh((1 - headroom / depth) / 0.03),
                np.arcsinh((ends[:, _HALF] - level) / headroom / 0.02),
                np.arcsinh(falls / headroom[:, None] / 0.05),
                np.arcsinh((bins.max(axis=1) - bins[:, 0]) / depth / 0.02),
                span / cycles,
                1 / np.sqrt(count),
            ]
        )
        return State(features, level, falls[:, _QUARTER] / span, np.hypot(jitter, wander))

    @cached_property
    def _roughness(self) -> Floats:
        return np.append([0, 0], np.cumsum(np.abs(np.diff(self.capacity, 2))))

    @cached_property
    def _areas(self) -> Floats:
        return np.append(0, np.cumsum(np.diff(self.cycles) * (self.capacity[1:] + self.capacity[:-1]) / 2))

    def _area(self, upto: Floats) -> Floats:
        """The integral of the line through the points, which bridges missing cycles."""
        index = np.maximum(np.searchsorted(self.cycles, upto) - 1, 0)
        height = (self.capacity[index] + np.interp(upto, self.cycles, self.capacity)) / 2
        return np.asarray(self._areas[index] + (upto - self.cycles[index]) * height)
