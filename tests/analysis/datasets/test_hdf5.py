import copy
import subprocess
import sys

import h5py
import numpy as np
import pytest

from analysis.datasets import open_cell, read_cell, write_cell
from analysis.datasets.hdf5 import file as hdf5
from analysis.datasets.hdf5.file import CellWriter
from analysis.datasets.record import NASA_FIELDS
from analysis.system.errors import DataError
from tests.analysis.datasets.cells import rig_record


@pytest.fixture
def record():
    record = rig_record(interval_s=5)
    record.documents = {"protocol": 'name = "Zelle µ"', "events": ""}
    record.operations[1].flags = ("partial", "other")
    record.operations[1].attrs |= {
        "estimate": "x" * 100_000,
        "provisional": True,
        "pulse_s": np.array([1.0, 9.0]),
    }
    return record


@pytest.fixture
def path(record, tmp_path):
    write_cell(record, tmp_path / "cell.h5")
    return tmp_path / "cell.h5"


def assert_same(found, wanted):
    np.testing.assert_equal(vars(copy.deepcopy(found)), vars(wanted))


def test_plain_h5py_finds_the_layout(path):
    with h5py.File(path) as file:
        assert (file.attrs["format"], file.attrs["format_version"], file.attrs["cell_id"]) == (
            "cellrig",
            1,
            "cell 7",
        )
        assert file.attrs["simulated"] and file.attrs["rated_capacity_ah"] == 1.05
        assert list(file["cycle"]) == [f"00000{number}" for number in range(1, 7)]
        discharge = file["cycle/000002"]
        assert discharge.attrs["type"] == "discharge" and discharge.attrs["time"].shape == (6,)
        assert set(discharge["data"]) == set(NASA_FIELDS["discharge"])
        assert discharge["data/Capacity"].shape == () and discharge["data/Time"].ndim == 1
        assert file["documents/protocol"].asstr()[()] == 'name = "Zelle µ"'


def test_everything_comes_back(path, record):
    found = read_cell(path)
    assert vars(found) | {"operations": None} == vars(record) | {"operations": None}
    for ours, theirs in zip(found.operations, record.operations, strict=True):
        assert_same(ours, theirs)
        assert list(ours.data) == list(theirs.data)


def test_an_operation_outlives_its_file_but_the_sequence_does_not(path, record):
    with open_cell(path) as opened:
        kept = opened.operations[-2:]
    path.unlink()
    assert_same(kept[1], record.operations[-1])
    assert list(kept[1].data | kept[1].extra)[-1] == "utc_s"
    with pytest.raises(RuntimeError, match="closed"):
        opened.operations[0]


def test_the_writer_appends_truncates_and_rewrites_in_place(path, record):
    with CellWriter(path) as writer:
        writer.truncate(4)
        writer.append(record.operations[1])
        assert writer.count == 5
    size = path.stat().st_size
    for length in range(10_000, 20_000, 200):
        with CellWriter(path) as writer:
            writer.set_document("events", "e" * length)
    assert path.stat().st_size < size + 50_000
    found = read_cell(path)
    assert found.documents["events"] == "e" * 19_800
    assert_same(found.operations[-1], record.operations[1])


def test_a_failed_append_leaves_no_half_operation(path, record):
    record.operations[0].extra["bad"] = np.array([object()])
    with CellWriter(path) as writer, pytest.raises(TypeError):
        writer.append(record.operations[0])
    assert len(read_cell(path).operations) == 6


@pytest.mark.slow
def test_a_reader_waits_for_a_writer_and_a_writer_does_not_wait(path, monkeypatch):
    script = (
        "import h5py, sys; f = h5py.File(sys.argv[1], 'r+'); print(flush=True); sys.stdin.read(); f.close()"
    )
    with subprocess.Popen(
        [sys.executable, "-c", script, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as holder:
        holder.stdout.readline()
        with pytest.raises(OSError):
            CellWriter(path)
        with monkeypatch.context() as patch, pytest.raises(DataError, match="being written"):
            patch.setattr(hdf5, "LOCK_WAIT_S", 0)
            read_cell(path)
        monkeypatch.setattr(hdf5, "LOCK_WAIT_S", 120)
        holder.stdin.close()
        assert len(read_cell(path).operations) == 6


@pytest.mark.parametrize("how", ["operation", "array", "soft", "storage", "virtual"])
def test_nothing_outside_the_file_is_read(path, record, tmp_path, how):
    write_cell(record, other := tmp_path / "other.h5")
    name, samples = "cycle/000001/data/Time", len(record.operations[0].time_s)
    with h5py.File(path, "r+") as file:
        name = "cycle/000001" if how == "operation" else name
        del file[name]
        if how == "storage":
            file.create_dataset(name, (samples,), "f8", external=[(str(other), 0, 8 * samples)])
        elif how == "virtual":
            layout = h5py.VirtualLayout((samples,), "f8")
            layout[:] = h5py.VirtualSource(str(other), name, (samples,))
            file.create_virtual_dataset(name, layout)
        else:
            file["far"] = h5py.ExternalLink(str(other), name)
            file[name] = h5py.SoftLink("/far") if how == "soft" else h5py.ExternalLink(str(other), name)
            del file["far"]
    with pytest.raises(DataError, match="links are not followed"):
        read_cell(path)


@pytest.mark.parametrize(
    ("name", "value", "message"), [("format_version", 2, "upgrade"), ("format", "x", "not one of")]
)
def test_other_formats_are_refused(path, name, value, message):
    with h5py.File(path, "r+") as file:
        file.attrs[name] = value
    for opener in (read_cell, CellWriter):
        with pytest.raises(DataError, match=message):
            opener(path)


def test_damage_is_a_data_error(path, record):
    content = path.read_bytes()
    sample = content.index(record.operations[0].temperature_c.tobytes())
    for damaged in (
        b"",
        b"text",
        content[: len(content) // 2],
        content[:sample] + b"\xff" + content[sample + 1 :],
    ):
        path.write_bytes(damaged)
        with pytest.raises(DataError, match=r"cell\.h5"):
            read_cell(path)


def test_the_package_imports_without_pandas_or_scipy():
    script = "import sys, analysis.datasets; sys.exit(bool({'pandas', 'scipy'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-P", "-c", script], check=False).returncode == 0
