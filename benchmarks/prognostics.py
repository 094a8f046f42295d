"""Accuracy of the SOH estimates beside their baselines, and the default forecaster's cost.

    python -m benchmarks.prognostics [soh] [speed] [--data FOLDER]

FOLDER holds nasa/*.mat and calce/. `speed` needs no data.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from analysis.commands.printing import print_table
from analysis.cycles.summary import CycleSummary
from analysis.cycles.table import summarise
from analysis.datasets import Flag, Operation, load_cell
from analysis.datasets.record import Floats, OperationType
from analysis.indicators.electrical import WINDOW_NAMES
from analysis.interfaces import History
from analysis.rul import forecast_rul
from analysis.soh.charge_window import estimate_soh
from analysis.soh.next_capacity import last_capacity, next_capacity
from analysis.tracking import CellTracker, Estimate
from benchmarks.harness import DATA
from scripts.fit_charge_window import CELLS, examples, fit


def soh(data: Path) -> None:
    nasa = [load_cell(data / "nasa" / f"{name}.mat") for name in CELLS]
    errors = []
    for record in nasa:
        steps, measured = examples(record)
        errors.append(_points(fit([other for other in nasa if other is not record]).soh(steps) - measured))
    print(
        "SOH from 3.9 to 4.19 V alone, leaving one cell out, RMSE in points. Target: a mean of at most 1.8."
    )
    print_table([*CELLS, "mean"], [[*errors, round(float(np.mean(errors)), 2)]])

    calce = [
        load_cell(data / "calce" / name) for name in ("CS2_35", "CS2_36.zip", "CS2_37.zip", "CS2_38.zip")
    ]
    rows: list[list[object]] = []
    for record in nasa + calce:
        cycles, rated_ah = [summary for summary, _ in summarise(record)], record.rated_capacity_ah
        spanning = [cycle for cycle in cycles if WINDOW_NAMES[0] in cycle.indicators]
        row: list[object] = [record.cell_id]
        for asked in (spanning, cycles):
            row += [_points(_misses(f, cycles, asked, rated_ah)) for f in (last_capacity, next_capacity)]
        if record.cell_id not in CELLS:  # the shipped model has seen NASA's cells
            hidden = [
                cycle
                if cycle.flags
                else replace(cycle, flags=(Flag.PARTIAL if cycle.cycle % 100 != 2 else Flag.CHECKUP,))
                for cycle in cycles
            ]
            row += [_points(_misses(f, hidden, spanning, rated_ah)) for f in (_last_checkup, _window_ah)]
        rows.append(row + [None] * (7 - len(row)))
    print(
        "\nThe coming discharge, RMSE in points of SOH: on cycles whose charge spans the window, then on all."
    )
    print("Target: under 'same as last'. The last two columns see capacity only every 100th cycle.")
    print_table(
        ["cell", "same as last", "ours", "same as last", "ours", "last check-up", "charge-window"], rows
    )


def _misses(
    method: Callable[[History], float | None],
    past: list[CycleSummary],
    asked: list[CycleSummary],
    rated_ah: float,
) -> Floats:
    guesses = (
        (
            method(History(past[: c.cycle - 1], rated_ah, np.nan, charge_indicators=c.indicators)),
            c.capacity_ah,
        )
        for c in asked
        if c.shows_ageing
    )
    return np.array([(guess - truth) / rated_ah for guess, truth in guesses if guess is not None])


def _last_checkup(history: History) -> float | None:
    return next((cycle.capacity_ah for cycle in reversed(history.cycles) if cycle.measures_capacity), None)


def _window_ah(history: History) -> float | None:
    estimate, _ = estimate_soh(history)
    return estimate and estimate * history.rated_capacity_ah


def _points(misses: Floats) -> float:
    return round(100 * float(np.sqrt(np.mean(misses**2))), 2)


def speed(_: Path) -> None:
    rng = np.random.default_rng(0)

    def fading(life: int) -> Floats:
        age = np.arange(life + 50) / life
        return 2 - 0.2 * age - 0.2 * age**4 + rng.normal(0, 0.001, len(age))

    own, fleet = fading(2500), [fading(life) for life in rng.integers(1000, 3000, 120)]
    rows: list[list[object]] = [
        [f"forecast, {name} (ms)", _cpu_ms(forecast_rul, own[:1000], 1.6, cells), most_ms]
        for name, cells, most_ms in (
            ("no fleet", [], 100),
            ("a new fleet of 120", fleet, 250),
            ("the same fleet again", fleet, 100),
        )
    ]
    for count in (10, 2000):
        tracker = CellTracker(2.0, 1.6, fleet=fleet[:20])
        (summary,) = [e.summary for e in tracker.follow(_cycle(2.0)) if e.summary]
        tracker.restore(
            Estimate("discharge", n, replace(summary, cycle=n, capacity_ah=ah))
            for n, ah in enumerate(own[:count], 1)
        )
        costs = [sum(_cpu_ms(tracker.add, step) for step in _cycle(ah)) for ah in own[count : count + 5]]
        rows.append([f"cycle {count} at 1 Hz, a fleet of 20 (ms)", round(float(np.median(costs)), 1), 100])
        rows.append([f"cycle {count}, its estimate (bytes)", len(tracker.forecast().to_json()), 5000])
    print_table(["CPU time or size", "measured", "at most"], rows)


def _cycle(capacity_ah: float) -> Iterator[Operation]:
    steps: tuple[tuple[OperationType, int, float, float], ...] = (
        ("charge", 15_000, 3.5, 4.2),
        ("discharge", -4_000, 4.1, 2.7),
    )
    for kind, seconds, start_v, end_v in steps:
        count = abs(seconds)
        data = {
            "Time": np.arange(count, dtype=float),
            "Voltage_measured": np.linspace(start_v, end_v, count)
            + np.random.default_rng(0).normal(0, 5e-4, count),
            "Current_measured": np.full(count, 3600 * capacity_ah / seconds),
            "Temperature_measured": np.full(count, 25.0),
            "Capacity": np.array(capacity_ah),
        }
        yield Operation(kind, (2026, 1, 1, 0, 0, 0), 25, data)


def _cpu_ms(work: Callable[..., object], *arguments: object) -> float:
    started_s = time.process_time()
    work(*arguments)
    return round(1000 * (time.process_time() - started_s), 1)


def main() -> None:
    parts = {part.__name__: part for part in (soh, speed)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART")
    parser.add_argument("--data", type=Path, default=DATA)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    for name in options.parts or parts:
        if name == "speed" or options.data.is_dir():
            parts[name](options.data)
        else:
            print(f"Skipped {name}: there is no data in {options.data}. Give --data.")
        print(flush=True)


if __name__ == "__main__":
    main()
