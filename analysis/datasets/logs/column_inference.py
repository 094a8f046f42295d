"""Which columns are the time, the voltage and the current, where the headers leave that open."""

import re
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from itertools import islice, product

import numpy as np

from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.options import ImportOptions
from analysis.datasets.logs.clock import Clock
from analysis.datasets.logs.columns import CLOCKS, NEEDED, Columns, columns_text
from analysis.datasets.logs.dropouts import mark_dropouts
from analysis.datasets.logs.headers import quantity_of
from analysis.datasets.logs.physics import power_ratio
from analysis.datasets.logs.readings import Reading, Readings
from analysis.datasets.logs.rows import read_rows
from analysis.datasets.logs.sign import find_states
from analysis.datasets.record import Floats
from analysis.datasets.tables.values import numbers
from analysis.system.errors import DataError
from analysis.system.messages import option

# A row's number, or a quantity that moves just as the time or the current does.
_OTHER_NAME = re.compile(
    r"no|nr|n|index|id|rec\w*( \w+)?|row|line|pt|(data )?point|sample|count\w*"
    r"|.*(rate\b|\bso[ch]\b|\bdod\b|ene?rg|power|cap|(curr?\w*|i) ?(tot|sum)|pwm|duty|percent).*"
)
_PLACE = re.compile(r"\b[uvi]?(out|in|load|bus|usb|pv|supply)(?:put)?\b")  # in a circuit
_MOST_LEAD_DROP = 0.15  # of the cell's voltage, that leads and a shunt may take
_ROOM_C = (10.0, 60.0)  # an unnamed column that never leaves this range is likelier a temperature
_TRIAL_ROWS = 5000
_MOST_TRIALS = 60
_CLEAR_LEAD = 0.15  # in merit, for one choice of columns to be suggested over another


@dataclass
class _Trial:
    """A choice of columns that passed the check."""

    roles: dict[str, int]
    reading: Reading
    merit: float

    def is_like(self, other: "_Trial", *measures: str) -> bool:
        pairs = ((getattr(self.reading.seen, name), getattr(other.reading.seen, name)) for name in measures)
        return self.reading.sign == other.reading.sign and all(np.isclose(*pair, rtol=0.04) for pair in pairs)


def require_log(columns: Columns, options: ImportOptions) -> None:
    """Give time, voltage and current one column each. Raises AmbiguousSource if the user has to say which.

    Of several that are named for a role, the one that passes the check is taken. A column with no such
    name is taken only if a counter bears it out.
    """
    roles, table = columns.roles, columns.table
    has_clock = options.interval_s is not None or roles.keys() & CLOCKS
    given = {*roles, *["time"] * bool(has_clock), *["current"] * columns.counts_for_current}
    missing = [role for role in NEEDED if role not in given]
    if not (unsettled := [role for role in NEEDED if role in missing or role in columns.rivals]):
        _refuse_other_circuit(columns, options)
        find_states(columns, options)
        return
    trials = _trials(columns, unsettled, options)
    if best := next(iter(trials), None):
        is_borne_out = "voltage" not in missing and best.reading.seen.counter_agrees(best.reading.scales)
        if all(best.is_like(one, "voltage", "charge") for one in trials) and (is_borne_out or not missing):
            roles |= best.roles
            _refuse_other_circuit(columns, options)
            find_states(columns, options)
            return
        if any(one.merit > best.merit - _CLEAR_LEAD and not best.is_like(one, "charge") for one in trials):
            best = None
    if missing:
        problem = f"no column is named as {' or '.join(missing)}"
    else:
        titles = " and ".join(map(table.title, columns.rivals[unsettled[0]]))
        problem = f"{titles} could each be the {unsettled[0]}"
    example = ",".join(
        f"{role}={'N' if role in unsettled else roles[role] + 1}"
        for role in NEEDED
        if role in {*roles, *unsettled}
    )
    advice = "Name them with " + option("columns") + f" {example}"
    advice += ", or give " + option("interval_s") + " for rows that have no time" if "time" in missing else ""
    question = columns.question(f"{problem}. {columns_text(table)}", "columns", advice)
    question.problem = f"{table.label}: {problem}"  # a form shows the columns itself
    if best:
        chosen = {role: best.roles[role] + 1 for role in (*NEEDED, "state") if role in best.roles}
        question.answer = {"columns": {**options.columns, **chosen}}
    raise question


def _refuse_other_circuit(columns: Columns, options: ImportOptions) -> None:
    """A converter's Iout flows at its Vout, and is not the current of the cell at Vbat."""
    table, roles = columns.table, columns.roles
    if "current" in options.columns or "current" not in roles or columns.format.name:
        return
    places = [found and found[1] for found in (_PLACE.search(header.name) for header in columns.headers)]
    cell_v = np.nanmedian(numbers(table, roles["voltage"], strict=False))
    for column, header in enumerate(columns.headers):
        is_voltage = column != roles["current"] and (
            quantity_of(header.unit) == "voltage" or re.match(r"[uv](?!sb)|.*volt", header.name)
        )
        if not (is_voltage and places[column] and places[column] == places[roles["current"]]):
            continue
        if abs(np.nanmedian(numbers(table, column, strict=False)) - cell_v) > _MOST_LEAD_DROP * abs(cell_v):
            problem = (
                f"{columns.title('current')} flows at {table.title(column)}, and not at the cell's "
                f"{columns.title('voltage')}"
            )
            del roles["current"]  # so that it is not suggested
            advice = "Name the cell's own current with " + option("columns") + " current=N"
            raise columns.question(problem, "columns", advice)


def _trials(columns: Columns, unsettled: list[str], options: ImportOptions) -> list[_Trial]:
    """Each choice of columns for the unsettled roles that passes the check, the best first."""
    frame = columns.table.frame
    table = replace(columns.table, frame=frame[:: len(frame) // _TRIAL_ROWS | 1], later=iter(()))
    every = {column: numbers(table, column, strict=False) for column in range(min(len(table.headers), 40))}
    candidates = [_candidates(columns, every, role) for role in unsettled]
    trials = []
    for chosen in islice((one for one in product(*candidates) if len({*one}) == len(one)), _MOST_TRIALS):
        roles = columns.roles | dict(zip(unsettled, chosen, strict=True))
        tried, job = replace(columns, table=table, roles=roles), ImportJob(options)
        with closing(job.spool), suppress(DataError):
            find_states(tried, options)
            clock = Clock(tried, job)
            samples, _ = read_rows(tried, clock, job, None)
            mark_dropouts(samples)
            clock.record(samples)
            readings = Readings(tried, samples, clock, options, "")
            if (likely := readings.likely()) and likely[0].seen.along > 0.5 and not _is_power(tried, every):
                trials.append(_Trial(roles, likely[0], _merit(tried, readings.sound, likely[0])))
    return sorted(trials, key=lambda trial: -trial.merit)


def _candidates(columns: Columns, every: dict[int, Floats], role: str) -> list[int]:
    """The columns worth a trial: those named for the role, or else any that is not named otherwise."""
    fitting = [column for column, values in every.items() if _runs_like(role, values[np.isfinite(values)])]
    if rivals := columns.rivals.get(role):
        return [column for column in rivals if column in fitting or role != "voltage"] or rivals
    return [
        column
        for column in fitting
        if column not in columns.roles.values()
        and not _OTHER_NAME.fullmatch(columns.headers[column].name)
        and quantity_of(columns.headers[column].unit) in (None, role)
        and (role == "voltage" or not re.fullmatch(r"cell ?\d+", columns.headers[column].name))
    ]


def _runs_like(role: str, values: Floats) -> bool:
    size, steps = np.abs(values), np.diff(values)
    if np.count_nonzero(values) < 2:
        return False
    if role == "time":
        return bool(np.mean(steps > 0) > 0.9)
    if role == "voltage":
        low, usual, high = np.quantile(values, [0.1, 0.5, 0.9])
        return bool(low > 0.6 * usual and high < 1.4 * usual and len(np.unique(values)) > 9)
    if _ROOM_C[0] < values.min() < values.max() < _ROOM_C[1]:
        return False
    # A clock or a counter climbs for most of its way.
    return not (np.mean(np.diff(size)[size[1:] > 0] > 0) > 0.75 and size.max() > 5 * size[size > 0].min())


def _is_power(columns: Columns, every: dict[int, Floats]) -> bool:
    """The voltage follows the power as it does the current, but the power is its product with another."""
    voltage, current = (numbers(columns.table, columns.roles[role], strict=False) for role in NEEDED[1:])
    # Only a change of units apart: a resistor's current is the voltage times its relay's state, too.
    decades = np.log10([power_ratio(current, voltage, other) for other in every.values()])
    return bool((np.abs(decades - decades.round()) < 0.01).any())


def _merit(columns: Columns, sound: dict[str, Floats], reading: Reading) -> float:
    """The voltage steps as a current does, and a current is steady between its steps. A code is neither."""
    size, voltage = np.abs(sound["current"]), sound["voltage"]
    steps = np.abs(np.diff([sound["current"], voltage]))
    with np.errstate(invalid="ignore", divide="ignore"):
        response = np.nan_to_num(np.corrcoef(steps)[0, 1])
    is_steady = np.mean(np.abs(size[size > 0] / np.median(size[size > 0]) - 1) < 0.02)
    is_code = not (size % 1).any() and size.max() < 100 and size.min() > 0
    is_measured = response > 0.5 and len(np.unique(size)) > 9  # a relay's state steps with the load too
    has_rests = (size < 0.02 * size.max()).any()
    # A row number always advances by one. A counter, or the time in a step, does not always advance.
    is_row_number, halts = (np.diff(sound["time"]) == 1).all(), np.mean(np.diff(sound["time"]) <= 0)
    is_cells = "cell" in columns.headers[columns.roles["voltage"]].name
    merits = (
        2 * response,
        0.3 * is_steady,
        0.7 * is_measured,
        0.3 * has_rests,
        0.05 * is_cells,
        reading.seen.counter_agrees(reading.scales),
    )
    faults = (0.3 * is_code, 0.3 * is_row_number, min(0.5, 30 * halts), 0.25 * reading.oddness)
    return float(sum(merits) - sum(faults))
