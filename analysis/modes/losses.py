"""The three losses that one fit gives, and how far each may be off.

The fit's own covariance is too small, since an error that looks just like a loss leaves no residual. The
allowances for that are set on simulated cells: docs/reference/modes.md says how.
"""

from typing import NamedTuple

import numpy as np

from analysis.datasets.record import Floats
from analysis.modes.cell_model import CellModel, P
from analysis.modes.fitting import Fit
from analysis.modes.slow_curve import SlowCurve

USUAL_MISFIT_V = 0.004  # half-cell curves that miss a cell's by more do not describe it
# In points: for any fit, and for each volt of the two curves' own misfit.
_LEAST_POINTS, _POINTS_A_VOLT = 0.08, 150.0
_POINTS_A_VOLT_OWN_CURVES = 200.0  # by which the cell's own curves miss it, beyond what is usual
# The others are shares of the largest loss. The curve's two ends pin the lithium down best.
_BY_MODE = np.array([0.5, 1.0, 0.8])
_SHARE, _SHARE_AT_1C = 0.015, 0.22
_SHARE_A_VOLT = 20.0  # of each kind of misfit
_SHARE_PUBLISHED = 0.04
_LEAST_OF_CAPACITY_LOST = 0.8  # that counts as the largest loss, however little the fit finds
# A flat electrode, as LFP is, shows its loss by a slope that the overpotential can hide.
_SHARE_IF_FLAT = 0.6
_BEFORE_KNEE = 0.75  # of a discharge
_HIDDEN_V_AT_1C, _HIDDEN_BY_MISFIT = 0.012, np.array([0.5, 0.5, 2.0])  # the latter, as `Fit.sizes_v`
# Published curves of like shape disagree by this share on the lithium that a full cell's positive keeps.
_KEPT_LITHIUM_SHARE = 0.3


class Losses(NamedTuple):
    """In %, each in the order of `MODES`."""

    values: Floats
    deviations: Floats
    shifts: Floats  # how far each may also be off to one side


def fitted_losses(
    model: CellModel, fit: Fit, reference: SlowCurve, curve: SlowCurve, reference_misfit_v: float
) -> Losses:
    """The losses from `reference` to `curve`, by their `fit`.

    `reference_misfit_v` is by how much the half-cell curves, as they stand, miss the reference.
    """

    def losses(rows: Floats) -> Floats:
        before, after = np.hsplit(rows, 2)
        return 100 * (1 - model.amounts_ah(after, curve) / model.amounts_ah(before, reference))

    rows, step = fit.rows.reshape(1, -1), 1e-6
    values, shifts = losses(rows)[0], np.zeros(3)
    slopes = (losses(rows + step * np.eye(rows.size)) - values) / step
    covariance = slopes.T @ fit.covariance @ slopes

    capacity_lost = 100 * abs(1 - curve.capacity_ah / reference.capacity_ah)
    largest_loss = max(np.abs(values).max(), _LEAST_OF_CAPACITY_LOST * capacity_lost)
    c_rate, corrections_v, curve_misfit_v = (
        max(curve.c_rate, reference.c_rate),
        fit.sizes_v[:2].mean(),
        fit.sizes_v[2],
    )
    hidden_v = _HIDDEN_V_AT_1C * c_rate + _HIDDEN_BY_MISFIT @ fit.sizes_v
    flat_shares = _SHARE_IF_FLAT / (1 + (_potential_spread_v(model, fit, curve) / hidden_v) ** 2)
    points = [_LEAST_POINTS, _POINTS_A_VOLT * curve_misfit_v]
    shares = [
        _BY_MODE * (_SHARE + _SHARE_AT_1C * c_rate),
        _BY_MODE * _SHARE_A_VOLT * corrections_v,
        _SHARE_A_VOLT * curve_misfit_v,
        # An error in an electrode's size takes the other losses with it, as it does in the fit.
        *(flat_shares[:, None] * (covariance[1:] / np.diag(covariance)[1:, None]).clip(-1, 1)),
    ]
    if model.negative.is_published or model.positive.is_published:
        points.append(_POINTS_A_VOLT * reference_misfit_v)
        shares.append(_SHARE_PUBLISHED + _SHARE_A_VOLT * reference_misfit_v)
        # If the negative keeps lithium in an empty cell, the knee is the positive's. Lost lithium then shows
        # only in the negative's shape, which is another cell's, and can pass for lost material.
        shares.append(max(0, fit.rows[0, P.X_EMPTY]) * np.exp(fit.rows[0, P.LOG_NEGATIVE]))
    else:
        points.append(_POINTS_A_VOLT_OWN_CURVES * max(0, reference_misfit_v - USUAL_MISFIT_V))
    variances = (
        np.diag(covariance) + sum(one**2 for one in points) + largest_loss**2 * sum(one**2 for one in shares)
    )

    if model.positive.is_published:
        # What the positive keeps is part of the inventory, and is lost at the positive's pace.
        lithium_ah, _, positive_ah = model.amounts_ah(fit.rows[:1], reference)[0]
        # A measured half-cell curve leaves it out, so the interval reaches to the loss without it.
        kept, apart = max(fit.rows[0, P.Y_FULL], 0) * positive_ah / lithium_ah, values[0] - values[2]
        variances[0] += (_KEPT_LITHIUM_SHARE * kept * apart) ** 2
        shifts[0] = kept / (1 - kept) * apart * min(1, reference_misfit_v / USUAL_MISFIT_V)
    return Losses(values, np.sqrt(variances), shifts)


def _potential_spread_v(model: CellModel, fit: Fit, curve: SlowCurve) -> Floats:
    """How plainly each electrode shows its capacity: by changes of potential that lie far apart.

    One knee or one step only says where an electrode is. Distances are in shares of the curve.
    """
    row, along = fit.rows[-1], np.linspace(0, 1, 51)
    passed = along * curve.capacity_ah / model.unit_ah
    # Beside another cell's negative, a knee that the fit gives to the positive may be the negative's.
    in_positive = passed.clip(max=_BEFORE_KNEE * passed[-1]) if model.negative.is_published else passed
    volts = [
        model.negative.potential_v(row[P.X_EMPTY] + passed / np.exp(row[P.LOG_NEGATIVE])),
        model.positive.potential_v(row[P.Y_FULL] + in_positive / np.exp(row[P.LOG_POSITIVE])),
    ]
    return np.asarray((-np.diff(volts) @ np.abs(along[1:, None] - along[1:])).min(axis=1))
