"""Gather what the report says, and write it."""

import json
from collections.abc import Iterable, Iterator
from dataclasses import replace
from datetime import UTC, datetime
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from analysis.datasets.record import CellRecord, Operation
from analysis.fleets.gathering import Sources, load_fleet
from analysis.fleets.sources import open_source, threshold_ah
from analysis.methods import Pick, pick_method
from analysis.system.errors import DataError
from analysis.system.files import atomic_output
from analysis.system.progress import Progress, share, tracked
from analysis.tracking import Estimate, replay, stored_estimates
from analysis.tracking.estimate_text import findings

_CURVES = 6
_MOST_ROWS = 500


def write_report(
    source: str | Path,
    out: str | Path,
    *,
    cell: str | None = None,
    eol_ah: float | None = None,
    fleet: Sources = (),
    methods: Iterable[str | Pick] = (),
    overwrite: bool = False,
    progress: Progress = None,
) -> list[str]:
    """Write the page, and return notices.

    Estimates stored during the campaign are shown as they were made. The cell is replayed where some are
    missing, or where another threshold, a fleet or a method is asked for; the page then shows both.
    """
    import jinja2

    from analysis.report import plots

    if Path(out).suffix.lower() not in (".html", ".htm"):
        raise DataError(f"{out}: the report is a web page, so its name must end in .html.")
    picks, notices = [pick_method(method, load=True) for method in methods], list[str]()
    with atomic_output(out, overwrite=overwrite) as temporary:
        with open_source(source, cell) as record:
            others = load_fleet(fleet, cell=record, notify=notices.append)
            outline = _outline(record, share(progress, 0, 0.2))
            live, discharges = stored_estimates(outline), _finished_discharges(outline)
            if not discharges:
                raise DataError(f"{source} has no finished discharge to report on yet.")
            complete = sum(estimate.summary is not None for estimate in live) >= len(discharges)
            replayed = not complete or eol_ah not in (None, threshold_ah(record)) or bool(others or picks)
            eol_ah = threshold_ah(record, eol_ah)
            shown = live
            if replayed:
                doing = "Forecasting cycle by cycle"
                again = replace(
                    record, operations=tracked(record.operations, share(progress, 0.2, 0.8), doing)
                )
                shown = list(replay(again, eol_ah=eol_ah, fleet=others, methods=picks))
            curves = _some_discharges(record, discharges, shown)
        drawings = plots.drawings(shown, live if replayed else [], curves, eol_ah)
        figures = [
            (title, text, draw())
            for title, text, draw in tracked(drawings, share(progress, 0.8, 1), "Drawing")
        ]
        template = files(__package__).joinpath("page.html").read_text(encoding="utf-8")
        page = jinja2.Template(template, autoescape=True, trim_blocks=True, lstrip_blocks=True).render(
            record=record,
            eol_ah=eol_ah,
            replayed=replayed,
            has_live=bool(live),
            figures=figures,
            notices=notices,
            made=datetime.now().astimezone().strftime("%Y-%m-%d %H:%M %Z"),
            **_estimates(shown),
            **_documents(record),
        )
        temporary.write_text(page, encoding="utf-8", errors="replace")
    return notices


def _outline(record: CellRecord, progress: Progress) -> CellRecord:
    """The record in memory, without its samples."""
    operations = tracked(record.operations, progress, "Reading")
    return replace(record, operations=[replace(each, data={}, extra={}) for each in operations])


def _finished_discharges(record: CellRecord) -> list[int]:
    return [
        position
        for position, operation in enumerate(record.operations)
        if operation.type == "discharge" and not operation.attrs.get("provisional")
    ]


def _some_discharges(record: CellRecord, positions: list[int], shown: list[Estimate]) -> dict[int, Operation]:
    full = [e.cycle for e in shown if e.summary and e.summary.shows_ageing and 0 < e.cycle <= len(positions)]
    cycles = full or range(1, len(positions) + 1)
    chosen = (cycles[index] for index in np.unique(np.linspace(0, len(cycles) - 1, _CURVES).astype(int)))
    return {cycle: record.operations[positions[cycle - 1]] for cycle in chosen}


def _estimates(shown: list[Estimate]) -> dict[str, Any]:
    cycles = [estimate for estimate in shown if estimate.summary]
    picked = {estimate.method: estimate for estimate in shown if not estimate.is_default}
    warnings = sorted(((e.cycle, text) for e in shown for text in e.warnings), key=lambda row: row[0])
    return {
        "newest": cycles[-1],
        "findings": findings(cycles[-1]),
        "flagged": sum(not estimate.summary.shows_ageing for estimate in cycles if estimate.summary),
        "picked": [(estimate, findings(estimate)) for estimate in picked.values()],
        "warnings": warnings[-_MOST_ROWS:],
        "warning_count": len(warnings),
    }


def _documents(record: CellRecord) -> dict[str, Any]:
    """The record's documents. One that is not the JSON it should be is shown as it stands."""
    texts = {name: record.documents.get(name, "") for name in ("protocol", "rig")}
    tables, events = {}, []
    for name in ("instruments", "calibration", "events"):
        try:
            parsed = json.loads(record.documents.get(name) or "[]")
            if name == "events":
                events = [(_when(event), event["level"], event["message"]) for event in parsed]
            else:
                tables[name] = list(_flattened(parsed or {}))
        except (ValueError, KeyError, TypeError, AttributeError, OverflowError, OSError, RecursionError):
            texts[name] = record.documents[name]
    routine = [index for index, event in enumerate(events) if event[1] == "info"]
    dropped = set(routine[:-_MOST_ROWS])
    kept = [event for index, event in enumerate(events) if index not in dropped]
    return {"texts": texts, "tables": tables, "events": kept, "events_dropped": len(dropped)}


def _when(event: dict[str, Any]) -> str:
    return datetime.fromtimestamp(event["utc_s"], UTC).strftime("%Y-%m-%d %H:%M:%S")


def _flattened(values: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key} / ")
        else:
            yield f"{prefix}{key}", value
