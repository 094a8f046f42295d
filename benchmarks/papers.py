"""The cost of the papers' indicators on 1 Hz data, and of their ARIMA forecasts.

python -m benchmarks.papers
"""

import timeit
from functools import partial

import numpy as np

from analysis.cycles.summary import CycleSummary
from analysis.datasets.record import Operation, OperationType
from analysis.indicators.entropy import entropy_indicators
from analysis.interfaces import History
from analysis.methods import pick_method
from benchmarks.harness import report

RANDOM = np.random.default_rng(0)


def operation(kind: OperationType, seconds: int, current_a: float, from_v: float, to_v: float) -> Operation:
    """A ramp of voltage with the rig's noise, and a rest of ten minutes."""
    voltage_v = np.append(np.linspace(from_v, to_v, seconds), np.full(600, 3.6))
    data = {
        "Time": np.arange(seconds + 600.0),
        "Voltage_measured": voltage_v + RANDOM.normal(0, 0.0005, len(voltage_v)),
        "Current_measured": np.append(np.full(seconds, current_a), np.zeros(600)),
    }
    return Operation(kind, (), 24.0, data)


def main() -> None:
    cycle = operation("charge", 10_000, 0.7, 3.5, 4.2), operation("discharge", 3600, -2, 4.0, 2.7)
    cost_ms = 1000 * np.median(timeit.repeat(partial(entropy_indicators, *cycle), number=1, repeat=21))
    report("entropy indicators of a 1 Hz cycle", f"{cost_ms:.1f} ms", "20 ms", bool(cost_ms < 20))
    for count in (100, 1000):
        capacities_ah = np.linspace(2, 1.6, count) + RANDOM.normal(0, 0.005, count)
        cycles = [
            CycleSummary(n, ah, (), {"permutation_entropy": 0.08 / ah})
            for n, ah in enumerate(capacities_ah, 1)
        ]
        for name in ("vmd-arima-gm-pe", "emd-arima-pe"):
            forecast = partial(pick_method(name).load(), History(cycles, 2.0, 1.4))
            cost_s = np.median(timeit.repeat(forecast, number=1, repeat=5))
            report(f"{name} after {count} cycles", f"{cost_s:.3f} s", "1 s", bool(cost_s < 1))


if __name__ == "__main__":
    main()
