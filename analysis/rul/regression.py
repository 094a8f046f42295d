"""The Gaussian process that carries a fleet's lives over to a cell.

It runs on NumPy or PyTorch (`xp`), with any leading axes, so that scripts/fit_forecaster.py fits its settings
through the very code that forecasts.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

Array = Any
Settings = Mapping[str, Array]
USUAL_SPREAD = 0.2  # of log life within a fleet


class Comparison(NamedTuple):
    """The fleet's cells, each as it was at some age, and after them the cell being forecast."""

    ages: Array
    features: Array
    middle: Array  # of life left, by the prior
    deviation: Array
    lives: Array  # from here on, of the fleet's cells alone
    doubts: Array  # the standard deviation of log life: 0 for a finished cell
    used: Array  # 1, or 0 for a cell that is to be passed over


class Opinion(NamedTuple):
    mean: Array  # of life left
    variance: Array
    evidence: Array  # in cells


def regress(
    xp: Any, settings: Settings, seen: Comparison, kinship: Array = 0, capacity_share: Array = 1
) -> tuple[Opinion, Array]:
    """The opinion, and the log likelihood of the fleet's lives.

    `kinship` is a covariance between the cells from other things than their capacities, and `capacity_share`
    scales the covariance from those.
    """
    counts = xp.concat([seen.used, xp.ones_like(seen.used[..., :1])], -1)
    shares = counts / counts.sum(-1)[..., None]
    expected, log_size = _expected(xp, settings, seen)
    size = xp.exp((log_size + _total(log_size * shares)) / 2)
    to_go = (seen.lives - seen.ages[..., :-1]).clip(min=0.5)
    surprise = (xp.log(to_go / seen.ages[..., :-1]) - expected[..., :-1]) * seen.used
    doubt = seen.doubts * seen.lives / to_go * seen.used

    own = xp.eye(size.shape[-1])
    alike = capacity_share * _alike(xp, settings, seen, shares) + kinship
    covariance = _outer(size * counts) * (settings["family"] ** 2 + alike + settings["own"] ** 2 * own)
    own = own[:-1, :-1]
    # Unfinished cells' lives all come from the same prior, so half of their doubt is shared.
    among = covariance[..., :-1, :-1] + _outer(doubt) * (1 + own) / 2 + own * (1 - seen.used[..., None])
    towards = covariance[..., -1, :-1]
    solved = xp.linalg.solve(among, xp.stack([towards, surprise + 0 * towards], -1))

    evidence = (seen.used / (1 + (2 * doubt / size[..., :-1]) ** 2)).sum(-1)
    # The settings weigh as much as a few cells in saying how large the surprises are.
    misfit = settings["prior_cells"] + (surprise * solved[..., 1]).sum(-1)
    unexplained = covariance[..., -1, -1] - (solved[..., 0] * towards).sum(-1)
    variance = unexplained * misfit / (settings["prior_cells"] + evidence)
    likelihood = -(xp.linalg.slogdet(among)[1] + (settings["prior_cells"] + evidence) * xp.log(misfit)) / 2
    return Opinion(expected[..., -1] + (solved[..., 0] * surprise).sum(-1), variance, evidence), likelihood


def pooled(opinions: Sequence[tuple[Settings, Opinion]]) -> Opinion:
    """Each has the more say the surer it is, and their disagreement widens the result."""
    says = [settings["say"] / each.variance for settings, each in opinions]
    weighed = [(say / sum(says), *pair) for say, pair in zip(says, opinions, strict=True)]
    mean = sum(share * each.mean for share, _, each in weighed)
    variance = sum(
        share * (s["widen"] * each.variance + (each.mean - mean) ** 2) for share, s, each in weighed
    )
    return Opinion(mean, variance, sum(share * each.evidence for share, _, each in weighed))


def student(scores: Array, evidence: Array) -> Array:
    """Student's t at normal scores, by the Cornish-Fisher series, which spares importing SciPy."""
    z, freedom = scores, 3 + evidence
    return z + (z**3 + z) / (4 * freedom) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * freedom**2)


def _expected(xp: Any, settings: Settings, seen: Comparison) -> tuple[Array, Array]:
    """Life left and its log deviation, from the prior and the fleet's lives, which have heavy tails."""
    logs, weights = xp.log(seen.lives), seen.used / (1 + (seen.doubts / USUAL_SPREAD) ** 2) + 1e-9
    count = _total(weights)
    centre = _total(weights * logs) / count
    scatter = (2 * settings["spread"] ** 2 + _total(weights * (logs - centre) ** 2)) / (1 + count.clip(min=1))
    variance = scatter * (1 + 1 / count.clip(min=0.01)) + (_total(weights * seen.doubts) / count) ** 2

    scores = xp.linspace(-4.5, 4.5, 25)
    left = seen.middle[..., None] + settings["pull"] * seen.deviation[..., None] * scores
    unusual = (xp.log(seen.ages[..., None] * (1 + xp.exp(left))) - centre[..., None]) ** 2 / variance[
        ..., None
    ]
    density = xp.exp(-(scores**2) / 2) * (1 + unusual / 5) ** -3
    density = density / _total(density)
    mean = _total(left * density)
    return mean[..., 0], xp.log(((left - mean) ** 2 * density).sum(-1) / settings["pull"] ** 2 + 1e-6) / 2


def _alike(xp: Any, settings: Settings, seen: Comparison, shares: Array) -> Array:
    """A Matérn and a linear kernel on the features, each measured by its spread in the fleet."""
    columns = xp.concat([seen.features, seen.middle[..., None]], -1).mT
    columns = columns - _total(columns * shares[..., None, :])
    # A few cells may agree by chance.
    least = settings["least_variance"] + settings["chance_variance"] * shares[..., None, -1:]
    standard = (columns / xp.sqrt(_total(columns**2 * shares[..., None, :]) + least)).mT
    points, lines = standard * settings["relevance"], standard * settings["slopes"]
    squares = _total(points**2)
    apart = xp.sqrt((squares + squares.mT - 2 * points @ points.mT).clip(min=1e-9))
    return settings["near"] ** 2 * (1 + apart) * xp.exp(-apart) + lines @ lines.mT


def _total(values: Array) -> Array:
    return values.sum(-1)[..., None]


def _outer(values: Array) -> Array:
    return values[..., None] * values[..., None, :]
