"""What the benchmarks share."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import psutil

from protocols import Protocol, parse_protocol
from rig.journal.folder import Folder, Role
from rig.simulation.emulators import EmulatedRig
from scripts.driving import eventually, kill

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def report(what: str, figure: str, target: str = "", met: bool = True) -> None:
    print(
        f"{what}: {figure}" + (f" (target {target}{'' if met else ', MISSED'})" if target else ""), flush=True
    )


@contextmanager
def scratch() -> Iterator[Path]:
    """A folder on the temporary disk, which also takes the instrument claims and the window's settings."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        os.environ["CELLRIG_HOME"] = name
        try:
            yield Path(name)
        finally:
            for manifest in Path(name).glob("*/campaign.json"):
                kill(manifest.parent)


def protocol(*steps: str, cycles: int) -> Protocol:
    return parse_protocol(f"""name = "Benchmark"
        cell = {{ rated_capacity_ah = 2.0, end_of_life_ah = 1.4 }}
        cycle = {{ steps = {list(steps)} }}
        stop = {{ cycles = {cycles} }}
        [limits]
        min_voltage_v = 2.5
        max_voltage_v = 4.25
        max_charge_current_a = 3.0
        max_discharge_current_a = 3.5
        max_temperature_c = 60""")


def process(folder: Path, role: Role) -> psutil.Process:
    return psutil.Process(eventually(lambda: Folder(folder).pid(role)))


def timed_s(work: Callable[[], object]) -> float:
    began_s = time.perf_counter()
    work()
    return time.perf_counter() - began_s


def off_delay_s(emulated: EmulatedRig, since_utc_s: float) -> float:
    """Until the first load next had an off command."""
    offs_s = (c.utc_s for c in emulated.log if c.instrument == "load1" and c.text.endswith("OFF"))
    return min(utc_s for utc_s in offs_s if utc_s >= since_utc_s) - since_utc_s


def cpu_s(running: psutil.Process) -> float:
    return float(sum(running.cpu_times()[:2]))


def sampling_began_utc_s(emulated: EmulatedRig) -> float:
    """The emulated DAQ's seconds end a whole number of seconds after this."""
    (began_s,) = (
        task.started_at for task in emulated.chassis.tasks.values() if task.inputs and task.started_at
    )
    return began_s + time.time() - time.monotonic()
