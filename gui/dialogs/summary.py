"""What a protocol will do to a cell, for a person to confirm."""

from collections.abc import Mapping

from PySide6.QtWidgets import QLayout

from gui.widgets.basic import form, label
from gui.widgets.status_text import counted
from protocols import Protocol

MOST_STEPS_LISTED = 8


def summary(
    protocol: Protocol, cycles: int | None, before: Mapping[str, str], after: Mapping[str, str] | None = None
) -> QLayout:
    """What will be done to a cell, and within which limits."""
    limits, steps = protocol.limits, [f"{n}. {step.text}" for n, step in enumerate(protocol.steps, 1)]
    if len(steps) > MOST_STEPS_LISTED:
        steps[MOST_STEPS_LISTED - 1 :] = [f"and {len(steps) - MOST_STEPS_LISTED + 1} more"]
    if protocol.checkup_every:
        steps.append(f"And a check-up every {counted(protocol.checkup_every, 'cycle')}")
    ends = [f"after {counted(cycles, 'cycle')}"] if cycles else []
    ends += ["at end of life"] if protocol.stop_at_end_of_life else []
    rows = {
        **before,
        "Cell type": f"{protocol.rated_capacity_ah:g} Ah, end of life at {protocol.end_of_life_ah:g} Ah",
        "Voltage limits": f"{limits.min_voltage_v:g} V to {limits.max_voltage_v:g} V",
        "Current limits": f"{limits.max_charge_current_a:g} A charging, "
        f"{limits.max_discharge_current_a:g} A discharging",
        "Temperature limits": f"{limits.min_temperature_c:g} °C to {limits.max_temperature_c:g} °C, "
        f"rising by at most {limits.max_temperature_rise_c_per_min:g} °C a minute",
        "Protocol": "\n".join([protocol.name, *steps]),
        "Stops": " or ".join(ends),
        **(after or {}),
    }
    return form({name: label(text, wrap=True) for name, text in rows.items()})


def placed(channels: Mapping[str, str]) -> str:
    """Cells by their channels, in words."""
    return ", ".join(f"{cell} on channel {channel}" for channel, cell in channels.items())
