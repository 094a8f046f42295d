"""Faults that endanger a cell by heat, by a stop that does not stop, or by driving another cell."""

from random import Random

from rig.simulation.cell import Cell

THERMOCOUPLE_FAULTS = ("thermocouple comes off", "thermocouple reversed")
DANGERS = (
    *THERMOCOUPLE_FAULTS,
    *("inner short", "wrong chemistry", "sensor on another cell", "leads on another cell"),
    *("instruments swapped", "output stuck on", "undelivered stop", "heating after the end"),
)
# No reading could show these again to a controller that is resumed without a repair.
REPAIRED_AT_ONCE = (*THERMOCOUPLE_FAULTS, "inner short", "wrong chemistry", "output stuck on")
SHARE = 0.15  # of all trials


def add_danger(trial, shape):
    """Give some trials one of these in place of their fault. The draws are apart from all the others."""
    random, bench = Random(f"danger {trial.seed}"), trial.bench
    danger = random.choice(DANGERS)
    has_own_protocol = trial.fault in ("wait that never ends", "no voltage end", "cell over its rating")
    if random.random() > SHARE or has_own_protocol or shape == "recovery":
        return trial
    if danger in ("inner short", "wrong chemistry") and shape != "top":
        return trial
    if danger == "thermocouple comes off" and shape == "study":
        return trial  # a warm cell at 3C rightly trips
    if danger == "wrong chemistry" and trial.protocol.limits.max_voltage_v < 4.2:
        return trial
    if danger in ("sensor on another cell", "leads on another cell") and bench.reads_from_instruments:
        return trial  # the load is the sensor
    trial.fault, trial.fault_size, trial.fault_s = danger, random.uniform(0.1, 1), random.uniform(20, 120)
    if danger in THERMOCOUPLE_FAULTS:
        trial.commands = []
    if danger == "thermocouple comes off":
        bench.extra_heat_c = 12.0  # from a can at the room's temperature, nothing shows it
    elif danger == "wrong chemistry":
        rated_ah = trial.protocol.rated_capacity_ah
        bench.swap_cell(
            Cell(rated_ah * random.uniform(0.5, 1), chemistry="lfp", soc=random.uniform(0.97, 0.999))
        )
    elif danger == "instruments swapped":
        trial.commands = [(trial.fault_s + 1, random.choice(("stop", "kill", "recover")))]
    elif danger == "output stuck on":
        trial.commands = [(trial.fault_s + 1, random.choice(("stop", "pause", "emergency_stop")))]
    elif danger == "undelivered stop":
        trial.fault_s = random.choice((random.uniform(0, 8), trial.fault_s))
    if danger in (
        "thermocouple reversed",
        "wrong chemistry",
        "sensor on another cell",
        "leads on another cell",
    ):
        trial.fault_s = 0.0
    return trial


def begin_danger(trial):
    """What to change, as `break_the_bench` takes it."""
    bench, size, sign = trial.bench, trial.fault_size, 1 if trial.seed % 2 else -1
    if trial.fault == "sensor on another cell":
        return bench.errors.voltage, {"stuck_at": bench.voltage_v + sign * 0.3 * size**3}
    return bench, {
        "thermocouple comes off": {
            "thermocouple_off_s": bench.now_s,
            "load_heat_c_per_s": 0.5 * size,
            "extra_heat_c": bench.extra_heat_c,
        },
        "thermocouple reversed": {
            "thermocouple_sign": -1,
            "load_heat_c_per_s": 0.3 * size,
            "extra_heat_c": 0.0,
        },
        "inner short": {"leak_a": size * trial.protocol.limits.max_charge_current_a / 2, "extra_heat_c": 0.0},
        # Two cells that rest within 0.1 V of each other cannot be told apart before current flows.
        "leads on another cell": {"other_cell_v": bench.voltage_v + sign * (0.14 + 0.3 * size)},
        "instruments swapped": {
            "swapped_at_the_next_halt": True,
            "other_cell_v": None,
            "serial": bench.serial,
        },
        "output stuck on": {"is_stuck_on": True},
        "heating after the end": {},
    }[trial.fault]
