"""The onset of a knee: where capacity began to fall much faster."""

import numpy as np

from analysis.datasets.record import Floats
from analysis.rul.curve import Curve

_POINTS = 80
_MIN_CYCLES = 40
_STEEPENING = 3.0
_MIN_EXTRA_LOSS = 0.03  # of the peak capacity, beyond the earlier trend
_MIN_EARLIER_LOSS = 0.01  # the end of a level start is no knee


def knee_onset(capacity_ah: Floats) -> int | None:
    """The joint of two straight lines fitted from the peak on, if the second is three times as steep."""
    curve = Curve.of(capacity_ah, 1.0)
    if curve is None or len(curve.cycles) < _MIN_CYCLES:
        return None
    starts = np.unique(np.linspace(0, len(curve.cycles), _POINTS, endpoint=False).astype(int))
    counts = np.diff(starts, append=len(curve.cycles))
    cycles, capacity = (np.add.reduceat(values, starts) / counts for values in (curve.cycles, curve.capacity))
    peak = int(capacity.argmax())
    cycles, loss = cycles[peak:] - cycles[peak], 1 - capacity[peak:] / capacity[peak]
    if len(cycles) < 20:
        return None
    joints = cycles[len(cycles) // 4 : -4]
    design = np.stack(np.broadcast_arrays(1.0, cycles, np.maximum(cycles - joints[:, None], 0)), axis=2)
    fits = np.linalg.solve(design.mT @ design, design.mT @ loss[:, None])
    misses = ((design @ fits)[..., 0] - loss).std(axis=1)
    best = misses.argmin()
    _, early, extra = fits[best, :, 0]
    is_knee = (
        early + extra > _STEEPENING * early
        and early * joints[best] > _MIN_EARLIER_LOSS
        and extra * (cycles[-1] - joints[best]) > max(_MIN_EXTRA_LOSS, 8 * misses[best])
    )
    return round(curve.cycles[starts[peak]] + joints[best]) if is_knee else None
