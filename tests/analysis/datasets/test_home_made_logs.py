"""Logs from home-made testers and bench tools: dead sensors, bare numbers, labels and many files."""

import numpy as np
import pandas as pd
import pytest

from analysis.datasets import AmbiguousSource, load_cell
from analysis.system.errors import DataError
from tests.analysis.datasets.cells import CAPACITIES_AH, capacities, clock, discharges, notices, save
from tests.analysis.datasets.home_made import (
    CYCLES,
    LOG,
    NOISE,
    bare,
    flags,
    plain,
    two_files,
    written,
)


def test_a_sensors_noise_on_a_dead_cell_is_no_capacity(tmp_path):
    log = LOG.assign(v=0.26 + 0.25 * np.exp(-LOG.index / 80), i=0.001 + 0.0007 * NOISE)
    found = flags(load_cell(save(tmp_path / "log.csv", plain(log))))
    assert found and all({"partial", "interrupted"} & {*one} for one in found)


def test_a_coin_cells_restless_load_is_a_capacity(tmp_path):
    load = LOG.i * np.resize([0.5, 1.5], len(LOG))
    log = LOG.assign(v=LOG.v + 0.05 * load, i=0.002 * load)
    assert flags(load_cell(save(tmp_path / "log.csv", plain(log)))) == [()]


def test_a_discharge_that_is_tiny_for_the_cell_is_flagged(tmp_path):
    log = CYCLES.assign(i=CYCLES.i.mask((CYCLES.cycle == 2) & (CYCLES.i < 0), -0.045))
    assert flags(load_cell(save(tmp_path / "log.csv", plain(log)))) == [(), ("partial",), ()]
    assert flags(load_cell(save(tmp_path / "log.csv", plain()), rated_ah=50)) == [("partial",)]
    unmoved = LOG.assign(v=4.17 + (LOG.v - 4.17) / 30)
    assert flags(load_cell(save(tmp_path / "log.csv", plain(unmoved)))) == [("partial",)]


@pytest.mark.parametrize(("end_v", "capacity_ah"), [(3.3, 1.0), (2.7, 1.3)], ids=["an offset", "a load"])
def test_a_small_current_after_a_discharge_counts_only_if_the_voltage_falls(tmp_path, end_v, capacity_ah):
    log = LOG[: LOG.index[LOG.i < 0][-1] + 1]
    after = {"t": log.t.max() + 60 * np.arange(1, 901), "v": np.linspace(3.2, end_v, 900), "i": -0.02}
    record = load_cell(save(tmp_path / "log.csv", plain(pd.concat([log, pd.DataFrame(after)]))))
    assert capacities(record) == pytest.approx([capacity_ah], abs=0.01)


@pytest.mark.parametrize(
    "names", [("cell1", "cell2"), ("A1", "B2"), ("lg", "sony"), ("batt_1_log1", "batt_2_log2")]
)
def test_files_that_may_be_different_cells_are_asked_about(tmp_path, names):
    with pytest.raises(AmbiguousSource, match=r"may be different cells.*--cell.*--files one-cell") as asked:
        load_cell(two_files(tmp_path, names), cell="mine")
    assert capacities(load_cell(tmp_path, **asked.value.guess)) == pytest.approx(CAPACITIES_AH)
    assert capacities(load_cell(tmp_path, cell=names[1]))[0] == pytest.approx(0.88)
    assert len(capacities(load_cell(tmp_path, files="one-cell", cell=names[0]))) == 6


def test_dates_join_files_unless_they_are_named_for_different_cells(tmp_path):
    dates = {"Date": CYCLES.date}, {"Date": CYCLES.date + pd.Timedelta(days=2)}
    for name in ("phases", "cells"):
        (tmp_path / name).mkdir()
    assert len(capacities(load_cell(two_files(tmp_path / "phases", ("formation", "life"), *dates)))) == 6
    with pytest.raises(AmbiguousSource, match="may be different cells"):
        load_cell(two_files(tmp_path / "cells", ("cell1", "cell2"), *dates))


@pytest.mark.parametrize(
    ("names", "first", "second"),
    [
        (("log_001", "log_002"), {}, {}),
        (("x cycle 1", "x cycle 4"), {}, {}),
        (("cell7_part1", "cell7_part2"), {}, {}),
        (("a", "b"), {}, {"Time (s)": CYCLES.t + CYCLES.t.max()}),
        (("a", "b"), {"Cycle": CYCLES.cycle}, {"Cycle": CYCLES.cycle + 3}),
    ],
)
def test_one_cells_parts_are_joined(tmp_path, names, first, second):
    assert len(capacities(load_cell(two_files(tmp_path, names, first, second)))) == 6
    assert len(capacities(load_cell(tmp_path, files="cell-each", cell=names[1]))) == 3


@pytest.mark.parametrize(
    ("columns", "keyword"),
    [
        (bare(current=15 * LOG.i), "current_unit"),
        (bare(20 * LOG.t, current=0.1 * LOG.i), "current_unit"),
        (bare(current=LOG.i * (5 + (NOISE > 0))), "current_unit"),
        (bare(current=6 * LOG.i, Temperature=25 + 0.02 * NOISE), "current_unit"),
        (bare(voltage=np.interp(LOG.index, [29, 32, 389], [4.17, 4.168, 2.7])), "time_unit"),
        (bare(np.arange(18_000) / 6, np.linspace(4.1, 2.7, 18_000), -1.0), "time_unit"),
    ],
    ids=["large", "slow", "last digit flickers", "stays cool", "no sag", "sixths of a minute"],
)
def test_a_bare_number_is_asked_about_where_anything_speaks_against_the_plain_unit(
    tmp_path, columns, keyword
):
    with pytest.raises(AmbiguousSource) as asked:
        load_cell(save(tmp_path / "log.csv", columns))
    assert keyword in asked.value.settle


@pytest.mark.parametrize(
    ("more", "options"), [({"Capacity": (-LOG.i.cumsum() * 5 / 0.36).round()}, {}), ({}, {"rated_ah": 5})]
)
def test_bare_steps_of_10_ma_are_not_taken_for_milliamperes(tmp_path, more, options):
    path = save(tmp_path / "log.csv", bare(current=500 * LOG.i, **more))
    try:
        assert capacities(load_cell(path, **options)) == pytest.approx([5], rel=0.01)
    except AmbiguousSource as asked:
        assert "10 mA" in str(asked)


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ("Tester v1\n", lambda r: f"Time: {r.t} s  Voltage: {r.v} V  Current: {-1000 * r.i} mA"),
        ("", lambda r: f"millis={1000 * r.t},V={r.v},I={r.i},state=on"),
        ("", lambda r: f'{{"time": {r.t}, "voltage": {r.v}, "current": {r.i}}}'),
        ("", lambda r: f"{r.date},123 - INFO - voltage={r.v}V current={r.i}A"),
        ("", lambda r: f"{clock(r.t)}0 -> Voltage:{r.v}\tCurrent:{r.i}"),
        ("00:00:00.000 -> millis,volts,mA\n", lambda r: f"{clock(r.t)}0 -> {1000 * r.t},{r.v},{1000 * r.i}"),
        ("时间(秒),电压(伏),电流(毫安)\n", lambda r: f"{r.t},{r.v},{1000 * r.i}"),
        ("Messzeit in Minuten;Akkuspannung in Volt;Strom in A\n", lambda r: f"{r.t / 60};{r.v};{r.i}"),
        ("Reading,Unit,Digits,Value,Unit,Time\n", lambda r: f"{r.v},Volt DC,5.5,{r.i},Amp DC,{r.t}"),
        ("Time,Voltage,Current\n", lambda r: f"{clock(r.t)},{r.v}V,1.000A"),
        ("Date,Time,U (V),I (A)\n", lambda r: f"2024-03-{14 + (r.t > 6000)},{clock(r.t)},{r.v},{r.i}"),
    ],
)
def test_layouts(tmp_path, head, line):
    record = load_cell(written(tmp_path, line, head, LOG[LOG.i < 0]))
    assert capacities(record) == pytest.approx([1], rel=0.01) and flags(record) == [()]


def test_labelled_lines_that_change_their_unit_are_refused(tmp_path):
    path = written(tmp_path, lambda r: f"t={r.t}s U={r.v}V I=" + ("1000mA" if r.Index < 99 else "1A"))
    with pytest.raises(DataError, match=r"line 1: 99 lines.*other labels or units"):
        load_cell(path)


@pytest.mark.parametrize("header", ["time_s,current_A,voltage_V", "time_s,voltage_V,current_mA"])
def test_a_header_that_comes_again_with_other_columns_is_refused(tmp_path, header):
    path = written(tmp_path, lambda r: f"{r.t},{r.v},{r.i}", "time_s,voltage_V,current_A\n")
    path.write_text(path.read_text() + f"{header}\n" + "9000,1,4.1\n9010,1,4.0\n")
    with pytest.raises(DataError, match=r"line 422.*heads another table"):
        load_cell(path)


def test_a_chargers_own_temperature_is_not_the_cells(tmp_path):
    columns = plain(**{"Temperatur intern [°C]": 50, "Temperatur extern [°C]": 28})
    assert load_cell(save(tmp_path / "log.csv", columns)).operations[0].temperature_c[0] == 28
    record = load_cell(save(tmp_path / "log.csv", plain(**{"Int.Temp (°C)": 50, "Ext.Temp (°C)": 0})))
    assert np.isnan(record.operations[0].temperature_c).all() and "Int.Temp" in notices(record)


@pytest.mark.parametrize("header", ["Slot", "Holder"])
def test_slots_that_take_turns_in_the_rows_are_cells(tmp_path, header):
    slots = [LOG.assign(slot=n, v=LOG.v - 0.03 * n, i=n * LOG.i) for n in (1, 2)]
    log = pd.concat(slots).sort_values("t", kind="stable")
    with pytest.raises(AmbiguousSource, match="holds 2 cells"):
        load_cell(path := save(tmp_path / "log.csv", plain(log, **{header: log.slot})))
    assert capacities(load_cell(path, cell="2")) == pytest.approx([2])


def test_points_that_mark_thousands_with_no_decimal_comma_to_show_it(tmp_path):
    def line(row):
        return f"{row.t - 4000:,.0f};{1000 * row.v:,.0f};{1000 * row.i:,.0f}".replace(",", ".")

    assert capacities(load_cell(written(tmp_path, line, "t [s];U [mV];I [mA]\n"))) == pytest.approx([1])


def test_a_current_that_is_written_only_when_it_changes_is_refused(tmp_path):
    log = LOG.assign(i=LOG.i.where(LOG.i.diff() != 0))
    with pytest.raises(DataError, match="fill it down"):
        load_cell(save(tmp_path / "log.csv", plain(log)), current_sign="charge-positive")


STAMPS = pd.Timestamp("2024-03-14 09:00") + pd.to_timedelta(LOG.t, "s")
VOLTS_AND_AMPS = {"Voltage (V)": LOG.v, "Current (A)": LOG.i}
EACH_CELL = {f"Cell{n} (V)": LOG.v for n in (1, 2, 3)}
HEADERS = {
    "U_V is not in microvolts": {"t_s": LOG.t, "U_V": LOG.v, "I_A": LOG.i},
    "words after the unit": {"Time": LOG.t, "Voltage(V) - graph": LOG.v, "Current(A) - graph": LOG.i},
    "a time by its unit alone": {"Čas [s]": LOG.t} | VOLTS_AND_AMPS,
    "dates as in a file's name": {"Date": STAMPS.dt.strftime("%Y-%m-%d_%H-%M-%S")} | VOLTS_AND_AMPS,
    "T beside dates": {"Date": STAMPS, "T": (25 + 0.1 * NOISE).round(1)} | VOLTS_AND_AMPS,
    "MATLAB's vectors": {"t_vec": LOG.t, "I_vec": LOG.i, "V_vec": LOG.v},
    "a pack beside its cells": {"Time (s)": LOG.t, "Pack (V)": 3 * LOG.v, "I (A)": LOG.i} | EACH_CELL,
    "Cell is a voltage": {"Time (s)": LOG.t, "Cell (V)": LOG.v, "Demand (A)": -2.0, "Hall (A)": LOG.i},
    "e is an energy": {"t": LOG.t, "u": LOG.v, "i": LOG.i, "e": -(LOG.v * LOG.i).cumsum() / 360},
    "a fuel gauge's mean": {"Time (s)": LOG.t, "Voltage (V)": LOG.v, "AverageCurrent": LOG.i},
    "an INA219's three voltages": {"Time (s)": LOG.t, "Bus Voltage (V)": LOG.v, "I (A)": LOG.i}
    | {"Shunt Voltage (mV)": 25 * LOG.v, "Load Voltage (V)": 1.025 * LOG.v},
    "signals' paths": {"timestamps": LOG.t, "Root/Meas/V_batt": LOG.v, "Root/Meas/I_batt": LOG.i},
    "Linux's millionths": {"time": LOG.t, "voltage_now": 3e6 * LOG.v, "current_now": 1e6 * LOG.i},
}


@pytest.mark.parametrize("columns", HEADERS.values(), ids=HEADERS)
def test_headers_that_leave_one_reading_bring_no_question(tmp_path, columns):
    record = load_cell(save(tmp_path / "log.csv", columns))
    assert capacities(record) == pytest.approx([1], abs=0.001)
    assert np.diff(discharges(record)[0].data["Time"]) == pytest.approx(10)


def test_aligned_headers_keep_their_spaces(tmp_path):
    head = "% Time (s)   Cell potential (V)   Cell current (A)\n"
    record = load_cell(written(tmp_path, lambda r: f"{r.t:<12} {r.v:<20.4f} {r.i}", head))
    assert capacities(record) == pytest.approx([1]) and "Cell current (A)" in notices(record)


def test_a_bare_temperature_that_only_kelvin_makes_possible(tmp_path):
    record = load_cell(save(tmp_path / "log.csv", plain(Temp=298.15 + 0 * LOG.t)))
    assert discharges(record)[0].temperature_c == pytest.approx(25) and "kelvin" in notices(record)


def test_a_table_of_capacities_in_unknown_words_is_asked_for_its_capacity(tmp_path):
    fade_mah = np.linspace(2500, 2300, 30)
    columns = {"Ciclo": range(1, 31), "Carga (mAh)": fade_mah + 9, "Descarga (mAh)": fade_mah}
    with pytest.raises(AmbiguousSource, match="no single column is named as the capacity"):
        load_cell(save(tmp_path / "cycles.csv", columns))
    german = dict(
        zip(("Zyklus", "Ladekapazität [mAh]", "Entladekapazität [mAh]"), columns.values(), strict=True)
    )
    assert capacities(load_cell(save(tmp_path / "cycles.csv", german))) == pytest.approx(fade_mah / 1000)


def test_a_logger_that_was_stopped_in_mid_line_loses_only_that_line(tmp_path):
    lines = pd.DataFrame(plain()).to_csv(index=False).splitlines()
    for last, ah, flagged in ((len(lines) - 1, 1, ()), (200, 0.47, ("interrupted",))):
        (path := tmp_path / "log.csv").write_text("\n".join([*lines[:last], lines[last][:8]]))
        record = load_cell(path)
        assert capacities(record) == pytest.approx([ah], abs=0.005) and flags(record) == [flagged]
        assert f"line {last + 1} is cut short" in notices(record)


def test_a_loggers_word_for_a_failed_reading_is_a_blank(tmp_path):
    voltage = LOG.v.astype(object).mask(LOG.index == 100, "ERR")
    record = load_cell(save(tmp_path / "log.csv", plain(**{"Voltage (V)": voltage})))
    assert capacities(record) == pytest.approx([1]) and flags(record) == [("missing_values",)]


def test_a_comment_between_rows_is_no_sample_though_it_has_a_number(tmp_path):
    path = written(
        tmp_path, lambda r: "% step 1\n" * (r.Index == 99) + f"{r.t} {r.i} {r.v}", "t[s] I[A] U[V]\n"
    )
    assert capacities(load_cell(path)) == pytest.approx([1])
