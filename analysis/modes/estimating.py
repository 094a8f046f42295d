"""From fits to degradation modes: the half-cell curves to trust, the intervals, and when to refuse."""

from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from analysis.datasets.record import Floats
from analysis.modes.cell_model import CellModel, P
from analysis.modes.electrodes import SIDES, Electrodes
from analysis.modes.fitting import Balance, Fit, Fitter
from analysis.modes.losses import USUAL_MISFIT_V, fitted_losses
from analysis.modes.results import MODES, CheckupModes, Loss
from analysis.modes.slow_curve import SlowCurve
from analysis.system.errors import DataError

Z_90 = 1.645
MOST_C_RATE = 0.65  # C/2, with room for a cell under its rating. Faster, the electrodes' features blur away
# The reference's misfit, with steep parts scaled down, over which the curves are of another electrode.
MOST_MISFIT_V = {"published": 0.010, "own": 0.025}
_AT_ITS_KNEE_V = 0.45  # a graphite's potential, well over its plateaus
_LARGEST_NEGATIVE = 2.2  # times the cell's capacity. A fit that needs more is stretching the wrong curve
MOST_LATER_MISFIT_V = 0.008  # of a later curve, after the corrections
MOST_WIDTH_POINTS = 15  # where even the narrowest interval is wider, the modes cannot be told apart
_MOST_PAIRS = 3  # of published curves that fit alike, and whose answers are pooled
_ALIKE_RATIO, _ALIKE_V = 1.5, 0.001
_LOWER_TOP_V, _LOWER_TOP_V_AT_1C = 0.06, 0.3  # by which a full curve's top may lie under the reference's
_LEAST_FULL_V = {"lfp": 3.25, "layered": 3.95}  # the top of a full curve, less its overpotential
_MOST_LEFT = 0.12  # of the capacity, at the lower end of a full curve
_MOST_GAIN_POINTS = 3  # beyond its capacity's own gain, as a young cell has from its negative's overhang
_OTHER_SHAPE = "has a shape that no loss of lithium or active material gives the reference"
_NO_KNEE = "is partial: it does not reach the knee at which the cell is empty"


class _Pair(NamedTuple):
    model: CellModel
    fit: Fit  # of the reference alone
    misfit_v: float  # as `Balance` has it


class ModeEstimator:
    """Fits a cell's later check-ups, each with its `reference`, so that none changes as more arrive.

    Raises DataError, with a cause that follows the curve's name, if the reference cannot be fitted.
    """

    def __init__(self, reference: SlowCurve, electrodes: Electrodes) -> None:
        self._reference = reference
        _check_rate(reference, reference)
        negatives, positives = (electrodes.candidates(side, reference.sign) for side in SIDES)
        if not (negatives and positives):
            raise DataError(
                f"is of a cell whose chemistry, {electrodes.chemistry}, has no published half-cell curves "
                "here. Give the cell's own"
            )
        self._is_published = negatives[0].is_published or positives[0].is_published
        if self._is_published and not reference.has_knee:
            raise DataError(_NO_KNEE)
        models = [
            CellModel(*pair, reference.sign, reference.capacity_ah) for pair in product(negatives, positives)
        ]
        with threadpool_limits(1):
            self._pairs = self._best_pairs(models)
        _check_is_emptied(self._pairs[0].model, self._pairs[0].fit, reference)
        _check_negative_is_placed(self._pairs[0])

    def reference(self, checkup: Any, cycle: int | None = None) -> CheckupModes:
        """The reference's own fit. It has lost nothing."""
        losses = dict.fromkeys(MODES, Loss(0.0, 0.0, 0.0))
        return replace(
            _described(self._pairs[0].model, self._pairs[0].fit, self._reference),
            checkup=checkup,
            cycle=cycle,
            losses=losses,
        )

    def later(self, curve: SlowCurve, checkup: Any, cycle: int | None = None) -> CheckupModes:
        """The losses since the reference. Raises DataError, as the reference would."""
        reference = self._reference
        if curve.sign != reference.sign:
            raise DataError("runs the other way than the reference: give only charges, or only discharges")
        _check_rate(curve, reference)
        lowest_top_v = reference.ends_v[1] - _LOWER_TOP_V - _LOWER_TOP_V_AT_1C * curve.c_rate
        if self._is_published and not curve.has_knee:
            raise DataError(_NO_KNEE)
        if curve.ends_v[1] < lowest_top_v and not reference.has_top_knee:
            raise DataError(
                f"is partial: it spans {curve.ends_v[0]:.2f} to {curve.ends_v[1]:.2f} V, and the reference "
                f"{reference.ends_v[0]:.2f} to {reference.ends_v[1]:.2f} V"
            )
        with threadpool_limits(1):
            found = [(pair, _fits(pair, reference, curve)) for pair in self._pairs]
        if not (found := [(pair, fits) for pair, fits in found if fits[0].sizes_v[2] <= MOST_LATER_MISFIT_V]):
            raise DataError(_OTHER_SHAPE)
        _check_is_emptied(found[0][0].model, found[0][1][0], curve)
        # Pairs of curves count alike, since none is the cell's own. One pair's minima count by their odds.
        answers, shares = [], []
        for pair, fits in found:
            odds = np.exp([(fits[0].surprise - fit.surprise) / 2 for fit in fits])
            answers += [fitted_losses(pair.model, fit, reference, curve, pair.misfit_v) for fit in fits]
            shares += list(odds / odds.sum() / len(found))
        values, deviations, shifts = np.array(answers).transpose(1, 0, 2)
        value = np.average(values, axis=0, weights=shares)
        half = Z_90 * np.sqrt(np.average(deviations**2 + (values - value) ** 2, axis=0, weights=shares))
        shift = np.average(shifts, axis=0, weights=shares)
        ends = np.round([value, value - half + shift.clip(max=0), value + half + shift.clip(0)], 3).T.tolist()
        if (narrowest := min(high - low for _, low, high in ends)) > MOST_WIDTH_POINTS:
            raise DataError(
                f"says too little: no mode is known within {narrowest:.0f} points. It needs a slower or "
                "warmer check-up, or the cell's own half-cell curves"
            )
        gained = 100 * max(0.0, curve.capacity_ah / reference.capacity_ah - 1)
        if min(high for _, _, high in ends) < -(_MOST_GAIN_POINTS + gained):
            raise DataError(_OTHER_SHAPE)
        losses = {mode: Loss(*loss) for mode, loss in zip(MODES, ends, strict=True)}
        return replace(
            _described(found[0][0].model, found[0][1][0], curve), checkup=checkup, cycle=cycle, losses=losses
        )

    def _best_pairs(self, models: list[CellModel]) -> list[_Pair]:
        curve = self._reference
        fitters = [Fitter(model, [curve]) for model in models]
        balances = [fitter.rough() for fitter in fitters]
        misfits_v = np.array([found[0].misfit_v for found in balances])
        most_v = MOST_MISFIT_V["published" if self._is_published else "own"]
        if not misfits_v.min() <= most_v:
            best = models[int(np.argmin(misfits_v))]
            nearest = (
                f"{best.negative.name} and {best.positive.name} miss it by {1000 * misfits_v.min():.0f} mV"
            )
            if len(models) == 1:
                raise DataError(f"does not fit its half-cell curves: {nearest}")
            raise DataError(f"fits no published half-cell curves: at best, {nearest}. Give the cell's own")
        alike = np.argsort(misfits_v)[: (misfits_v <= _ALIKE_RATIO * misfits_v.min() + _ALIKE_V).sum()]
        # An unlike positive says more about what is not known than the same one with another negative.
        positives = [models[index].positive.name for index in alike]
        alike = alike[
            np.argsort([positives[:place].count(name) for place, name in enumerate(positives)], stable=True)
        ]
        pairs = [
            _Pair(
                models[index],
                min(map(fitters[index].refine, _likely(balances[index])), key=lambda fit: fit.surprise),
                misfits_v[index],
            )
            for index in alike[:_MOST_PAIRS]
        ]
        if pairs[0].model.positive.is_published:
            least_v = _LEAST_FULL_V["lfp" if pairs[0].model.positive.name == "lfp" else "layered"]
            if curve.ends_v[1] < least_v - _LOWER_TOP_V_AT_1C * curve.c_rate / 2:
                raise DataError(
                    f"is partial: it reaches only {curve.ends_v[1]:.2f} V, where the cell is not full"
                )
        return pairs


def _check_rate(curve: SlowCurve, reference: SlowCurve) -> None:
    if (c_rate := curve.c_rate * curve.capacity_ah / reference.capacity_ah) > MOST_C_RATE:
        raise DataError(
            f"is too fast, at {c_rate:.2g}C. The modes need C/2 or slower, and are best at C/5 or under"
        )


def _check_is_emptied(model: CellModel, fit: Fit, curve: SlowCurve) -> None:
    """Coarse samples may miss the knee. The fit then says whether an electrode was about to run out."""
    row, capacity = fit.rows[-1], curve.capacity_ah / model.unit_ah
    in_negative = row[P.X_EMPTY] * np.exp(row[P.LOG_NEGATIVE])
    room_in_positive = (1 - row[P.Y_FULL]) * np.exp(row[P.LOG_POSITIVE]) - capacity
    if not curve.has_knee and min(in_negative, room_in_positive) > _MOST_LEFT * capacity:
        raise DataError(_NO_KNEE)


def _check_negative_is_placed(pair: _Pair) -> None:
    """A published negative of another shape than the cell's says where the lithium is only by its knee.

    In the wrong place, it passes lost lithium off as lost material.
    """
    negative, row = pair.model.negative, pair.fit.rows[0]
    is_at_knee = negative.potential_v(row[P.X_EMPTY]) > _AT_ITS_KNEE_V
    is_placed = is_at_knee and np.exp(row[P.LOG_NEGATIVE]) < _LARGEST_NEGATIVE
    if negative.is_published and pair.misfit_v > USUAL_MISFIT_V and not is_placed:
        raise DataError(
            f"fits no published half-cell curves well enough to tell lost lithium from lost material: at "
            f"best, {negative.name} and {pair.model.positive.name} miss it by {1000 * pair.misfit_v:.0f} mV. "
            "Give the cell's own"
        )


def _likely(balances: list[Balance]) -> list[Floats]:
    return [one.row for one in balances[:2] if one.cost < balances[0].cost + 10]


def _fits(pair: _Pair, reference: SlowCurve, curve: SlowCurve) -> list[Fit]:
    """The likeliest first."""
    fitter = Fitter(pair.model, [reference, curve])
    return sorted(
        (fitter.refine(row, pair.fit) for row in _likely(fitter.rough(pair.fit))),
        key=lambda fit: fit.surprise,
    )


def _described(model: CellModel, fit: Fit, curve: SlowCurve) -> CheckupModes:
    """The fit of its last curve, as it is shown."""
    (fitted_v,), (x,), (y,) = model.voltage_v(fit.rows[-1:], curve, fit.weights)
    (uncorrected_v,), _, _ = model.voltage_v(fit.rows[-1:], curve, 0 * fit.weights)
    negative_v, positive_v = model.negative.potential_v(x), model.positive.potential_v(y)
    volts = {
        "measured_v": curve.voltage_v,
        "fitted_v": fitted_v,
        "uncorrected_v": uncorrected_v,
        "negative_v": negative_v,
        "positive_v": positive_v,
    }
    points = {name: values.round(5).tolist() for name, values in volts.items()}
    return CheckupModes(
        None,
        capacity_ah=float(f"{curve.capacity_ah:.5g}"),
        c_rate=round(curve.c_rate * curve.capacity_ah / model.unit_ah, 4),
        overpotential_v=round(float(curve.sign * np.median(uncorrected_v - positive_v + negative_v)), 4),
        misfit_v=round(float(np.median(np.abs(curve.voltage_v - uncorrected_v))), 5),
        negative=model.negative.name,
        positive=model.positive.name,
        points={"charge_ah": [float(f"{one:.5g}") for one in curve.charge_ah], **points},
    )
