"""Made-up cells whose true numbers are known."""

from datetime import datetime, timedelta

import numpy as np

from analysis.datasets import CellRecord, Operation

START = datetime(2026, 3, 1)
CYCLE_HOURS = 6
OHM = 0.1


def fade(life, *, knee=0.0, noise_ah=0.002, seed=0):
    """From 2 Ah to 1.6 Ah at `life`, and on a little."""
    age = np.arange(1, int(1.2 * life)) / life
    loss = (1 - knee) * age + knee * age**5
    return 2 - 0.4 * loss + np.random.default_rng(seed).normal(0, noise_ah, len(age))


def kin(count, life=400, knee=0.7):
    lives = np.random.default_rng(7).lognormal(np.log(life), 0.15, count)
    return [fade(life, knee=knee, seed=seed) for seed, life in enumerate(lives, 100)]


def charge(capacity_ah, cycle=1, *, current_a=1.0, step_s=20.0):
    """90 % goes in at constant current from 3.5 to 4.2 V, and the rest in an hour's hold."""
    cc_s = 3600 * 0.9 * capacity_ah / current_a
    rising_s, holding_s = np.linspace(0, cc_s, int(cc_s / step_s)), np.arange(step_s, 3601, step_s)
    taper_a = 0.02 + (current_a - 0.02) * np.exp(-holding_s * current_a / (360 * capacity_ah - 72))
    voltage_v = np.append(3.5 + 0.7 * rising_s / cc_s, np.full(len(holding_s), 4.2))
    amps = np.append(np.full(len(rising_s), current_a), taper_a)
    return _operation("charge", cycle, 0, np.append(rising_s, cc_s + holding_s), voltage_v, amps)


def discharge(capacity_ah, cycle=1, *, flags=(), step_s=20.0):
    """One sample at rest, 2 A with the voltage falling in a line to 3 V, then a rest."""
    load_s = 1800 * capacity_ah
    loaded_s, resting_s = np.linspace(0.001, load_s, int(load_s / step_s)), np.arange(0.001, 300, step_s)
    time_s = np.concatenate([[0], loaded_s, load_s + resting_s])
    voltage_v = np.concatenate(
        [[4.2], np.linspace(4.2 - 2 * OHM, 3, len(loaded_s)), 3.4 - 0.2 / (1 + resting_s)]
    )
    amps = np.concatenate([[0], np.full(len(loaded_s), -2.0), 0 * resting_s])
    operation = _operation("discharge", cycle, 4, time_s, voltage_v, amps)
    operation.data["Capacity"], operation.flags = np.array(capacity_ah), flags
    return operation


def record(capacities_ah, name="cell", *, flags=None, simulated=False, step_s=20.0):
    operations = []
    for cycle, capacity_ah in enumerate(capacities_ah, 1):
        operations.append(charge(capacity_ah, cycle, step_s=step_s))
        operations.append(discharge(capacity_ah, cycle, flags=(flags or {}).get(cycle, ()), step_s=step_s))
    return CellRecord(name, 2.0, operations, simulated=simulated, end_of_life_ah=1.6)


def _operation(kind, cycle, hour, time_s, voltage_v, current_a):
    start = START + timedelta(hours=CYCLE_HOURS * (cycle - 1) + hour)
    ends = ("Current_charge", "Voltage_charge") if kind == "charge" else ("Current_load", "Voltage_load")
    data = {
        "Voltage_measured": voltage_v,
        "Current_measured": current_a,
        "Temperature_measured": 25 + 3 * np.abs(current_a),
        **dict(zip(ends, (current_a, voltage_v), strict=True)),
        "Time": time_s,
    }
    return Operation(kind, tuple(map(float, start.timetuple()[:6])), 25.0, data)
