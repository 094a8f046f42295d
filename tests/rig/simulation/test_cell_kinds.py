from dataclasses import replace

import numpy as np
import pytest

from protocols import load_protocol, parse_protocol
from protocols.chemistries import CHEMISTRIES
from rig.simulation.cell import Cell, stand_in_cell
from tests.protocols.samples import STUDY, study


def stand_in(chemistry, capacity_ah, current_a):
    return stand_in_cell(
        parse_protocol(f"""
        cell = {{ rated_capacity_ah = {capacity_ah}, end_of_life_pct = 80, chemistry = "{chemistry}" }}
        cycle.steps = ["Discharge at {current_a} A for 1 s"]
        stop.cycles = 1
        [limits]
        min_voltage_v = 1
        max_voltage_v = 4.5
        max_charge_current_a = 1
        max_discharge_current_a = {1.1 * current_a}
        max_temperature_c = 80""")
    )


def discharge(chemistry, capacity_ah, current_a):
    """After a slow charge to the usual voltage. Returns the cell, and each second's voltage."""
    cell, usual = stand_in(chemistry, capacity_ah, current_a), CHEMISTRIES[chemistry]
    while (flowing_a := min(capacity_ah, cell.current_for(usual.full_v))) > capacity_ah / 20:
        cell.step(flowing_a, 1.0)
    cell.step(0.0, 3000.0)
    voltages_v = []
    while cell.voltage_v(-current_a) > usual.empty_v:
        cell.step(-current_a, 1.0)
        voltages_v.append(cell.voltage_v(-current_a))
    return cell, np.array(voltages_v)


@pytest.mark.parametrize(
    ("chemistry", "nominal_v"), [("nmc", 3.6), ("lfp", 3.2), ("lto", 2.3), ("sodium", 3.0)]
)
def test_each_kind_gives_its_rating_at_its_nominal_voltage(chemistry, nominal_v):
    _, voltages_v = discharge(chemistry, 2.0, 1.0)
    assert len(voltages_v) / 3600 == pytest.approx(2.0, rel=0.04)
    assert voltages_v.mean() == pytest.approx(nominal_v, abs=0.1)
    assert len(discharge(chemistry, 0.005, 0.5)[1]) * 0.5 / 3600 == pytest.approx(0.005, rel=0.3)


def test_a_power_cell_gives_nearly_all_at_10_a():
    cell, voltages_v = discharge("nmc", 2.5, 10)
    assert len(voltages_v) * 10 / 3600 > 2.35
    assert 35 < cell.temperature_c < 60


def test_the_lfp_cell_at_4c_is_close_to_seversons_cells(shared_data):
    curves = np.load(shared_data / "curves" / "severson_train.npz")
    measured_ah = np.nanmedian(curves["charge_ah"][:, 8], axis=0)
    _, voltages_v = discharge("lfp", 1.1, 4.4)
    drawn_ah = np.arange(1, len(voltages_v) + 1) * 4.4 / 3600
    assert drawn_ah[-1] == pytest.approx(measured_ah[-1], rel=0.03)
    assert np.median(abs(voltages_v - np.interp(drawn_ah, measured_ah, curves["voltage_v"]))) < 0.04


def test_without_a_chemistry_the_stand_in_is_b0005():
    protocol = load_protocol("calce-cs2")
    cold = replace(protocol, limits=replace(protocol.limits, max_temperature_c=10))
    assert stand_in_cell(cold, seed=3).state() == Cell(1.1, seed=3).state()


def test_limits_that_rule_out_a_room_put_the_stand_in_in_a_chamber():
    assert stand_in_cell(study()).ambient_c == 24
    assert 0 < stand_in_cell(study(STUDY.replace("temperature_c = 60", "temperature_c = 20"))).ambient_c < 10


def test_a_restored_cell_of_another_kind_goes_on_exactly():
    cell, again = stand_in_cell(study(), seed=2), Cell(1.1, chemistry="lfp")
    cell.step(-2.0, 300.0)
    again.restore(cell.state())
    assert again.voltage_v(-2.0) == cell.voltage_v(-2.0)
