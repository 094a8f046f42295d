import numpy as np
import pytest

from analysis.datasets import write_cell
from analysis.fleets import add_to_fleet, fleet_cells, fleet_names, load_fleet, remove_from_fleet
from analysis.system.errors import DataError
from tests.analysis.cells import fade, record


def cell(seed, name="cell", cycles=8, **options):
    return record(fade(100, seed=seed)[:cycles], name, step_s=300, **options)


@pytest.fixture
def lab(tmp_path):
    """Two campaigns whose cells have the same name, a simulated cell, a table and a stray file."""
    for seed in (1, 2):
        write_cell(cell(seed, flags={3: ("undercharged",)}), tmp_path / f"run{seed}" / "cell.h5")
    write_cell(cell(3, "sim", simulated=True), tmp_path / "sim.h5")
    (tmp_path / "old.csv").write_text("cell,cycle,capacity_ah\nA,1,2.0\nA,2,1.9\nB,1,2.1\nB,2,2.05\n")
    (tmp_path / "notes.txt").write_text("Ordered more holders.\n")
    return tmp_path


def test_a_folder_gives_its_real_cells_but_not_the_cell_itself(lab):
    notices = []
    fleet = load_fleet([lab, lab / "run2"], cell=cell(1, "renamed", cycles=5), notify=notices.append)
    assert [series[0] for series in fleet] == [2.0, 2.1, fade(100, seed=2)[0]]
    assert np.isnan(fleet[-1][2])
    assert [
        any(word in text for text in notices) for word in ("notes.txt", "simulated", "being forecast")
    ] == [True] * 3


def test_simulated_cells_inform_only_simulated_ones(lab):
    assert len(load_fleet(lab / "sim.h5", cell=cell(9, simulated=True))) == 1
    with pytest.warns(UserWarning, match="simulated"):
        assert load_fleet(lab / "sim.h5") == []


@pytest.mark.slow
def test_a_named_fleet_outlives_its_files_and_takes_updates(lab):
    add_to_fleet("Lot 7", [lab / "run1", lab / "sim.h5", lab / "old.csv"])
    write_cell(cell(1, cycles=12), lab / "run1" / "cell.h5", overwrite=True)
    add_to_fleet("lot 7", lab / "run1")
    (lab / "old.csv").unlink()
    assert [len(series) for series in load_fleet("LOT 7", notify=print)] == [12, 2, 2]
    remove_from_fleet("lot 7", ["A", "sim"])
    assert [kept.cell_id for kept in fleet_cells("lot 7")] == ["cell", "B"]
    remove_from_fleet("lot 7")
    assert fleet_names() == []


@pytest.mark.parametrize("name", ["", "../up", "a/b", "CON", "x" * 99, "dot."])
def test_names_that_are_no_file_names_are_refused(lab, name):
    with pytest.raises(DataError, match="cannot name a fleet"):
        add_to_fleet(name, lab / "run1")


def test_a_failed_addition_changes_nothing(lab, cellrig_home):
    add_to_fleet("lot", lab / "run1")
    with pytest.raises(DataError, match=r"neither a file.*lot"):
        add_to_fleet("lot", [lab / "run2", "typo"])
    assert len(fleet_cells("lot")) == 1
    (cellrig_home / "fleets" / "lot.json").write_text("{")
    with pytest.raises(DataError, match="damaged"):
        load_fleet("lot")
