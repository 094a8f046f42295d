"""What the campaign benchmarks share."""

import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from protocols import Protocol, parse_protocol
from rig.campaign.folder import Folder, Role, has_ended
from rig.simulation.emulators import EmulatedRig

CELLRIG = str(Path(sys.executable).with_name("cellrig"))
ROLES: tuple[Role, ...] = ("guard", "controller", "analyst")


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
                kill(manifest.parent, *ROLES)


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


def until(condition: Callable[[], object], poll_s: float = 0.02, limit_s: float = 3600) -> float:
    """Wait for a condition, and return how long that took."""
    began_s = time.monotonic()
    while not condition():
        if time.monotonic() - began_s > limit_s:
            raise TimeoutError
        time.sleep(poll_s)
    return time.monotonic() - began_s


def process(folder: Path, role: Role) -> psutil.Process:
    until(lambda: Folder(folder).pid(role))
    return psutil.Process(Folder(folder).pid(role))


def cpu_s(running: psutil.Process) -> float:
    return float(sum(running.cpu_times()[:2]))


def kill(folder: Path, *roles: Role) -> None:
    pids = [pid for role in roles if (pid := Folder(folder).pid(role))]
    for signal in ("suspend", "kill"):  # so that none sees another die
        for pid in pids:
            with suppress(psutil.NoSuchProcess):
                getattr(psutil.Process(pid), signal)()
    until(lambda: all(map(has_ended, pids)))


def sampling_began_utc_s(emulated: EmulatedRig) -> float:
    """The emulated DAQ's seconds end a whole number of seconds after this."""
    (began_s,) = (
        task.started_at for task in emulated.chassis.tasks.values() if task.inputs and task.started_at
    )
    return began_s + time.time() - time.monotonic()
