"""SCPI dialects: TOML files that say which commands a family of instruments takes."""

from collections.abc import Callable
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from string import Formatter
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from protocols import ProtocolError
from protocols.tomlfile import read_text, validate
from rig.errors import RigError
from rig.instruments.schema import Positive, Table

BUILT_IN = Path(__file__).with_name("dialects")
Role = Literal["source", "load"]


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


class Check(Table):
    """A query, and the replies that mean all is well."""

    query: Query
    expect: list[str] = Field(default_factory=list)
    clear_bits: list[Annotated[int, Field(ge=0, le=31)]] = Field(default_factory=list)
    problem: str
    while_off: bool = False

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
    current: Setting
    voltage: Setting | None = None
    over_voltage: Setting | None = None
    under_voltage: Setting | None = None
    timer: Timer | None = None
    measure_voltage: Query
    measure_current: Query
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
        settings = sum(2 for setting in (self.over_voltage, self.under_voltage, self.timer) if setting)
        plain = len(self.setup + self.unconfirmed + self.on) + len(self.checks) + bool(self.remote_sense)
        return settings + plain + self.count_to_adjust + 1


class Rating(Table):
    voltage_v: Positive
    current_a: Positive
    power_w: Positive | None = None


class Model(Table):
    identity: str | None = None  # a pattern for the model field of *IDN?; by default the name, then anything
    outputs: Annotated[list[Rating], Field(min_length=1)]
    ranges_a: list[Positive] = Field(default_factory=list)


class Dialect(Table):
    format_version: Literal[1] = 1
    name: str
    vendors: Annotated[list[str], Field(min_length=1)]
    sourced: bool = False  # every command outside `unconfirmed` is from a manual or a working driver
    pause_s: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    reply_pause_s: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    serial_pause_s: Annotated[float, Field(ge=0, le=0.3)] = 0.0
    serial_terminator: Literal["\n", "\r\n"] = "\n"
    decimals: Annotated[int, Field(ge=2, le=9)] = 3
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
        outputs = max(len(model.outputs) for model in self.models.values())
        for commands in filter(None, (self.source, self.load)):
            if 0 < len(commands.state_bits) < outputs:
                raise ValueError("state_bits needs one bit for each output")
            addressed = commands.select or " ".join(commands.off)
            if outputs > 1 and "{output}" not in addressed:
                raise ValueError("a model has several outputs, so select or off must contain {output}")
        return self

    @property
    def selects(self) -> bool:
        return any(commands and commands.select for commands in (self.source, self.load))

    def commands(self, role: Role) -> Commands | None:
        return self.source if role == "source" else self.load

    def recognises(self, identity: str, model: str) -> bool:
        """Whether a reply to *IDN? comes from this model."""
        vendor, found, *_ = [field.strip().upper() for field in f"{identity},".split(",")]
        pattern = (self.models[model].identity or f"{model}*").upper()
        return any(name.upper() in vendor for name in self.vendors) and fnmatchcase(found, pattern)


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
