"""Small logs as home-made testers write them."""

import numpy as np
import pandas as pd

from tests.analysis.datasets.cells import cycling, discharges, save

CYCLES = cycling()
# One discharge of 1 Ah at 1 A, between rests, with a row every 10 s.
LOG = cycling([1.0], interval_s=10).query("step >= 13").reset_index(drop=True)
NOISE = np.random.default_rng(0).normal(size=len(LOG))


def plain(log=LOG, **more):
    return {"Time (s)": log.t, "Voltage (V)": log.v, "Current (A)": log.i} | more


def bare(time=LOG.t, voltage=LOG.v, current=LOG.i, **more):
    return {"Time": time, "Voltage": voltage, "Current": current} | more


def written(tmp_path, line, head="", log=LOG):
    text = head + "".join(line(row) + "\n" for row in log.itertuples())
    (path := tmp_path / "log.txt").write_text(text, encoding="utf-8")
    return path


def flags(record):
    return [discharge.flags for discharge in discharges(record)]


def two_files(folder, names, first=None, second=None):
    save(folder / f"{names[0]}.csv", plain(CYCLES) | (first or {}))
    save(folder / f"{names[1]}.csv", plain(CYCLES.assign(i=0.88 * CYCLES.i)) | (second or {}))
    return folder


def with_load_off(rows=(0, 0, 0), drop_v=0.08):
    """LOG's discharge with only its set current, and so many rows of rest before, amid and after."""
    loaded_v = LOG.v[LOG.i < 0].to_numpy()
    early_v, late_v = np.split(loaded_v, 2)
    before, amid, after = (1 - np.exp(-np.arange(count) / 9) for count in rows)
    parts = [0 * before + 4.15, early_v, early_v[-1] + drop_v + 0.03 * amid, late_v, 2.8 + 0.4 * after]
    voltage_v = np.concatenate(parts)
    return pd.DataFrame({"t": 10.0 * np.arange(len(voltage_v)), "v": voltage_v, "i": 1.0})
