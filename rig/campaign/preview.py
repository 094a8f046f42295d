"""A dry run of one cycle, through the real engine, on a fresh simulated cell."""

from collections import Counter
from dataclasses import dataclass, replace

from protocols.model import Protocol
from rig.control.channel import Channel
from rig.control.engine import numbered_steps
from rig.control.host import BYTES_PER_CELL_DAY
from rig.journal.position import LIVE, Position
from rig.journal.store import SAMPLE_COLUMNS
from rig.simulation.bench import SimulatedBench

MAX_PREVIEW_S = 4 * 86_400


@dataclass(frozen=True)
class Preview:
    """The second cycle, since the first starts from a half-charged cell."""

    time_s: list[float]
    voltage_v: list[float]
    current_a: list[float]
    temperature_c: list[float]
    step_durations_s: list[float]  # the cycle's steps, then the check-up's
    cycle_s: float
    campaign_s: float | None  # None without a number of cycles; ageing changes it a little
    disk_bytes: float | None
    problem: str  # why the simulated cell did not get through; the figures then cover only what it did


def preview_protocol(protocol: Protocol) -> Preview:
    position = Position()
    dry_run = replace(protocol, stop_at_end_of_life=False, checkup_every=protocol.checkup_every and 2)
    channel = Channel(
        dry_run, position, SimulatedBench(protocol.rated_capacity_ah), cycles=2, accelerated=True
    )
    channel.command("resume")
    while position.cycle == 1 and position.state in LIVE and position.elapsed_s < MAX_PREVIEW_S / 2:
        channel.tick()
    first = channel.take_batch().samples
    while position.state in LIVE and position.elapsed_s < MAX_PREVIEW_S:
        channel.tick()
    columns = dict(
        zip(SAMPLE_COLUMNS, zip(*(channel.take_batch().samples or first), strict=True), strict=True)
    )

    seconds = Counter(columns["step"])
    durations_s = [float(seconds[number]) for number in range(1, len(numbered_steps(protocol)) + 1)]
    cycle_s = sum(durations_s[: len(protocol.steps)])
    problem = ""
    if position.state == "tripped":
        problem = f"The simulated cell tripped in '{position.step_text}': {position.cause}."
    elif position.state != "finished":
        problem = f"The preview ends after {MAX_PREVIEW_S // 86_400} days."
    campaign_s = None
    if (cycles := protocol.cycles) and not problem:
        checkups = cycles // protocol.checkup_every if protocol.checkup_every else 0
        campaign_s = cycles * cycle_s + checkups * (sum(durations_s) - cycle_s)
    return Preview(
        time_s=[elapsed_s - columns["elapsed_s"][0] for elapsed_s in columns["elapsed_s"]],
        voltage_v=list(columns["voltage_v"]),
        current_a=list(columns["current_a"]),
        temperature_c=list(columns["temperature_c"]),
        step_durations_s=durations_s,
        cycle_s=cycle_s,
        campaign_s=campaign_s,
        disk_bytes=None if campaign_s is None else campaign_s / 86_400 * BYTES_PER_CELL_DAY,
        problem=problem,
    )
