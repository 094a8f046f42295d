"""NASA's date vectors (year, month, day, hour, minute, seconds) to and from seconds since 1970."""

import math
from collections.abc import Sequence
from datetime import datetime, timedelta

EPOCH = datetime(1970, 1, 1)
DAY_S = 86400.0
EXCEL_EPOCH_DAYS = 25569  # from Excel's day 0 to 1970
UNKNOWN_DATE = (math.nan,) * 6


def date_vector(date_s: float) -> tuple[float, ...]:
    try:
        date = EPOCH + timedelta(seconds=float(date_s))
    except (ValueError, OverflowError):
        return UNKNOWN_DATE
    return (*map(float, date.timetuple()[:5]), date.second + date.microsecond / 1e6)


def date_seconds(vector: Sequence[float]) -> float:
    """NaN for an unknown or impossible date."""
    try:
        year, month, day, hour, minute, seconds = vector
        midnight = datetime(int(year), int(month), int(day))
    except (ValueError, OverflowError):
        return math.nan
    return (midnight - EPOCH).total_seconds() + hour * 3600 + minute * 60 + seconds
