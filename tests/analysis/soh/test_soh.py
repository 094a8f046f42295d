from dataclasses import replace

import numpy as np
import pytest

from analysis.datasets import load_cell
from analysis.evaluation import backtest
from analysis.fleets import gather
from analysis.soh.charge_window import estimate_soh, shipped_model
from analysis.tracking import CellTracker, replay
from scripts.fit_charge_window import CELLS, examples, fit
from tests.analysis.cells import charge, discharge, fade, record


@pytest.mark.slow
def test_the_window_model_on_cells_that_it_has_not_seen(shared_data):
    cells = [load_cell(shared_data / "nasa" / f"{name}.mat") for name in CELLS]
    assert fit(cells).weights == pytest.approx(shipped_model().weights, rel=1e-3)
    errors = []
    for cell in cells:
        steps, soh = examples(cell)
        errors.append(np.sqrt(np.mean((fit([c for c in cells if c is not cell]).soh(steps) - soh) ** 2)))
    assert np.mean(errors) < 0.018


@pytest.mark.slow
def test_next_capacity_beats_the_last_one_on_every_cell(shared_data):
    cells = gather([shared_data / "nasa" / f"{name}.mat" for name in CELLS], print)
    ours, last = backtest(cells, ["charge-balance", "last-capacity"])
    assert all(ours.cells[name]["rmse_points"] < last.cells[name]["rmse_points"] for name in CELLS)


@pytest.mark.parametrize(
    ("rated_ah", "current_a", "cause"), [(3.0, 1.5, "size"), (2.0, 0.5, "current"), (2.0, 1.5, "curve")]
)
def test_the_window_model_declines_a_cell_that_it_does_not_know(rated_ah, current_a, cause):
    estimate = CellTracker(rated_ah, 1.0).add(charge(rated_ah, current_a=current_a))
    assert estimate.soh is None and f"{cause} differs" in estimate.soh_note


@pytest.mark.slow
def test_partial_cycling_gets_soh_from_the_charge_and_a_forecast_from_the_checkups():
    capacities_ah = fade(200, noise_ah=0.001)[:148]
    cell = record(capacities_ah)
    for cycle, capacity_ah in enumerate(capacities_ah, 1):
        full = cycle % 15 == 1
        flags = ("checkup",) if full else ("partial",)
        cell.operations[2 * cycle - 1] = discharge(capacity_ah if full else 0.8, cycle, flags=flags)
    estimates = [estimate for estimate in replay(cell) if estimate.summary]
    assert [e.cycle for e in estimates if e.soh_measured] == list(range(1, 148, 15))
    soh = capacities_ah / 2
    misses, last_checkup_misses = [e.soh for e in estimates] - soh, np.repeat(soh[::15], 15)[:148] - soh
    assert np.abs(misses).mean() < 0.7 * np.abs(last_checkup_misses).mean()
    assert estimates[-1].soh < estimates[-10].soh and not estimates[-1].is_carried
    assert estimates[-1].forecast.eol_cycle == pytest.approx(200, rel=0.1)


def test_an_estimate_of_a_cycle_does_not_see_its_discharge():
    tracker = CellTracker(2.0, 1.6)
    *_, after_charge, _ = tracker.follow(record(fade(100)[:10]).operations)
    history = tracker.history
    altered = replace(history, cycles=(*history.cycles[:-1], replace(history.cycles[-1], capacity_ah=1.0)))
    assert estimate_soh(altered)[0] == pytest.approx(after_charge.soh, abs=1e-5)
