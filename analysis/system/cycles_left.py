"""Cycles left in words, always with their interval. It stands here so that `status` need not load NumPy."""

from collections.abc import Mapping
from typing import Any, NamedTuple

_VAGUE = 5  # an interval that spans more than this factor supports no single figure
_FEW_CYCLES = 10  # "0 to 6" spans any factor, and is not vague


class CyclesLeft(NamedTuple):
    headline: str  # "120 cycles", or "at least 40 cycles"
    interval: str  # "90 % interval 80 to 190", or "no interval"; empty once life has ended
    brief: str  # both, for a tile or a table: "120 cycles (80 to 190)"

    def __str__(self) -> str:
        return f"{self.headline} ({self.interval})" if self.interval else self.headline


def is_vague(low: int | None, high: int | None) -> bool:
    """Whether an interval of cycles left is too wide to lead with a figure, be it a cycle or a date."""
    return low is not None and (high is None or high > max(_VAGUE * low, _FEW_CYCLES))


def cycles_left_text(left: int, low: int | None, high: int | None) -> CyclesLeft:
    """`low` and `high` are cycles left as well. They are None for a method that gives no interval."""
    if not left and not high:
        return CyclesLeft(_cycles(0), "", _cycles(0))
    if low is None:
        return CyclesLeft(_cycles(left), "no interval", f"{_cycles(left)} (no interval)")
    span = f"{low} or more" if high is None else f"{low} to {high}"
    if not is_vague(low, high) or not left:
        return CyclesLeft(_cycles(left), f"90 % interval {span}", f"{_cycles(left)} ({span})")
    headline = f"at least {_cycles(low)}"
    return CyclesLeft(headline, f"90 % interval {span}", f"{headline} (up to {high})" if high else headline)


def left_interval(estimate: Mapping[str, Any]) -> tuple[int | None, int | None]:
    """The 90 % interval of cycles left, from an estimate as it is stored in JSON."""
    forecast, left = estimate.get("forecast") or {}, estimate.get("rul_cycles")
    if left is None or forecast.get("low") is None:
        return None, None
    done = forecast["eol_cycle"] - left
    if not left:  # the end may lie some cycles back
        cycle = estimate.get("protocol_cycle")
        done = (estimate["cycle"] if cycle is None else cycle) - (estimate["after"] == "charge")
    low, high = (
        None if forecast[edge] is None else max(forecast[edge] - done, 0) for edge in ("low", "high")
    )
    return low, high


def _cycles(count: int) -> str:
    return f"{count} cycle{'s' * (count != 1)}"
