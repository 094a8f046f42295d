import math
from dataclasses import replace

import numpy as np
import pytest

from analysis.cycles import COLUMNS, cycle_table
from analysis.datasets import CellRecord, Operation, load_cell
from analysis.indicators import dqdv
from analysis.rul.knee import knee_onset
from tests.analysis.cells import OHM, charge, discharge, fade, record


def row_of(*operations):
    return cycle_table(CellRecord("cell", 2.0, operations))[-1]


@pytest.mark.parametrize("step_s", [1, 20])
def test_a_row_holds_the_cells_true_numbers(step_s):
    (row,) = cycle_table(record([1.8], step_s=step_s))
    assert tuple(row) == COLUMNS
    expected = {
        "soh": 0.9,
        "charge_capacity_ah": 1.8,
        "discharge_capacity_ah": 1.8,
        "charge_energy_wh": 1.62 * 3.85 + 0.18 * 4.2,
        "discharge_energy_wh": 1.8 * 3.5,
        "coulombic_efficiency": 1,
        "energy_efficiency": 6.3 / 6.993,
        "cc_time_s": 5832,
        "cv_time_s": 3600,
        "resistance_ohm": OHM,
        "peak_temperature_c": 31,
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=0.01)
    assert row["started"] == "2026-03-01T04:00:00"


def test_a_dc_pulse_goes_before_the_load_step():
    pulsed = replace(discharge(1.8), attrs={"resistance_ohm": [0.07, 0.09], "pulse_s": [10, 1]})
    row = row_of(charge(1.8), pulsed)
    assert (row["resistance_ohm"], row["resistance_pulse_s"]) == (0.07, 10)


def test_charges_since_the_last_discharge_add_up():
    assert row_of(charge(1), charge(0.8), discharge(1.8))["coulombic_efficiency"] == pytest.approx(
        1, rel=0.02
    )


def test_what_was_not_measured_is_nan():
    row = row_of(discharge(0.5, flags=("partial", "odd")))
    assert row["flags"] == "partial;odd" and row["capacity_ah"] == 0.5
    assert math.isnan(row["soh"]) and math.isnan(row["coulombic_efficiency"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [0, 1, 2, 30])
@pytest.mark.parametrize("value", [np.nan, 0.0, 3.0, -3.0, np.inf])
def test_empty_and_senseless_operations_still_give_a_row(size, value):
    data = {name: np.full(size, value) for name in discharge(1).data if name != "Capacity"}
    row = row_of(*(Operation(kind, (np.nan,) * 6, np.nan, data) for kind in ("charge", "discharge")))
    assert row["cycle"] == 1 and row["started"] == "" and math.isnan(row["capacity_ah"])


def test_dqdv_of_a_noisy_straight_curve_is_level():
    noisy = discharge(1.8, step_s=1)
    noisy.data["Voltage_measured"] = noisy.voltage_v + np.random.default_rng(0).normal(
        0, 5e-4, len(noisy.time_s)
    )
    for operation, expected in ((noisy, 1.8), (charge(1.8), 1.62 / 0.7)):
        voltage_v, ah_per_v = dqdv(operation)
        assert np.all(np.diff(voltage_v) > 0)
        assert ah_per_v[3:-3] == pytest.approx(expected, rel=0.03)


def test_a_knee_is_found_where_there_is_one_and_only_there():
    cycles = np.arange(500)
    bent = (
        2
        - 3e-4 * cycles
        - 2e-3 * np.maximum(cycles - 350, 0)
        + np.random.default_rng(0).normal(0, 0.003, 500)
    )
    assert knee_onset(bent) == pytest.approx(350, abs=10)
    assert [knee_onset(series) for series in (bent[:350], fade(300), 2 - 0.02 * cycles**0.5)] == [None] * 3


@pytest.mark.slow
def test_nasa_b0005(shared_data):
    rows = cycle_table(load_cell(shared_data / "nasa" / "B0005.mat"))
    assert len(rows) == 168 and rows[0]["capacity_ah"] == pytest.approx(1.856487, abs=1e-6)
    assert np.nanmedian([row["coulombic_efficiency"] for row in rows]) == pytest.approx(0.99, abs=0.01)
    assert rows[160]["resistance_ohm"] > rows[50]["resistance_ohm"] > 0.05
    assert rows[160]["cc_time_s"] < rows[50]["cc_time_s"] and rows[160]["cv_time_s"] > rows[50]["cv_time_s"]
