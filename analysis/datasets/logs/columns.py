"""Which column plays which role."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from analysis.datasets.inputs.options import CHOICES, AmbiguousSource, ImportOptions, listing, switch
from analysis.datasets.logs.headers import NAMES, QUANTITY, UNITS, Header, Vendor, parse_header, vendor_of
from analysis.datasets.tables.table import Table
from analysis.datasets.tables.values import numbers, spelling
from analysis.system.errors import DataError

_NEEDED = ("time", "voltage", "current")


@dataclass
class Columns:
    """A table with its columns' roles. `rivals` holds the roles that several columns fit equally well."""

    table: Table
    vendor: Vendor
    headers: list[Header]
    roles: dict[str, int]
    rivals: dict[str, list[int]]

    @property
    def is_log(self) -> bool:
        return {"voltage", "current"} <= self.roles.keys()

    def title(self, role: str) -> str:
        return self.table.title(self.roles[role])

    def unit(self, role: str) -> str:
        """As the header gives it, else as the vendor implies it, else ""."""
        header, quantity = self.headers[self.roles[role]], QUANTITY[role]
        # A column headed just "A" or "d", and given another role by the user, was named so, not measured so.
        is_label = header.name != quantity and self.table.headers[self.roles[role]].lower() == header.unit
        return "" if is_label else header.unit or self.vendor.units.get(quantity, "")

    def scale(self, role: str, options: ImportOptions) -> float | None:
        """The factor to our unit, or None if neither an option nor the file gives one."""
        quantity = QUANTITY[role]
        unit = (getattr(options, f"{quantity}_unit", None) or self.unit(role)).lower()
        if unit and unit not in UNITS[quantity]:
            problem = f"{self.title(role)} is in {unit!r}, which is no unit of {quantity}"
            raise self.question(problem, f"{quantity}_unit")
        return UNITS[quantity].get(unit)

    def question(
        self, problem: str, option: str, likeliest: str | None = None, advice: str = ""
    ) -> AmbiguousSource:
        guess: dict[str, object] = {"columns": {role: column + 1 for role, column in self.roles.items()}}
        if likeliest:
            guess[option] = likeliest
        advice = advice or f"Say which with {switch(option)} {' or '.join(CHOICES[option])}"
        table = self.table
        return AmbiguousSource(
            f"{table.label}: {problem}. {advice}", [option], guess, None, table.headers, table.preview()
        )


def find_columns(table: Table, options: ImportOptions) -> Columns:
    headers = [parse_header(header) for header in table.headers]
    columns = Columns(table, vendor_of(table.headers), headers, {}, {})
    for role, wanted in options.columns.items():
        if str(wanted).lower() != "none":
            if (column := _named(table, role, wanted)) in columns.roles.values():
                raise DataError(f"--columns gives {table.title(column)} of {table.label} two roles")
            columns.roles[role] = column
    # The vendor's own words come first: Neware's "Time" is the time in a step.
    own = {role: names.split("|") for role, names in columns.vendor.columns.items()}
    usual = {role: names for role, names in NAMES.items() if columns.vendor.columns.get(role) != ""}
    for role, patterns in (*own.items(), *usual.items()):
        if role not in {*options.columns, *columns.roles} and (found := _matches(columns, role, patterns)):
            columns.roles[role] = found[0]
            if len({headers[column].name for column in found}) > 1 or (len(found) > 1 and role != "time"):
                columns.rivals[role] = found
    if "time" in columns.roles and spelling(table, columns.roles["time"]) == "date":
        columns.roles["date"] = columns.roles.pop("time")
    return columns


def _named(table: Table, role: str, wanted: str | int) -> int:
    titles = [header.lower() for header in table.headers]
    if isinstance(wanted, str) and wanted.strip().lower() in titles:
        return titles.index(wanted.strip().lower())
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(titles):
        return int(wanted) - 1
    raise DataError(f"--columns {role}={wanted}: {table.label} has no such column. {inventory(table)}")


def _matches(columns: Columns, role: str, patterns: Sequence[str]) -> list[int]:
    free = [
        (column, header)
        for column, header in enumerate(columns.headers)
        if header.name and column not in columns.roles.values() and "/" not in header.unit.strip("/")
    ]
    for pattern in patterns:
        found = [column for column, header in free if re.fullmatch(pattern, header.name)]
        if found := [column for column in found if columns.table.frame[column].notna().any()]:
            return found
    if role in ("voltage", "current"):  # any name will do over the right unit, unless it is a setting
        return [
            column
            for column, header in free
            if header.unit in UNITS[role]
            and not re.search(r"set|limit|m[ai][xn]|mean|av|end|aux|untitled", header.name)
        ]
    return []


def require_log(columns: Columns, options: ImportOptions) -> None:
    """Raise AmbiguousSource unless time, voltage and current each have exactly one column."""
    has_clock = options.interval_s is not None or {"date", "step_time"} & columns.roles.keys()
    missing = [role for role in _NEEDED if role not in columns.roles and not (role == "time" and has_clock)]
    contested = [role for role in _NEEDED if role in columns.rivals]
    if not missing and not contested:
        return
    if missing:
        problem = f"no column is named as {' or '.join(missing)}"
        _guess_from_values(columns, missing)
    else:
        titles = " and ".join(map(columns.table.title, columns.rivals[contested[0]]))
        problem = f"{titles} could each be the {contested[0]}"
    example = ",".join(
        f"{role}={columns.roles[role] + 1 if role in columns.roles else 'N'}" for role in _NEEDED
    )
    guessed = all(role in columns.roles for role in _NEEDED)
    advice = f"{inventory(columns.table)}. Name them with --columns {example}"
    advice += " (a guess: check it)" if guessed else ""
    advice += ", or give --interval-s for rows that have no time" if "time" not in columns.roles else ""
    raise columns.question(problem, "columns", advice=advice)


def inventory(table: Table) -> str:
    if all(table.headers[-1:]):
        return "Its columns are " + listing(
            [f"{n}: {name[:40]}" for n, name in enumerate(table.headers, 1)], 30
        )
    return f"Its {len(table.headers)} columns lack headers, and begin {listing(table.preview()[0], 12)}"


def _guess_from_values(columns: Columns, missing: list[str]) -> None:
    """Time mostly rises, voltage stays near 3.6, and current is the smallest of what turns negative."""
    free = {}
    for column in range(min(len(columns.headers), 30)):
        values = numbers(columns.table, column, strict=False)
        if column not in columns.roles.values() and (values := values[np.isfinite(values)]).size > 1:
            free[column] = values
    merits = {
        "time": lambda values: np.mean(np.diff(values) > 0) - 0.8,
        "voltage": lambda values: (values.min() >= 0) * (2.5 - abs(np.median(values) - 3.6)),
        "current": lambda values: (1 + 1e3 * (values.min() < 0)) / (1 + np.abs(values).max()),
    }
    for role in missing:
        scores = {column: merits[role](values) for column, values in free.items()}
        if scores and scores[best := max(scores, key=scores.__getitem__)] > 0:
            columns.roles[role] = best
            del free[best]
