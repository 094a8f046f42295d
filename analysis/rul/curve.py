"""A capacity curve without its outliers, and the scale-free numbers that describe its past."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.datasets.record import Floats
from analysis.rul.cleaning import on_trend, row_medians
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
_WHOLE, _HALF, _QUARTER, _EIGHTH = 4, 5, 6, 7
_EDGES = np.linspace(0, 1, _BINS + 1)
_CENTRES = (np.arange(_BINS) + 0.5) / _BINS
# Parabolas are fitted from these fractions of the past on, to tell a knee from a straight or slowing fade.
_BENDS_FROM = (0, 0.15, 0.4)
_TYPICAL_FROM = (4, 20)  # bins from which the median fall is taken, which a step does not move
# How much each feature says of the stage of life, as against age, cell type and noise.
STAGE_WEIGHTS = np.array([0, 0, 0, 0, 0, 1, 0.5, 0, *[0.3] * len(_STRETCHES), 0, 0, 0])
# And how much each says of being the same kind of cell under the same test.
LIKENESS_WEIGHTS = np.array([2, 0, 1.5, 0.3, 0.2, 1, 0.3, 0.1, *[0.3] * len(_STRETCHES), 0, 0, 0])
# The bends come after these features, and serve the prior alone: among a few cells they agree by chance.
COMPARED = slice(len(STAGE_WEIGHTS))


def _line_fitter(start: float, end: float) -> Floats:
    """The matrix that takes the bins to a line's value now and its fall over the whole past."""
    inside = (start < _CENTRES) & (end > _CENTRES)
    return np.linalg.pinv(np.column_stack([np.ones(_BINS), 1 - _CENTRES]) * inside[:, None])


def _bend_fitter(bend: Floats, start: float) -> Floats:
    """The matrix that takes the bins to how much of a line, and how much of `bend`, their fall is made of."""
    terms = np.column_stack([np.ones(_BINS), 1 - _CENTRES, bend])
    return np.linalg.pinv(terms * (start < _CENTRES)[:, None])[1:]


_FITTERS = np.array([_line_fitter(*stretch) for stretch in _STRETCHES]).transpose(1, 2, 0)
_BEND_FITTERS = np.concatenate(
    [
        *(_bend_fitter((1 - _CENTRES) ** 2, start) for start in _BENDS_FROM),
        _bend_fitter(1 - np.sqrt(_CENTRES), 0),  # film growth
    ]
).T


class Past(NamedTuple):
    """All that is read off a curve up to some cycles, one row each."""

    cycles: Floats
    span: Floats  # from the first capacity
    areas: Floats  # under each of the bins
    points: NDArray[np.intp]
    roughness: Floats  # of the newer half
    least_scatter: Floats


@dataclass(frozen=True)
class State:
    """A curve as it stood at some cycles, one row each. Capacities are multiples of the threshold."""

    features: Floats
    level: Floats
    fade: Floats  # a cycle, lately
    scatter: Floats
    quickening: Floats  # about the log of the fade lately over the fade so far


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
        return states([(self, cycles)])

    def past(self, cycles: Floats) -> Past:
        first = self.cycles[0]
        span = np.maximum(cycles - first, 0.01)
        areas = self._area(first + span[:, None] * _EDGES)
        count = np.maximum(self.cycles.searchsorted(cycles, "right"), 1)
        return Past(
            cycles,
            span,
            areas[:, 1:] - areas[:, :-1],
            count,
            self._roughness[count - 1] - self._roughness[count // 2],
            np.full(len(cycles), _LEAST_CHECKUP_SCATTER * self.checkups),
        )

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


def newest(cycles: ArrayLike, ages: Floats) -> Floats:
    """The last of `cycles` at or before each age, or the first where there is none."""
    return np.asarray(cycles, dtype=float)[np.maximum(np.searchsorted(cycles, ages, "right") - 1, 0)]


def states(wanted: Iterable[tuple[Curve, Floats]]) -> State:
    """The rows of several curves, each at its own cycles. That is much faster than a curve at a time."""
    pasts = (curve.past(cycles) for curve, cycles in wanted)
    cycles, span, areas, count, roughness, least_scatter = map(np.concatenate, zip(*pasts, strict=True))
    bins = areas * (_BINS / span[:, None])
    ends, falls = bins @ _FITTERS
    level, top = ends[:, _EIGHTH], bins.max(axis=1)
    line = ends[:, _HALF, None] + falls[:, _HALF, None] * (1 - _CENTRES[_BINS // 2 :])
    wander = np.maximum((bins[:, _BINS // 2 :] - line).std(axis=1), least_scatter)
    jitter = np.maximum(roughness / np.maximum(count - 1 - count // 2, 1) / 2, least_scatter)
    depth = np.maximum(top - 1, 0.005)
    headroom = np.maximum(level - 1, 0.02 * depth)
    typical = [_BINS * row_medians(bins[:, start:-1] - bins[:, start + 1 :]) for start in _TYPICAL_FROM]
    bends = np.column_stack([bins @ _BEND_FITTERS, *typical])
    slopes = np.arcsinh(falls / headroom[:, None] / 0.05)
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
            slopes,
            np.arcsinh((top - bins[:, 0]) / depth / 0.02),
            span / cycles,
            1 / np.sqrt(count),
            np.arcsinh(bends / headroom[:, None] / 0.05),
        ]
    )
    quickening = slopes[:, _QUARTER] - slopes[:, _WHOLE]
    return State(features, level, falls[:, _QUARTER] / span, np.hypot(jitter, wander), quickening)
