"""What protects a cell when the PC cannot, and what the doctor has proved of it. Loads no driver."""

import hashlib
import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Literal, NamedTuple, get_args

from analysis.system.errors import DataError
from analysis.system.files import replace_text
from analysis.system.paths import user_folder
from rig.errors import RigError
from rig.instruments.addresses import server_address
from rig.instruments.model import Rig

Outcome = Literal["proved", "failed", "unproved", "absent"]
LOW_VOLTAGE_STOP, OVER_VOLTAGE, WATCHDOG = "low_voltage_stop", "over_voltage_protection", "watchdog"
PROOF_LASTS_DAYS = 90
MOST_NAMED = 5


class Backstop(NamedTuple):
    name: str  # a relay's is its key in the rig file, such as "relay" or "charger.relay"
    title: str
    hardware: str  # a proof holds for as long as this stays the same
    present: bool = True


class Proof(NamedTuple):
    outcome: Outcome
    detail: str = ""
    date: str = ""


def backstops(rig: Rig, channel: str) -> dict[str, Backstop]:
    """A channel's backstops by name."""
    return {backstop.name: backstop for backstop in _backstops(rig, channel)}


def _backstops(rig: Rig, channel: str) -> Iterator[Backstop]:
    spec = rig.channel(channel)
    load = rig.units[spec.load.instrument]
    title = f"the low-voltage stop of {load.label}"
    present = load.dialect.load is not None and load.dialect.load.has_low_voltage_stop
    yield Backstop(LOW_VOLTAGE_STOP, title, rig.output_address(spec.load), present)
    # A source-measure unit is never set above the cell's target, and has no protection to arm.
    if spec.supply and not (supply := rig.units[spec.supply.instrument]).dialect.load:
        title = f"the over-voltage protection of {supply.label}"
        present = supply.dialect.source is not None and supply.dialect.source.over_voltage is not None
        yield Backstop(OVER_VOLTAGE, title, rig.output_address(spec.supply), present)
    lines = []
    for keys, relay in spec.relays():
        chassis = rig.daq_of(relay.line) or ""
        line = f"{server_address(rig.tables.daq[chassis].server)} {relay.line.casefold()} {relay.active_low}"
        yield Backstop(".".join(keys), f"the relay on {relay.line}", line)
        if chassis == rig.measuring_daq(channel) and rig.tables.daq[chassis].watchdog_s:
            lines.append(line)
    if lines:
        yield Backstop(WATCHDOG, f"the watchdog of {rig.measuring_daq(channel)}", " ".join(lines))


def _file(backstop: Backstop) -> Path:
    digest = hashlib.sha256(f"{backstop.name} {backstop.hardware}".encode()).hexdigest()
    return user_folder() / "proofs" / f"{digest[:32]}.json"


def keep_proof(backstop: Backstop, outcome: Outcome, detail: str) -> None:
    proof = Proof(outcome, detail, datetime.now(UTC).date().isoformat())
    try:
        replace_text(_file(backstop), json.dumps(proof._asdict()))
    except (OSError, DataError) as error:
        raise RigError(f"the test of {backstop.title} cannot be recorded: {error}") from None


def last_proof(backstop: Backstop) -> Proof:
    if not backstop.present:
        return Proof("absent", "Cellrig knows no command for one on this model")
    with suppress(OSError, ValueError, TypeError):  # a record that cannot be read proves nothing
        proof = Proof(**json.loads(_file(backstop).read_bytes()))
        age_days = (datetime.now(UTC).date() - date.fromisoformat(proof.date)).days
        if proof.outcome == "proved" and age_days > PROOF_LASTS_DAYS:
            return Proof("unproved", f"it last acted {age_days} days ago", proof.date)
        if proof.outcome in get_args(Outcome):
            return proof
    return Proof("unproved", "it has not been tested")


def proof_record(rig: Rig, channel: str) -> dict[str, dict[str, str]]:
    """Each backstop's `what`, `outcome`, `detail` and `date`, for a campaign to keep."""
    return {
        name: {"what": backstop.title, **last_proof(backstop)._asdict()}
        for name, backstop in backstops(rig, channel).items()
    }


def failure_warnings(rig: Rig, *channels: str) -> list[str]:
    """A sentence for each backstop of these channels that is known to fail."""
    failed = (
        f"{backstop.title} failed its test on {proof.date} ({proof.detail})"
        for channel in channels
        for backstop in _backstops(rig, channel)
        if (proof := last_proof(backstop)).outcome == "failed"
    )
    return [f"A backstop will not protect the cell if the PC dies: {text}." for text in dict.fromkeys(failed)]


def proof_warnings(rig: Rig, *channels: str) -> list[str]:
    """What to tell whoever starts cells on these channels."""
    missing, unproved = [], {}
    for channel in channels:
        for backstop in _backstops(rig, channel):
            proof = last_proof(backstop)
            if proof.outcome == "unproved":
                unproved[backstop.title] = channel
            elif not backstop.present:
                missing.append(backstop.title)
    warnings = failure_warnings(rig, *channels)
    if missing:
        warnings.append(f"If the PC dies, these backstops are missing, or have no command: {_some(missing)}.")
    if unproved:
        which = _some(unproved) if len(channels) == 1 else f"those of {_some(unproved.values())}"
        warnings.append(
            f"Some backstops, the cut-offs that act if the PC dies, are unproved: {which}. "
            "Run `cellrig doctor` to test them."
        )
    return warnings


def _some(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - MOST_NAMED} more" if len(distinct) > MOST_NAMED else ""
    return ", ".join(distinct[:MOST_NAMED]) + more
