"""Made-up cells whose true capacities are known, as a log's rows and as the rig would record them."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from analysis.datasets import CellRecord, Operation, StepKind
from analysis.datasets.derived.dates import date_seconds, date_vector
from analysis.datasets.record import NASA_FIELDS, discharged_ah
from analysis.datasets.tables.cyclers import reads_arbin

START = datetime(2024, 3, 14, 22, 0, 0)
CAPACITIES_AH = [1.0, 0.95, 0.9]

needs_res_reader = pytest.mark.skipif(not reads_arbin(), reason="needs access-parser 0.0.6")


def cycling(capacities_ah=CAPACITIES_AH, interval_s=60.0):
    """A frame of CC charge, hold, rest, 1 A discharge and rest, with a sample at each step's end."""
    steps, elapsed_s = [], 0.0
    for cycle, capacity_ah in enumerate(capacities_ah, 1):
        plan = [
            ("C", StepKind.CC_CHARGE, 3000, (3.4, 4.2), (1.0, 1.0)),
            ("C", StepKind.CV_HOLD, 1200, (4.2, 4.2), (0.9, 0.05)),
            ("R", StepKind.REST, 300, (4.18, 4.17), (0.0, 0.0)),
            ("D", StepKind.DISCHARGE, 3600 * capacity_ah, (4.05, 2.7), (-1.0, -1.0)),
            ("R", StepKind.REST, 300, (3.1, 3.3), (0.0, 0.0)),
        ]
        for step, (state, kind, length_s, volts, amps) in enumerate(plan, 11):
            count = round(length_s / interval_s)
            step_s = interval_s * np.arange(1, count + 1)
            current_a = np.linspace(*amps, count).round(5)
            columns = {"t": elapsed_s + step_s, "v": np.linspace(*volts, count).round(5), "i": current_a}
            columns |= {"temp": 25 + abs(current_a), "state": state, "kind": int(kind), "step": step}
            columns |= {
                "cycle": cycle,
                "step_s": step_s,
                "step_ah": abs(current_a).cumsum() * interval_s / 3600,
            }
            steps.append(pd.DataFrame(columns))
            elapsed_s += step_s[-1]
    log = pd.concat(steps, ignore_index=True)
    return log.assign(date=[START + timedelta(seconds=t) for t in log.t])


def rig_record(capacities_ah=CAPACITIES_AH, interval_s=1.0):
    log, operations = cycling(capacities_ah, interval_s), []
    for (cycle, discharging), rows in log.groupby(["cycle", log.step >= 14]):
        kind = "discharge" if discharging else "charge"
        t, v, i, temp = (rows[name].to_numpy() for name in ("t", "v", "i", "temp"))
        fields = (v, i, temp, abs(i), v, t - t[0], np.array(discharged_ah(t, i, v)))
        utc_s = date_seconds(START.timetuple()[:6]) + t
        extra = {"step": rows.step.to_numpy(), "step_kind": rows.kind.to_numpy(), "utc_s": utc_s}
        data = dict(zip(NASA_FIELDS[kind], fields, strict=False))
        attrs = {"protocol_cycle": cycle, "start_s": t[0]}
        operations.append(Operation(kind, date_vector(utc_s[0]), np.nan, data, (), extra, attrs))
    return CellRecord("cell 7", 1.05, operations, simulated=True, end_of_life_ah=0.8)


def discharges(record):
    return [operation for operation in record.operations if operation.type == "discharge"]


def capacities(record):
    return [operation.capacity_ah for operation in discharges(record)]


def notices(record):
    return record.documents["import_notices"]


def clock(seconds):
    return f"{int(seconds // 3600):02d}:{int(seconds // 60 % 60):02d}:{seconds % 60:05.2f}"


def save(path, columns, **options):
    pd.DataFrame(columns).to_csv(path, index=False, **options)
    return path
