"""Which column is the cell's temperature and which the room's, and whether a probe was there at all."""

import re

import numpy as np

from analysis.datasets.inputs.job import ImportJob
from analysis.datasets.inputs.spool import Samples
from analysis.datasets.logs.columns import Columns
from analysis.datasets.logs.headers import TEMPERATURE_UNITS
from analysis.datasets.record import Floats
from analysis.datasets.tables.values import numbers
from analysis.system.messages import option

_POSSIBLE_C = (-90.0, 1200.0)  # a cell in runaway gets there, though it does not stay
USUAL_C = (-90.0, 200.0)
_KELVIN = (230.0, 360.0)  # where cells are tested; in °C or °F none would last


def choose_probes(columns: Columns, job: ImportJob) -> dict[str, str]:
    """Give each of the two roles to the first of its columns that holds temperatures, and say their units."""
    units, table = {}, columns.table
    for role in ("temperature", "ambient"):
        for column in columns.rivals.get(role, [columns.roles[role]] if role in columns.roles else []):
            columns.roles[role] = column
            raw = numbers(table, column, strict=False)
            usual = float(np.median(raw[np.isfinite(raw)])) if np.isfinite(raw).any() else np.nan
            unit = job.options.temperature_unit or TEMPERATURE_UNITS.get(columns.unit(role))
            # Whole numbers may be tenths of a degree.
            if unit is None and _KELVIN[0] < usual < _KELVIN[1] and np.nan_to_num(raw % 1).any():
                unit = "K"
                job.notice(f"{table.title(column)} was read as kelvin.", table.label)
            if unit is None and 65 < usual < 400:
                problem = f"{table.title(column)} has no unit, and is around {usual:.0f}"
                advice = (
                    "Say which with "
                    + option("temperature_unit")
                    + " C or K or F, or give "
                    + option("columns")
                    + f" {role}=none"
                )
                answer = {"temperature_unit": "F"} if usual < 130 else {}
                raise columns.question(problem, "temperature_unit", advice, **answer)
            if not (fault := _fault(columns, role, raw, usual, unit, is_named=role in job.options.columns)):
                units[role] = unit or "C"
                break
            job.notice(f"{table.title(column)} is no temperature: {fault}.", table.label)
            del columns.roles[role]
    return units


def _fault(
    columns: Columns, role: str, raw: Floats, usual: float, unit: str | None, *, is_named: bool
) -> str | None:
    header = columns.headers[columns.roles[role]]
    if not USUAL_C[0] < celsius(np.array(usual), unit) < USUAL_C[1]:
        return (
            f"it reads {usual:g}, as a probe does that is unplugged"
            if usual == usual
            else "it holds no numbers"
        )
    if is_named:
        return None
    if not np.nan_to_num(raw).any() and (role == "temperature" or not _cell_is_cold(columns)):
        return "it reads 0 throughout, as an input does that has no probe"
    if (
        not header.unit
        and re.match("aux", header.name)
        and "temp" not in header.name
        and np.nanmax(abs(raw)) < 5.5
    ):
        return f"it has no unit and stays around {usual:g}, like a voltage"
    return None


def _cell_is_cold(columns: Columns) -> bool:
    """Whether a chamber may really have been set to 0."""
    column = columns.roles.get("temperature")
    return column is not None and bool((numbers(columns.table, column, strict=False) < 10).any())


def convert_to_celsius(samples: Samples, units: dict[str, str], columns: Columns, job: ImportJob) -> None:
    """Readings that no probe can have given are blanked, and marked in `bad_temperature`."""
    blanked = dict.fromkeys(units, 0)
    for block in samples.blocks:
        block["bad_temperature"] = np.zeros(block.rows)
        for role, unit in units.items():
            values_c = celsius(block[role], unit)
            wrong = (values_c < _POSSIBLE_C[0]) | (values_c > _POSSIBLE_C[1])
            block[role], blanked[role] = np.where(wrong, np.nan, values_c), blanked[role] + wrong.sum()
            if role == "temperature":
                block["bad_temperature"] = wrong | (values_c > USUAL_C[1])
    for role in filter(blanked.__getitem__, units):
        job.notice(
            f"{blanked[role]} readings of {columns.title(role)} are no temperatures, and were left blank.",
            columns.table.label,
        )


def celsius(raw: Floats, unit: str | None) -> Floats:
    """Temperatures in °C, from those in `unit`: "K", "F", or otherwise °C already."""
    return raw - 273.15 if unit == "K" else (raw - 32) / 1.8 if unit == "F" else raw
