"""What a fleet adds to a forecast: how its cells' lives turned out, against what the prior expected.

The cell is compared with those cells as they were at its age, and as they were at its stage of life.
A Gaussian process carries their surprises over to it, the more so the more alike they are.
"""

import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from hashlib import blake2b

import numpy as np

from analysis.datasets.record import Floats
from analysis.rul import prior
from analysis.rul.curve import COMPARED, LIKENESS_WEIGHTS, MIN_POINTS, STAGE_WEIGHTS, Curve, states
from analysis.rul.kinship import hypotheses
from analysis.rul.regression import USUAL_SPREAD, Comparison, Opinion, Settings, pooled, regress
from analysis.rul.series import RUN, end_of_life
from analysis.rul.traits import Traits, traits_of

# Each view has its own settings. At the same age, one follows the nearest cells and one the fleet's trends.
VIEWS = {"neighbours": "age", "trends": "age", "stage": "stage"}
_STAGES = np.arange(0.02, 1, 0.02)
_USUAL_DISTANCE = 1.2  # between two cells of a kind at the same stage
_UNLIKE = 3.0  # at this many usual distances the fleet gets half the say
_LEAST_TRUST = 0.3


@dataclass(frozen=True)
class FleetCell:
    """A fleet's cell. One that has not reached end of life has the life forecast for it, and a doubt."""

    curve: Curve
    life: float
    doubt: float  # the standard deviation of log life
    ages: Floats
    features: Floats  # at those ages
    stages: Floats
    traits: Traits


@dataclass(frozen=True)
class Advice:
    """Life left according to the fleet, and how far to trust it."""

    opinion: Opinion
    likeness: float  # from 0 for a stranger to 1
    trust: float
    lead: float  # the most that another cell has lived of what this one has left, as a share
    by_curves: float  # the chance that the discharge curves tell of life


# The last fleet and a few more cells: running neighbours change every cycle, and must not pile up.
_RECENT: dict[tuple[bytes, float], FleetCell | None] = {}
_RECENT_LOCK = threading.Lock()
_SPARE = 32


def fleet_cells_of(fleet: Sequence[Floats], eol_ah: float) -> list[FleetCell]:
    """The fleet's cells that have enough cycles above the threshold to tell anything."""
    keys = [(blake2b(capacity_ah.tobytes()).digest(), eol_ah) for capacity_ah in fleet]
    others = []
    with _RECENT_LOCK:
        for key, capacity_ah in zip(keys, fleet, strict=True):
            _RECENT[key] = (
                _RECENT.pop(key) if key in _RECENT else _fleet_cell(np.asarray(capacity_ah), eol_ah)
            )
            if other := _RECENT[key]:
                others.append(replace(other, traits=traits_of(capacity_ah)))
        for stale in list(_RECENT)[: -len(keys) - _SPARE] if keys else []:
            del _RECENT[stale]
    return others


def advise(
    age: float, features: Floats, traits: Traits, alone: Opinion, others: Sequence[FleetCell]
) -> Advice:
    """`alone` is the prior's opinion, which keeps a say."""
    seen, settings = compare(age, features, others), prior.model().fleet
    cells = [*(other.traits for other in others), traits]
    opinions, by_curves = {"alone": alone}, 0.0
    for view, basis in VIEWS.items():
        if seen[basis].used.any():
            opinions[view], chance = _judged(settings[view], seen[basis], cells)
            by_curves = max(by_curves, chance if basis == "age" else 0)
    # Curves compare only at one age. Where they tell of life, the other opinions would dilute them.
    says = {view: settings[view]["say"] * (1 - by_curves * (VIEWS.get(view) != "age")) for view in opinions}
    opinion = pooled([(settings[view] | {"say": says[view]}, each) for view, each in opinions.items()])
    likeness = _likeness(seen["stage"].features)
    # Cells that have gone no further than this one only repeat the prior, however many they are.
    stage_ages = zip(others, seen["stage"].ages, strict=False)
    lead = max((other.ages[-1] - at) / (other.life - at) for other, at in stage_ages)
    trust = likeness * float(np.interp(lead, (0, 0.5), (_LEAST_TRUST, 1)))
    return Advice(opinion, likeness, trust, lead, by_curves)


def compare(age: float, features: Floats, others: Sequence[FleetCell]) -> dict[str, Comparison]:
    """The fleet at the cell's "age" and at its "stage"."""
    lives, doubts, first, last = np.array([(o.life, o.doubt, o.ages[0], o.ages[-1]) for o in others]).T

    def comparison(ages: Sequence[float], rows: Iterable[Floats], used: Floats) -> Comparison:
        table = np.array([*rows, features])
        left = prior.life_left(table)
        middle, deviation = prior.middle(left), prior.deviation(left)
        return Comparison(np.append(ages, age), table[:, COMPARED], middle, deviation, lives, doubts, used)

    stage = _stage(features[None])[0]
    nearest = [(other, ((other.stages - stage) ** 2).sum(axis=1).argmin()) for other in others]
    at_stage = [other.features[index] for other, index in nearest]
    # A cell whose record begins a little later stands in with its first capacity.
    lived = (first <= 2 * age + 10) & (age <= last)
    at_age = states(zip((other.curve for other in others), np.clip(age, first, last)[:, None], strict=True))
    return {
        "age": comparison(
            [age] * len(others), np.where(lived[:, None], at_age.features, features), lived.astype(float)
        ),
        "stage": comparison([other.ages[index] for other, index in nearest], at_stage, np.ones(len(others))),
    }


def _judged(settings: Settings, seen: Comparison, cells: Sequence[Traits]) -> tuple[Opinion, float]:
    """The opinion over all hypotheses, each as likely as it makes the fleet's lives; and the curves' part."""
    tried = hypotheses(cells, seen.ages)
    each, likelihood = regress(np, settings, seen, tried.kinship, tried.capacity_share)
    chances = tried.chance * np.exp(likelihood - likelihood.max())
    chances /= chances.sum()
    mean = chances @ each.mean
    variance = chances @ (each.variance + (each.mean - mean) ** 2)
    return Opinion(mean, variance, each.evidence), float(chances @ tried.uses_curves)


def _fleet_cell(capacity_ah: Floats, eol_ah: float) -> FleetCell | None:
    life: float | None = end_of_life(capacity_ah, eol_ah)
    if life is not None:
        capacity_ah = capacity_ah[: life + np.flatnonzero(capacity_ah[int(life) - 1 :] > 0)[:RUN][-1]]
    curve = Curve.of(capacity_ah, eol_ah)
    if not curve or (life is None and len(curve.cycles) < MIN_POINTS):
        return None
    first, last, doubt = curve.cycles[0], curve.cycles[-1], 0.0
    if life is None:
        left = prior.life_left(curve.at(curve.cycles[-1:]).features)[0]
        life = float(last * (1 + np.exp(prior.middle(left))))
        doubt = float(prior.deviation(left)) * (1 - last / life)
    if (last := min(last, life - 1)) < first:
        return None
    ages = np.unique(np.clip(np.append(_STAGES * life, [first, last]), first, last))
    features = curve.at(ages).features
    return FleetCell(curve, life, doubt, ages, features, _stage(features), Traits())


def _stage(features: Floats) -> Floats:
    middle = prior.middle(prior.life_left(features))
    return np.column_stack([features[:, COMPARED] * STAGE_WEIGHTS, 1.5 * middle])


def _likeness(features: Floats) -> float:
    """Near 1 if the last row is as close to another as the others are among themselves, near 0 if far off."""
    count = len(features) - 1
    apart = _distances(features * LIKENESS_WEIGHTS) + np.diag(np.full(count + 1, np.inf))
    between_others = np.median(apart[:-1, :-1].min(axis=1)) if count > 1 else 0
    usual = (2 * _USUAL_DISTANCE + (count - 1) * between_others) / (count + 1)
    log_ages = features[:-1, 0]
    spread = np.sqrt((count * log_ages.var() + 2 * USUAL_SPREAD**2) / count)
    oddness = np.hypot(
        apart[-1].min() / max(usual, 0.2), (features[-1, 0] - log_ages.mean()) / (1.5 * spread)
    )
    return float(1 / (1 + (oddness / _UNLIKE) ** 6))


def _distances(points: Floats) -> Floats:
    squares = (points**2).sum(axis=1)
    return np.asarray(np.sqrt(np.maximum(squares[:, None] + squares - 2 * points @ points.T, 0)))
