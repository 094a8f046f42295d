"""Which column plays which role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.options import CHOICES, ROLES, ImportOptions, TableQuestion, listing
from analysis.datasets.logs.cell_column import MOST_SLOTS, cell_column
from analysis.datasets.logs.headers import NAMES, QUANTITY, Header, parse_header, quantity_of, unit_scale
from analysis.datasets.logs.known_formats import PLAIN_TABLE, Format, format_of
from analysis.datasets.tables.table import Table
from analysis.datasets.tables.values import numbers, value_kind
from analysis.system.errors import DataError
from analysis.system.messages import option

NEEDED = ("time", "voltage", "current")
CLOCKS = ("time", "step_time", "date")
COUNTERS = ("charge", "discharge", "capacity")
STATED = ""  # stands for the unit that an option, a header or a format gives
_SAMPLED = (*NEEDED, "temperature", "ambient")
_NAMED_BY_USER = ("ambient", "temperature", "cell")  # in a known format too
_STATISTIC = re.compile(r"\b(mean|avg|average|median|std|min|max|peak|start|end|one?set|initial|final)\b")
_SETTING = re.compile(
    r"set|soll|demand|shunt v|limit|control|m[ai][xn]|peak|mean|av|end|aux|untitled|range|target|cut ?off"
)
_SLOT = re.compile(r"(?i)(?<![a-z])(?:s|slot|ch|channel|cell|bat|batt|battery)[ _]?(\d+)|(\d+)")
# In a table with a time, and none of the usual names.
_HINTS = {
    "voltage": r"(?!.*(set|lim|shunt|ref|target|cut))"
    r".*((volt|tension|spannung).*|\b[uv]( ?(out|load|bus|pack|bat\w*))?\b.*)",
    "current": r"(?!.*(set|soll|lim|ref|target|cut)).*(curr.*|amps|\bi( ?(out|load|bus|pack|bat\w*))?\b.*)",
}
_SUPPLY_AND_LOAD = [
    rf"(?:{words}) ?(current|curr?|i)|(current|curr?|i) ?(?:{words})"
    for words in ("charge|charging|charger|chg|psu|supply|source", "discharge|discharging|dchg|dis|load")
]
_LIKELY = re.compile(r"volt|curr|temp|capac|\bcap\b|^aux")


@dataclass
class Columns:
    """A table with its columns' roles. `rivals` holds the roles that several columns fit equally well."""

    table: Table
    format: Format
    headers: list[Header]
    roles: dict[str, int]
    rivals: dict[str, list[int]]
    slot: str = ""  # the cell whose columns these are, in a table of several side by side

    @property
    def is_log(self) -> bool:
        """Whether the table has a voltage, and a current or a counter that stands in for it."""
        return {"voltage", "current"} <= self.roles.keys() or self.counts_for_current

    @property
    def counts_for_current(self) -> bool:
        """Whether a signed count of charge has to stand in for the current."""
        roles = self.roles.keys()
        if "current" in roles or "voltage" not in roles or not roles & {"capacity", "increment"}:
            return False
        # In a plain table, a column that may be the current goes before that.
        is_known = all(n in self.roles.values() or header.unit for n, header in enumerate(self.headers))
        is_plain_log = not self.format.name and is_known and "cycle" not in roles and bool(roles & {"time"})
        return "increment" in self.format.columns or is_plain_log

    def title(self, role: str) -> str:
        """How messages name the column that has this role."""
        return self.table.title(self.roles[role])

    def unit(self, role: str) -> str:
        """The unit of this role's column: as its header gives it, else as its format declares it, else ""."""
        header, quantity = self.headers[self.roles[role]], QUANTITY[role]
        # A column headed just "A" or "d", and given another role by the user, was named so, not measured so.
        is_label = header.name != quantity and self.table.headers[self.roles[role]].lower() == header.unit
        units = self.format.units
        return "" if is_label else header.unit or units.get(role) or units.get(quantity, "")

    def scale(self, role: str, options: ImportOptions) -> float | None:
        """The factor to our unit, or None if neither an option nor the file gives one that we know."""
        quantity = QUANTITY[role]
        told = getattr(options, f"{quantity}_unit", None)
        unit = (told or self.unit(role)).lower()
        # Elsewhere C is a rate or a temperature.
        is_coulombs = unit == "c" and quantity == "capacity" and (told or role == "capacity")
        return unit_scale(quantity, "as" if is_coulombs else unit)

    def question(self, problem: str, keyword: str, advice: str = "", **answer: object) -> TableQuestion:
        """The error that asks the user to set `keyword`, a field of ImportOptions, because of `problem`.

        `answer` has the options to suggest, if the source then passes its checks.
        """
        table = self.table
        advice = advice or "Say which with " + option(keyword) + f" {' or '.join(CHOICES[keyword])}"
        roles = {role: column + 1 for role, column in self.roles.items() if role in ROLES}
        for role in self.rivals.keys() & {*NEEDED, *COUNTERS} if keyword == "columns" else ():
            roles.pop(role, None)
        problem = f"{table.label}: {problem}"
        settle = list(dict.fromkeys([keyword, *answer]))
        question = TableQuestion(
            f"{problem}. " + advice, settle, {"columns": roles}, None, table.headers, table.preview(), problem
        )
        question.advice, question.answer = advice, answer
        return question


def find_columns(table: Table, options: ImportOptions) -> Columns:
    """Give a table's columns their roles: by the options, then as its format declares or its headers say."""
    headers = [parse_header(header) for header in table.headers]
    known = _with_roles(table, format_of(table.headers, table.format), headers, options)
    is_whole = known.is_log and (options.interval_s or known.roles.keys() & CLOCKS)
    if known.format is PLAIN_TABLE or is_whole:
        return known
    # A summary, or an export that someone has edited. An open-circuit measurement stays what it is.
    plain = _with_roles(table, PLAIN_TABLE, headers, options)
    return plain if plain.is_log or "voltage" not in known.roles or "cycle" in plain.roles else known


def one_slot(columns: Columns, job: ImportJob) -> Columns:
    """One cell's columns, if the table has a voltage and a current for each slot of a charger."""
    table, options = columns.table, job.options
    tags = [_SLOT.search(header) for header in table.headers]
    numbers = [tag and (tag[1] or tag[2]) for tag in tags]
    names = {number: tag[0] for number, tag in zip(numbers[::-1], tags[::-1], strict=True) if tag}
    stems = [re.sub(r"\.\d+$", "", header) for header in table.headers]  # pandas numbers a repeated header
    if all(role in columns.roles and stems.count(stems[columns.roles[role]]) > 1 for role in NEEDED[1:]):
        numbers = [
            str(stems[: n + 1].count(one)) if stems.count(one) > 1 else None for n, one in enumerate(stems)
        ]
        names = {number: number for number in numbers if number}
    else:
        stems = [_SLOT.sub(" ", header, count=1) for header in table.headers]
    slots: dict[str, Columns] = {}
    for number in [*dict.fromkeys(filter(None, numbers))][: 0 if columns.format.name else MOST_SLOTS]:
        headers = [
            parse_header(stem if its in (None, number) else "")
            for stem, its in zip(stems, numbers, strict=True)
        ]
        own = _with_roles(table, PLAIN_TABLE, headers, ImportOptions())
        if own.is_log and all(numbers[own.roles[role]] == number for role in ("voltage", "current")):
            slots[names[number]] = own
    if len(slots) < 2:
        return columns
    for role in options.columns.keys() & columns.roles.keys() & {"voltage", "current"}:
        slots = {name: own for name, own in slots.items() if own.headers[columns.roles[role]].name}
    if not slots:
        return columns
    name = job.pick_cell(slots, table.label)
    return replace(_with_roles(table, PLAIN_TABLE, slots[name].headers, options), slot=name)


def _with_roles(table: Table, format: Format, headers: list[Header], options: ImportOptions) -> Columns:
    columns = Columns(table, format, headers, {}, {})
    for role, wanted in options.columns.items():
        if str(wanted).lower() != "none":
            if (column := _named(table, role, wanted)) in columns.roles.values():
                raise DataError(
                    option("columns") + f" gives {table.title(column)} of {table.label} two roles"
                )
            columns.roles[role] = column
    names = {role: declared.split("|") for role, declared in format.columns.items()}
    for role in _NAMED_BY_USER if format.name else NAMES:
        names[role] = [*names.pop(role, ()), *NAMES[role]]  # after those that the format declares
    for role, patterns in names.items():
        if role not in options.columns:
            _assign(columns, role, _matches(columns, role, patterns))
    for role in ("temperature",) if format.name else ("voltage", "current", "temperature"):
        if role not in {*options.columns, *columns.roles}:
            _assign(columns, role, _match_by_unit(columns, role))
    _find_clocks(columns, options)
    if format.name:
        return columns
    if "time" not in options.columns and not columns.roles.keys() & CLOCKS:
        named = _matches(columns, "time", [r"(t|time) .*"])
        named += _match_by_unit(columns, "time") if columns.is_log else []
        _assign(columns, "time", [column for column in named if _rises(table, column)][:1])
    for role, hint in _HINTS.items() if columns.roles.keys() & CLOCKS else ():
        if role not in {*options.columns, *columns.roles}:
            free = _matches(columns, role, [hint])
            _assign(columns, role, [n for n in free if quantity_of(headers[n].unit) in (None, role)])
    if columns.is_log and "current" not in options.columns and "voltage" not in columns.rivals:
        _pair_currents(columns)
    if columns.is_log and not {*options.columns, *columns.roles} & {*COUNTERS}:
        _assign(columns, "capacity", _match_by_unit(columns, "capacity"))
    if "cell" not in {*options.columns, *columns.roles}:
        _assign(columns, "cell", cell_column(table, headers, columns.roles, is_log=columns.is_log))
    return columns


def _pair_currents(columns: Columns) -> None:
    """A supply and a load that take turns may each have a column. The load's keeps the role `current`."""
    names = [header.name for header in columns.headers]
    pair = [[n for n, name in enumerate(names) if re.fullmatch(one, name)] for one in _SUPPLY_AND_LOAD]
    if [*map(len, pair)] != [1, 1] or columns.roles.get("current") not in pair[0] + pair[1]:
        return
    (supply,), (load,) = pair
    sizes = np.abs(np.nan_to_num([numbers(columns.table, n, strict=False) for n in (supply, load)]))
    take_turns = sizes.min(axis=0).sum() < 0.05 * sizes.max(axis=0).sum()
    if take_turns and columns.headers[supply].unit == columns.headers[load].unit:
        columns.roles |= {"current": load, "charge_current": supply}
        columns.rivals.pop("current", None)


def _find_clocks(columns: Columns, options: ImportOptions) -> None:
    """Dates and times of day show what they are, whatever their headers say."""
    table, roles = columns.table, columns.roles
    if "time" in roles and value_kind(table, roles["time"]) == "date":
        roles["date"] = roles.pop("time")
        columns.rivals.pop("time", None)
    elif {"time", "date"} <= roles.keys() and value_kind(table, roles["date"]) == "duration":
        del roles["date"]  # the time of day alone
    if columns.format.name:
        return
    for role, kind in (("date", "date"), ("time", "duration")):
        free = (n for n in range(len(table.headers)) if n not in roles.values())
        if role not in {*options.columns, *roles}:
            _assign(
                columns,
                role,
                [
                    n
                    for n in free
                    if value_kind(table, n) == kind and (kind == "date" or _is_filled(table, n))
                ],
            )


def _may_be_time(columns: Columns, column: int) -> bool:
    """T is a temperature unless it runs as a time does."""
    table = columns.table
    is_in_doubt = table.headers[column] == "T" and not _rises(table, column)
    return _is_filled(table, column) and not is_in_doubt


def _rises(table: Table, column: int) -> bool:
    """Far more often than it falls, as a time does and a temperature does not."""
    if value_kind(table, column) != "number":
        return True
    steps = np.diff(numbers(table, column, strict=False))
    return bool((steps > 0).sum() > 5 * (steps < 0).sum())


def _is_filled(table: Table, column: int) -> bool:
    """One value, in one row or in all, is the test's length or its start. A weekday is no time either."""
    cells = table.frame[column]
    has_digits = any(character.isdigit() for cell in cells.dropna().head(9) for character in str(cell))
    return bool(
        has_digits and cells.notna().mean() > 0.5 and (len(cells) < 9 or (cells != cells.iloc[0]).any())
    )


def _assign(columns: Columns, role: str, found: list[int]) -> None:
    if not found:
        return
    if role in NEEDED:  # one that never changes is a setting, a year or an input that was not used
        found = sorted(found, key=lambda column: columns.table.frame[column].nunique() < 2)
    if role == "voltage" and len(found) > 2:  # a pack's is the sum of its cells'
        volts = np.nan_to_num([numbers(columns.table, column, strict=False) for column in found]).sum(axis=1)
        found = [found[volts.argmax()]] if np.isclose(2 * volts.max(), volts.sum(), rtol=0.02) else found
    columns.roles[role] = found[0]
    # One name in several spellings is one thing: in two units, or as an instant's and as a mean.
    is_one = len({columns.headers[column].name for column in found}) == 1 and role in NEEDED
    is_spelt_alike = len({columns.table.headers[column] for column in found}) < len(found)
    if len(found) > 1 and (not is_one or (is_spelt_alike and role != "time")):
        columns.rivals[role] = found


def _named(table: Table, role: str, wanted: str | int) -> int:
    titles = [header.lower() for header in table.headers]
    if isinstance(wanted, str) and wanted.strip().lower() in titles:
        return titles.index(wanted.strip().lower())
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
        return int(wanted) - 1
    raise DataError(
        option("columns") + f" {role}={wanted}: {table.label} has no such column. {columns_text(table)}"
    )


def _matches(columns: Columns, role: str, patterns: Sequence[str]) -> list[int]:
    """The columns that fit the first pattern that any fits. For a temperature, all that may be one."""
    free = [
        (column, header)
        for column, header in enumerate(columns.headers)
        if header.name and column not in columns.roles.values() and _may_be(columns, column, role)
    ]
    found: list[int] = []
    for pattern in patterns:
        named = [column for column, header in free if re.fullmatch(pattern, header.name)]
        if role == "time":
            named = [column for column in named if _may_be_time(columns, column)]
        found += [
            column for column in named if column not in found and columns.table.frame[column].notna().any()
        ]
        if found and role != "temperature":
            return found
    return found


def _match_by_unit(columns: Columns, role: str) -> list[int]:
    """Any name will do over the right unit, unless it is a setting's."""
    return [
        column
        for column, header in enumerate(columns.headers)
        if column not in columns.roles.values()
        and quantity_of(header.unit) == role
        and _may_be(columns, column, role)
        and columns.table.frame[column].notna().any()
        and (
            re.search(r"°|℃|deg|aux", columns.table.headers[column], re.IGNORECASE)
            and not re.search(
                r"set|limit|circuit|\b(int|intern|internal|sys|board|mos|mosfet|heatsink)\b", header.name
            )
            if role == "temperature"
            else header.name and not _SETTING.search(header.name)
        )
    ]


def _may_be(columns: Columns, column: int, role: str) -> bool:
    header = columns.headers[column]
    if "/" in header.unit.strip("/") or (role == "temperature" and columns.table.headers[column] == "t"):
        return False
    if role == "cell":
        return not quantity_of(header.unit)
    if role == "switch":  # and not the load's current or resistance
        values = columns.table.frame[column].dropna().unique()
        return len(values) <= 2 and all(isinstance(value, str) or value in (0, 1) for value in values)
    is_minimum = header.unit == "min" and Header(f"{header.name} max", "") in columns.headers
    # A fuel gauge's current is a mean by name.
    is_gauge_current = re.fullmatch(r"(average|avg)( current)?", header.name) and role == "current"
    if role in _SAMPLED and (is_minimum or _STATISTIC.search(header.name)) and not is_gauge_current:
        return False
    return QUANTITY.get(role) != "temperature" or quantity_of(header.unit) in (None, "temperature")


def describe_columns(columns: Columns) -> str:
    """A notice of the columns that were used, and of the likely ones that were not."""
    table = columns.table

    def name(column: int) -> str:
        return table.title(column).removeprefix("column ") if table.headers[column] else table.title(column)

    used = [
        f"{role.replace('_', ' ')} {name(columns.roles[role])}"
        for role in (*ROLES, "increment", "charge_current")
        if role in columns.roles
    ]
    unused = [
        name(column)
        for column, header in enumerate(columns.headers)
        if column not in columns.roles.values()
        and "/" not in header.unit
        and (
            _LIKELY.search(header.name)
            or quantity_of(header.unit) not in (None, "time", "resistance", "power")
            or any(column in some for some in columns.rivals.values())
        )
    ]
    others = (
        f" Not used: {listing(unused, 8)}"
        + option("columns", "; --columns can name them", name="unused_columns")
        + "."
        if unused
        else ""
    )
    return f"the columns used are {', '.join(used)}." + others


def columns_text(table: Table) -> str:
    """A sentence for a message that lists the table's headers, or its first values if it has none."""
    if any(table.headers):
        return "Its columns are " + listing(
            [f"{n}: {name[:40] or '(no header)'}" for n, name in enumerate(table.headers, 1)], 30
        )
    return f"Its {len(table.headers)} columns lack headers, and begin {listing(table.preview()[0], 12)}"
