import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from analysis.datasets import (
    AmbiguousSource,
    StepKind,
    export_cell,
    import_cell,
    load_cell,
    read_capacities,
    read_cell,
    write_cell,
)
from analysis.datasets.tables import cyclers
from analysis.system.errors import DataError
from tests.analysis.datasets import public_loaders
from tests.analysis.datasets.cells import capacities, discharges, needs_res_reader, notices


def test_b0005(shared_data):
    record = load_cell(shared_data / "nasa/B0005.mat")
    assert (record.cell_id, record.rated_capacity_ah, record.end_of_life_ah) == ("B0005", 2.0, 1.4)
    assert capacities(record) == pytest.approx(
        read_capacities(shared_data / "capacity/nasa.csv")["B0005"], abs=1e-6
    )
    assert len(capacities(record)) == 168 and not any(one.flags for one in discharges(record))
    assert any("implausible_voltage" in one.flags and one.voltage_v.max() > 8 for one in record.operations)
    charge = record.operations[2]
    assert charge.current_a[charge.extra["step_kind"] == StepKind.CC_CHARGE] == pytest.approx(1.5, abs=0.05)
    assert charge.voltage_v[charge.extra["step_kind"] == StepKind.CV_HOLD] == pytest.approx(4.2, abs=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("cell", ["B0025", "B0047", "B0050"])
def test_an_original_comes_back_array_for_array(shared_data, tmp_path, cell):
    import_cell(original := shared_data / f"nasa/{cell}.mat", tmp_path / "cell.h5")
    export_cell(tmp_path / "cell.h5", "nasa-mat", tmp_path / original.name)

    def compare(ours, theirs):
        assert (ours.shape, ours.dtype.names, ours.dtype.kind == "c") == (
            theirs.shape,
            theirs.dtype.names,
            theirs.dtype.kind == "c",
        )
        if not ours.dtype.names:
            np.testing.assert_array_equal(ours, theirs)
        for name in ours.dtype.names or ():
            for pair in zip(ours[name].flat, theirs[name].flat, strict=True):
                compare(*pair)

    exported = loadmat(tmp_path / original.name)
    assert [name for name in exported if not name.startswith("__")] == [cell]
    compare(exported[cell], loadmat(original)[cell])


@pytest.mark.slow
def test_the_csv_form_equals_the_original(shared_data):
    forms = (load_cell(shared_data / "nasa" / name) for name in ("csv_form_B0047.zip", "B0047.mat"))
    for ours, theirs in zip(*(form.operations for form in forms), strict=True):
        np.testing.assert_equal((ours.type, ours.flags, ours.data), (theirs.type, theirs.flags, theirs.data))


@pytest.mark.slow
def test_oddities_survive_the_csv_form(shared_data, tmp_path):
    import_cell(shared_data / "nasa/B0050.mat", tmp_path / "cell.h5")
    export_cell(tmp_path / "cell.h5", "nasa-csv", tmp_path / "form.zip")
    for ours, theirs in zip(
        load_cell(tmp_path / "form.zip").operations, read_cell(tmp_path / "cell.h5").operations, strict=True
    ):
        np.testing.assert_equal((ours.time, ours.data), (theirs.time, theirs.data))


@pytest.mark.slow
@pytest.mark.parametrize("source", ["CS2_33.zip", "CS2_35", "CS2_38.zip"])
def test_calce_equals_its_counters(shared_data, source):
    record = load_cell(shared_data / "calce" / source)
    expected = pd.read_csv(shared_data / "calce/expected_cycles.csv")
    expected = expected[(expected.cell == record.cell_id) & (expected.discharge_Ah > 0.001)]
    assert (record.rated_capacity_ah, record.end_of_life_ah) == (1.1, 0.88)
    assert capacities(record) == pytest.approx(list(expected.discharge_Ah), abs=1e-4)
    assert ["undercharged" in one.flags for one in discharges(record)] == list(expected.cv_seconds < 60)
    assert ["interrupted" in one.flags for one in discharges(record)] == list(~expected.discharge_complete)
    assert ("duplicate" in notices(record)) == (source != "CS2_33.zip")


@pytest.mark.slow
def test_a_calce_workbook_keeps_its_steps_and_counters_on_export(shared_data, tmp_path):
    import_cell(original := shared_data / "calce/CS2_35/CS2_35_9_8_10.xlsx", tmp_path / "cell.h5")
    export_cell(tmp_path / "cell.h5", "calce", tmp_path / "out")
    assert [path.name for path in (tmp_path / "out").iterdir()] == [original.name]
    (ours,), theirs = (
        public_loaders.calce_sheets(tmp_path / "out"),
        pd.read_excel(original, 1, engine="calamine"),
    )
    for step in (2, 4, 7):
        assert list(ours.Step_Index == step) == list(theirs.Step_Index == step)
    for name, tolerance in (
        ("Voltage(V)", 1e-12),
        ("Discharge_Capacity(Ah)", 1e-9),
        ("Charge_Capacity(Ah)", 1e-9),
        ("Discharge_Energy(Wh)", 0.02),
    ):
        assert ours[name].to_numpy() == pytest.approx(theirs[name].to_numpy(), abs=tolerance)
    export_cell(tmp_path / "cell.h5", "nasa-mat", tmp_path / "CS2.mat", ambient_c=22)
    found = public_loaders.nasa_by_position(tmp_path / "CS2.mat")
    assert [one["capacity"] for one in found] == capacities(read_cell(tmp_path / "cell.h5"))


@pytest.mark.slow
def test_nasa_reads_as_calce(shared_data, tmp_path):
    record = load_cell(shared_data / "nasa/B0005.mat")
    record.operations = record.operations[:44]
    write_cell(record, tmp_path / "cell.h5")
    assert any("impedance" in text for text in export_cell(tmp_path / "cell.h5", "calce", tmp_path / "out"))
    cycles = public_loaders.calce_by_step(public_loaders.calce_sheets(tmp_path / "out"))
    assert list(cycles.capacity) == pytest.approx(capacities(record), abs=0.008)  # half a sample's charge
    assert cycles.cc_s[1] == pytest.approx(3240, abs=100) and cycles.cv_s[1] > 6000
    assert capacities(load_cell(tmp_path / "out")) == pytest.approx(capacities(record), abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count", "first_ah", "told"),
    [
        ("maccor.txt", 15, 0.8509278, "millivolts"),
        ("neware.csv", 5, 0.005086, "--rated-ah"),
        ("landt.bdf.csv", 2, 0.0063, "interrupted"),
        ("time_runs_backwards.bdf.csv", 5, 7.2797, "backwards in 19"),
    ],
)
def test_cyclers(shared_data, name, count, first_ah, told):
    record = load_cell(shared_data / "cyclers" / name)
    assert len(capacities(record)) == count and capacities(record)[0] == pytest.approx(first_ah, rel=1e-3)
    assert told in notices(record)
    assert all(one.voltage_v.max() < 4.4 and (np.diff(one.time_s) >= 0).all() for one in record.operations)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count", "first_ah"),
    [
        ("neware.nda", 2, 3.790168),
        ("neware.ndax", 0, None),
        pytest.param("arbin.res", 18, 1.75509e-3, marks=needs_res_reader),
        ("legacy.bdf.parquet", 1, 1.7351e-3),
    ],
)
def test_cyclers_own_files(shared_data, name, count, first_ah):
    found = capacities(record := load_cell(shared_data / "cyclers" / name))
    assert len(found) == count and found[:1] == pytest.approx([first_ah][:count], rel=1e-4)
    assert record.operations[0].time[0] > 2015 and "disagree" not in notices(record)


def test_an_access_parser_that_misreads_empty_fields_is_not_used(monkeypatch, tmp_path):
    monkeypatch.setattr(cyclers, "version", lambda _: "0.0.4")
    (tmp_path / "cell.res").write_bytes(b"\0\1\0\0Standard Jet DB".ljust(4096, b"\0"))
    with pytest.raises(DataError, match=r"cell\.res .*0\.0\.4.*--upgrade access-parser"):
        load_cell(tmp_path / "cell.res")


@pytest.mark.slow
@needs_res_reader
def test_a_res_file_cut_between_its_pages_is_refused(shared_data, tmp_path):
    (tmp_path / "cut.res").write_bytes((shared_data / "cyclers/arbin.res").read_bytes()[: 4096 * 200])
    with pytest.raises(DataError, match="cut short"):
        load_cell(tmp_path / "cut.res")


def test_a_rest_alone_is_kept(shared_data):
    (rest,) = load_cell(shared_data / "cyclers/arbin.csv").operations
    assert (rest.flags, len(rest.time_s), rest.time[:3]) == (("rest_only",), 248, (2017, 5, 13))


def test_unnamed_columns_are_asked_about(shared_data):
    with pytest.raises(AmbiguousSource, match="--columns time=1,voltage=3,current=2") as asked:
        load_cell(path := shared_data / "cyclers/labview_hppc.txt")
    record = load_cell(path, **asked.value.guess)
    assert sum(len(one.time_s) for one in record.operations) == 23888
    assert sum(capacities(record)) == pytest.approx(0.65, abs=0.03)


def test_a_zip_of_several_cells_asks_which(shared_data, tmp_path):
    with zipfile.ZipFile(tmp_path / "nasa.zip", "w") as archive:
        archive.writestr("README.txt", "Two cells")
        for cell in ("B0025", "B0050"):
            archive.write(shared_data / f"nasa/{cell}.mat", f"cells/{cell}.mat")
    with pytest.raises(AmbiguousSource, match="--cell: B0025, B0050"):
        load_cell(tmp_path / "nasa.zip")
    assert len(load_cell(tmp_path / "nasa.zip", cell="B0050").operations) == 62


@pytest.mark.parametrize(
    "name", ["nasa/B0050.mat", "calce/CS2_36.zip", "calce/CS2_35/CS2_35_8_18_10.xlsx", "cyclers/neware.csv"]
)
def test_a_cut_file_is_refused(shared_data, tmp_path, name):
    (cut := tmp_path / name.split("/")[-1]).write_bytes((shared_data / name).read_bytes()[:40_000])
    with pytest.raises(DataError, match="cut short"):
        import_cell(cut, tmp_path / "cell.h5")
    assert list(tmp_path.iterdir()) == [cut]
