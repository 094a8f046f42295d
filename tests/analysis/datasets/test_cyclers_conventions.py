"""Where a cycler or a format has a convention of its own: Neware's, BDF's and NASA's."""

import sys
import time
from datetime import UTC, datetime

import NewareNDA
import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from analysis.datasets import export_cell, load_cell, write_cell
from tests.analysis.datasets.cells import (
    CAPACITIES_AH,
    START,
    capacities,
    cycling,
    discharges,
    notices,
    rig_record,
)

STATES = {0: "Rest", 1: "CC_Chg", 2: "CV_Chg", 3: "CC_DChg"}


@pytest.fixture
def zone(monkeypatch):
    """Sets the PC's time zone."""
    if sys.platform == "win32":
        pytest.skip("Windows cannot change one process's time zone")

    def move_to(name):
        monkeypatch.setenv("TZ", name)
        time.tzset()

    yield move_to
    monkeypatch.undo()
    time.tzset()


@pytest.fixture
def neware_file(tmp_path, monkeypatch):
    """A file for which NewareNDA gives this log, in its own columns."""

    def make(log, dates):
        by_step = log.groupby(["cycle", "step"])
        passed_mah = log.get("passed_ah", log.i / 60) * 1000
        frame = pd.DataFrame(
            {
                "Index": log.index + 1,
                "Cycle": log.cycle,
                "Step": by_step.ngroup() + 1,
                "Step_Index": log.step,
                "Status": log.get("status", log.kind.map(STATES)),
                "Time": log.t,
                "Voltage": log.v,
                "Current(mA)": log.i * 1000,
                "Charge_Capacity(mAh)": passed_mah.clip(lower=0).groupby(by_step.ngroup()).cumsum(),
                "Discharge_Capacity(mAh)": (-passed_mah).clip(lower=0).groupby(by_step.ngroup()).cumsum(),
                "Timestamp": dates,
            }
        )
        monkeypatch.setattr(NewareNDA, "read", lambda *_, **__: frame)
        (tmp_path / "cell.nda").write_bytes(b"NEWARE20240403\x82" + bytes(999))
        return tmp_path / "cell.nda"

    return make


def bdf_of(source, folder):
    write_cell(load_cell(source), folder / "own.h5")
    told = " ".join(export_cell(folder / "own.h5", "bdf", folder / "out.bdf.csv"))
    return pd.read_csv(folder / "out.bdf.csv"), told


@pytest.mark.parametrize(("name", "hour"), [("EST5EDT,M3.2.0,M11.1.0", 18), ("JST-9", 7)])
def test_newares_dates_are_utc_wherever_they_are_read(zone, neware_file, tmp_path, name, hour):
    zone(name)
    log = cycling()
    # For an .ndax, NewareNDA gives them at the offset of the day on which it reads them.
    file = neware_file(log, log.date.dt.tz_localize(UTC).dt.tz_convert("-05:00"))
    assert load_cell(file).operations[0].time[3] == hour
    table, told = bdf_of(file, tmp_path)
    np.testing.assert_array_equal(table["Unix Time / s"], START.replace(tzinfo=UTC).timestamp() + log.t)
    assert "no time zone" not in told


def test_a_real_neware_file_has_one_unix_time(zone, shared_data, tmp_path):
    zone("JST-9")
    table, _ = bdf_of(shared_data / "cyclers" / "neware.nda", tmp_path)
    assert table["Unix Time / s"][0] == pytest.approx(
        datetime(2024, 5, 27, 8, 2, 53, 970_000, UTC).timestamp(), abs=1e-3
    )


def test_an_older_neware_files_dates_stay_on_its_own_clock(zone, neware_file):
    zone("JST-9")
    first = load_cell(neware_file(log := cycling(), log.date)).operations[0]
    assert first.time[3] == START.hour and "utc_s" not in first.extra


@pytest.mark.parametrize("share", [1 / 3, 1 / 20])
@pytest.mark.parametrize("alone", [False, True])
def test_a_pulse_steps_counter_is_trusted(neware_file, share, alone):
    """Its rows show the pulses' current, which flows for only a share of the time between them."""
    log = cycling()
    log = log[log.step >= 13].head(70).reset_index(drop=True) if alone else log
    pulsed = log.kind == 3
    log = log.assign(passed_ah=log.i / 60, status=log.kind.map(STATES).mask(pulsed, "Pulse"))
    log.loc[pulsed, "i"] /= share
    record = load_cell(neware_file(log, log.date))
    assert capacities(record) == pytest.approx(CAPACITIES_AH[: 1 if alone else 3])
    assert "counter" not in notices(record) and "does not follow" not in notices(record)


def test_a_dead_counter_is_not_trusted_in_a_pulse_step(neware_file):
    log = cycling()
    log = log.assign(passed_ah=log.i.clip(lower=0) / 60, status=log.kind.map(STATES | {3: "Pulse"}))
    assert capacities(load_cell(neware_file(log, log.date))) == pytest.approx(CAPACITIES_AH, rel=0.02)


@pytest.mark.parametrize(
    ("firsts", "wanted"), [([41], [41, 42, 43]), ([0], [0, 1, 2]), ([5, 1], [5, 6, 7, 8, 9, 10])]
)
def test_bdf_keeps_the_cyclers_cycle_numbers_and_they_never_fall(tmp_path, firsts, wanted):
    (folder := tmp_path / "cell").mkdir()
    for day, first in enumerate(firsts):
        log = cycling([1.0, 0.99, 0.98])
        columns = {"Time (s)": log.t, "Voltage (V)": log.v, "Current (A)": log.i}
        columns |= {"Cycle": log.cycle + first - 1, "Date": log.date + pd.Timedelta(days=day)}
        pd.DataFrame(columns).to_csv(folder / f"{day}.csv", index=False)
    table, told = bdf_of(folder, tmp_path)
    assert list(table["Cycle Count / 1"].unique()) == wanted
    assert ("begin again" in told) == (len(firsts) > 1)


def test_the_load_and_the_charger_each_have_nasas_one_sign(tmp_path):
    """The rig records whichever instrument is on, charge positive, from each step's second sample."""
    record = rig_record(interval_s=10)
    for operation in record.operations:
        current_a = operation.data["Current_measured"] = operation.current_a.copy()
        current_a[20:23] *= -1  # a profile's braking, or a pulse in a charge
        reading_a = np.where((current_a == 0) | (operation.time_s < 10), np.nan, 1.01 * current_a)
        operation.data["Current_load" if operation.type == "discharge" else "Current_charge"] = reading_a
    write_cell(record, tmp_path / "own.h5")
    export_cell(tmp_path / "own.h5", "nasa-mat", tmp_path / "out.mat")
    export_cell(tmp_path / "own.h5", "nasa-csv", tmp_path / "out")
    charge, discharge = (
        one["data"] for one in loadmat(tmp_path / "out.mat", simplify_cells=True)["out"]["cycle"][:2]
    )
    for fields, end in ((charge, "charge"), (discharge, "load")):
        assert list(fields[f"Current_{end}"][[0, 9, 21, -1]]) == [1, 1.01, 0, 0]
        assert fields[f"Voltage_{end}"][21] == 0
    np.testing.assert_array_equal(
        discharges(load_cell(tmp_path / "out"))[0].data["Current_load"], discharge["Current_load"]
    )
