"""Speed and memory of import, export and the HDF5 file, each beside its target.

    python -m benchmarks.datasets [hdf5] [import] [export] [long] [--cycles N] [--data FOLDER]

`import` needs CALCE's CS2_35 workbooks under FOLDER/calce. `export` needs 3 GB of free disk, and `long` 6 GB.
"""

import argparse
import io
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from analysis.datasets import CellRecord, Operation, StepKind, export_cell, import_cell, open_cell, write_cell
from analysis.datasets.derived.dates import date_vector
from analysis.datasets.record import NASA_FIELDS, OperationType
from analysis.system.sequences import OnDemand
from benchmarks.harness import DATA, report, timed_s

PARTS = ("hdf5", "import", "export", "long")
START_S = 1.8e9


def noisy_cycles(count: int, charge_s: int, discharge_s: int) -> Sequence[Operation]:
    """Operations shaped like the rig's, with noise in every digit so that none is cheap to print or pack."""

    def operation(index: int) -> Operation:
        cycle, discharging = divmod(index, 2)
        kind: OperationType = "discharge" if discharging else "charge"
        time_s = np.arange(float(discharge_s if discharging else charge_s))
        start_s = cycle * (charge_s + discharge_s) + discharging * charge_s
        noise = np.random.default_rng(index).normal(0, 1e-3, (3, len(time_s)))
        current_a = noise[0] + (-2.0 if discharging else 0.6)
        voltage_v = noise[1] + np.linspace(*((4.1, 2.7) if discharging else (3.4, 4.2)), len(time_s))
        fields = (
            voltage_v,
            current_a,
            24 + noise[2],
            current_a,
            voltage_v,
            time_s,
            np.array(len(time_s) / 1800),
        )
        kinds = np.full(len(time_s), StepKind.DISCHARGE if discharging else StepKind.CC_CHARGE, np.int8)
        extra: dict[str, Any] = {
            "step": kinds.astype(np.int16),
            "step_kind": kinds,
            "utc_s": START_S + start_s + time_s,
        }
        attrs = {"protocol_cycle": cycle + 1, "start_s": float(start_s), "estimate": "x" * 1500}
        data = dict(zip(NASA_FIELDS[kind], fields, strict=False))
        return Operation(kind, date_vector(START_S + start_s), 24.0, data, (), extra, attrs)

    return OnDemand(count, operation)


def hdf5(folder: Path) -> None:
    month, many = folder / "month.h5", folder / "many.h5"
    write_cell(CellRecord("month", 2.0, noisy_cycles(600, 5300, 3340)), month)
    write_cell(CellRecord("many", 2.0, noisy_cycles(4000, 10, 10)), many)

    def read_traces() -> object:
        with open_cell(month) as record:
            return [
                (one.time_s, one.voltage_v, one.current_a, one.temperature_c) for one in record.operations
            ]

    def open_last() -> object:
        with open_cell(many) as record:
            return record.operations[-1]

    best_s = min(timed_s(read_traces) for _ in range(3))
    report("four traces of 30 days, 2.6 million samples", f"{best_s:.2f} s", "< 1", best_s < 1)
    last_ms = 1000 * timed_s(open_last)
    report("opening 4,000 operations to read the last", f"{last_ms:.0f} ms", "< 50", last_ms < 50)


def import_speed(folder: Path, data: Path) -> None:
    import pandas as pd

    cell = data / "calce" / "CS2_35"
    if not cell.is_dir():
        print(f"Import: skipped, as {cell} is missing")
        return
    ours_s = timed_s(lambda: import_cell(cell, folder / "CS2_35.h5"))
    pandas_s = timed_s(
        lambda: [pd.read_excel(file, sheet_name=1, engine="openpyxl") for file in cell.iterdir()]
    )
    figure = f"{ours_s:.1f} and {pandas_s:.1f} s, {pandas_s / ours_s:.1f} ×"
    report("CS2_35 to HDF5, and openpyxl only reading it", figure, ">= 5 ×", pandas_s >= 5 * ours_s)


def in_a_process(function: str, *arguments: Path | str) -> tuple[int, float]:
    """Its peak memory in bytes, and its time."""
    script = f"import sys; from analysis.datasets import {function}; {function}(*sys.argv[1:])"
    start_s, peak_bytes = time.perf_counter(), 0
    child = psutil.Popen([sys.executable, "-P", "-c", script, *arguments])
    while child.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak_bytes = max(peak_bytes, child.memory_info().rss)
        time.sleep(0.02)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, function)
    return peak_bytes, time.perf_counter() - start_s


def long_logs(folder: Path, cycles: int) -> None:
    from pyarrow import csv

    csv.read_csv(io.BytesIO(b"a\n1\n")).to_pandas()  # pyarrow loads pandas at its first use, for both alike
    record, log = folder / "long.h5", folder / "long.bdf.csv"
    for name, count in (("30 days", 180), (f"{cycles:,} cycles", cycles))[: 1 + (cycles > 180)]:
        write_cell(CellRecord("long", 2.0, noisy_cycles(2 * count, 10_500, 3900)), record, overwrite=True)
        began_s = time.process_time()
        export_cell(record, "bdf", log, overwrite=True)
        ours_s = time.process_time() - began_s
        if count == 180:
            table, began_s = csv.read_csv(log), time.process_time()
            csv.write_csv(table, folder / "arrow.csv")
            arrow_s = time.process_time() - began_s
            figure = f"{ours_s:.1f} and {arrow_s:.1f} s of CPU, {ours_s / arrow_s:.1f} ×"
            report(
                f"{name} at 1 Hz to bdf, and pyarrow writing that table",
                figure,
                "<= 2 ×",
                ours_s <= 2 * arrow_s,
            )
        record.unlink()
        peak_bytes, took_s = in_a_process("import_cell", log, record)
        what = f"importing {name} at 1 Hz, {log.stat().st_size / 1e9:.2f} GB of text"
        report(what, f"{peak_bytes / 1e6:.0f} MB, in {took_s:.0f} s", "< 400 MB", peak_bytes < 400e6)


def export_memory(folder: Path, cycles: int) -> None:
    record = folder / "long.h5"
    write_cell(CellRecord("long", 2.0, noisy_cycles(2 * cycles, 10_500, 3900)), record, overwrite=True)
    for format in ("calce", "nasa-csv", "bdf"):
        (out := folder / "out").mkdir()
        peak_bytes, took_s = in_a_process("export_cell", record, format, out / format)
        figure = f"{peak_bytes / 1e6:.0f} MB, in {took_s:.0f} s"
        report(f"{cycles:,} cycles at 1 Hz to {format}", figure, "< 500 MB", peak_bytes < 500e6)
        shutil.rmtree(out)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=PARTS, help=", ".join(PARTS))
    parser.add_argument("--cycles", type=int, default=1000)
    parser.add_argument("--data", type=Path, default=DATA)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        if "hdf5" in arguments.parts:
            hdf5(Path(name))
        if "import" in arguments.parts:
            import_speed(Path(name), arguments.data)
        if "export" in arguments.parts:
            export_memory(Path(name), arguments.cycles)
        if "long" in arguments.parts:
            long_logs(Path(name), arguments.cycles)


if __name__ == "__main__":
    main()
