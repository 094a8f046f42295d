"""Make the forecaster's prior: python scripts/fit_rul_prior.py (needs torch; a few minutes)

It draws fade curves from the shapes described in `draw_cell`, cuts each at random points, and trains a small
network to give quantiles of the life that was left. No measured cell is used.
"""

import argparse
import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from numpy.random import Generator
from scipy.signal import lfilter

from analysis.datasets.record import Floats
from analysis.rul.curve import Curve
from analysis.rul.prior import QUANTILES
from analysis.rul.series import end_of_life

TARGET = Path(__file__).resolve().parents[1] / "analysis" / "rul" / "prior.json"
CUTS_PER_CELL = 4
UNITS = 32
BATCH = 1024


def draw_cell(rng: Generator) -> tuple[Floats, float]:
    """Capacity by cycle from 1.0, and a threshold. Lives centre on 500 cycles, and thresholds on 81 %."""
    life = int(np.clip(rng.lognormal(np.log(500), 1.2), 15, 8000))
    depth = float(np.clip(rng.lognormal(np.log(0.19), 0.45), 0.02, 0.6))
    age = np.arange(int(1.4 * life) + 10) / life
    capacity = 1 - depth * _loss(rng, age, life) + _disturbance(rng, len(age))
    if rng.random() < 0.08 and life > 150:  # only check-ups measure capacity
        capacity[np.arange(len(age)) % int(_log_uniform(rng, 3, life / 15)) != 0] = np.nan
    return np.maximum(capacity, 0.01), 1 - depth


def _loss(rng: Generator, age: Floats, life: int) -> Floats:
    """From 0 when new to 1 at end of life: steady fade, perhaps a knee, a break-in or an early rise."""
    form = rng.random()
    if form < 0.4:
        steady = age
    elif form < 0.8:  # film growth, near the square root of time
        share = rng.random()
        steady = share * age ** rng.uniform(0.4, 0.8) + (1 - share) * age
    else:  # a slow start and a slowing end
        steady = 1 - np.exp(-((age * rng.uniform(0.3, 1.3)) ** rng.uniform(1, 1.8)))
    if rng.random() < 0.5:
        knee = age ** rng.uniform(2, 9)
    else:
        knee = np.logaddexp(0, (age - rng.uniform(0.45, 0.98)) / _log_uniform(rng, 0.02, 0.2))
        knee -= knee[0]
    in_knee = rng.beta(1.3, 1.2) if rng.random() < 0.7 else 0
    loss = (1 - in_knee) * steady / steady[life] + in_knee * knee / knee[life]
    if rng.random() < 0.7:  # no real cell follows a formula: the pace drifts
        pace = np.interp(age, np.linspace(0, age[-1], 10), rng.lognormal(0, rng.uniform(0, 0.5), 10))
        loss = np.cumsum(np.diff(loss, prepend=0) * pace)
        loss /= loss[life]
    start = rng.random()
    if start < 0.3:
        size = rng.uniform(0, 0.4)
    elif start < 0.35 + 0.5 * in_knee:
        size = -_log_uniform(rng, 0.02, 0.5)
    else:
        size = 0
    return np.asarray((1 - size) * loss + size * (1 - np.exp(-age / _log_uniform(rng, 0.007, 0.15))))


def _disturbance(rng: Generator, count: int) -> Floats:
    """Sensor noise, the room's temperature, recovery after rests, and undercharged cycles."""

    def fading(kicks: Floats, cycles: float) -> Floats:
        return np.asarray(lfilter([1], [1, -np.exp(-1 / cycles)], kicks))

    size, memory = _log_uniform(rng, 5e-5, 8e-3), _log_uniform(rng, 3, 80)
    total = rng.normal(0, size * rng.random(), count)
    total += fading(rng.normal(0, 1.5 * size * rng.random() * np.sqrt(2 / memory), count), memory)
    if rng.random() < 0.45:
        every = int(_log_uniform(rng, 8, 120))
        rested = rng.random(count) < 1 / every if rng.random() < 0.6 else np.arange(1, count + 1) % every == 0
        total += fading(rested * rng.exponential(4 * size, count), _log_uniform(rng, 2, 15))
    if rng.random() < 0.3:
        total -= (rng.random(count) < _log_uniform(rng, 0.003, 0.05)) * rng.uniform(0.02, 0.3, count)
    return total


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def examples(rng: Generator, cells: int) -> Iterator[Floats]:
    """A past's features, then the log of the cycles left over the cycles done. Some cuts are very early."""
    for _ in range(cells):
        capacity, threshold = draw_cell(rng)
        life = end_of_life(capacity, threshold) or 0
        for _ in range(CUTS_PER_CELL):
            share = rng.random() if rng.random() < 0.85 else _log_uniform(rng, 0.002, 0.2)
            if curve := Curve.of(capacity[: int(share * life)], threshold):
                yield np.append(curve.at(curve.cycles[-1:]).features, np.log(life / curve.cycles[-1] - 1))


def train(table: Floats, steps: int) -> dict[str, object]:
    torch.manual_seed(0)
    torch.set_num_threads(1)
    features = table[:, :-1]
    centre, spread = features.mean(axis=0), features.std(axis=0)
    inputs, truth = torch.tensor((features - centre) / spread).float(), torch.tensor(table[:, -1:]).float()
    layers = [
        torch.nn.Linear(*size) for size in ((len(centre), UNITS), (UNITS, UNITS), (UNITS, len(QUANTILES)))
    ]
    network = torch.nn.Sequential(layers[0], torch.nn.Tanh(), layers[1], torch.nn.Tanh(), layers[2])
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.03)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps)
    levels = torch.tensor(QUANTILES)
    for _ in range(steps):
        batch = torch.randint(len(table), (BATCH,))
        miss = truth[batch] - network(inputs[batch])
        optimiser.zero_grad()
        torch.autograd.backward(torch.maximum(levels * miss, (levels - 1) * miss).mean())
        optimiser.step()
        schedule.step()
    low, high = np.quantile(features, [0.0005, 0.9995], axis=0)
    inputs_by_name = {"centre": centre, "spread": spread, "low": low, "high": high}
    return {name: values.round(4).tolist() for name, values in inputs_by_name.items()} | {
        "layers": [
            [p.detach().double().numpy().round(4).tolist() for p in layer.parameters()] for layer in layers
        ]
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=50_000)
    parser.add_argument("--steps", type=int, default=12_000)
    parser.add_argument("--out", type=Path, default=TARGET)
    options = parser.parse_args()
    table = np.array(list(examples(np.random.default_rng(0), options.cells)))
    options.out.write_text(
        json.dumps(train(table, options.steps), separators=(",", ":")) + "\n", encoding="utf-8"
    )


if __name__ == "__main__":
    main()
