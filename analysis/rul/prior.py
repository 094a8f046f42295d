"""What a curve's own past says of its life, with no fleet.

A small network, trained on simulated fade curves by scripts/fit_rul_prior.py, gives quantiles of "life left":
the log of the cycles left over the cycles done. That measure has no scale, so it carries between cell types.
"""

import json
from functools import cache
from importlib.resources import files
from statistics import NormalDist

import numpy as np

from analysis.datasets.record import Floats
from analysis.rul.curve import MIN_CYCLES, Curve

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
SHARES = (np.arange(200) + 0.5) / 200  # a distribution is carried as its values at these quantiles

_SHORT_LIFE = 40  # cycles
_LOOK_BACK = np.linspace(1, 0.7, 13)
_MEMORY = 0.1  # of the cycles left
_KNOTS, SCORES = (
    np.array([NormalDist().inv_cdf(share) for share in shares]) for shares in (QUANTILES, SHARES)
)


def life_left(features: Floats) -> Floats:
    """The `QUANTILES` of life left, a row for each row of features."""
    (centre, spread, low, high), layers = _network()
    values = (np.clip(features, low, high) - centre) / spread
    for weights, bias in layers[:-1]:
        values = np.tanh(values @ weights.T + bias)
    return np.sort(values @ layers[-1][0].T + layers[-1][1])


def middle(quantiles: Floats) -> Floats:
    return quantiles[..., 2]


def deviation(quantiles: Floats) -> Floats:
    """The standard deviation of a normal distribution with the same 90 % interval."""
    return np.asarray(np.maximum((quantiles[..., -1] - quantiles[..., 0]) / np.ptp(_KNOTS), 0.05))


def distribution(curve: Curve) -> tuple[Floats, Floats]:
    """Life left at `SHARES`, with normal tails, and a weight for each value."""
    quantiles, age = _steadied(curve), curve.cycles[-1]
    beyond = SCORES - np.clip(SCORES, _KNOTS[0], _KNOTS[-1])
    left = np.interp(SCORES, _KNOTS, quantiles) + beyond * deviation(quantiles)
    # Training cuts every cell equally often, so very short lives are commoner there than on a rig.
    weights = 1 / (1 + (_SHORT_LIFE / (age * (1 + np.exp(left)))) ** 2)
    return left, weights / weights.sum()


def _steadied(curve: Curve) -> Floats:
    """Quantiles averaged with those of a little earlier, which count the more the further off the end is."""
    ages = np.maximum(curve.cycles[-1] * _LOOK_BACK, curve.cycles[MIN_CYCLES - 2])
    quantiles = life_left(curve.at(ages).features)
    weights = np.exp((ages / ages[0] - 1) / (_MEMORY * np.exp(middle(quantiles[0]))))
    log_lives = np.log(ages[:, None] * (1 + np.exp(quantiles)))
    lives = np.exp(np.average(log_lives, axis=0, weights=weights))
    return np.asarray(np.log(np.maximum(lives / ages[0] - 1, np.exp(quantiles[0]) / 4)))


@cache
def _network() -> tuple[Floats, list[list[Floats]]]:
    stored = json.loads(files(__package__).joinpath("prior.json").read_bytes())
    inputs = np.array([stored[name] for name in ("centre", "spread", "low", "high")])
    return inputs, [[np.array(part) for part in layer] for layer in stored["layers"]]
