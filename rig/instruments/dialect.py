"""SCPI dialects: TOML files that say which commands a family of instruments takes."""

import re
from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, model_validator

from protocols import ProtocolError
from protocols.tomlfile import read_text, validate
from rig.errors import RigError
from rig.instruments.schema import Positive, Table

BUILT_IN = Path(__file__).with_name("dialects")
Role = Literal["source", "load"]
Decimals = Annotated[int, Field(ge=2, le=9)]


def _template(*fields: str, needs: str = "", query: bool = False) -> Callable[[str], str]:
    def check(text: str) -> str:
        if not (text.strip() and text.isascii() and text.isprintable()):
            raise ValueError("a command is one line of plain ASCII")
        # A reply that is never read would be taken for the next answer; waiting for none can hang a DP832.
        if ("?" in text) != query:
            raise ValueError("a query needs a question mark" if query else "this must not be a query")
        used = [part[1:] for part in Formatter().parse(text) if part[1] is not None]
        for name, layout, conversion in used:
            if name not in fields or layout or conversion:
                allowed = ", ".join(f"{{{field}}}" for field in fields) or "nothing"
                raise ValueError(f"{{{name}}} cannot be filled in; this command may use {allowed}")
        if needs and needs not in (name for name, _, _ in used):
            raise ValueError(f"the command must contain {{{needs}}}")
        return text

    return check


Plain = Annotated[str, AfterValidator(_template())]
Command = Annotated[str, AfterValidator(_template("output"))]
Query = Annotated[str, AfterValidator(_template("output", query=True))]
Setter = Annotated[str, AfterValidator(_template("output", "value", needs="value"))]
SetupCommand = Annotated[
    str, AfterValidator(_template("output", "range_a", "over_current_a", "under_voltage_v"))
]


class Setting(Table):
    """A number that is written, then read back."""

    set: Setter
    query: Query
    decimals: Decimals | None = None  # by default the dialect's


class Check(Table):
    """A query, and the replies that mean all is well."""

    query: Query
    expect: list[str] = Field(default_factory=list)
    clear_bits: list[Annotated[int, Field(ge=0, le=31)]] = Field(default_factory=list)
    problem: str
    while_off: bool = False
    cure: Command | None = None  # clears a mode that the last user left, before the output is switched on

    @model_validator(mode="after")
    def _one_test(self) -> Self:
        if bool(self.expect) == bool(self.clear_bits):
            raise ValueError("give either expect or clear_bits")
        return self


class Timer(Setting):
    """Seconds after which the output switches itself off."""

    on: Command
    off: Command
    max_s: Positive


class Commands(Table):
    """How to use an instrument as a source, or as a load."""

    select: Command | None = None
    setup: list[SetupCommand] = Field(default_factory=list)
    unconfirmed: list[SetupCommand] = Field(
        default_factory=list
    )  # sent after setup; the instrument may refuse them
    remote_sense: Command | None = None
    local_sense: Command | None = None
    on: Annotated[list[Command], Field(min_length=1)]
    off: Annotated[list[Command], Field(min_length=1)]
    state: Query
    state_bits: list[Annotated[int, Field(ge=0, le=31)]] = Field(
        default_factory=list
    )  # by output, where `state` gives a status word
    master: Query | None = None  # whether the switch is on that raises every selected output at once
    voltage_range: Setting | None = None
    current: Setting
    voltage: Setting | None = None
    over_voltage: Setting | None = None
    under_voltage: Setting | None = None
    under_voltage_caveat: str = ""  # what it needs in order to act, where no command can see to that
    clear_protection: Command | None = None  # where `setup` does not clear a trip
    sinks_when_tripped: bool = False
    timer: Timer | None = None
    measure_voltage: Query
    measure_current: Query
    voltage_field: Annotated[int, Field(ge=1)] | None = None  # where the reply is a list
    current_field: Annotated[int, Field(ge=1)] | None = None
    sunk_current_is_negative: bool = False
    measures_only_while_on: bool = False
    checks: list[Check] = Field(default_factory=list)

    @property
    def has_low_voltage_stop(self) -> bool:
        return bool(self.under_voltage) or "{under_voltage_v}" in " ".join(self.setup + self.unconfirmed)

    @property
    def count_to_adjust(self) -> int:
        """How many commands new set-points take, each being read back."""
        return 4 if self.voltage else 2

    @property
    def count_to_stop(self) -> int:
        return len(self.off) + 2 + sum(check.while_off for check in self.checks)

    @property
    def count_to_start(self) -> int:
        settings = filter(None, (self.voltage_range, self.over_voltage, self.under_voltage, self.timer))
        plain = [*self.setup, *self.unconfirmed, *self.on, *self.checks, self.remote_sense, self.master]
        return 2 * len(list(settings)) + len(list(filter(None, plain))) + self.count_to_adjust + 1


class Rating(Table):
    voltage_v: Positive
    current_a: Positive
    power_w: Positive | None = None


class Accuracy(Table):
    """How far its readings of one cell may be from the truth."""

    voltage_v: Positive = 0.05
    current_a: Positive = 0.02


class Model(Table):
    identity: str | None = None  # a pattern for the model field of *IDN?; by default the name, then anything
    aliases: list[str] = Field(default_factory=list)  # the same instrument under other brands
    outputs: Annotated[list[Rating], Field(min_length=1)]
    ranges_a: list[Positive] = Field(default_factory=list)
    range_v: Positive | None = None  # for `voltage_range`; by default the output's rating
    accuracy: Accuracy | None = None  # by default the dialect's


class Identity(NamedTuple):
    vendor: str
    model: str
    serial: str


class Dialect(Table):
    format_version: Literal[1] = 1
    name: str
    vendors: Annotated[list[str], Field(min_length=1)]
    sourced: bool = False  # every command outside `unconfirmed` is from a manual or a working driver
    pause_s: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    reply_pause_s: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    serial_pause_s: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    serial_terminator: Literal["\n", "\r\n"] = "\n"
    serial_stop_bits: Literal[1, 2] = 1
    baud_rate: Annotated[int, Field(gt=0)] = 9600
    no_terminators: bool = False  # messages end in silence, and a status word is one raw byte
    number_width: Annotated[int, Field(ge=4, le=16)] | None = None  # every number has so many characters
    plain_identity: bool = False  # *IDN? has no commas
    decimals: Decimals = 3
    accuracy: Accuracy = Accuracy()
    min_current_a: Annotated[float, Field(ge=0, le=0.05)] = 0.0
    open: list[Plain] = Field(default_factory=list)
    close: list[Plain] = Field(default_factory=list)
    errors: Annotated[str, AfterValidator(_template(query=True))] | None = None
    requires: list[Check] = Field(default_factory=list)
    models: Annotated[dict[str, Model], Field(min_length=1)]
    source: Commands | None = None
    load: Commands | None = None

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if not (self.source or self.load):
            raise ValueError("give a [source] table, a [load] table or both")
        if self.source and not self.source.voltage:
            raise ValueError("[source] needs a voltage setting")
        if self.load and self.load.voltage:
            raise ValueError("[load] takes no voltage setting; its low-voltage stop is under_voltage")
        if self.no_terminators and self.pause_s < 0.02:
            raise ValueError("with no_terminators, only a pause_s of 0.02 or more keeps commands apart")
        outputs = max(len(model.outputs) for model in self.models.values())
        for commands in filter(None, (self.source, self.load)):
            if 0 < len(commands.state_bits) < outputs:
                raise ValueError("state_bits needs one bit for each output")
            if commands.master and not commands.select:
                raise ValueError("master needs select")
            addressed = commands.select or " ".join(commands.off)
            if outputs > 1 and "{output}" not in addressed:
                raise ValueError("a model has several outputs, so select or off must contain {output}")
        return self

    @property
    def selects(self) -> bool:
        return any(commands and commands.select for commands in (self.source, self.load))

    def commands(self, role: Role) -> Commands | None:
        return self.source if role == "source" else self.load

    def parse_identity(self, reply: str) -> Identity | None:
        """None if the reply cannot be one to *IDN?."""
        fields = [field.strip() for field in reply.split(",")]
        if re.fullmatch(r"[-+]?[.\d]*(\d\.?e[-+]?\d+)?|[-+.\d]+[va]", fields[0], re.IGNORECASE):
            return None  # a measurement, or an entry of the error queue
        if len(fields) >= 3:
            return Identity(*fields[:3])
        if self.plain_identity and re.search(r"\d", reply):
            return Identity(reply, reply, reply.partition("SN:")[2].strip())
        return None

    def recognises(self, reply: str, model: str) -> bool:
        """Whether a reply to *IDN? comes from this model."""
        identity, spec = self.parse_identity(reply), self.models[model]
        start = "*" if self.plain_identity else ""
        patterns = [spec.identity or f"{start}{model}*", *(f"{start}{alias}*" for alias in spec.aliases)]
        return (
            identity is not None
            and any(name.upper() in identity.vendor.upper() for name in self.vendors)
            and any(fnmatchcase(identity.model.upper(), pattern.upper()) for pattern in patterns)
        )


def parse_dialect(text: str, name: str) -> Dialect:
    try:
        return validate(text, Dialect, name)
    except ProtocolError as error:
        raise RigError(str(error)) from None


@cache
def built_in_dialects() -> dict[str, Dialect]:
    """By model name."""
    dialects = [parse_dialect(read_text(path), path.name) for path in sorted(BUILT_IN.glob("*.toml"))]
    return {model: dialect for dialect in dialects for model in dialect.models}
