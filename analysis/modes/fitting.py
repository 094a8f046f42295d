"""Fit a cell's model to its reference curve, and to that and one later curve together.

The misfit is not noise. Part of it is the error of the half-cell curves, which moves with each electrode
and all but cancels between two check-ups. The rest is a smooth error of each curve. Both are Gaussian
processes, whose sizes are those that make the curves likeliest, and the intervals allow for both.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import log
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.stats import qmc

from analysis.datasets.record import Floats
from analysis.modes.cell_model import KNOTS, CellModel, P, correlation, error_scale
from analysis.modes.slow_curve import SlowCurve

_N = len(P)
# What is usual in a new cell, and the deviation about that. All are wide, so that the curve decides.
_USUAL = {
    P.X_EMPTY: (0.03, 0.15),
    P.Y_FULL: (0.2, 0.3),
    P.LOG_NEGATIVE: (log(1.25), 0.3),
    P.LOG_POSITIVE: (log(1.35), 0.35),
    P.RESISTANCE: (0.08, 0.12),
    P.OFFSET: (0.0, 0.008),
    P.LOG_TRANSFER_NEGATIVE: (log(0.3), 1.2),
    P.LOG_TRANSFER_POSITIVE: (log(0.3), 1.2),
    P.LOG_DIFFUSION_NEGATIVE: (log(0.04), 1.2),
    P.LOG_DIFFUSION_POSITIVE: (log(0.04), 1.2),
    P.LOG_SPREAD: (log(0.015), 0.8),
    P.SILICON_LOST: (0.0, 0.1),
    P.SILICON_V: (0.0, 0.04),
}
_PUBLISHED_SILICON = 0.7  # the deviation of that last one, where the curve is of another cell's blend
# How far each may move with age: a deviation in any case, and more for each unit of capacity lost.
_DRIFT = {
    P.X_EMPTY: (0.05, 0.5),
    P.Y_FULL: (0.08, 0.5),
    P.LOG_NEGATIVE: (0.06, 0.7),
    P.LOG_POSITIVE: (0.06, 0.7),
    P.RESISTANCE: (0.05, 0.7),
    P.OFFSET: (0.001, 0.01),
    P.LOG_TRANSFER_NEGATIVE: (0.1, 2.0),
    P.LOG_TRANSFER_POSITIVE: (0.1, 2.0),
    P.LOG_DIFFUSION_NEGATIVE: (0.05, 0.7),
    P.LOG_DIFFUSION_POSITIVE: (0.05, 0.7),
    P.LOG_SPREAD: (0.1, 3.0),
    P.SILICON_LOST: (0.03, 2.5),
    P.SILICON_V: (0.002, 0.1),
}
_STEPS = np.array([2e-4, 2e-4, 1e-3, 1e-3, 1e-3, 0.01, 1e-3, 1e-3, *[0.01] * 5])  # of derivatives
_BALANCE = slice(P.OFFSET)  # the parameters that the first, rough search moves
_STARTS, _ROUGH_STEPS, _ROUGH_MISFIT_V = 24, 14, 0.01
_MOST_START_V = 0.3  # of overpotential beyond the usual, that some starts assume
_LEAST_NOISE_V = 5e-5
_LEAST_MISFIT_V, _LEAST_MISFIT_V_AT_1C = 1e-4, 1e-3
_FIRST_SIZES_V = np.array([0.004, 0.004, 0.002])  # of the two corrections, and of a curve's own misfit
_MOST_SIZE_V = 0.05


@dataclass(frozen=True)
class Fit:
    """The likeliest values for one or two curves."""

    rows: Floats  # of `P`, one for each curve
    weights: Floats  # of the corrections
    sizes_v: Floats  # as `_FIRST_SIZES_V`
    covariance: Floats  # of `rows`, flattened
    surprise: float  # minus the logarithm of the evidence: of two fits, the lower is the likelier


class Balance(NamedTuple):
    """A rough fit of one curve, with the half-cell curves as they stand."""

    row: Floats  # of `P`
    cost: float  # its sum of squares
    misfit_v: float  # the root mean square, with steep parts scaled down


class _Misfit:
    """One curve's own errors, turned so that they are independent."""

    def __init__(self, curve: SlowCurve) -> None:
        passed = curve.charge_ah / curve.capacity_ah
        moved_v = np.maximum.accumulate(curve.sign * (curve.voltage_v - curve.voltage_v[0]))
        along = (passed + 0.3 * moved_v) / (1 + 0.3 * moved_v[-1])
        slope_v = np.gradient(moved_v) / np.gradient(passed).clip(1e-5)
        # What the cell did before the curve, and the electrolyte's settling, show only at its start.
        self.scale = error_scale(slope_v) * (1 + 5 * np.exp(-passed / (0.005 + 0.03 * curve.c_rate)))
        noise_v = np.hypot(curve.noise_v, _LEAST_NOISE_V)
        relative = self.scale / noise_v
        shape = correlation(along) + 0.01 * np.eye(len(along))
        self.variances, vectors = np.linalg.eigh(relative[:, None] * shape * relative)
        self.turn = vectors.T / noise_v


class Fitter:
    """Fits `curves`, which are the reference and perhaps a later one."""

    def __init__(self, model: CellModel, curves: Sequence[SlowCurve]) -> None:
        self._model, self._curves = model, curves
        self._misfits = [_Misfit(curve) for curve in curves]
        self._variances = np.concatenate([misfit.variances.clip(0) for misfit in self._misfits])
        self._least_misfit_v = _LEAST_MISFIT_V + _LEAST_MISFIT_V_AT_1C * max(one.c_rate for one in curves)
        usual, deviation = np.array([_USUAL[one] for one in P]).T
        if model.negative.is_published:
            deviation[P.SILICON_LOST] = _PUBLISHED_SILICON
        self._usual, self._deviation = usual, deviation
        # `_prior` times the rows' distance from `_mean` is in deviations, each independent of the others.
        self._mean, self._prior = usual, np.diag(1 / deviation)
        if len(curves) > 1:
            shrunk = log(curves[1].capacity_ah / curves[0].capacity_ah)
            self._deviation = np.array([_DRIFT[one] for one in P]) @ [1, abs(shrunk)]
            self._usual = shrunk / 2 * np.isin(list(P), (P.LOG_NEGATIVE, P.LOG_POSITIVE))
            drift = np.diag(1 / self._deviation)
            self._mean = np.concatenate([usual, usual + self._usual])
            self._prior = np.block([[self._prior, np.zeros((_N, _N))], [-drift, drift]])

    def rough(self, reference: Fit | None = None) -> list[Balance]:
        """Unlike balances of the last curve's electrodes, the best first.

        Many starts move at once, since plateaus that look alike make false minima.
        """
        model, whole = self._model, self._curves[-1]
        curve, scale = whole.every(2), _ROUGH_MISFIT_V * self._misfits[-1].scale[::2]
        centre = self._usual + (reference.rows[0] if reference else 0)
        weights = reference.weights if reference else np.zeros(2 * KNOTS)
        rows = self._starts(centre, whole)
        rows[0] = centre if reference else rows[0]
        deviation, count = self._deviation[_BALANCE], _BALANCE.stop

        def misses(rows: Floats) -> Floats:
            missed = (model.voltage_v(rows, curve, weights, roughly=True)[0] - curve.voltage_v) / scale
            return np.hstack([missed, (rows - centre)[:, _BALANCE] / deviation])

        missed, damping = misses(rows), np.full(len(rows), 0.01)
        nudges = np.diag(5 * _STEPS)[_BALANCE]
        for step in range(_ROUGH_STEPS):
            nudged = misses((rows[:, None] + nudges).reshape(-1, _N)).reshape(len(rows), count, -1)
            slopes = (nudged - missed[:, None]) / (5 * _STEPS[_BALANCE, None])
            normal = slopes @ slopes.transpose(0, 2, 1) * (1 + damping[:, None, None] * np.eye(count))
            tried = rows.copy()
            tried[:, _BALANCE] -= np.linalg.solve(normal, slopes @ missed[..., None])[..., 0].clip(-0.2, 0.2)
            better = ((now := misses(tried)) ** 2).sum(1) < (missed**2).sum(1)
            rows[better], missed[better] = tried[better], now[better]
            damping *= np.where(better, 0.2, 10)
            if step == _ROUGH_STEPS // 2:
                kept = np.argsort((missed**2).sum(1))[: _STARTS // 2]
                rows, missed, damping = rows[kept], missed[kept], damping[kept]
        found: list[Balance] = []
        for index in np.argsort(costs := (missed**2).sum(1)):
            if all(np.abs(rows[index] - other.row)[: P.RESISTANCE].max() > 0.04 for other in found):
                misfit_v = _ROUGH_MISFIT_V * np.sqrt(costs[index] / len(scale))
                found.append(Balance(rows[index], float(costs[index]), float(misfit_v)))
        return found

    def refine(self, row: Floats, reference: Fit | None = None) -> Fit:
        """From one of `rough`: the parameters and the sizes of the errors, by turns."""
        values = np.concatenate(
            [reference.rows[0], row, reference.weights] if reference else [row, np.zeros(2 * KNOTS)]
        )
        sizes_v = np.maximum(reference.sizes_v, _FIRST_SIZES_V / 2) if reference else _FIRST_SIZES_V
        for _ in range(3):
            values, missed, slopes = self._descend(values, sizes_v)
            sizes_v = self._likeliest_sizes(values, missed, slopes, sizes_v)
        values, missed, slopes = self._descend(values, sizes_v)
        spread, count = self._spread(sizes_v), len(self._mean)
        normal = self._normal(slopes / spread[:, None], sizes_v)
        surprise = (self._cost(values, missed, sizes_v) + np.linalg.slogdet(normal)[1]) / 2
        surprise += (
            np.log(spread).sum() + KNOTS * np.log(sizes_v[:2]).sum() - np.linalg.slogdet(self._prior)[1]
        )
        covariance = np.linalg.inv(normal)[:count, :count].astype(float)
        return Fit(values[:count].reshape(-1, _N), values[count:], sizes_v, covariance, float(surprise))

    def _starts(self, centre: Floats, curve: SlowCurve) -> Floats:
        """Each end of a curve is set by one electrode, once the other's place is chosen."""
        negative, positive = self._model.negative, self._model.positive
        x_full, y_empty, x_empty, drop = qmc.Halton(4, scramble=False).random(_STARTS + 1)[1:].T
        x_full, y_empty, x_empty = 0.45 + 0.54 * x_full, 0.65 + 0.34 * y_empty, 0.2 * x_empty
        # Where an electrode has a step, too small an overpotential starts the curve on the wrong plateau.
        resistance = centre[P.RESISTANCE] + (drop - 0.6).clip(0) * _MOST_START_V / 0.4 / curve.c_rate
        low_v, high_v = np.array(curve.ends_v)[:, None] - curve.sign * curve.c_rate * resistance
        by_positive = np.arange(_STARTS) % 4 == 3
        y_empty = np.where(
            by_positive, positive.stoichiometry_at(low_v + negative.potential_v(x_empty)), y_empty
        )
        x_empty = np.where(
            by_positive, x_empty, negative.stoichiometry_at(positive.potential_v(y_empty) - low_v)
        )
        y_full = positive.stoichiometry_at(high_v + negative.potential_v(x_full))
        rows, capacity = np.tile(centre, (_STARTS, 1)), curve.capacity_ah / self._model.unit_ah
        rows[:, P.X_EMPTY], rows[:, P.Y_FULL] = x_empty.clip(0, 0.5), y_full.clip(0, 0.7)
        rows[:, P.RESISTANCE] = resistance
        rows[:, P.LOG_NEGATIVE] = np.log(capacity / (x_full - rows[:, P.X_EMPTY]).clip(0.2))
        rows[:, P.LOG_POSITIVE] = np.log(capacity / (y_empty - rows[:, P.Y_FULL]).clip(0.2))
        return rows

    def _descend(self, values: Floats, sizes_v: Floats) -> tuple[Floats, Floats, Floats]:
        """By Levenberg and Marquardt. Returns the values, with the misfit and its derivatives there."""
        spread, damping = self._spread(sizes_v), 1e-5
        missed, slopes = self._missed(values), self._slopes(values)
        cost = self._cost(values, missed, sizes_v)
        for _ in range(15):
            scaled = slopes / spread[:, None]
            normal = self._normal(scaled, sizes_v)
            gradient = scaled.T @ (missed / spread) + self._pull(values, sizes_v)
            for _ in range(8):
                damped = normal + damping * np.diag(
                    np.diag(normal) * (np.arange(len(values)) < len(self._mean))
                )
                step = cho_solve(cho_factor(damped, check_finite=False), gradient, check_finite=False)
                tried = values - step / max(1.0, np.abs(step).max())
                if (new_cost := self._cost(tried, now := self._missed(tried), sizes_v)) < cost:
                    break
                damping *= 10
            else:
                break
            gain, cost, values, missed, damping = cost - new_cost, new_cost, tried, now, damping / 10
            slopes = self._slopes(values)
            if gain < 0.05:
                break
        return values, missed, slopes

    def _likeliest_sizes(self, values: Floats, missed: Floats, slopes: Floats, sizes_v: Floats) -> Floats:
        """MacKay's rule: each error's size squared is its sum of squares over the freedom that it uses."""
        count = len(self._mean)
        for _ in range(5):
            spread = self._spread(sizes_v)
            scaled = slopes / spread[:, None]
            covariance = np.linalg.inv(self._normal(scaled, sizes_v))
            step = covariance @ (scaled.T @ (missed / spread) + self._pull(values, sizes_v))
            weights = (values - step)[count:].reshape(2, KNOTS)
            used = KNOTS - np.diag(covariance)[count:].reshape(2, KNOTS).sum(1) / sizes_v[:2] ** 2
            share = 1 - 1 / spread**2  # of each error's variance that is misfit, and not noise
            left = (missed - slopes @ step) / spread
            free = 1 - ((scaled @ covariance) * scaled).sum(1)
            sizes_v = np.append(
                np.sqrt((weights**2).sum(1) / used.clip(1e-6)),
                sizes_v[2] * np.sqrt((share @ left**2) / (share @ free)),
            ).clip(self._least_misfit_v, _MOST_SIZE_V)
        return sizes_v

    def _spread(self, sizes_v: Floats) -> Floats:
        return np.asarray(np.sqrt(1 + sizes_v[2] ** 2 * self._variances))

    def _precision(self, sizes_v: Floats) -> Floats:
        return np.asarray(
            block_diag(self._prior.T @ self._prior, np.diag(np.repeat(sizes_v[:2] ** -2, KNOTS)))
        )

    def _normal(self, scaled: Floats, sizes_v: Floats) -> Floats:
        return np.asarray(scaled.T @ scaled + self._precision(sizes_v))

    def _pull(self, values: Floats, sizes_v: Floats) -> Floats:
        count = len(self._mean)
        away = self._prior @ (values[:count] - self._mean)
        return np.append(self._prior.T @ away, values[count:] / np.repeat(sizes_v[:2] ** 2, KNOTS))

    def _cost(self, values: Floats, missed: Floats, sizes_v: Floats) -> float:
        away = values - np.append(self._mean, np.zeros(2 * KNOTS))
        return float(((missed / self._spread(sizes_v)) ** 2).sum() + away @ self._pull(values, sizes_v))

    def _missed(self, values: Floats) -> Floats:
        rows, weights = values[: len(self._mean)].reshape(-1, 1, _N), values[len(self._mean) :]
        return np.concatenate(
            [
                misfit.turn @ (self._model.voltage_v(row, curve, weights)[0][0] - curve.voltage_v)
                for row, curve, misfit in zip(rows, self._curves, self._misfits, strict=True)
            ]
        )

    def _slopes(self, values: Floats) -> Floats:
        count, blocks = len(self._mean), []
        nudges = np.vstack([np.diag(_STEPS), -np.diag(_STEPS), np.zeros(_N)])
        negative, positive = self._model.corrections
        for index, (curve, misfit) in enumerate(zip(self._curves, self._misfits, strict=True)):
            own = slice(index * _N, (index + 1) * _N)
            volts, x, y = self._model.voltage_v(values[own] + nudges, curve, values[count:])
            slopes = np.zeros((len(curve.voltage_v), len(values)))
            slopes[:, own] = (volts[:_N] - volts[_N:-1]).T / (2 * _STEPS)
            slopes[:, count:] = np.hstack([-negative.by_weight(x[-1]), positive.by_weight(y[-1])])
            blocks.append(misfit.turn @ slopes)
        return np.vstack(blocks)
