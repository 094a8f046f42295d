"""A table's rows as samples in our units and sign.

A long log never sits in memory. Its rows go to the spool as they are, what the file leaves open is decided
once from a subsample of them all, and each block is then converted.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.options import listing
from analysis.datasets.inputs.spool import Samples
from analysis.datasets.logs.clock import Clock, DateOrder
from analysis.datasets.logs.column_inference import require_log
from analysis.datasets.logs.columns import COUNTERS, STATED, Columns, describe_columns
from analysis.datasets.logs.decision import decide
from analysis.datasets.logs.dropouts import mark_dropouts
from analysis.datasets.logs.idle_load import zero_idle_current
from analysis.datasets.logs.readings import Reading, Readings
from analysis.datasets.logs.refusals import refuse_dead_inputs, refuse_disorder, refuse_summary
from analysis.datasets.logs.rows import read_rows
from analysis.datasets.logs.sign import signed_current
from analysis.datasets.logs.temperature import choose_probes, convert_to_celsius
from analysis.datasets.logs.weak_counters import drop_weak_counters
from analysis.system.errors import DataError
from analysis.system.messages import option
from analysis.system.progress import Progress


@dataclass
class Log:
    """One unbroken recording. `columns` keeps only its table's first rows, for asking the user.

    `samples` holds line, time, recorded_time, mended, restart, date, step_time, voltage, current, dropout,
    state, pulse, off, in_doubt, temperature, bad_temperature and ambient; and, where the file has them, utc,
    step, cycle, resistance and the charge, discharge or capacity counter.
    """

    columns: Columns
    samples: Samples
    date_order: DateOrder
    cell_id: str | None

    @cached_property
    def first_v(self) -> float:
        """The voltage of its first sample."""
        return self.samples.at("voltage", 0)

    @cached_property
    def lowest_v(self) -> float:
        """Its lowest voltage, but for a stray few."""
        return float(np.nanquantile(self.samples.subsample("voltage")["voltage"], 0.002))

    @property
    def label(self) -> str:
        """How messages name its file and sheet."""
        return self.columns.table.label


def read_log(columns: Columns, name: str, job: ImportJob, progress: Progress) -> Log:
    """Read a table's rows into the job's spool, in s, V, A and °C. `name` is the sheet's or the file's."""
    require_log(columns, job.options)
    probes, clock, table = choose_probes(columns, job), Clock(columns, job), columns.table
    samples, cell_id = read_rows(columns, clock, job, progress)
    for notice in table.notices:
        job.notice(notice, table.label)
    refuse_summary(columns, samples)
    clock.record(samples)
    refuse_disorder(columns, samples)
    if columns.counts_for_current:
        _derive_current(columns, samples, clock, job)
    elif not columns.format.name:
        drop_weak_counters(columns, samples, job)
    refuse_dead_inputs(columns, samples, job)
    if not columns.format.name and (idle_lines := zero_idle_current(samples)):
        job.notice(
            f"from {listing([table.place(line) for line in idle_lines], 4)} the current is blank or "
            "unchanged while the voltage shows no load, so it was taken as 0 there.",
            table.label,
        )
    mark_dropouts(samples)
    readings = Readings(columns, samples, clock, job.options, name)
    reading = decide(columns, readings, job)
    _convert(columns, samples, reading, readings, job)
    clock.settle(samples, reading.scales["time"])
    convert_to_celsius(samples, probes, columns, job)
    job.notice(describe_columns(columns), table.label)
    head = replace(table, frame=table.frame.head(8).copy(), later=iter(()))
    return Log(replace(columns, table=head), samples, clock.date_order, cell_id or columns.slot)


def _convert(
    columns: Columns, samples: Samples, reading: Reading, readings: Readings, job: ImportJob
) -> None:
    """Give the blocks our units and sign."""
    scales = {role: reading.scales[role] for role in ("voltage", "current")}
    for role in filter(samples.__contains__, (*COUNTERS, "resistance")):
        # A counter that never moves under load may state each discharge's capacity, in the current's unit.
        unlabelled = reading.scales["capacity" if np.isfinite(reading.seen.counted) else "current"]
        is_labelled = role == "resistance" or columns.unit(role) or job.options.capacity_unit
        scales[role] = (columns.scale(role, job.options) or np.nan) if is_labelled else unlabelled
    # A counter that has only just begun to move at a block's end shows its direction in the next.
    for block, _, values, own in samples.windows(2000) if reading.sign != "charge-positive" else ():
        block["current"] = signed_current(reading.sign, values, readings.sound)[own]
    for block in samples.blocks:
        for role, scale in scales.items():
            if np.isnan(scale):  # such as a capacity per gram, or a percentage
                del block[role]
                columns.roles.pop(role, None)
            elif scale != 1:
                block[role] = block[role] * scale
        if readings.is_idle:
            block["state"] = np.nan_to_num(block["state"])
        elif columns.format.rests_at_zero:
            block["state"] = np.sign(block["current"])


def _derive_current(columns: Columns, samples: Samples, clock: Clock, job: ImportJob) -> None:
    """A log may leave the current out, and keep the charge that has passed."""
    role = "capacity" if "capacity" in samples else "increment"
    if role not in samples:
        raise DataError(f"{columns.table.label} has no current, and no charge to tell it from")
    counts = samples.subsample(role)[role]
    if role == "capacity" and not columns.format.name and np.mean(np.diff(counts) != 0) < 0.5:
        raise columns.question(
            "it has no current, and its counter moves too seldom to give one",
            "columns",
            "Name the current with " + option("columns") + " current=N",
        )
    if not (scale := columns.scale(role, job.options)):
        unit = "mAh" if np.ptp(counts) > 100 else "Ah"
        raise columns.question(
            f"it has no current, and {columns.title(role)} no unit", "capacity_unit", capacity_unit=unit
        )
    if not (seconds := (clock.units or {}).get(STATED) or columns.scale(clock.role, job.options)):
        raise columns.question(
            f"it has no current, and {columns.title(clock.role)} no unit", "time_unit", time_unit="s"
        )
    for block, _, values, own in samples.windows(margin=2):
        passed = values[role]
        if role == "capacity":  # which may begin again from 0
            changes = np.diff(passed, prepend=passed[0])
            is_reset = np.abs(changes) > 5 * np.maximum(np.abs(passed), np.abs(np.roll(changes, 1)))
            passed = np.where(is_reset, passed, changes)
        intervals_s = seconds * np.diff(values["recorded_time"], prepend=values["recorded_time"][0])
        current_a = np.divide(
            3600 * scale * passed, intervals_s, out=np.zeros(len(passed)), where=intervals_s > 0
        )
        # A step's first row comes too soon for any charge to have passed.
        steps = values.get("step", np.zeros(len(passed)))
        opens = (
            (np.diff(steps, prepend=np.nan) != 0) & (np.diff(steps, append=np.nan) == 0) & (current_a == 0)
        )
        block["current"] = np.where(opens | (intervals_s == 0), np.roll(current_a, -1), current_a)[own]
    job.notice(
        f"it has no current, which was worked out from {columns.title(role)} and the time.",
        columns.table.label,
    )
