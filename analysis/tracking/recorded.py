"""Estimates of a recorded cell: made again in order, or read as they were made."""

import json
from collections.abc import Iterable, Iterator, Sequence

from analysis.datasets.record import CellRecord, Floats
from analysis.errors import DataError
from analysis.methods import Pick
from analysis.sources import threshold_ah
from analysis.tracking.estimate import Estimate
from analysis.tracking.tracker import CellTracker


def replay(
    record: CellRecord,
    *,
    eol_ah: float | None = None,
    fleet: Sequence[Floats] = (),
    methods: Iterable[str | Pick] = (),
) -> Iterator[Estimate]:
    """Feed a record through a tracker: each operation's default estimate, then the picked methods'."""
    eol_ah = threshold_ah(record, eol_ah)
    with CellTracker(record.rated_capacity_ah, eol_ah, fleet=fleet, methods=methods) as tracker:
        for operation in record.operations:
            if estimate := tracker.add(operation):
                yield estimate
                yield from tracker.wait()


def stored_estimates(record: CellRecord) -> list[Estimate]:
    """The estimates made while the cell ran: the default ones in order, then the picked methods'."""
    stored = [text for operation in record.operations if (text := operation.attrs.get("estimate"))]
    return [*map(Estimate.from_json, stored), *stored_picks(record)]


def stored_picks(record: CellRecord) -> list[Estimate]:
    try:
        return [
            Estimate.from_json(item) for item in json.loads(record.documents.get("method_estimates", "[]"))
        ]
    except (json.JSONDecodeError, TypeError) as error:
        raise DataError(f"{record.cell_id}: method_estimates is not a JSON list of estimates.") from error
