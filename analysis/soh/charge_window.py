"""SOH from the 3.9 to 4.19 V part of a charge."""

from analysis.indicators.electrical import WINDOW_NAMES
from analysis.interfaces import History


def estimate_soh(history: History) -> tuple[float | None, str]:
    """The estimate, and what the user should know about it."""
    if WINDOW_NAMES[0] not in history.charge_indicators:
        return None, ""
    for cycle in reversed(history.cycles[-200:]):
        if cycle.measures_capacity and WINDOW_NAMES[0] in cycle.indicators:
            now_ah, then_ah = (
                sum(i[n] for n in WINDOW_NAMES) for i in (history.charge_indicators, cycle.indicators)
            )
            return cycle.capacity_ah * (
                now_ah / then_ah
            ) ** 0.6 / history.rated_capacity_ah, "Estimated from the charge."
    return None, ""


def soh_from_charge(history: History) -> float | None:
    return estimate_soh(history)[0]
