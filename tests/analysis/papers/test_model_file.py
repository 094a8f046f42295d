import json
import zipfile
from pathlib import Path

import numpy as np
import pytest

from analysis.methods import pick_method
from analysis.papers.common.model_file import MAX_BYTES, read_model
from analysis.system.errors import DataError
from tests.analysis.papers.synthetic import cell, history

FIXTURE = Path(__file__).parents[2] / "fixtures" / "v1" / "model.npz"


def altered(tmp_path, header=None, **changes):
    with np.load(FIXTURE) as file:
        arrays = dict(file)
    text = json.dumps(json.loads(arrays["header"].tobytes()) | (header or {}))
    arrays |= {"header": np.frombuffer(text.encode(), np.uint8)} | changes
    np.savez(tmp_path / "model.npz", **{name: array for name, array in arrays.items() if array is not None})
    return tmp_path / "model.npz"


def test_a_version_1_file_opens_and_predicts_the_same():
    header = read_model(FIXTURE).header
    assert (header.method, header.cells, header.simulated) == ("ann-soh", ["made-up"], True)
    assert header.ranges["rated_capacity_ah"] == (2, 2)
    assert pick_method(f"ann-soh={FIXTURE}").load()(history(cell(), 30)) == pytest.approx(0.879958, abs=1e-5)


@pytest.mark.parametrize(
    ("header", "changes", "message"),
    [
        ({"format_version": 2, "cells": 7}, {}, "version 2.*Upgrade Cellrig"),
        ({"format": "other"}, {}, "not a model file"),
        ({"ranges": {"Time": [1]}}, {}, "header's ranges"),
        ({"method": "knn-soh"}, {}, "for 'knn-soh', not for ann-soh"),
        ({"inputs": ["Capacity"]}, {}, "do not make"),
        ({}, {"weights": None}, "do not make"),
        ({}, {"weights": np.zeros(3)}, "do not make"),
        ({}, {"weights": np.full(5, np.nan)}, "'weights' must hold finite numbers"),
        ({}, {"weights": np.array([{"pickled": 1}])}, "not a model file"),
    ],
)
def test_a_damaged_or_foreign_model_is_refused_by_name(tmp_path, header, changes, message):
    with pytest.raises(DataError, match=f"model.npz.*{message}"):
        pick_method(f"ann-soh={altered(tmp_path, header, **changes)}", load=True)


@pytest.mark.parametrize("content", [b"", b"cycle,capacity\n", FIXTURE.read_bytes()[:900]])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "model.npz").write_bytes(content)
    with pytest.raises(DataError, match="not a model file"):
        read_model(tmp_path / "model.npz")


def test_the_unpacked_size_is_limited(tmp_path):
    with zipfile.ZipFile(tmp_path / "model.npz", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("weights.npy", bytes(MAX_BYTES + 1))
    with pytest.raises(DataError, match="32 MB"):
        read_model(tmp_path / "model.npz")
