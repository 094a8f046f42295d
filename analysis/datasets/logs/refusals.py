"""Tables that have a log's columns, but whose rows no choice of units or sign would make a log of."""

import numpy as np

from analysis.datasets.derived.phases import runs
from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.spool import Samples
from analysis.datasets.logs.columns import Columns
from analysis.datasets.record import Floats
from analysis.system.errors import DataError
from analysis.system.messages import option

_LEAST_DISORDER = 0.005  # of the voltage, that it leaps by for the rows' order alone
_FEWEST_BEHIND = 20  # rows: a cycler may write a few out of turn as a step ends
_MOST_WHOLE_V = 100  # under it, every logger writes decimals
_FEWEST_CURRENTS = 0.02  # of the rows: between fewer, a line drawn from one to the next is no measurement


def refuse_summary(columns: Columns, samples: Samples) -> None:
    """Raises AmbiguousSource if each row is a cycle, and no sample."""
    if (
        "cycle" in samples
        and len(cycles := samples.blocks[0]["cycle"]) > 4
        and np.mean(np.diff(cycles) > 0) > 0.8
    ):
        raise columns.question(
            f"{columns.title('cycle')} rises in almost every row, so each is a cycle and not a sample",
            "columns",
            "Name its capacity with " + option("columns") + " capacity=N, or give cycle=none",
        )


def refuse_disorder(columns: Columns, samples: Samples) -> None:
    """Rows that were pasted twice or sorted as text run smoothly only in the order of their times."""
    values = np.array([*samples.subsample("recorded_time", "voltage", "line", "date").values()])
    time, voltage, lines, date_s = values[:, np.isfinite(values[:2]).all(axis=0)]
    intervals, is_behind = np.diff(time), time < np.maximum.accumulate(time)
    if is_behind.sum() < _FEWEST_BEHIND or not (intervals > 0).any():
        return
    backwards, distinct_times = 1 + np.flatnonzero(intervals < 0), np.unique(time)
    is_restarted = np.mean(time[backwards] == time.min()) > 0.5 and not np.array_equal(time, date_s)
    if is_restarted and len(distinct_times) < 0.99 * len(time):  # each discharge has its own timer
        return
    are_interleaved = np.median(np.diff(distinct_times)) < 0.7 * np.median(intervals[intervals > 0])
    sorted_voltage = voltage[np.argsort(time, kind="stable")]
    roughness_removed = (np.diff(voltage) ** 2).sum() - (np.diff(sorted_voltage) ** 2).sum()
    by_noise = 4 * np.sqrt(is_behind.sum()) * np.quantile(np.diff(voltage, 2) ** 2, 0.9)
    if not are_interleaved and roughness_removed > (_LEAST_DISORDER * np.median(voltage)) ** 2 + by_noise:
        raise DataError(
            f"{columns.table.label}, {columns.table.place(lines[backwards[0]])}: the rows go back to an "
            "earlier time and voltage. Sort them by time, and delete any that come twice"
        )


def refuse_dead_inputs(columns: Columns, samples: Samples, job: ImportJob) -> None:
    """An export of the wrong variable, or a lead that came off, reads exactly 0 from some row on."""
    values = samples.subsample(*filter(samples.__contains__, ("line", "voltage", "current", "step")))
    voltage, table, title = np.nan_to_num(values["voltage"]), columns.table, columns.title("voltage")
    if not voltage.any():
        raise DataError(f"{table.label}: {title} holds no voltages")
    if not np.isfinite(values["current"][voltage != 0]).any():
        raise DataError(f"{table.label}: no row has both a voltage and a current")
    if "current" in columns.roles and np.isfinite(values["current"][voltage != 0]).mean() < _FEWEST_CURRENTS:
        raise DataError(
            f"{table.label}: {columns.title('current')} is blank in nearly every row. If it is written only "
            "when it changes, fill it down"
        )
    if "current" in columns.roles and columns.unit("current") and not columns.scale("current", job.options):
        problem = f"{columns.title('current')} is in {columns.unit('current')!r}, which is no unit of current"
        raise columns.question(problem, "current_unit")  # such as a C-rate, which would pass as amperes
    _refuse_whole_volts(columns, voltage, job)
    _refuse_wrapped_current(columns, values["current"], job)
    first = int(np.flatnonzero(voltage)[-1]) + 1
    if len(voltage) - first > 2 and np.nan_to_num(values["current"][first:]).any():
        opens_step = "step" in values and first in runs(values["step"])[0]
        step = f", where step {values['step'][first]:g} begins," if opens_step else ""
        problem = f"the voltage, {title}, is 0 from {table.place(values['line'][first])}{step} to the end"
        if first < len(voltage) / 2:
            raise DataError(
                f"{table.label}: {problem}. Export the file again with the cell's voltage, or name "
                "another column with " + option("columns") + " voltage=N"
            )
        job.inconsistency(f"{problem}.", table.label)


def _refuse_whole_volts(columns: Columns, voltage: Floats, job: ImportJob) -> None:
    """Between commas, 4,12 is two values, and each later column has its neighbour's."""
    is_in_volts = columns.scale("voltage", job.options) in (1, None) and voltage.max() < _MOST_WHOLE_V
    if is_in_volts and np.ptp(voltage) and not (voltage % 1).any() and not job.options.voltage_unit:
        problem = f"{columns.title('voltage')} has only whole volts, as where decimal commas split the values"
        advice = "Save the file with decimal points or semicolons. If it is right, give "
        raise columns.question(problem, "voltage_unit", advice + option("voltage_unit"))


def _refuse_wrapped_current(columns: Columns, current: Floats, job: ImportJob) -> None:
    """A gauge's register that is read without its sign gives 64,536 for -1,000."""
    current = current[np.isfinite(current)]
    is_wrapped, is_small = (current > 0.85 * 2**16) & (current < 2**16), (current >= 0) & (current < 2**14)
    is_register = is_wrapped.any() and (is_wrapped | is_small).all() and not (current % 1).any()
    if is_register and not columns.format.name and not job.options.current_unit:
        problem = f"{columns.title('current')} lies just under 65,536, as a negative one does in 16 bits"
        advice = "Take 65,536 from those values. If they are right, give " + option("current_unit")
        raise columns.question(problem, "current_unit", advice)
