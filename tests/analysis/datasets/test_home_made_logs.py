"""Logs from home-made testers and bench tools: dead sensors, bare numbers, labels and many files."""

import numpy as np
import pandas as pd
import pytest

from analysis.datasets import AmbiguousSource, load_cell
from analysis.system.errors import DataError
from tests.analysis.datasets.cells import CAPACITIES_AH, capacities, clock, cycling, discharges, notices, save

CYCLES = cycling()
# One discharge of 1 Ah at 1 A, between rests, with a row every 10 s.
LOG = cycling([1.0], interval_s=10).query("step >= 13").reset_index(drop=True)
NOISE = np.random.default_rng(0).normal(size=len(LOG))


def plain(log=LOG, **more):
    return {"Time (s)": log.t, "Voltage (V)": log.v, "Current (A)": log.i} | more


def written(tmp_path, line, head="", log=LOG):
    text = head + "".join(line(row) + "\n" for row in log.itertuples())
    (path := tmp_path / "log.txt").write_text(text, encoding="utf-8")
    return path


def flags(record):
    return [discharge.flags for discharge in discharges(record)]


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


def two_files(folder, names, first=None, second=None):
    save(folder / f"{names[0]}.csv", plain(CYCLES) | (first or {}))
    save(folder / f"{names[1]}.csv", plain(CYCLES.assign(i=0.88 * CYCLES.i)) | (second or {}))
    return folder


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


def bare(time=LOG.t, voltage=LOG.v, current=LOG.i, **more):
    return {"Time": time, "Voltage": voltage, "Current": current} | more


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


def with_load_off(rows=(0, 0, 0), drop_v=0.08):
    """LOG's discharge with only its set current, and so many rows of rest before, amid and after."""
    loaded_v = LOG.v[LOG.i < 0].to_numpy()
    early_v, late_v = np.split(loaded_v, 2)
    before, amid, after = (1 - np.exp(-np.arange(count) / 9) for count in rows)
    parts = [0 * before + 4.15, early_v, early_v[-1] + drop_v + 0.03 * amid, late_v, 2.8 + 0.4 * after]
    voltage_v = np.concatenate(parts)
    return pd.DataFrame({"t": 10.0 * np.arange(len(voltage_v)), "v": voltage_v, "i": 1.0})


@pytest.mark.parametrize("decimals", [2, 4])
@pytest.mark.parametrize("rows", [(90, 0, 0), (0, 90, 0), (0, 0, 90), (400, 20, 900)])
def test_a_setting_that_is_logged_while_the_load_is_off_is_not_counted(tmp_path, rows, decimals):
    record = load_cell(save(tmp_path / "log.csv", plain(with_load_off(rows).round(decimals))))
    assert capacities(record) == pytest.approx([1], abs=0.015) and "shows no load" in notices(record)


@pytest.mark.parametrize(
    ("header", "off", "on"),
    [("Load", "OFF", "ON"), ("is_on", 0, 1), ("Status", "Off", "On"), ("Mode", "Rest", "CC")],
)
def test_a_column_that_says_the_load_is_off_is_believed_where_the_voltage_hardly_steps(
    tmp_path, header, off, on
):
    log = with_load_off((0, 90, 0), drop_v=0).round(2)
    said = {header: np.where((log.index >= 180) & (log.index < 270), off, on)}
    assert capacities(load_cell(save(tmp_path / "log.csv", plain(log, **said)))) == pytest.approx(
        [1], abs=0.01
    )


def test_a_last_reading_that_is_held_is_not_counted(tmp_path):
    log = with_load_off().reindex(range(500)).ffill().assign(t=10 * np.arange(500))
    assert capacities(load_cell(save(tmp_path / "log.csv", plain(log)))) == pytest.approx([1], abs=0.01)


def test_a_plateau_or_a_loose_contact_under_a_steady_load_is_counted(tmp_path):
    share = np.arange(3600) / 3600
    lfp_v = np.interp(share, [0, 0.02, 0.3, 0.4, 0.85, 0.95, 1], [3.5, 3.3, 3.29, 3.26, 3.24, 3.1, 2.5])
    loose_v = np.linspace(4.1, 2.9, 3600) + 0.06 * ((share > 0.3) & (share < 0.6))
    for voltage_v in (lfp_v, loose_v):
        log = pd.DataFrame({"t": 3600 * share, "v": voltage_v.round(2), "i": 1.0})
        assert capacities(load_cell(save(tmp_path / "log.csv", plain(log)))) == pytest.approx([1], abs=0.01)


def test_a_restless_sensor_without_a_sign_adds_nothing_at_rest(tmp_path):
    log = with_load_off((0, 0, 900))
    log["i"] = np.abs(np.random.default_rng(0).normal(log.index < 360, 0.08))
    assert capacities(load_cell(save(tmp_path / "log.csv", plain(log)))) == pytest.approx([1], abs=0.02)


def test_a_pause_of_a_few_rows_time_is_not_counted(tmp_path):
    log = with_load_off()[::6]
    record = load_cell(save(tmp_path / "log.csv", plain(log.assign(t=log.t + 900 * (log.t > 2400)))))
    assert capacities(record) == pytest.approx([0.97], abs=0.02) and "rows are missing" in notices(record)


def test_a_discharge_counter_that_falls_in_each_charge(tmp_path):
    log = cycling([1.0, 1.0], interval_s=10)
    columns = plain(log.assign(i=-log.i), **{"Discharge capacity [A.h]": -log.i.cumsum() / 360})
    record = load_cell(save(tmp_path / "log.csv", columns))
    assert capacities(record) == pytest.approx([1, 1]) and flags(record) == [(), ()]


def test_a_converters_current_is_not_the_cells(tmp_path):
    columns = {"Time (s)": LOG.t, "Vbat (V)": LOG.v, "Iout (A)": 0.65 * LOG.i}
    with pytest.raises(AmbiguousSource, match=r"Iout.*flows at.*Vout") as asked:
        load_cell(save(tmp_path / "log.csv", columns | {"Vout (V)": 5.05}))
    assert "current" not in asked.value.guess["columns"]
    record = load_cell(save(tmp_path / "log.csv", columns | {"Vout (V)": LOG.v + 0.1 * LOG.i}))
    assert capacities(record) == pytest.approx([0.65])


@pytest.mark.parametrize("suffix", ["", ".1"])
def test_cells_side_by_side_under_the_same_headers(tmp_path, suffix):
    head = f"t (s),Voltage (V),Current (A),Voltage (V){suffix},Current (A){suffix}\n"
    path = written(tmp_path, lambda r: f"{r.t},{r.v},{r.i},{r.v - 0.01},{1.02 * r.i}", head)
    with pytest.raises(AmbiguousSource, match="holds 2 cells"):
        load_cell(path)
    assert capacities(load_cell(path, cell="2")) == pytest.approx([1.02])


def test_tests_under_each_other_are_cells_unless_they_are_named_as_parts_or_rates(tmp_path):
    def saved(*names):
        log = pd.concat([with_load_off().assign(name=name, i=n) for n, name in enumerate(names, 1)])
        return save(tmp_path / "log.csv", plain(log, Test=log.name))

    with pytest.raises(AmbiguousSource, match="holds 2 cells"):
        load_cell(saved("30Q", "HG2"))
    assert capacities(load_cell(saved("30Q", "HG2"), cell="HG2")) == pytest.approx([2], abs=0.01)
    for names in (("cycle 1", "cycle 2"), ("30Q 0.5C", "30Q 1C")):
        assert len(capacities(load_cell(saved(*names)))) == 2


def test_numbered_files_whose_capacity_leaps_are_asked_about(tmp_path):
    with pytest.raises(
        AmbiguousSource, match=r"log_001.csv ends with 0.9 Ah and log_002.csv begins with 2 Ah"
    ):
        load_cell(two_files(tmp_path, ("log_001", "log_002"), second={"Current (A)": 2 * CYCLES.i}))
    assert len(capacities(load_cell(tmp_path, files="one-cell"))) == 6


@pytest.mark.parametrize("column", [{"C-rate": LOG.i / 2}, {"PWM": -128 * LOG.i}])
def test_what_only_moves_with_the_current_is_not_suggested_for_it(tmp_path, column):
    with pytest.raises(AmbiguousSource, match="no column is named as current") as asked:
        load_cell(save(tmp_path / "log.csv", {"Time (s)": LOG.t, "Voltage (V)": LOG.v} | column))
    assert "current" not in asked.value.guess["columns"]


@pytest.mark.parametrize(
    "time",
    [
        {"TimeUS": 1e6 * LOG.t},
        {"Day": "Thu", "Time (s)": LOG.t},
        {"Time (min)": LOG.t // 60 + LOG.t % 60 / 100},
    ],
    ids=["microseconds", "beside a weekday", "minutes and seconds with a point"],
)
def test_more_times(tmp_path, time):
    record = load_cell(save(tmp_path / "log.csv", time | {"Voltage (V)": LOG.v, "Current (A)": LOG.i}))
    assert capacities(record) == pytest.approx([1], abs=0.001)
    assert np.diff(discharges(record)[0].data["Time"]) == pytest.approx(10)


@pytest.mark.parametrize("line", [lambda r: f"{r.t},{r.v}", lambda r: f"{r.v}"], ids=["timed", "alone"])
def test_a_curve_of_volts_with_no_header_is_no_table_of_capacities(tmp_path, line):
    with pytest.raises(AmbiguousSource, match="may be a cell's voltage"):
        load_cell(written(tmp_path, line, log=with_load_off()))


def test_a_list_of_cells_or_of_percentages_is_no_cells_capacities(tmp_path):
    path = save(tmp_path / "lot.csv", {"Capacity (mAh)": (2000 + 400 * NOISE[:40]).round(), "IR": 50})
    with pytest.raises(AmbiguousSource, match="may be different cells"):
        load_cell(path)
    assert len(capacities(load_cell(path, columns={"cycle": "none"}))) == 40
    with pytest.raises(AmbiguousSource, match="has no unit") as asked:
        load_cell(save(path, {"Cycle": range(1, 41), "Capacity": np.linspace(100, 90, 40)}))
    assert "capacity_unit" not in asked.value.guess


@pytest.mark.parametrize(
    "values", [np.linspace(0.05, 0.07, 40), np.linspace(1, 0.9, 40), np.arange(40) / 200]
)
def test_an_unknown_quantity_beside_the_cycle_is_no_cells_capacity(tmp_path, values):
    with pytest.raises(AmbiguousSource, match="no single column is named as the capacity"):
        load_cell(save(tmp_path / "table.csv", {"Cycle": range(1, 41), "X1": values}))


def test_rows_of_charges_and_discharges_by_turns_are_asked_about(tmp_path):
    with pytest.raises(AmbiguousSource, match="or charges too"):
        load_cell(save(tmp_path / "table.csv", {"Capacity (Ah)": np.resize([2.04, 2.0], 40)}))


@pytest.mark.parametrize("rests", [90, 0], ids=["a rest", "a lost reading"])
def test_a_blank_current_is_a_rest_only_if_the_voltage_recovers(tmp_path, rests):
    log = with_load_off((0, rests, 0))
    log.loc[180:269, "i"] = np.nan
    assert capacities(load_cell(save(tmp_path / "log.csv", plain(log)))) == pytest.approx([1], abs=0.01)


@pytest.mark.parametrize(("code", "rows"), [(-999, slice(100, 110)), (-9.999, slice(40, 380, 40))])
def test_a_loggers_code_for_no_reading_is_no_current(tmp_path, code, rows):
    log = LOG.copy()
    log.loc[rows, "i"] = code
    record = load_cell(save(tmp_path / "log.csv", plain(log)))
    assert capacities(record) == pytest.approx([1]) and flags(record) == [("implausible_current",)]


@pytest.mark.parametrize(
    "log",
    [
        pd.concat([LOG[:250], LOG[150:]]),
        pd.concat([LOG[250:], LOG[:250]]),
        LOG.iloc[np.argsort(LOG.t.sub(4200).astype(str))],
    ],
    ids=["pasted twice", "halves swapped", "sorted as text"],
)
def test_rows_out_of_order_are_refused(tmp_path, log):
    with pytest.raises(DataError, match=r"line \d+: the rows go back.*Sort them by time"):
        load_cell(save(tmp_path / "log.csv", plain(log)))


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        (plain(**{"Current (A)": None, "I (mA)": 1000 * LOG.i % 2**16}), "16 bits"),
        (
            plain(
                **{
                    "Current (A)": LOG.i.where(LOG.index < 300, -500),
                    "Unit": np.where(LOG.index < 300, "A", "mA"),
                }
            ),
            "another unit",
        ),
        (bare(0.4 + LOG.t / 86400), r"could be in d\b"),
        (bare((900 + LOG.t // 3600 * 100 + LOG.t // 60 % 60)[::6], LOG.v[::6], LOG.i[::6]), "could be in h"),
        (
            plain(**{"Current (A)": None, "Peak current (A)": 2 * LOG.i, "Avg current (A)": LOG.i}),
            "no column is named as current",
        ),
    ],
    ids=["unsigned word", "meter changes range", "fractions of a day", "hhmm", "peak"],
)
def test_what_would_be_misread_is_asked_about(tmp_path, columns, cause):
    with pytest.raises(DataError, match=cause):
        load_cell(save(tmp_path / "log.csv", {name: one for name, one in columns.items() if one is not None}))


def test_a_counter_that_is_well_off_a_steady_current_is_asked_about(tmp_path):
    log = LOG.assign(i=LOG.i * 1.003)
    path = save(tmp_path / "log.csv", plain(log, **{"Capacity (Ah)": -1.13 * LOG.i.cumsum() / 360}))
    with pytest.raises(AmbiguousSource, match="counter is 13% off the current"):
        load_cell(path)
    assert capacities(load_cell(path, capacity_unit="Ah")) == pytest.approx([1.13])
    assert capacities(load_cell(path, columns={"capacity": "none"})) == pytest.approx([1.003])


def test_another_table_under_the_log_is_left_out(tmp_path):
    path = save(tmp_path / "log.csv", plain())
    path.write_text(path.read_text() + "\nStep,Duration,Capacity\n1,300,0\n2,3600,1.0\n3,300,0\n")
    record = load_cell(path)
    assert flags(record) == [()] and "under the table" in notices(record)


def test_a_counter_is_believed_over_a_current_of_one_digit(tmp_path):
    counter = {"Capacity (Ah)": -0.00023 * LOG.i.cumsum() / 360}
    record = load_cell(save(tmp_path / "log.csv", plain(LOG.assign(i=0.0002 * LOG.i), **counter)))
    assert capacities(record) == pytest.approx([0.00023])


def test_two_rows_out_of_turn_at_a_step_are_no_disorder(tmp_path):
    log = LOG.iloc[[*range(29), 30, 29, *range(31, len(LOG))]]
    assert capacities(load_cell(save(tmp_path / "log.csv", plain(log)))) == pytest.approx([1], abs=0.01)


@pytest.mark.parametrize("names", [("Charge current (A)", "Discharge current (A)"), ("I_psu", "I_load")])
def test_a_supplys_current_and_a_loads_make_the_cells(tmp_path, names):
    currents = dict(zip(names, (CYCLES.i.clip(lower=0), -CYCLES.i.clip(upper=0)), strict=True))
    record = load_cell(save(tmp_path / "log.csv", {"Time (s)": CYCLES.t, "Voltage (V)": CYCLES.v} | currents))
    assert capacities(record) == pytest.approx(CAPACITIES_AH) and len(record.operations) == 6


def test_a_counter_counts_on_through_a_chargers_instants_of_rest(tmp_path):
    log = LOG.assign(i=LOG.i.mask(LOG.index % 10 == 5, 0))
    record = load_cell(save(tmp_path / "log.csv", plain(log, mAh=-LOG.i.cumsum() / 0.36)))
    assert capacities(record) == pytest.approx([1])
