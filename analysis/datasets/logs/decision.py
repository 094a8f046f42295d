"""One reading of a log is taken, several are asked about, and with none the log is refused."""

from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.options import TableQuestion
from analysis.datasets.logs.columns import COUNTERS, NEEDED, Columns
from analysis.datasets.logs.physics import Fault, find_fault
from analysis.datasets.logs.readings import Reading, Readings
from analysis.datasets.logs.sign import SIGNS, signed_current, turns_without_rest
from analysis.system.messages import joined, option

_WORDS = {
    "s": "seconds",
    "min": "minutes",
    "h": "hours",
    "d": "days",
    "mV": "millivolts",
    "A": "amperes",
    "As": "coulombs",
}
_PRISMATIC_AH = 350.0  # up to this, large cells are common
_CLEAR_LEAD = 0.7  # in oddness, for one reading to be suggested over another


def decide(columns: Columns, readings: Readings, job: ImportJob) -> Reading:
    """The one reading, with notices of what it assumes. Raises TableQuestion if there are several or none."""
    likely, written = readings.likely(), readings.as_written()
    if not likely and written.fault:
        raise _refusal(columns, readings, written, written.fault)
    if len(likely) > 1:
        raise _question(columns, readings, likely)
    taken, label, sound = likely[0], columns.table.label, readings.sound
    if taken.fault:
        raise _refusal(columns, readings, taken, taken.fault)
    current = signed_current(taken.sign, sound, sound)
    # Only a clear voltage overrules what a plain table says of its sign, and nothing overrules a format.
    is_unclear = taken.seen.along < 0.5 or (taken.sign == "from-voltage" and turns_without_rest(current))
    if written.fault and taken.sign != columns.format.sign and (columns.format.name or is_unclear):
        advice = "Name a column of states with " + option("columns") + " state=N, or say which with "
        advice += option("current_sign")
        raise columns.question(written.fault.cause, "current_sign", advice, current_sign=taken.sign)
    for quantity, unit in taken.units.items():
        if unit != "V" and (quantity == "voltage" or not readings.is_idle):
            told = f"{columns.title(readings.roles[quantity])} was read as {_WORDS.get(unit, unit)}"
            job.notice(f"{told}. If it is not, give " + option(f"{quantity}_unit") + ".", label)
    if taken.sign == "discharge-positive" and not job.options.current_sign:
        job.notice("the file counts discharge current as positive, so its sign was reversed.", label)
    elif taken.sign not in SIGNS and (current != sound["current"]).any():
        job.notice(
            f"the current has no sign of its own, and took it {taken.sign.replace('-', ' the ')}.", label
        )
    # What the user or the format has vouched for passes, but not in silence.
    if doubt := find_fault(taken.seen, taken.scales, (), job.options.rated_ah):
        job.inconsistency(f"as it was read, {doubt.cause}.", label)
    return taken


def _question(columns: Columns, readings: Readings, likely: list[Reading]) -> TableQuestion:
    if len({one.sign for one in likely}) > 1:
        problem = f"{columns.title('voltage')} does not show whether positive current charges the cell"
        advice = "Say which with " + option("current_sign") + f" {' or '.join(SIGNS)}, or name another with "
        return columns.question(problem, "current_sign", advice + option("columns") + " voltage=N")
    unclear = [quantity for quantity in NEEDED if len({one.units.get(quantity) for one in likely}) > 1]
    titles = " and ".join(columns.title(readings.roles[quantity]) for quantity in unclear)
    ways = ", or ".join(
        f"{' and '.join(one.units[quantity] for quantity in unclear)} ({one.capacity_ah:.3g} Ah)"
        for one in likely[:4]
    )
    answer = {f"{quantity}_unit": likely[0].units[quantity] for quantity in unclear}
    advice = "Say which with " + joined(" and ", map(option, answer))
    question = columns.question(f"{titles} could be in {ways}", next(iter(answer)), advice, **answer)
    seen = likely[0].seen
    is_unusual = {
        "time": seen.duration < 0.1 * seen.elapsed,  # a pulse test's loads have no usual length
        "current": not seen.is_full or readings.is_named_coin_cell,  # nor a part of a discharge a usual size
        # A vehicle's volts and amperes are as likely as a cell's hundredths and milliamperes.
        "voltage": seen.voltage < 1000 and "current" in unclear,
    }
    if likely[1].oddness - likely[0].oddness < _CLEAR_LEAD or any(map(is_unusual.get, unclear)):
        question.answer = {}
    return question


def _refusal(columns: Columns, readings: Readings, written: Reading, fault: Fault) -> TableQuestion:
    """It suggests another unit for one column, if the file passes with that."""
    problem = fault.cause
    advice = "Name the right columns with " + option("columns") + ", or their units with "
    advice += joined(", ", (option(f"{quantity}_unit") for quantity, role in readings.roles.items() if role))
    if fault.keyword in ("current_sign", "current_unit"):
        advice += ". If the current is sure, give " + option(fault.keyword)
    if fault.keyword == "capacity_unit":
        counters = ",".join(f"{role}=none" for role in COUNTERS if role in columns.roles)
        without = option("columns") + f" {counters}"
        advice += ". To go by the current alone, give " + without
        if written.is_only_counter_off:  # so either may be right
            problem += ". Leave it out to go by the current, or give its unit to go by the counter"
            advice = "That is " + without + ", or " + option("capacity_unit")
    for quantity, one in [] if written.is_only_counter_off else readings.with_another_unit()[:1]:
        # A very large current may be just that.
        is_likelier = written.oddness - one.oddness > _CLEAR_LEAD and written.capacity_ah > _PRISMATIC_AH
        if fault.keyword != "current_unit" or is_likelier:
            answer = {f"{quantity}_unit": one.units[quantity]}
            return columns.question(problem, f"{quantity}_unit", advice, **answer)
    question = columns.question(problem, "columns", advice)
    question.settle = tuple(dict.fromkeys(("columns", fault.keyword)))
    return question
