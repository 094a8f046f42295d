"""Small protocols for tests."""

import json

CC_CV = (
    "Charge at 1C until 4.2 V",
    "Hold at 4.2 V until C/5",
    "Rest for 1 minute",
    "Discharge at 1C until 2.7 V",
    "Rest for 1 minute",
)


def protocol_text(*steps, rated_ah=2.0, end_of_life_ah=None, cycles=1, more=""):
    listed = ", ".join(step if step.startswith("{") else json.dumps(step) for step in steps or CC_CV)
    return f"""name = "Test"
[cell]
rated_capacity_ah = {rated_ah}
end_of_life_ah = {end_of_life_ah or 0.7 * rated_ah}
[limits]
min_voltage_v = 2.4
max_voltage_v = 4.25
max_charge_current_a = 2.5
max_discharge_current_a = 3.0
max_temperature_c = 50
[cycle]
steps = [{listed}]
[stop]
cycles = {cycles}
at_end_of_life = true
{more}
"""
