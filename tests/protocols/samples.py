from protocols import parse_protocol

EXAMPLE = """name = "NASA B0005"
[cell]
rated_capacity_ah = 2.0
end_of_life_ah = 1.4
[limits]
min_voltage_v = 2.5
max_voltage_v = 4.25
max_charge_current_a = 2.0
max_discharge_current_a = 3.0
max_temperature_c = 50
[cycle]
steps = [
  "Charge at 1.5 A until 4.2 V",
  "Hold at 4.2 V until 20 mA",
  "Rest for 10 minutes",
  "Discharge at 2 A until 2.7 V",
  "Rest for 10 minutes",
]
[stop]
cycles = 200
at_end_of_life = true
"""
FIRST_STEP_LINE = 13


def with_steps(*sentences):
    head = EXAMPLE[: EXAMPLE.index('  "Charge')]
    return head + "".join(f'  "{sentence}",\n' for sentence in sentences) + "]\n[stop]\ncycles = 3\n"


def steps_of(*sentences, ratings=None):
    return parse_protocol(with_steps(*sentences), ratings=ratings).steps
