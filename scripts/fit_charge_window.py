"""Fit the shipped SOH model: python scripts/fit_charge_window.py FOLDER_WITH_NASA_MAT_FILES"""

import argparse
import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from analysis.cycles.table import summarise
from analysis.datasets import load_cell
from analysis.datasets.record import CellRecord, Floats
from analysis.soh.charge_window import WindowModel, window_steps

CELLS = ("B0005", "B0006", "B0007", "B0018")
CURRENT_A = 1.5
CREDIT = "Fitted on B. Saha and K. Goebel (2007), Battery Data Set, NASA Ames Prognostics Data Repository."
TARGET = Path(__file__).resolve().parents[1] / "analysis" / "soh" / "charge_window.json"


def examples(record: CellRecord) -> tuple[Floats, Floats]:
    """The charge increments and the measured SOH of each full cycle whose charge spans the window."""
    rated_ah = record.rated_capacity_ah
    pairs = [
        (steps, summary.capacity_ah / rated_ah)
        for summary, _ in summarise(record)
        if summary.shows_ageing and (steps := window_steps(summary.indicators, rated_ah)) is not None
    ]
    return np.array([steps for steps, _ in pairs]), np.array([soh for _, soh in pairs])


def fit(records: Sequence[CellRecord]) -> WindowModel:
    steps, soh = map(np.concatenate, zip(*map(examples, records), strict=True))
    return WindowModel.fit([r.cell_id for r in records], records[0].rated_capacity_ah, CURRENT_A, steps, soh)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    model = fit([load_cell(folder / f"{name}.mat") for name in CELLS])
    TARGET.write_text(json.dumps({"credit": CREDIT, "model": asdict(model)}) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main()
