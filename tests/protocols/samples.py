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


STUDY = """[cell]
rated_capacity_ah = 1.1
end_of_life_pct = 80
chemistry = "lfp"
[limits]
min_voltage_v = 1.9
max_voltage_v = 3.7
max_charge_current_a = 3
max_discharge_current_a = 5
max_temperature_c = 60
min_temperature_c = -25
min_charge_temperature_c = 0
[start]
steps = ["Charge at 0.5C until 3.6 V", "Hold at 3.6 V until C/20"]
[cycle]
steps = [
  "Charge at 4 W until 3.5 V",
  "Discharge at 1C until 60 % SOC or 2.5 V",
  { profile = "drive.csv", until = "below 2.8 V" },
  { repeat = 40, until = "below 2.5 V", steps = ["Discharge at 1C for 2 minutes", "Rest for 5 minutes"] },
]
[checkup]
every = 25
first = true
steps = [
  "Charge at 0.5C until 3.6 V",
  "Hold at 3.6 V until C/20",
  "Discharge at 0.5C until 2.0 V",
  "Hold at 2.0 V until C/20",
]
[end]
steps = ["Charge at 0.5C until 30 % SOC or 3.6 V"]
[stop]
at_end_of_life = true
"""
DRIVE = "time_s,current_a\n0,-1.5\n10,0.5\n15,0\n20,-2\n30,0\n"


def study(text=STUDY, table=DRIVE, ratings=None):
    return parse_protocol(text, "study.toml", ratings, profile_texts={"drive.csv": table})
