"""Plain tables that would give a wrong record if they were taken at their word."""

import numpy as np
import pandas as pd
import pytest

from analysis.datasets import AmbiguousSource, load_cell
from analysis.system.errors import DataError
from tests.analysis.datasets.cells import CAPACITIES_AH, capacities, cycling, discharges, notices, save
from tests.analysis.datasets.home_made import (
    CYCLES,
    LOG,
    NOISE,
    bare,
    flags,
    plain,
    two_files,
    with_load_off,
    written,
)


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
            plain(**{"Current (A)": None, "Peak current (A)": 2 * LOG.i}),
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


def test_a_load_of_999_ma_is_no_code(tmp_path):
    log = with_load_off((0, 0, 4000))
    current_ma = np.where(log.index < 360, 999, np.resize([0, 1, 0, -1], len(log)) + (log.index % 7 == 0))
    columns = {"Time (s)": log.t, "Voltage (V)": log.v, "Current (mA)": current_ma}
    assert capacities(load_cell(save(tmp_path / "log.csv", columns))) == pytest.approx([1], abs=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_a_noisy_voltage_makes_no_rest_no_pause_and_no_disorder(tmp_path, seed):
    log = with_load_off((0, 0, 900))
    log = log.assign(v=np.random.default_rng(seed).normal(log.v, 0.02), i=log.i * (log.index < 360))
    log.loc[100:107, "i"] = np.nan
    log.loc[800:, "t"] -= 3600  # summer time ends during the rest
    record = load_cell(save(tmp_path / "log.csv", plain(log.drop(range(200, 215)))))
    assert capacities(record) == pytest.approx([1], abs=0.005)
    assert "shows no load" not in notices(record) and "interrupted" not in flags(record)[0]


@pytest.mark.parametrize("paused_rows", [6, 20])
def test_a_pause_is_found_between_coarse_rows_where_its_step_is_as_small_as_the_loads(tmp_path, paused_rows):
    falling_v = np.linspace(4.1, 2.9, 41) + 0.007 * NOISE[:41]
    voltage_v = np.concatenate([falling_v[:20], np.full(paused_rows, falling_v[19] + 0.02), falling_v[20:]])
    log = pd.DataFrame({"t": 90 * np.arange(len(voltage_v)), "v": voltage_v.round(2), "i": 1.0})
    record = load_cell(save(tmp_path / "log.csv", plain(log)))
    assert capacities(record) == pytest.approx([1], abs=0.03) and "shows no load" in notices(record)


def test_decimal_commas_between_commas_are_refused_though_the_header_has_room_for_them(tmp_path):
    head = "Time (s),Voltage (V),Current (mA),Temp\n"
    path = written(tmp_path, lambda r: f"{r.t:.0f},{r.v:.2f},{-1000 * r.i:.0f}".replace(".", ","), head)
    with pytest.raises(AmbiguousSource, match="only whole volts"):
        load_cell(path)


def test_minutes_and_seconds_that_a_spreadsheet_saved_as_hours_are_asked_about(tmp_path):
    log = with_load_off()
    time = [f"{t // 60:.0f}:{t % 60:02.0f}" + ":00" * (t >= 24 * 60) for t in log.t]
    path = save(tmp_path / "log.csv", {"Time": time, "Voltage (V)": log.v, "Current (A)": log.i})
    with pytest.raises(AmbiguousSource, match="could be in") as asked:
        load_cell(path)
    assert capacities(load_cell(path, **asked.value.guess)) == pytest.approx([1], abs=0.01)


def test_a_slow_test_in_bare_minutes_is_asked_about(tmp_path):
    log = with_load_off()
    path = save(tmp_path / "log.csv", {"Time": log.t, "Voltage (V)": log.v, "Current (A)": 1 / 30})
    with pytest.raises(AmbiguousSource, match=r"could be in min \(1.99 Ah\), or s"):
        load_cell(path)


def test_a_current_that_is_measured_is_believed_where_the_voltage_stands(tmp_path):
    log = with_load_off((0, 90, 0))
    log.loc[(log.index % 7 == 0) & ((log.index < 150) | (log.index > 300)), "i"] = 0.99
    assert capacities(load_cell(save(tmp_path / "log.csv", plain(log)))) == pytest.approx([1.25], abs=0.01)


def test_a_blank_reading_in_a_hold_does_not_make_a_cell_undercharged(tmp_path):
    in_hold = CYCLES.index[(CYCLES.i > 0) & (CYCLES.i < 0.8 * CYCLES.i.max())][1]
    log = CYCLES.assign(i=CYCLES.i.mask(CYCLES.index == in_hold))
    assert flags(load_cell(save(tmp_path / "log.csv", plain(log)))) == [()] * 3


def test_neither_a_relay_nor_a_temperature_is_suggested_as_the_current(tmp_path):
    unknown = {"Time (s)": LOG.t, "Voltage (V)": LOG.v, "lämpö": (23 - LOG.i + 0.05 * NOISE).round(1)}
    for more in ({}, {"virta": (-140 * LOG.i * LOG.v).round(1), "rele": (LOG.i < 0).astype(int)}):
        with pytest.raises(AmbiguousSource, match="no column is named as current") as asked:
            load_cell(save(tmp_path / "log.csv", unknown | more))
        assert asked.value.guess["columns"].get("current") in (None, 4)


def test_a_record_id_alone_does_not_make_the_time_a_steps(tmp_path):
    log = CYCLES.assign(t=CYCLES.t + 1e5 * (CYCLES.cycle > 1))
    columns = {"record_id": log.index, "time": log.t, "voltage": log.v, "current": log.i}
    record = load_cell(save(tmp_path / "log.csv", columns))
    assert capacities(record) == pytest.approx(CAPACITIES_AH) and flags(record) == [()] * 3
    assert max(one.extra["charged_ah"][-1] for one in record.operations) < 2


@pytest.mark.parametrize(
    "columns",
    [
        plain(LOG.assign(i=450 * LOG.i, t=0.6 * LOG.t)),
        {"Time (s)": LOG.t / 4, "Voltage": 96 * LOG.v, "Current": 450.5 * LOG.i},
    ],
    ids=["a prismatic cell", "a vehicle"],
)
def test_a_large_current_is_not_suggested_to_be_in_milliamperes(tmp_path, columns):
    path = save(tmp_path / "log.csv", columns)
    for options in ({}, {"voltage_unit": "V"}):
        with pytest.raises(AmbiguousSource) as asked:
            load_cell(path, **options)
        assert asked.value.guess.keys() == {"columns"}


def test_a_bare_current_is_asked_about_if_the_file_is_named_for_a_coin_cell(tmp_path):
    assert capacities(load_cell(save(tmp_path / "log.csv", bare()))) == pytest.approx([1])
    with pytest.raises(AmbiguousSource, match="could be in") as asked:
        load_cell(save(tmp_path / "coin_cell_3.csv", bare()))
    assert "current_unit" not in asked.value.guess


def test_a_rest_that_only_an_erratic_voltage_shows_is_flagged(tmp_path):
    log = with_load_off((0, 0, 40))
    assert flags(load_cell(save(tmp_path / "log.csv", plain(log)))) == [()]
    log["v"] += 0.03 * np.sin(log.index / 4) * ((log.index > 100) & (log.index < 250))
    assert flags(load_cell(save(tmp_path / "log.csv", plain(log)))) == [("interrupted",)]
