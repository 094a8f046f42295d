"""What a fleet adds to a forecast: how its cells' lives turned out, against what the prior expected.

The cell is compared with those cells twice: as they were at its age, and as they were at its stage of life.
Each time a Gaussian process carries their surprises over to it, the more so the more alike they are.
"""

import threading
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b

import numpy as np

from analysis.datasets.record import Floats
from analysis.rul import prior
from analysis.rul.curve import LIKENESS_WEIGHTS, MIN_CYCLES, STAGE_WEIGHTS, Curve
from analysis.rul.series import RUN, end_of_life


@dataclass(frozen=True)
class _View:
    life_weight: float  # how far the fleet's lives may pull the prior
    own_share: float  # of the prior's deviation, the part that no other can explain


_SAME_AGE, _SAME_STAGE = _View(1.3, 0.2), _View(0.8, 0.4)
_STAGES = np.arange(0.02, 1, 0.02)
_USUAL_SPREAD = 0.2  # of log life within a fleet, until its cells show otherwise
_FAMILY_SHARE = 0.5  # of the prior's deviation, the part that all others have in common
_REACH = 2.5  # how far alike cells may differ, in the fleet's standard deviations
_PRIOR_CELLS = 4  # the settings above weigh as much as this many cells
_USUAL_DISTANCE = 1.2  # between two cells of a kind at the same stage
_UNLIKE = 3.0  # at this many usual distances the fleet gets half the say
_TWO_VIEWS = 0.7  # the views share their cells, so two have more than half the variance of one
_LEAST_TRUST = 0.3
_SCORES = np.linspace(-4.5, 4.5, 25)


@dataclass(frozen=True)
class FleetCell:
    """A fleet's cell. One that has not reached end of life has the life forecast for it, and a doubt."""

    curve: Curve
    life: float
    doubt: float  # the standard deviation of log life
    ages: Floats
    features: Floats  # at those ages
    stages: Floats


@dataclass(frozen=True)
class Advice:
    """Life left according to the fleet, as a Student's t distribution, and how far to trust it."""

    mean: float
    deviation: float
    freedom: float
    likeness: float  # from 0 for a stranger to 1
    trust: float
    lead: float  # the most that a other has lived of what this cell has left, as a share


# The last fleet and a few more cells: running neighbours change every cycle, and must not pile up.
_RECENT: dict[tuple[bytes, float], FleetCell | None] = {}
_RECENT_LOCK = threading.Lock()
_SPARE = 32


def fleet_cells_of(fleet: Sequence[Floats], eol_ah: float) -> list[FleetCell]:
    """The fleet's cells that have enough cycles above the threshold to tell anything."""
    keys = [(blake2b(capacity_ah.tobytes()).digest(), eol_ah) for capacity_ah in fleet]
    with _RECENT_LOCK:
        for key, capacity_ah in zip(keys, fleet, strict=True):
            _RECENT[key] = _RECENT.pop(key) if key in _RECENT else _fleet_cell(capacity_ah, eol_ah)
        others = [other for key in keys if (other := _RECENT[key])]
        for stale in list(_RECENT)[: -len(keys) - _SPARE] if keys else []:
            del _RECENT[stale]
    return others


def advise(age: float, features: Floats, others: Sequence[FleetCell]) -> Advice:
    lives = _lives(others)
    stage = _stage(features[None])[0]
    nearest = [((other.stages - stage) ** 2).sum(axis=1).argmin() for other in others]
    ages = [other.ages[index] for other, index in zip(others, nearest, strict=True)]
    rows = np.array(
        [*(other.features[index] for other, index in zip(others, nearest, strict=True)), features]
    )
    views = [_regress(_SAME_STAGE, others, np.array([*ages, age]), rows, lives)]
    likeness = _likeness(rows)
    # Peers that have gone no further than this cell only repeat the prior, however many they are.
    lead = max((other.ages[-1] - at) / (other.life - at) for other, at in zip(others, ages, strict=True))
    if older := [other for other in others if other.ages[0] <= age <= other.ages[-1]]:
        rows = np.vstack([*(other.curve.at(np.array([age])).features for other in older), features])
        views.append(_regress(_SAME_AGE, older, np.full(len(rows), age), rows, lives))
    means, variances, evidence = np.array(views).T
    mean = np.average(means, weights=1 / variances)
    variances *= _TWO_VIEWS if older else 1
    variance = np.average(variances + (means - mean) ** 2, weights=1 / variances)
    trust = likeness * float(np.interp(lead, (0, 0.5), (_LEAST_TRUST, 1)))
    return Advice(float(mean), float(np.sqrt(variance)), 3 + float(evidence.max()), likeness, trust, lead)


def _fleet_cell(capacity_ah: Floats, eol_ah: float) -> FleetCell | None:
    life: float | None = end_of_life(capacity_ah, eol_ah)
    if not (curve := Curve.of(capacity_ah[: None if life is None else int(life) + RUN], eol_ah)):
        return None
    first, last, doubt = curve.cycles[MIN_CYCLES - 2], curve.cycles[-1], 0.0
    if life is None:
        left = prior.life_left(curve.at(curve.cycles[-1:]).features)[0]
        life = float(last * (1 + np.exp(prior.middle(left))))
        doubt = float(prior.deviation(left)) * (1 - last / life)
    if (last := min(last, life - 1)) < first:
        return None
    ages = np.unique(np.clip(np.append(_STAGES * life, [first, last]), first, last))
    features = curve.at(ages).features
    return FleetCell(curve, life, doubt, ages, features, _stage(features))


def _stage(features: Floats) -> Floats:
    return np.column_stack([features * STAGE_WEIGHTS, 1.5 * prior.middle(prior.life_left(features))])


def _lives(others: Sequence[FleetCell]) -> tuple[float, float]:
    """The centre and spread of a new cell's log life."""
    log_lives, doubts = np.array([(np.log(other.life), other.doubt) for other in others]).T
    weights = 1 / (1 + (doubts / _USUAL_SPREAD) ** 2)
    centre, count = np.average(log_lives, weights=weights), weights.sum()
    variance = (2 * _USUAL_SPREAD**2 + weights @ (log_lives - centre) ** 2) / (1 + max(count, 1))
    return float(centre), float(
        np.sqrt(variance * (1 + 1 / count) + np.average(doubts, weights=weights) ** 2)
    )


def _expected(
    ages: Floats, quantiles: Floats, lives: tuple[float, float], weight: float
) -> tuple[Floats, Floats]:
    """The mean and deviation of life left from the prior and the fleet's lives, which have heavy tails."""
    left = prior.middle(quantiles)[:, None] + weight * prior.deviation(quantiles)[:, None] * _SCORES
    unusual = (np.log(ages[:, None] * (1 + np.exp(left))) - lives[0]) / lives[1]
    density = np.exp(-(_SCORES**2) / 2) * (1 + unusual**2 / 5) ** -3
    mean = np.average(left, axis=1, weights=density)
    return mean, np.sqrt(np.average((left - mean[:, None]) ** 2, axis=1, weights=density)) / weight


def _regress(
    view: _View, others: Sequence[FleetCell], ages: Floats, features: Floats, lives: tuple[float, float]
) -> tuple[float, float, float]:
    """The mean and variance of life left for the last row, and the number of cells' worth of evidence."""
    quantiles = prior.life_left(features)
    expected, size = _expected(ages, quantiles, lives, view.life_weight)
    size = np.sqrt(size * np.exp(np.log(size).mean()))
    life, doubt = np.array([(other.life, other.doubt) for other in others]).T
    surprise, doubt = np.log(life / ages[:-1] - 1) - expected[:-1], doubt * life / (life - ages[:-1])

    points = np.column_stack([features, prior.middle(quantiles)])
    points = (points - points.mean(axis=0)) / np.sqrt(points.var(axis=0) + 0.003 + 0.3 / len(points))
    apart = _distances(points) * np.sqrt(3) / (2 * _REACH)
    alike = _FAMILY_SHARE**2 + (1 + apart) * np.exp(-apart) + view.own_share**2 * np.eye(len(points))
    covariance = np.outer(size, size) * alike
    # Unfinished cells' lives all come from the same prior, so half of their doubt is shared.
    among_peers = covariance[:-1, :-1] + np.outer(doubt, doubt) * (1 + np.eye(len(others))) / 2
    weights, fit = np.linalg.solve(among_peers, np.column_stack([covariance[-1, :-1], surprise])).T

    evidence = float(np.sum(1 / (1 + (doubt / (0.5 * size[:-1])) ** 2)))
    scale = (_PRIOR_CELLS + surprise @ fit) / (_PRIOR_CELLS + evidence)
    return (
        expected[-1] + weights @ surprise,
        scale * (covariance[-1, -1] - weights @ covariance[-1, :-1]),
        evidence,
    )


def _likeness(features: Floats) -> float:
    """Near 1 if the last row is as close to another as the others are among themselves, near 0 if far off."""
    count = len(features) - 1
    apart = _distances(features * LIKENESS_WEIGHTS) + np.diag(np.full(count + 1, np.inf))
    between_peers = np.median(apart[:-1, :-1].min(axis=1)) if count > 1 else 0
    usual = (2 * _USUAL_DISTANCE + (count - 1) * between_peers) / (count + 1)
    log_ages = features[:-1, 0]
    spread = np.sqrt((count * log_ages.var() + 2 * _USUAL_SPREAD**2) / count)
    oddness = np.hypot(
        apart[-1].min() / max(usual, 0.2), (features[-1, 0] - log_ages.mean()) / (1.5 * spread)
    )
    return float(1 / (1 + (oddness / _UNLIKE) ** 6))


def _distances(points: Floats) -> Floats:
    squares = (points**2).sum(axis=1)
    return np.asarray(np.sqrt(np.maximum(squares[:, None] + squares - 2 * points @ points.T, 0)))
