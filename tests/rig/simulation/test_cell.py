import json
from itertools import islice, pairwise

import pytest

from rig.simulation.cell import Cell
from scripts.fit_cell import read_cycles, simulate, voltage_rms_v


@pytest.fixture(scope="module")
def nominal():
    return list(islice(simulate(Cell()), 130))


def charge(cell, current_a, dt_s):
    """CC-CV to 4.2 V. Returns the currents."""
    currents_a = []
    while (flowing_a := min(current_a, cell.current_for(4.2))) > current_a / 50:
        cell.step(flowing_a, dt_s)
        currents_a.append(flowing_a)
        assert len(currents_a) < 100_000
    return currents_a


def cycle(cell, current_a=2.0, dt_s=20.0, cut_off_v=2.7):
    """Returns the capacity."""
    charge(cell, current_a, dt_s)
    steps = 0
    while cell.voltage_v(-current_a) >= cut_off_v:
        cell.step(-current_a, dt_s)
        steps += 1
    return steps * dt_s * current_a / 3600


@pytest.mark.slow
def test_it_follows_b0005(nominal, shared_data):
    measured = read_cycles(shared_data / "nasa" / "B0005.mat")
    for number in (1, 120):
        model, (discharge, _) = nominal[number - 1], measured[number - 1]
        assert voltage_rms_v(model, discharge) < 0.030
        assert model.peak_c == pytest.approx(discharge.temperature_c.max(), abs=3)
        assert model.relaxed_v == pytest.approx(discharge.voltage_v[-1], abs=0.1)


def test_its_life_is_b0005s(nominal):
    capacity_ah = [cycle.capacity_ah for cycle in nominal]
    assert capacity_ah[0] == pytest.approx(1.856, abs=0.01)
    assert 122 <= next(n for n in range(1, 127) if max(capacity_ah[n - 1 : n + 4]) <= 1.4) <= 128
    assert max(after - before for before, after in pairwise(capacity_ah)) < 0.02  # it has no long rest


def test_age_shortens_cc_and_lengthens_cv(nominal):
    fresh, aged = nominal[1], nominal[119]
    assert 50 < fresh.cc_s / 60 < 60 and 28 < aged.cc_s / 60 < 38
    assert 90 < fresh.cv_s / 60 < aged.cv_s / 60 < 150


def test_a_long_rest_regenerates_a_worn_cell():
    worn, rested = Cell(ageing=20), Cell(ageing=20)
    for _ in range(5):
        cycle(worn)
    rested.restore(worn.state())
    rested.step(0.0, 48 * 3600.0)
    assert rested.temperature_c == pytest.approx(24)
    assert 0.02 < cycle(rested, dt_s=2.0) - cycle(worn, dt_s=2.0) < 0.1


def test_seeds_repeat_and_differ():
    capacities_ah = [cycle(Cell(seed=seed), dt_s=2.0) for seed in (1, 1, 2, 3)]
    assert capacities_ah[0] == capacities_ah[1]
    assert len(set(capacities_ah)) == 3
    assert capacities_ah == pytest.approx([1.856] * 4, rel=0.06)


def test_a_restored_cell_continues_exactly():
    cell, restored = Cell(seed=5, ageing=10), Cell()
    cycle(cell)
    cycle(cell)
    restored.restore(json.loads(json.dumps(cell.state())))
    assert restored.voltage_v(1.0) == cell.voltage_v(1.0)
    assert [cycle(restored) for _ in range(5)] == [cycle(cell) for _ in range(5)]
    assert restored.state() == cell.state()


@pytest.mark.parametrize("rated_ah", [0.1, 1.1, 50.0])
def test_any_rating_behaves_alike_at_one_c_rate(rated_ah):
    cell, usual = Cell(rated_ah), Cell()
    assert cycle(cell, rated_ah) / rated_ah == pytest.approx(cycle(usual) / 2)
    assert cell.temperature_c == pytest.approx(usual.temperature_c)


@pytest.mark.parametrize("rated_ah", [0.002, 0.01])
@pytest.mark.parametrize("dt_s", [0.01, 0.3, 1.0])
@pytest.mark.parametrize("resistance_ohm", [None, 0.02])
def test_a_tiny_cell_tapers_without_ringing_and_has_no_cliff(rated_ah, dt_s, resistance_ohm):
    cell = Cell(rated_ah, resistance_ohm=resistance_ohm)
    currents_a = charge(cell, 1.0, dt_s)
    assert currents_a == sorted(currents_a, reverse=True)
    assert cell.voltage_v(0.0) == pytest.approx(4.2, abs=0.005)
    assert cycle(cell, 1.0, dt_s) == pytest.approx(rated_ah, rel=0.2)
    assert cell.voltage_v(-1.0) > 2.5
    assert cell.temperature_c < 25


def test_a_source_behind_leads_obeys_ohms_law():
    cell = Cell(resistance_ohm=0.05)
    current_a = cell.current_for(4.0, 0.1)
    assert cell.voltage_v(current_a) + 0.1 * current_a == pytest.approx(4.0)
    assert cell.voltage_v(1.0) - cell.voltage_v(0.0) == pytest.approx(0.05, rel=0.01)


def test_the_deepest_cut_off_is_met_gently_and_overcharge_shows():
    cell = Cell()
    assert cycle(cell, dt_s=1.0, cut_off_v=2.2) < 1.9
    assert cell.voltage_v(-2.0) > 2.15
    cell = Cell(soc=1.0)
    cell.step(1.0, 1800.0)
    assert 4.6 < cell.voltage_v(0.0) < 5.5


@pytest.mark.slow
@pytest.mark.parametrize("ageing", [1.0, 100.0])
def test_it_stays_sane_for_2000_cycles(ageing):
    cell = Cell(seed=2, ageing=ageing)
    capacities_ah = [cycle(cell, dt_s=40.0) for _ in range(2000)]
    assert 0.1 < min(capacities_ah) <= capacities_ah[-1] < 1.0
    assert 24 < cell.temperature_c < 45


@pytest.mark.parametrize("bad", [{"capacity_ah": 0}, {"soc": 1.5}, {"ageing": -1}, {"resistance_ohm": 0}])
def test_impossible_cells_are_refused(bad):
    with pytest.raises(ValueError, match="cell"):
        Cell(**bad)
