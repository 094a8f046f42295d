"""Made-up cells that look like the rig's recordings: under load from the first sample, then a long rest."""

from functools import cache

import numpy as np

from analysis.cycles.summary import CycleSummary
from analysis.cycles.table import summarise
from analysis.datasets.record import CellRecord, Operation
from analysis.interfaces import History


def operation(kind, capacity_ah, *, current_a=2.0, step_s=1.0, rest_s=600.0, noise_v=0.0005, seed=0):
    duration_s = 3600 * capacity_ah / current_a
    time_s = np.append(np.arange(0, duration_s, step_s), duration_s + np.arange(0, rest_s + 1e-9, step_s))
    flowing, done = time_s <= duration_s, np.minimum(time_s / duration_s, 1)
    relaxing = np.exp(-np.maximum(time_s - duration_s, 0) / 60)
    if kind == "discharge":
        voltage_v = np.where(flowing, 4.0 - 0.6 * done - 0.7 * done**20, 3.4 - 0.4 * relaxing)
    else:
        voltage_v = np.where(flowing, 3.5 + 0.7 * done, 4.15 + 0.03 * relaxing)
    rng = np.random.default_rng(seed)
    data = {
        "Time": time_s,
        "Voltage_measured": voltage_v + rng.normal(0, noise_v, len(time_s)),
        "Current_measured": flowing * current_a * (1 if kind == "charge" else -1)
        + rng.normal(0, 5e-4, len(time_s)),
        "Temperature_measured": 24 + 10 * done * relaxing,
    }
    for name in (
        ("Current_load", "Voltage_load") if kind == "discharge" else ("Current_charge", "Voltage_charge")
    ):
        data[name] = np.full(len(time_s), np.nan)
    if kind == "discharge":
        data["Capacity"] = np.array(capacity_ah)
    return Operation(kind, (2026, 1, 1, 0, 0, 0), 24.0, data)


@cache
def cell(name="made-up", cycles=60, fade_ah=0.008, current_a=2.0, step_s=20.0):
    """Capacity falls in a line from 2 Ah, so with the default fade it is 1.4 Ah at cycle 75."""
    capacities_ah = 2 - fade_ah * np.arange(1, cycles + 1) + np.random.default_rng(1).normal(0, 0.001, cycles)
    operations = [
        operation(kind, capacity_ah, current_a=current_a, step_s=step_s, seed=seed)
        for seed, capacity_ah in enumerate(capacities_ah)
        for kind in ("charge", "discharge")
    ]
    return CellRecord(name, 2.0, operations, simulated=True, end_of_life_ah=1.4)


def history(record, cycles):
    cut = CellRecord(record.cell_id, 2.0, record.operations[: 2 * cycles])
    summaries = [summary for summary, _ in summarise(cut)]
    return History(summaries, 2.0, 1.4, charge=cut.operations[-2], discharge=cut.operations[-1])


def capacity_history(capacities_ah):
    return History([CycleSummary(n, float(ah)) for n, ah in enumerate(capacities_ah, 1)], 2.0, 1.4)
