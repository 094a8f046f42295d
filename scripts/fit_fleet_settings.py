"""The settings of analysis/rul/regression.py, fitted by forecasting measured cells from their families."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from analysis.rul.curve import Curve
from analysis.rul.fleet_evidence import VIEWS, compare, fleet_cells_of
from analysis.rul.regression import Comparison, Opinion, Settings, pooled, regress, student
from analysis.rul.series import end_of_life
from scripts.fade_curves import Family

_SHARES = (0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9)  # of life
_CELLS, _LARGEST_FLEET = 24, 40
_FLEETS = (5, 24, 2, 5, _LARGEST_FLEET, 10)
_STEPS = 240
_RESTRAINT = 1e-4  # on the squared log of each setting over its start: a dozen laboratories teach little
_START = {
    "family": 0.5,
    "own": 0.2,
    "near": 1.0,
    "spread": 0.2,
    "least_variance": 0.003,
    "chance_variance": 0.3,
    "prior_cells": 4.0,
    "relevance": 0.35,
    "slopes": 0.03,
    "say": 1.0,
    "widen": 0.8,
}
_STARTS = {
    "neighbours": _START | {"pull": 1.3},
    "trends": _START | {"pull": 3.0, "slopes": 0.15, "near": 0.4},
    "stage": _START | {"pull": 0.8, "own": 0.4},
    "alone": {"say": 0.25, "widen": 1.0},
}
_BY_FEATURE = ("relevance", "slopes")


class Trials(NamedTuple):
    seen: dict[str, Comparison]  # of tensors, with a trial a row
    cells: Tensor  # the age, the life, and the prior's middle and deviation


def pinball(miss: Tensor, quantiles: Sequence[float]) -> Tensor:
    levels = torch.tensor(quantiles)
    return torch.maximum(levels * miss, (levels - 1) * miss).mean()


def trials_of(family: Family) -> Trials:
    rng, seen, cells = np.random.default_rng(0), [], []
    lives = {index: life for index, cell in enumerate(family.cells) if (life := end_of_life(cell, 1))}
    usable = [fleet_cells_of([cell], 1) for cell in family.cells]
    for index in np.resize(rng.permutation(list(lives)), _CELLS):
        others = [cell for other in rng.permutation(len(usable)) if other != index for cell in usable[other]]
        # Filled up with cells that are passed over, so that all trials have one shape.
        rows = np.arange(_LARGEST_FLEET) % len(others)
        real, with_own = np.arange(_LARGEST_FLEET) < len(others), np.append(rows, -1)
        for curve in filter(
            None, (Curve.of(family.cells[index][: int(s * lives[index])], 1) for s in _SHARES)
        ):
            age = curve.cycles[-1]
            found = compare(age, curve.at(curve.cycles[-1:]).features[0], others[:_LARGEST_FLEET])
            cells.append([age, lives[index], found["age"].middle[-1], found["age"].deviation[-1]])
            seen.append(
                {
                    basis: [
                        *(part[with_own] for part in c[:4]),
                        c.lives[rows],
                        c.doubts[rows],
                        c.used[rows] * real,
                    ]
                    for basis, c in found.items()
                }
            )
    stacked = {
        basis: Comparison(*map(_tensor, zip(*(s[basis] for s in seen), strict=True))) for basis in seen[0]
    }
    return Trials(stacked, _tensor(cells))


def fit_settings(families: Sequence[Trials]) -> dict[str, dict[str, Any]]:
    seen = {
        basis: Comparison(*map(torch.cat, zip(*(trials.seen[basis] for trials in families), strict=True)))
        for basis in families[0].seen
    }
    trials = Trials(seen, torch.cat([trials.cells for trials in families]))
    width = seen["age"].features.shape[-1] + 1
    changes = {
        (view, name): torch.zeros((width,) if name in _BY_FEATURE else (), requires_grad=True)
        for view, start in _STARTS.items()
        for name in start
    }

    def settings() -> dict[str, Settings]:
        return {
            view: {name: value * changes[view, name].exp() for name, value in start.items()}
            for view, start in _STARTS.items()
        }

    optimiser = torch.optim.Adam(changes.values(), 0.08)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, _STEPS)
    for step in range(_STEPS):
        count = _FLEETS[step % len(_FLEETS)]
        batch = torch.randint(len(trials.cells), (128 if count < 20 else 48,))
        loss = _loss(settings(), trials, batch, count)
        optimiser.zero_grad()
        torch.autograd.backward(loss + _RESTRAINT * sum((change**2).sum() for change in changes.values()))
        torch.nn.utils.clip_grad_norm_(changes.values(), 0.05)
        optimiser.step()
        schedule.step()
    return {
        view: {name: value.detach().double().numpy().round(4).tolist() for name, value in values.items()}
        for view, values in settings().items()
    }


def _loss(settings: dict[str, Settings], trials: Trials, batch: Tensor, count: int) -> Tensor:
    """The pinball loss of log life at the interval's ends and the middle, with a fleet of `count` cells."""
    age, life, middle, deviation = trials.cells[batch].T
    opinions = [(settings["alone"], Opinion(middle, deviation**2, 0 * age))]
    for view, basis in VIEWS.items():
        parts = [part[batch] for part in trials.seen[basis]]
        seen = Comparison(*(p[:, [*range(count), -1]] for p in parts[:4]), *(p[:, :count] for p in parts[4:]))
        say = settings[view]["say"] * (seen.used.sum(-1) > 0)
        opinions.append(({**settings[view], "say": say}, regress(torch, settings[view], seen)[0]))
    mean, variance, evidence = (part[:, None] for part in pooled(opinions))
    left = mean + variance.sqrt() * student(torch.tensor([-1.645, 0, 1.645]), evidence)
    return 3 * pinball((life / age).log()[:, None] - torch.nn.functional.softplus(left), (0.05, 0.5, 0.95))


def _tensor(values: Any) -> Tensor:
    return torch.tensor(np.array(values), dtype=torch.float64)
