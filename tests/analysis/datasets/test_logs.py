"""What the columns mean: vendors' headers, units, sign, time, and where operations begin."""

import numpy as np
import pandas as pd
import pytest

from analysis.datasets import AmbiguousSource, load_cell
from analysis.system.errors import DataError
from tests.analysis.datasets.cells import CAPACITIES_AH, capacities, clock, cycling, discharges, notices, save

LOG = cycling()
PLAIN = {"Time (s)": LOG.t, "Voltage (V)": LOG.v, "Current (A)": LOG.i}
T, V, I = ({name: values} for name, values in PLAIN.items())  # noqa: E741
IN_AH, OUT_AH = (LOG.i.clip(lower=0).cumsum() / 60, -LOG.i.clip(upper=0).cumsum() / 60)
NEWARE_STATES = LOG.kind.map({0: "Rest", 1: "CC Chg", 2: "CV Chg", 3: "CC DChg"})
UNIX_S = 1710453600 + LOG.t

TABLES = {
    "plain": PLAIN,
    "arbin 8": {
        "Data Point": LOG.index,
        "Date Time": LOG.date.dt.strftime("\t%m/%d/%Y %H:%M:%S.000"),
        "Test Time (s)": LOG.t,
        "Step Time (s)": LOG.step_s,
        "Cycle Index": LOG.cycle,
        "Step Index": LOG.step,
        **I,
        **V,
        "Power (W)": LOG.i * LOG.v,
        "Charge Capacity (Ah)": IN_AH,
        "Discharge Capacity (Ah)": OUT_AH,
        "dV/dt (V/s)": 0,
        "dQ/dV (Ah/V)": 0,
        "Aux_Voltage_1 (V)": 0.1,
        "Aux_Temperature_1 (C)": LOG.temp,
        "Aux_dT/dt_1 (C/s)": 0,
    },
    "neware 8": {
        "DataPoint": LOG.index,
        "Step Type": NEWARE_STATES,
        "Time": LOG.step_s.map(clock),
        "Total Time": LOG.t.map(clock),
        "Current(mA)": 1000 * LOG.i,
        **V,
        "Capacity(mAh)": 1000 * LOG.step_ah,
        "Date": LOG.date,
        "T1(℃)": LOG.temp,
    },
    "neware 7": {
        "Record Index": LOG.index,
        "Status": NEWARE_STATES.str.replace(" ", "_"),
        "Cycle": LOG.cycle,
        "Step": LOG.step,
        "Cur(mA)": 1000 * LOG.i,
        **V,
        "CapaCity(mAh)": 1000 * LOG.step_ah,
        "Relative Time(h:min:s.ms)": LOG.step_s.map(clock),
        "Absolute Time": LOG.date,
    },
    "maccor": {
        "Rec#": LOG.index,
        "Cyc#": LOG.cycle,
        "Step": LOG.step,
        "Test (Min)": LOG.t / 60,
        "Step (Min)": LOG.step_s / 60,
        "Amp-hr": LOG.step_ah,
        "Watt-hr": 0,
        "Amps": LOG.i.abs(),
        "Volts": LOG.v,
        "State": LOG.state,
        "DPt Time": LOG.date.dt.strftime("%m/%d/%Y %I:%M:%S %p"),
        "Temp 1": LOG.temp,
    },
    "maccor 2": {
        "Rec": LOG.index,
        "Cycle P": 0,
        "Cycle C": LOG.cycle,
        "Step": LOG.step,
        "Test Time": "0d " + LOG.t.map(clock),
        "Capacity [Ah]": LOG.step_ah,
        "Current [A]": LOG.i.abs(),
        "Voltage [V]": LOG.v,
        "MD": LOG.state,
        "DPT Time": LOG.date,
    },
    "biologic": {
        "mode": 1,
        "Ns": LOG.step,
        "time/s": LOG.t,
        "control/V/mA": 1,
        "Ewe/V": LOG.v,
        "<I>/mA": 1000 * LOG.i,
    },
    "snake case": {
        "time_h": LOG.t / 3600,
        "voltage_mv": 1000 * LOG.v,
        "current_ma": 1000 * LOG.i,
        "temp_k": LOG.temp + 273.15,
    },
    "camel case": {"elapsedTime [ms]": 1000 * LOG.t, "cellVoltage": LOG.v, "cellCurrent [µA]": 1e6 * LOG.i},
    "symbols": {
        "t / min": LOG.t / 60,
        "U in V": LOG.v,
        "I in mA": 1000 * LOG.i,
        "T (°F)": LOG.temp * 1.8 + 32,
    },
    "no units": {"Time": LOG.t, "Voltage": LOG.v, "Current": LOG.i},
    "dates alone": {"Timestamp": LOG.date.dt.strftime("%d.%m.%Y %H:%M:%S"), **V, **I},
    "day and clock": {
        "Date": LOG.date.dt.strftime("%d/%m/%y"),
        "Time": LOG.date.dt.strftime("%H:%M:%S"),
        **V,
        **I,
    },
    "clock past midnight": {"Time": LOG.date.dt.strftime("%I:%M:%S %p"), **V, **I},
    "unix": {"time": UNIX_S, **V, **I},
    "unix ms": {"timestamp": 1000 * UNIX_S, **V, **I},
    "timestamp from zero": {"timestamp": LOG.t, **V, **I},
    "discharge positive": {**T, **V, "Current (A)": -LOG.i},
    "unsigned, with words": {
        **T,
        **V,
        "Current (A)": LOG.i.abs(),
        "Mode": LOG.state.map({"C": "Charging", "D": "Discharging", "R": "Idle"}),
    },
    "unsigned, with counters": {
        **T,
        **V,
        "Current (A)": LOG.i.abs(),
        "Charge_Capacity(Ah)": IN_AH,
        "Discharge_Capacity(Ah)": OUT_AH,
    },
    "a capacity that is no counter": PLAIN | {"Capacity (Ah)": 1.0},
    "units in cells": {
        "t": LOG.t.astype(str) + " s",
        "Voltage": LOG.v.astype(str) + "V",
        "I": (1000 * LOG.i).astype(str) + " mA",
    },
    "milliamperes that do not say so": {**T, **V, "Current": 1000 * LOG.i},
    "milliseconds that do not say so": {"Time": LOG.t * 1000, **V, **I},
    "minutes, as the counter shows": {"Time": LOG.t / 60, **V, **I, "Capacity (Ah)": LOG.step_ah},
    "milliamperes, as the power shows": {**T, **V, "I": 1000 * LOG.i, "P (W)": LOG.v * LOG.i},
    "a counter in mAh that does not say so": {**T, **V, "current": LOG.i, "capacity": 1000 * LOG.step_ah},
    "a counter in coulombs": {"t": LOG.t, "V": LOG.v, "I": LOG.i, "Q": 3600 * LOG.step_ah},
    "a percentage named capacity": {"t": LOG.t, **V, **I, "Capacity": 37 * LOG.step_ah},
    "unsigned, between rests": {**T, **V, "Current (A)": LOG.i.abs()},
    "a dead voltage beside the cell's": {**T, "Voltage 1": 0 * LOG.v, "Voltage 2": LOG.v, **I},
    "a supply's voltage beside the cell's": {**T, "SupplyVolts": 15, "Cell1Volts": LOG.v, **I},
    "a sensor's own names": {"secs": LOG.t, "busvoltage": LOG.v, "shuntvoltage": LOG.i, "Iout": LOG.i},
    "dates under any header": {"Time_1": LOG.date, **V, **I},
    "a clock under any header": {"Tag": LOG.date.dt.date, "Uhrzeit": LOG.date.dt.time, **V, **I},
    "a clock without colons": {"Time": LOG.date.dt.strftime("%H%M%S"), **V, **I},
    "minutes that come round": {"Time": LOG.date.dt.strftime("%M:%S.0"), **V, **I},
    "a spreadsheet's days": {"Time": 45365 + LOG.t / 86400, **V, **I},
    "the total in one row": {"Timestamp": LOG.date, **V, **I, "Total_time": pd.Series(["07:00:00"])},
    "newest first": {name: values[::-1] for name, values in PLAIN.items()},
}


@pytest.mark.parametrize("name", TABLES)
def test_every_spelling_gives_the_same_cell(tmp_path, name):
    record = load_cell(save(tmp_path / "log.csv", TABLES[name]))
    assert [(one.type, one.flags) for one in record.operations] == [("charge", ()), ("discharge", ())] * 3
    assert capacities(record) == pytest.approx(CAPACITIES_AH, abs=1e-5)
    found = np.concatenate(
        [[one.voltage_v, one.current_a, one.extra["step_kind"]] for one in record.operations], axis=1
    )
    assert found[:2] == pytest.approx(LOG[["v", "i"]].to_numpy().T)
    assert (found[2] != LOG.kind).sum() <= 3  # the sample at which a hold begins
    if name in ("arbin 8", "neware 8", "maccor", "snake case", "symbols"):
        assert record.operations[1].temperature_c[0] == pytest.approx(26)
    if name in ("arbin 8", "neware 7", "maccor", "dates alone", "day and clock", "unix", "unix ms"):
        assert record.operations[1].time == (2024, 3, 14, 23, 16, 0)


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("no units", "--current-unit"),
        ("no units", "--time-unit"),
        ("discharge positive", "reversed"),
        ("maccor", "no sign"),
    ],
)
def test_what_is_assumed_is_said(tmp_path, name, told):
    assert told in notices(load_cell(save(tmp_path / "log.csv", TABLES[name])))


@pytest.mark.parametrize(
    ("table", "option", "answer"),
    [
        ({**T, **V, "Current (A)": 1000 * LOG.i}, "current_unit", "mA"),
        ({**T, **V, "Current (C)": LOG.i}, "current_unit", "A"),
        (
            {
                **T,
                **V,
                "Current (mA)": LOG.i,
                "Discharge Capacity (Ah)": OUT_AH,
                "Charge Capacity (Ah)": IN_AH,
            },
            "current_unit",
            "A",
        ),
        ({**T, "Voltage (mV)": LOG.v, **I}, "voltage_unit", "V"),
        ({"Time": LOG.t / 3600, **V, **I}, "time_unit", "h"),
        ({"Time": LOG.t / 60, **V, **I}, "time_unit", "min"),
        ({"Time": LOG.t.map(clock).str[:5], **V, **I}, "time_unit", "h"),
        ({**TABLES["arbin 8"], "Current (A)": -LOG.i}, "current_sign", "discharge-positive"),
        ({**PLAIN, "Temp": LOG.temp * 1.8 + 32}, "temperature_unit", "F"),
        ({**V, **I}, "interval_s", 60),
        ({"a": LOG.i, "b": LOG.t, "c": LOG.v}, "columns", {"time": 2, "voltage": "c", "current": "1"}),
        ({**T, "Voltage 1": 3 * LOG.v, "Voltage 2": LOG.v, **I}, "columns", {"voltage": "Voltage 2"}),
    ],
)
def test_what_is_ambiguous_is_asked(tmp_path, table, option, answer):
    path = save(tmp_path / "log.csv", table)
    with pytest.raises(AmbiguousSource, match="--" + option.replace("_", "-")) as asked:
        load_cell(path)
    assert asked.value.columns == list(table) and len(asked.value.rows[0]) == len(table)
    assert capacities(load_cell(path, **{option: answer})) == pytest.approx(CAPACITIES_AH, abs=1e-5)


def test_thousands_of_volts_never_pass_in_silence(tmp_path):
    path = save(tmp_path / "log.csv", PLAIN | {"Voltage (V)": 1000 * LOG.v})
    assert load_cell(path).operations[0].voltage_v.max() == pytest.approx(4.2)
    with pytest.raises(DataError, match="no cell has 37"):
        load_cell(path, voltage_unit="V")


def test_noise_and_pulses_make_no_operations(tmp_path):
    log = cycling(interval_s=2)
    log.loc[(log.step == 13) & log.step_s.between(100, 108), "i"] = -2.0
    log.i += np.random.default_rng(0).normal(0.001, 0.003, len(log))
    record = load_cell(save(tmp_path / "log.csv", {"t (s)": log.t, "U (V)": log.v, "I (A)": log.i}))
    assert capacities(record) == pytest.approx(CAPACITIES_AH, abs=0.008)


def test_a_drive_cycle_is_one_discharge_net_of_braking(tmp_path):
    log = cycling([1.0], interval_s=2)
    braking = (log.state == "D") & (log.step_s % 100).between(40, 48)
    log.loc[braking, ["i", "v"]] += [2.0, 0.1]
    record = load_cell(save(tmp_path / "log.csv", {"t (s)": log.t, "U (V)": log.v, "I (A)": log.i}))
    assert capacities(record) == pytest.approx([0.8], abs=0.002)


def test_discharges_logged_without_their_charges(tmp_path):
    log = LOG[LOG.state == "D"]
    record = load_cell(
        save(tmp_path / "log.csv", {"cycle": log.cycle, "time_s": log.step_s, "V": log.v, "current_a": log.i})
    )
    assert capacities(record) == pytest.approx(CAPACITIES_AH, abs=0.02)


def test_bad_values_are_kept_and_flagged(tmp_path):
    log = LOG.copy()
    log.loc[5, "v"], log.loc[6, "v"], log.loc[90, "t"] = 8.4, np.nan, 0
    record = load_cell(save(tmp_path / "log.csv", {"t (s)": log.t, "U (V)": log.v, "I (A)": log.i}))
    charge, discharge = record.operations[:2]
    assert charge.flags == ("missing_values", "implausible_voltage") and charge.voltage_v[5] == 8.4
    assert discharge.flags == ("time_mended",) and discharge.extra["recorded_time_s"].min() == 0
    assert capacities(record) == pytest.approx(CAPACITIES_AH) and "line 92" in notices(record)


def test_an_overload_or_a_stray_time_does_not_reach_the_capacity(tmp_path):
    log = LOG.copy()
    log.loc[90, "i"], log.loc[100, "t"], log.loc[150, "i"] = 9.91e37, 5e6, 900
    record = load_cell(save(tmp_path / "log.csv", {"t (s)": log.t, "U (V)": log.v, "I (A)": log.i}))
    assert record.operations[1].flags == ("time_mended", "missing_values")
    assert record.operations[2].flags == ("implausible_current",)
    assert capacities(record) == pytest.approx(CAPACITIES_AH)


def test_cycles_that_say_nothing_of_ageing_are_flagged(tmp_path):
    log = cycling([1.0] * 9)
    discharging = log.state == "D"
    lost = (log.cycle == 2) & (log.step == 12)
    lost |= (log.cycle == 4) & discharging & (log.v < 3.4)
    lost |= (log.cycle == 6) & discharging & log.v.between(3.1, 3.8)
    lost |= (log.cycle == 9) & (log.step >= 14) & (log.v < 3.5)
    log = log[~lost]
    record = load_cell(save(tmp_path / "log.csv", {"t (s)": log.t, "U (V)": log.v, "I (A)": log.i}))
    flagged = {cycle: one.flags for cycle, one in enumerate(discharges(record), 1) if one.flags}
    assert flagged == {2: ("undercharged",), 4: ("partial",), 6: ("interrupted",), 9: ("interrupted",)}


def test_shuffled_rows_are_refused(tmp_path):
    with pytest.raises(DataError, match="Sort them"):
        load_cell(save(tmp_path / "log.csv", pd.DataFrame(PLAIN).sample(frac=1, random_state=0)))


def test_a_table_of_several_cells(tmp_path):
    both = pd.concat(
        [pd.DataFrame(PLAIN).assign(battery_id=name)[:rows] for name, rows in (("A", 140), ("B", 999))]
    )
    with pytest.raises(AmbiguousSource) as asked:
        load_cell(path := save(tmp_path / "log.csv", both))
    assert asked.value.choices == {"cell": ["A", "B"]}
    assert capacities(load_cell(path, cell="A")) == pytest.approx([1.0])


def test_ratings(tmp_path):
    path = save(tmp_path / "log.csv", PLAIN)
    assert np.isnan(load_cell(path).rated_capacity_ah) and load_cell(path).end_of_life_ah is None
    record = load_cell(path, rated_ah=1000, eol_ah=800, cell="mine")
    assert (record.cell_id, record.rated_capacity_ah, record.end_of_life_ah) == ("mine", 1000, 800)
    assert "check units" in notices(record)
    for options in (
        {"rated_ah": -1},
        {"rated_ah": np.nan},
        {"rated_ah": 1, "eol_ah": 2},
        {"time_unit": "weeks"},
        {"columns": {"volts": 1}},
    ):
        with pytest.raises(DataError):
            load_cell(path, **options)
