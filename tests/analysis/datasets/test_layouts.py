"""The layouts that cyclers write, each made here after its vendor's, and read whole and in small blocks."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from analysis.datasets import AmbiguousSource, import_cell, load_cell, read_capacities, read_cell
from analysis.datasets.tables import decoding, labview, parquet
from analysis.system.errors import DataError
from tests.analysis.datasets.cells import (
    CAPACITIES_AH,
    capacities,
    clock,
    cycling,
    needs_res_reader,
    notices,
    save,
)
from tests.analysis.datasets.test_logs import TABLES

LOG = cycling()
NET_AH = (LOG.i.cumsum() / 60).round(7)
PLAIN = pd.DataFrame({"Time (s)": LOG.t, "Voltage (V)": LOG.v, "Current (A)": LOG.i, "Temp (°C)": LOG.temp})


def text(columns, **options):
    return pd.DataFrame(columns).to_csv(index=False, lineterminator="\n", **options)


def neware():
    lines = [
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah),Chg. Time,DChg. Time",
        ",Step Index,Step Type,Step Time,Capacity(Ah),Oneset Volt.(V),End Voltage(V),Start Current(A),Date",
        ",,DataPoint,Time,Total Time,Current(A),Voltage(V),Capacity(Ah),T1(?)",
    ]
    for (cycle, step), rows in LOG.groupby(["cycle", "step"]):
        opening = f",{step - 10},Step,00:50:00,1.0,3.4,4.2,1.0,2024-03-14 22:00:00"
        if step == 11:
            opening = f"{cycle},1.0,1.0,01:10:00,01:00:00" + "\n" * (cycle > 1) + opening
        lines += [opening]
        lines += [
            f",,{r.Index},{clock(r.step_s)},{clock(r.t)},{r.i},{r.v},{r.step_ah},{r.temp}"
            for r in rows.itertuples()
        ]
    return "\n".join(lines) + "\n"


NOVONIX = text(
    {
        "Date and Time": LOG.date,
        "Cycle Number": LOG.cycle,
        "Step Type": LOG.kind,
        "Run Time (h)": LOG.t / 3600,
        "Current (A)": LOG.i,
        "Potential (V)": LOG.v,
        "Capacity (Ah)": NET_AH,
        "Circuit Temperature (°C)": 40.0,
        "Temperature (°C)": LOG.temp,
    }
)
MACCOR = {
    "Rec": LOG.index,
    "Cycle C": LOG.cycle,
    "Step": LOG.step,
    "TestTime": LOG.t / 60,
    "StepTime": LOG.step_s / 60,
    "Cap. [Ah]": LOG.step_ah,
    "Current [A]": LOG.i.abs(),
    "Voltage [V]": LOG.v,
    "Md": LOG.state,
    "Aux #1": LOG.v / 2,
    " Units": " V ",
    "Aux #2": -2500.5,
    "  Units": " C ",
    "Aux #3": LOG.temp,
    "   Units": " C ",
    "EV Temp": 0,
}
BASYTEC = {
    "~Time[h]": LOG.t / 3600,
    "DataSet": LOG.index,
    "DateTime": LOG.date.dt.strftime("%d.%m.%Y %H:%M:%S"),
    "Line": LOG.step,
    "Command": LOG.state.map({"C": "Charge", "D": "Discharge", "R": "Pause"}),
    "U[V]": LOG.v,
    "I[A]": LOG.i,
    "Ah[Ah]": NET_AH,
    "T1[°C]": LOG.temp,
}
DIGATRON = {
    "Time Stamp": LOG.date.dt.strftime("%m/%d/%Y %I:%M:%S %p"),
    "Status": LOG.state.map({"C": "CHA", "D": "DCH", "R": "PAU"}),
    "Prog Time": LOG.t.map(clock),
    "Voltage": LOG.v,
    "Current": LOG.i,
    "Temperature": LOG.temp,
    "Capacity": NET_AH,
}
BIOLOGIC = {
    "Ns": LOG.step,
    "time/s": LOG.t,
    "<Ewe>/V": 0,
    "Ewe/V": LOG.v,
    "control/mA": 5,
    "dq/mA.h": 1000 * LOG.i / 60,
    "Temperature/°C": LOG.temp,
}
LAYOUTS = {
    "neware, layered": neware(),
    "novonix, long protocol": "[Protocol]\n" + "[1: step]\n [limit, 1, 2, 3]\n" * 250 + "[Data]\n" + NOVONIX,
    "novonix, json": json.dumps([{"Current": "2 A", "Voltage": "step time"}] * 99) + "\n[Data]\n" + NOVONIX,
    "novonix, in quotes": "[Data]\n" + "".join(f'"{line}"\n' for line in NOVONIX.splitlines()),
    "maccor, minutes by its counter": text(MACCOR, sep="\t"),
    "maccor, minutes by its dates": "Name:\tA \x04\x03\0\n" + text(MACCOR | {"DPT Time": LOG.date}, sep="\t"),
    "basytec": "~Name of Test: A\n~\n" + text(BASYTEC, sep=" ").replace('"', ""),
    "digatron": "Measurement ID,549\nNominal Capacity, 3\n\0\n"
    + text(DIGATRON).replace("\n", "\n,,,[V],[A],[C],[Ah]\n", 1),
    "biologic, no current": "EC-Lab ASCII FILE\n"
    + "Is  0,000  1,000\n" * 50
    + text(BIOLOGIC, sep="\t", decimal=","),
    "a step summary first": "*Step,Mode,Capacity,Energy,Time\n*1-1,D-CC,2.0,7.4,60\n-----\n" + text(PLAIN),
    "a total under the dates": text(PLAIN.assign(Date=LOG.date).iloc[:, [4, 0, 1, 2, 3]])
    + "Total,9e6,900,27,1\n",
    "a total that does not say so": text(PLAIN) + ",".join(map(str, PLAIN.sum())) + "\n",
    "zketech": text({"Time(S)": LOG.t, "Cur(A)": LOG.i.abs(), "Vol(V)": LOG.v}),
    "a long note among the rows": text(PLAIN).replace("\n600.0,", "\n" + "see, " * 3000 + "\n600.0,"),
    "a header as a comment": "# " + text(PLAIN.set_axis(["t/s", "U/V", "I/A", "T/C"], axis=1), sep=" "),
    "units with factors": text(
        {
            "Time (0.1 s)": 10 * LOG.t,
            "U (10mV)": 100 * LOG.v,
            "I [x10 mA]": 100 * LOG.i,
            "Cell skin temp": LOG.temp,
        }
    ),
    "a timer a step": text(PLAIN.assign(**{"Time (s)": LOG.step_s, "Step": LOG.step})),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_gives_the_same_cell(tmp_path, name):
    (path := tmp_path / "log.txt").write_text(LAYOUTS[name], encoding="utf-8")
    record = load_cell(path)
    assert [(one.type, one.flags) for one in record.operations] == [("charge", ()), ("discharge", ())] * 3
    assert capacities(record) == pytest.approx(CAPACITIES_AH, abs=1e-5)
    found = np.concatenate([[one.voltage_v, one.temperature_c] for one in record.operations], axis=1)
    assert found[0] == pytest.approx(LOG.v.to_numpy())
    assert name == "zketech" or found[1] == pytest.approx(LOG.temp.to_numpy())
    assert np.isnan(record.operations[0].ambient_temperature) and "disagree" not in notices(record)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *(
            "neware, layered",
            "maccor, minutes by its counter",
            "basytec",
            "biologic, no current",
            "a timer a step",
        ),
        *("neware 7", "clock past midnight", "day and clock", "newest first", "units in cells"),
        "unsigned, with counters",
    ],
)
def test_blocks_change_nothing(tmp_path, monkeypatch, name):
    (path := tmp_path / "log.txt").write_text(LAYOUTS.get(name) or text(TABLES[name]), encoding="utf-16")
    whole = load_cell(path)
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 7001)
    import_cell(path, tmp_path / "cell.h5")
    assert notices(read_cell(tmp_path / "cell.h5")) == notices(whole) and str(tmp_path) not in notices(whole)
    for ours, theirs in zip(read_cell(tmp_path / "cell.h5").operations, whole.operations, strict=True):
        assert (ours.type, ours.flags) == (theirs.type, theirs.flags)
        np.testing.assert_allclose(ours.time, theirs.time)
        for key, values in (theirs.data | theirs.extra).items():
            np.testing.assert_allclose((ours.data | ours.extra)[key], values, atol=1e-9)


def test_a_fault_in_a_later_block_names_its_line(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 1000)
    (path := tmp_path / "log.csv").write_text(
        text(PLAIN).replace("\n18000.0,", "\n18000.0,x"), encoding="utf-8"
    )
    with pytest.raises(DataError, match="line 301, column"):
        load_cell(path)


def test_the_headers_row_can_be_named(tmp_path):
    content = "Time (s),Voltage (V),Current (A),Step\n" + text(
        PLAIN.set_axis(["z/s", "a/V", "b/mA", "c"], axis=1)
    )
    (path := tmp_path / "log.csv").write_text("Title\n\n" + content)
    assert capacities(load_cell(path, header_row=4, columns={"time": 1})) == pytest.approx(
        np.divide(CAPACITIES_AH, 1000)
    )
    with pytest.raises(DataError, match="--header-row 2"):
        load_cell(path, header_row=2)


@pytest.mark.slow
def test_a_folder_of_gamry_files_is_ordered_by_dates_whose_order_one_file_shows(tmp_path):
    log = LOG.assign(date=LOG.date - pd.Timedelta(days=2))  # from the 12th to the 13th
    for (cycle, state), rows in log.groupby(["cycle", "state"]):
        head = rows.date.iloc[0].strftime(
            "EXPLAIN\nTAG\tPWR800\nDATE\tLABEL\t%d/%m/%Y\nTIME\tLABEL\t%H:%M:%S\n"
        )
        wait = "OCVCURVE\tTABLE\t1\n\tPt\tT\tVf\n\t#\ts\tV vs. Ref.\n\t0\t0,1\t3,5\n"
        columns = {
            "": "",
            "Pt": rows.index,
            "T": rows.t - rows.t.iloc[0],
            "Vf": rows.v,
            "Im": rows.i,
            "Temp": 1650.0,
        }
        units = "\n\t#\ts\tV vs. Ref.\tA\tdeg C\n"
        if state == "R":
            del columns["Im"]
            units = units.replace("\tA", "")
        table = text(columns, sep="\t", decimal=",").replace("\n", units, 1)
        content = f"{head}{wait}CURVE\tTABLE\n{table}STARTTIMEOFFSET\tQUANT\t45,5\tStart Time Offset (s)\n"
        (tmp_path / f"{state}_{4 - cycle}.DTA").write_text(content)
    record = load_cell(tmp_path)
    assert capacities(record) == pytest.approx(np.subtract(CAPACITIES_AH, 1 / 60))
    assert record.operations[0].time[:3] == (2024, 3, 12) and "unplugged" in notices(record)


@pytest.mark.slow
@pytest.mark.parametrize("form", ["struct", "vectors", "parquet"])
def test_flat_binary_tables(tmp_path, monkeypatch, form):
    columns = {
        "Time": LOG.t.to_numpy(),
        "Voltage": LOG.v.to_numpy(),
        "Current": LOG.i.to_numpy(),
        "cycle": LOG.cycle.to_numpy(),
    }
    path = tmp_path / "log"
    if form == "parquet":
        monkeypatch.setattr(parquet, "BLOCK_ROWS", 100)
        pd.DataFrame(columns).assign(TimeStamp=LOG.date, mode=LOG.state.astype("category")).to_parquet(path)
    else:
        columns |= {"TimeStamp": LOG.date.astype(str).to_numpy(object), "mass": 45.0}
        savemat(path, {"meas": columns} if form == "struct" else columns, appendmat=False)
    record = load_cell(path)
    assert capacities(record) == pytest.approx(CAPACITIES_AH) and record.operations[0].time[:4] == (
        2024,
        3,
        14,
        22,
    )
    path.write_bytes(path.read_bytes()[:-99])
    with pytest.raises(DataError, match="cut short"):
        load_cell(path)


def test_a_long_tdms_file_is_read_in_blocks(tmp_path, monkeypatch):
    from nptdms import ChannelObject, TdmsWriter

    monkeypatch.setattr(labview, "BLOCK_ROWS", 100)
    with TdmsWriter(path := tmp_path / "log.tdms") as writer:
        named = {"Volts": LOG.v, "Amps": LOG.i}
        writer.write_segment(
            [ChannelObject("Log", n, v.to_numpy(), {"wf_increment": 60.0}) for n, v in named.items()]
        )
    assert capacities(load_cell(path)) == pytest.approx(CAPACITIES_AH)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"BIO-LOGIC MODULAR FILE\x1a" + bytes(99), r"\.mpr file.*import the \.mpt"),
        (b"NEWARE20240403\x1d" + (bytes(4) + b"\x55" + bytes(200)) * 3, "no records"),
        (b"NEWARE20240403\x07" + bytes(999), "version.*BTSDA"),
        pytest.param(b"\0\1\0\0Standard Jet DB" + bytes(4077), "damaged.*MITS", marks=needs_res_reader),
    ],
    ids=["mpr", "nda 29", "nda 7", "res"],
)
def test_cyclers_files_that_cannot_be_read_say_what_to_do(tmp_path, content, message):
    (tmp_path / "log").write_bytes(content)
    with pytest.raises(DataError, match=message):
        load_cell(tmp_path / "log")


def test_a_cyclers_own_file_gives_way_to_exports_beside_it(tmp_path):
    (tmp_path / "run.mpr").write_bytes(b"BIO-LOGIC MODULAR FILE\x1a")
    (tmp_path / "notes.txt").write_text("Ran well.")
    with pytest.raises(DataError, match="BioLogic"):
        load_cell(tmp_path)
    save(tmp_path / "run.mpt", PLAIN)
    assert "run.mpr: left out" in notices(load_cell(tmp_path))


FADE_AH = np.linspace(2, 1.9, 12).round(4)
CYCLES = np.arange(1, 13)
SUMMARIES = {
    "statistics": {"voltage mean": 4.1, "current mean": 0.4, "CC charge time": 2990, "capacity": FADE_AH},
    "min and max": {
        "Cycle": CYCLES,
        "Time_s": 9000 * CYCLES,
        "Q_dis": FADE_AH,
        "V_min": 3,
        "V_max": 4.2,
        "T_min": 24,
        "T_max": 28,
    },
    "in and out": {"Cycle": CYCLES, "AH-IN": 2.1, "AH-OUT": FADE_AH, "T1_Min": 25, "T1_Max": 28},
    "negative": {"cycle": CYCLES, "Discharge capacity (mAh)": -1000 * FADE_AH},
    "a running total": {
        "Cycle_Index": CYCLES,
        "Current(A)": 0,
        "Voltage(V)": 3.5,
        "Discharge_Capacity(Ah)": FADE_AH.cumsum(),
    },
    "a cycle twice": {
        "Cycle Index": np.insert(CYCLES, 4, 5),
        "Test Time (s)": 9000 * np.arange(13),
        "Current (A)": 0,
        "Voltage (V)": 3.6,
        "Discharge Capacity (Ah)": np.insert(FADE_AH, 4, 0.7),
    },
    "a row a charge too": {
        "cycle": CYCLES.repeat(2),
        "type": ["discharge", "charge"] * 12,
        "capacity": FADE_AH.repeat(2) + [0, 0.1] * 12,
    },
}


@pytest.mark.parametrize("name", SUMMARIES)
def test_summaries_by_cycle(tmp_path, name):
    record = load_cell(path := save(tmp_path / "summary.csv", SUMMARIES[name]))
    assert capacities(record) == pytest.approx(FADE_AH)
    if told := {"a running total": "running total", "a cycle twice": "comes twice"}.get(name):
        assert told in notices(record)
        with pytest.raises(DataError, match=told):  # it has no way to give a notice
            read_capacities(path)


def test_cells_named_only_in_their_first_row_are_no_trace(tmp_path):
    names = [name if cycle == 1 else "" for name in ("A", "STD1", "C") for cycle in CYCLES]
    table = {"cell": names, "cycle": np.tile(CYCLES, 3), "capacity_ah": np.tile(FADE_AH, 3)}
    assert list(read_capacities(save(tmp_path / "cells.csv", table))) == ["A", "STD1", "C"]


@pytest.mark.parametrize("columns", [{"cycle": LOG.cycle}, {"x": LOG.v}])
def test_a_counters_trace_is_no_summary(tmp_path, columns):
    with pytest.raises(AmbiguousSource, match="voltage or current"):
        load_cell(save(tmp_path / "log.csv", {"time/s": LOG.t, "Capacity/Ah": LOG.step_ah} | columns))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("cell,cycle\nB5,1\nB5,2\n", "no single column is named as the capacity"),
        ("cell,cycle,foo,notes\nB5,1,1.9,\nB5,2,1.8,\n", "no single column is named as the capacity"),
        ("cell,cycle,capacity_ah\nB5,1,\nB5,2,\n", "nothing stands under capacity_ah"),
    ],
)
def test_a_table_without_capacities_is_not_blamed_on_its_cell_names(tmp_path, text, cause):
    (path := tmp_path / "lot.csv").write_text(text, encoding="utf-8")
    with pytest.raises(DataError, match=cause):
        read_capacities(path)
