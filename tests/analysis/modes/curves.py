"""Check-up curves whose degradation modes are known. They share nothing with the fit but half-cell tables."""

from dataclasses import replace

import numpy as np
import pandas as pd

from analysis.datasets import CellRecord, Operation
from analysis.modes.library import published

AGES = ((0, 0, 0), (6, 2, 1), (14, 12, 3), (10, 3, 13))  # % of lithium, negative and positive
MODES = ["lli_pct", "lam_ne_pct", "lam_pe_pct"]


def half_cell(name):
    if not isinstance(name, str):
        return name
    curve = published(name, -1)
    return pd.DataFrame({"stoichiometry": curve.stoichiometry, "voltage_v": curve.voltage_v})


def checkup(
    losses, negative="graphite", positive="nmc622", *, c_rate=-0.2, points=400, noise_v=0.001, spare_ah=0
):
    """A cell of about 2 Ah, whose resistance grows with age and towards empty.

    With `spare_ah` more lithium, the positive fills up before the negative is empty.
    """
    tables, (low_v, high_v) = (
        (half_cell(negative), half_cell(positive)),
        (2.5, 3.6) if str(positive) == "lfp" else (3.0, 4.2),
    )
    y_full = np.interp(-high_v - 0.1, -tables[1].voltage_v, tables[1].stoichiometry)
    positive_ah = 2.2 / (1 - y_full)
    lithium_ah, negative_ah, positive_ah = np.array(
        [2.05 + spare_ah + y_full * positive_ah, 2.5 + spare_ah, positive_ah]
    ) * (1 - np.array(losses) / 100)
    x = np.linspace(0.001, 0.97, 20_000)
    y = (lithium_ah - x * negative_ah) / positive_ah
    negative_v, positive_v = (
        np.interp(at, *table.to_numpy().T) for at, table in zip((x, y), tables, strict=True)
    )
    ohms = 0.04 * (1 + losses[0] / 20) * (1 + 0.3 * np.exp(-x / 0.1))
    volts = positive_v - negative_v + 2 * c_rate * ohms
    inside = (volts > low_v) & (volts < high_v) & (y > tables[1].stoichiometry.min()) & (y < 0.999)
    chosen = np.flatnonzero(inside)[np.linspace(0, inside.sum() - 1, points).astype(int)][
        :: int(np.sign(c_rate))
    ]
    noise = np.random.default_rng(losses).normal(0, noise_v, points)
    charge_ah = np.abs(x[chosen] - x[chosen[0]]) * negative_ah
    return pd.DataFrame({"charge_ah": charge_ah, "voltage_v": volts[chosen] + noise, "current_a": 2 * c_rate})


def curves(*electrodes, ages=AGES, **options):
    tables = (checkup(losses, *electrodes, **options).assign(checkup=n) for n, losses in enumerate(ages))
    return pd.concat(tables, ignore_index=True)


def record(name="cell", *, ages=AGES, flags=("checkup",), group="", **options):
    """With a check-up every 50 cycles."""
    operations = []
    for number, losses in enumerate(ages):
        charge_ah, voltage_v, current_a = checkup(losses, **options).to_numpy().T
        data = {
            "Voltage_measured": voltage_v,
            "Current_measured": current_a,
            "Temperature_measured": 25 + 0 * voltage_v,
            "Current_load": current_a,
            "Voltage_load": voltage_v,
            "Time": -3600 * charge_ah / current_a,
            "Capacity": charge_ah[-1],
        }
        operation = Operation("discharge", (2026, 3, 1 + number, 0, 0, 0), 25.0, data, flags)
        operations.append(replace(operation, attrs={"protocol_cycle": 50 * number} if flags else {}))
    documents = {"details": f'{{"group": "{group}"}}'} if group else {}
    return CellRecord(name, 2.0, operations, end_of_life_ah=1.5, documents=documents)
