"""Loaders that assume what the public ones for NASA's and CALCE's files assume, and tolerate nothing else."""

import re
import zipfile
from datetime import datetime

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

CALCE_COLUMNS = [
    *("Data_Point", "Test_Time(s)", "Date_Time", "Step_Time(s)", "Step_Index", "Cycle_Index", "Current(A)"),
    *(
        "Voltage(V)",
        "Charge_Capacity(Ah)",
        "Discharge_Capacity(Ah)",
        "Charge_Energy(Wh)",
        "Discharge_Energy(Wh)",
    ),
    *("dV/dt(V/s)", "Internal_Resistance(Ohm)", "Is_FC_Data", "AC_Impedance(Ohm)", "ACI_Phase_Angle(Deg)"),
]


def read_with_openpyxl(path, **options):
    pytest.importorskip("openpyxl")
    return pd.read_excel(path, engine="openpyxl", **options)


def nasa_by_position(path):
    """The variable from the file's name, every field by position, and row 0 of every vector."""
    found = []
    for entry in loadmat(path)[path.name.split(".")[0]][0][0][0][0]:
        if str(entry[0][0]) == "discharge":
            data = entry[3][0][0]
            found.append(
                {
                    "ambient": int(entry[1][0][0]),
                    "start": datetime(*map(int, entry[2][0])),
                    "voltage": data[0][0],
                    "current": data[1][0],
                    "time": data[5][0],
                    "capacity": data[6][0][0],
                }
            )
    return found


def nasa_csv_form(folder):
    metadata = pd.read_csv(folder / "metadata.csv", dtype={"Capacity": str})
    found = []
    for row in metadata[metadata.type == "discharge"].itertuples():
        samples = np.genfromtxt(folder / "data" / row.filename, delimiter=",", names=True)
        found.append(
            {
                "ambient": int(row.ambient_temperature),
                "start": datetime(*(int(float(part)) for part in row.start_time.strip("[]").split())),
                "voltage": samples["Voltage_measured"],
                "current": samples["Current_measured"],
                "time": samples["Time"],
                "capacity": float(row.Capacity),
            }
        )
    return found


def calce_sheets(folder):
    """Sheet 1 of everything in the folder, in the order of its first date."""
    sheets = [read_with_openpyxl(path, sheet_name=1) for path in folder.iterdir()]
    return sorted(sheets, key=lambda sheet: sheet["Date_Time"][0])


def calce_by_step(sheets):
    """Steps 2, 4 and 7, with capacity from the current."""
    cycles = []
    for sheet in sheets:
        for _, rows in sheet.groupby("Cycle_Index"):
            cc, cv, discharge = (rows[rows.Step_Index == step] for step in (2, 4, 7))
            if len(discharge):
                time_s, current_a = discharge["Test_Time(s)"].to_numpy(), discharge["Current(A)"].to_numpy()
                cycles.append(
                    {
                        "capacity": -np.sum(np.diff(time_s) * current_a[1:]) / 3600,
                        "counter": np.ptp(rows["Discharge_Capacity(Ah)"]),
                        "cc_s": cc["Test_Time(s)"].max() - cc["Test_Time(s)"].min(),
                        "cv_s": cv["Test_Time(s)"].max() - cv["Test_Time(s)"].min(),
                    }
                )
    return pd.DataFrame(cycles)


def batteryml_capacities(archive):
    """<cell>.zip holding <cell>/, dates from the names, sheets called Channel..., and charge positive."""
    with zipfile.ZipFile(archive) as opened:
        opened.extractall(archive.parent)
    frames = []
    for path in (archive.parent / archive.stem).glob("*.xlsx"):
        month, day, year = map(int, re.findall(r"C[XS]2?_\d+_(\d+)_(\d+)B?_(\d+)", path.stem.upper())[0])
        sheets = pd.read_excel(path, sheet_name=None, engine="calamine")
        frames += [
            sheet.assign(day=year * 10000 + month * 100 + day)
            for name, sheet in sheets.items()
            if name.startswith("Channel")
        ]
    rows = pd.concat(frames).sort_values(["day", "Test_Time(s)"])
    return [
        -np.sum(np.diff(cycle["Test_Time(s)"]) * cycle["Current(A)"].to_numpy()[1:].clip(max=0)) / 3600
        for _, cycle in rows.groupby(["day", "Cycle_Index"])
    ]
