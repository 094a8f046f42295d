"""CALCE's workbooks with each cycle's resistance, which their own floor cannot work out."""

import math
from pathlib import Path

from analysis.datasets.formats.calce import write_workbooks
from analysis.datasets.record import CellRecord, Operation
from analysis.indicators.electrical import discharge_indicators
from analysis.system.progress import Progress


def write_calce(record: CellRecord, folder: Path, progress: Progress, interval_s: float | None) -> list[str]:
    return write_workbooks(record, folder, progress, interval_s, _resistance_ohm)


def _resistance_ohm(charge: Operation | None, discharge: Operation) -> float:
    return discharge_indicators(charge, discharge).get("resistance_ohm", math.nan)
