"""Where a channel is in its campaign, as plain data that is saved with every sample."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple, Self

State = Literal[
    "new", "starting", "running", "paused", "waiting", "interrupted", "stopped", "tripped", "finished"
]
Level = Literal["info", "warning", "trip"]

# The controller is watching the cell in these states. "waiting" is for a lost instrument to come back.
LIVE: frozenset[State] = frozenset({"starting", "running", "paused", "waiting"})
# Ended on purpose, so the cell may have left its holder.
ENDED: frozenset[State] = frozenset({"stopped", "finished"})
_HALTED: frozenset[State] = frozenset({"new", "interrupted", "stopped", "tripped", "finished"})

# The states in which each command is taken.
ACCEPTED_IN: dict[str, frozenset[State]] = {
    "resume": frozenset({"new", "paused", "interrupted", "stopped"}),
    "pause": LIVE - {"paused"},
    "stop": LIVE | {"new", "interrupted"},
    "interrupt": LIVE,
    "skip_step": frozenset({"running", "paused"}),
    "stop_after_cycle": LIVE,
    "emergency_stop": LIVE | {"interrupted"},
    "acknowledge": frozenset({"tripped"}),
    "note": LIVE | _HALTED,
}

# No charge is counted across a longer gap between samples, and the cycle is flagged.
LONG_GAP_S = 5.0


def accepts_command(action: str, state: State, unsafe: str) -> bool:
    # Only a person can end the alarm for an output that will not go off.
    return state in ACCEPTED_IN[action] or (action == "acknowledge" and bool(unsafe) and state not in LIVE)


class Event(NamedTuple):
    utc_s: float
    elapsed_s: float
    level: Level
    code: str
    message: str


@dataclass
class OperationEntry:
    """One charge or discharge. It holds the samples after `after_s`, up to and including `end_s`."""

    number: int = 1
    type: Literal["charge", "discharge"] | None = None  # None while only rest has been recorded
    cycle: int = 1
    after_s: float = 0.0
    end_s: float = 0.0
    flags: list[str] = field(default_factory=list)
    pulses: list[list[float]] = field(default_factory=list)  # resistance in ohms, length in seconds
    protocol_version: int = 1  # whose steps its samples are numbered by

    def flag(self, name: str) -> None:
        if name not in self.flags:
            self.flags.append(name)


@dataclass
class Position:
    state: State = "new"
    cause_code: str = ""
    cause: str = ""
    recording: bool = False  # a controller holds the instruments
    owner_pid: int | None = None  # the cell is interrupted when this process ends
    unsafe: str = ""  # what could not be confirmed off
    glitches: int = 0
    stop_after_cycle: bool = False

    cycle: int = 1
    step: int = 1  # the check-up's steps are numbered on from the cycle's
    step_text: str = ""
    step_elapsed_s: float = 0.0
    step_charge_ah: float = 0.0
    step_started: bool = False

    # The newest sample.
    elapsed_s: float = 0.0
    utc_s: float = 0.0
    voltage_v: float = float("nan")
    current_a: float = float("nan")
    temperature_c: float = float("nan")

    operation: OperationEntry = field(default_factory=OperationEntry)
    operation_ended: bool = False  # only rest can still join it
    operation_charge_ah: float = 0.0
    capacity_ah: float = 0.0  # counted so far in this discharge
    capacity_counted: bool = False  # the capacity voltage has been passed
    reached_end: bool = False  # the operation's newest step left the cell full, or empty
    next_flags: list[str] = field(default_factory=list)  # what the charge passes on to its discharge

    cycles_at_end_of_life: int = 0  # in a row
    has_ageing_capacity: bool = False
    full_capacity_ah: float | None = None
    drawn_ah: float | None = None  # since the last full charge

    end_of_life_ah: float | None = None  # from `end_of_life_pct`, once a reference capacity is measured

    protocol_version: int = 1  # whose steps are running; the limits and cycle count are the newest version's
    version_cycles: list[list[int]] = field(default_factory=list)  # each later version, and its first cycle

    # After a trip: from this sample on, the cell is only watched, until a person acknowledges.
    watched_from_s: float | None = None
    recoveries_utc_s: list[float] = field(default_factory=list)  # when it went on by itself after a stall

    saved_utc_s: float = 0.0
    simulation: dict[str, Any] | None = None

    def close_operation(self) -> list[OperationEntry]:
        """Hand over the open operation, unless it was skipped before its first sample, and start another."""
        entry = self.operation
        entry.end_s = self.elapsed_s
        closed = [entry] if entry.end_s > entry.after_s else []
        self.operation = OperationEntry(entry.number + len(closed), cycle=self.cycle, after_s=self.elapsed_s)
        self.operation_ended = self.capacity_counted = self.reached_end = False
        self.operation_charge_ah = self.capacity_ah = 0.0
        return closed

    def flag_interrupted(self) -> None:
        if self.operation.type and not self.operation_ended:
            self.operation.flag("interrupted")

    def release(self) -> list[OperationEntry]:
        """The controller lets go. An unfinished operation stays open, so that it can be continued."""
        self.recording = False
        return self.close_operation() if self.operation_ended else []

    def abandon(self, cause: str) -> list[OperationEntry]:
        """The controller has died."""
        if self.state in LIVE:
            self.flag_interrupted()
            self.state, self.cause_code, self.cause = "interrupted", "controller_lost", cause
        return self.release()

    def to_json(self) -> str:
        return json.dumps(vars(self), default=vars)

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        return cls(**fields | {"operation": OperationEntry(**fields["operation"])})
