"""What a curve's own past says of its life, with no fleet.

A small network, trained by scripts/fit_forecaster.py, gives quantiles of "life left": the log of the cycles
left over the cycles done. That measure has no scale, so it carries between cell types.
"""

import json
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from statistics import NormalDist
from typing import Any, Self

import numpy as np

from analysis.datasets.record import Floats
from analysis.rul.curve import Curve

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
SHARES = (np.arange(200) + 0.5) / 200  # a distribution is carried as its values at these quantiles

_SHORT_LIFE = 40  # cycles
_SETTLED = 5  # points before which there is nothing to look back on
_LOOK_BACK = np.linspace(1, 0.4, 31)
_MEMORY, _SHORT_MEMORY = 0.6, 0.03  # of the cycles left
_LAG = 0.1  # how far life left may lie above the short memory's
_KNOTS, SCORES = (
    np.array([NormalDist().inv_cdf(share) for share in shares]) for shares in (QUANTILES, SHARES)
)


@dataclass(frozen=True)
class Model:
    """All that is fitted."""

    inputs: Floats  # the features' centre, spread, least and most
    layers: list[list[Floats]]  # weights and biases
    fleet: dict[str, dict[str, Floats]]  # the settings of each view of a fleet

    @classmethod
    def of(cls, stored: dict[str, Any]) -> Self:
        return cls(
            np.array(stored["inputs"]),
            [[np.array(part) for part in layer] for layer in stored["layers"]],
            {view: {k: np.array(v) for k, v in values.items()} for view, values in stored["fleet"].items()},
        )


@cache
def model() -> Model:
    return Model.of(json.loads(files(__package__).joinpath("prior.json").read_bytes()))


def life_left(features: Floats) -> Floats:
    """The `QUANTILES` of life left, a row for each row of features."""
    (centre, spread, low, high), layers = model().inputs, model().layers
    values = (np.clip(features, low, high) - centre) / spread
    for weights, bias in layers[:-1]:
        values = np.tanh(values @ weights.T + bias)
    return np.sort(values @ layers[-1][0].T + layers[-1][1])


def middle(quantiles: Floats) -> Floats:
    return quantiles[..., 2]


def deviation(quantiles: Floats) -> Floats:
    """The standard deviation of a normal distribution with the same 90 % interval."""
    return np.asarray(np.maximum((quantiles[..., -1] - quantiles[..., 0]) / np.ptp(_KNOTS), 0.05))


def steadied(curve: Curve) -> Floats:
    """Quantiles averaged with earlier cycles'. A fall that the last few agree on, as at a knee, goes through.

    Check-ups are too rare to wait for a second opinion, so the newest counts alone.
    """
    look_back = _LOOK_BACK[: 1 if curve.checkups else None]
    ages = np.maximum(curve.cycles[-1] * look_back, curve.cycles[:_SETTLED][-1])
    quantiles = life_left(curve.at(ages).features)
    log_lives = np.log(ages[:, None] * (1 + np.exp(quantiles)))

    def remembered(memory: float) -> Floats:
        weights = np.exp((ages / ages[0] - 1) / (memory * np.exp(middle(quantiles[0]))))
        weights *= np.linspace(1, 0, len(ages), endpoint=False)
        lives = np.exp(np.average(log_lives, axis=0, weights=weights))
        return np.asarray(np.log(np.maximum(lives / ages[0] - 1, np.exp(quantiles[0]) / 4)))

    return np.minimum(remembered(_MEMORY), remembered(_SHORT_MEMORY) + _LAG)


def distribution(quantiles: Floats, age: float) -> tuple[Floats, Floats]:
    """Life left at `SHARES`, with normal tails, and a weight for each value."""
    beyond = SCORES - np.clip(SCORES, _KNOTS[0], _KNOTS[-1])
    left = np.interp(SCORES, _KNOTS, quantiles) + beyond * deviation(quantiles)
    # Training cuts every cell equally often, so very short lives are commoner there than on a rig.
    weights = 1 / (1 + (_SHORT_LIFE / (age * (1 + np.exp(left)))) ** 2)
    return left, weights / weights.sum()
