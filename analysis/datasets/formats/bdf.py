"""Battery Data Format CSV, with the labels of release 0.1.0. The table reader imports it."""

from pathlib import Path

import numpy as np

from analysis.datasets.derived.timeline import stretches, thinned
from analysis.datasets.formats.spreadsheets import csv_rows
from analysis.datasets.record import CellRecord
from analysis.system.progress import Progress, tracked

# Label, the timeline's column, and its format. Measurements keep every digit.
_COLUMNS = (
    ("Test Time / s", "time_s", "{:.13g}"),
    ("Voltage / V", "voltage_v", "{!r}"),
    ("Current / A", "current_a", "{!r}"),
    ("Unix Time / s", "utc_s", "{:.3f}"),
    ("Cycle Count / 1", "cycle", "{:d}"),
    ("Step Count / 1", "step_count", "{:d}"),
    ("Charging Capacity / Ah", "charge_ah", "{:.12g}"),
    ("Discharging Capacity / Ah", "discharge_ah", "{:.12g}"),
    ("Ambient Temperature / degC", "ambient_c", "{:.7g}"),
    ("Surface Temperature T1 / degC", "temperature_c", "{!r}"),
)


def write_bdf(record: CellRecord, path: Path, progress: Progress, interval_s: float | None) -> list[str]:
    notices = ["BDF has no place for the cell's name and rating, flags, events or the protocol."]
    if record.simulated:
        notices.append("The data is SIMULATED, and BDF has no place to say so: keep that in the file's name.")
    if not path.name.endswith(".bdf.csv"):
        notices.append("BDF's own tools expect a name that ends in .bdf.csv.")
    labels, names, formats = zip(*_COLUMNS, strict=True)
    steps, zoneless = 0, False
    with path.open("w", encoding="ascii", newline="") as stream:
        stream.write(",".join(labels) + "\n")
        for stretch in stretches(tracked(record.operations, progress, f"Writing {path.name}"), notices):
            columns = thinned(stretch.columns, interval_s)
            step_count = steps + np.cumsum(np.diff(columns["step"], prepend=np.nan) != 0)
            steps = step_count[-1]
            if np.isnan(columns["utc_s"]).all() and np.isfinite(columns["date_s"]).all():
                columns["utc_s"], zoneless = columns["date_s"], True
            table = columns | {"step_count": step_count, "cycle": np.full(len(step_count), stretch.cycle)}
            stream.writelines(csv_rows([table[name] for name in names], formats))
    if zoneless:
        notices.append("The record's dates have no time zone: Unix Time treats them as UTC.")
    return notices
