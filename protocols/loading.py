"""From a file, a preset's name or text to a checked protocol."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from protocols.errors import ProtocolError
from protocols.model import EMPTY_V, Limits, Protocol, Ratings, Step
from protocols.schema import Items, ProtocolFile
from protocols.sequence import Sequencer
from protocols.toml_lines import Keys, line_of
from protocols.tomlfile import read_text, suggestion, validate

PRESETS = Path(__file__).with_name("presets")
MAX_STEPS = 5000  # in the cycle, and in the check-up, with loops unrolled
# A current limit over both of these was probably written in mA.
PLAUSIBLE_CURRENT_A = 10.0
PLAUSIBLE_C_RATE = 50.0


def preset_names() -> list[str]:
    """The protocols that ship with Cellrig, by the names that `load_protocol` takes."""
    return sorted(path.stem for path in PRESETS.glob("*.toml"))


def load_protocol(path_or_preset: str | Path, ratings: Ratings | None = None) -> Protocol:
    """Read a protocol file or a preset. With `ratings`, its steps must also fit that rig."""
    name = str(path_or_preset)
    if isinstance(path_or_preset, str) and name in preset_names():
        return parse_protocol(read_text(PRESETS / f"{name}.toml"), name, ratings)
    try:
        return parse_protocol(read_text(path_or_preset), name, ratings)
    except ProtocolError as error:
        if isinstance(error.__context__, FileNotFoundError) and Path(name).name == Path(name).stem:
            cause = f"there is no such file or preset; {suggestion(name, preset_names())}"
            raise ProtocolError(cause, name=name) from None
        raise


def parse_protocol(
    text: str,
    name: str = "protocol",
    ratings: Ratings | None = None,
    *,
    profile_texts: Mapping[str, str] | None = None,
) -> Protocol:
    """Check a protocol's text. `name` stands for the file in errors, and names a protocol that has none."""
    text = text.removeprefix("\ufeff")
    return _Builder(text, name).build(ratings)


class _Builder:
    def __init__(self, text: str, name: str) -> None:
        self._text = text
        self._name = name
        self._file = validate(text, ProtocolFile, name)

    def build(self, ratings: Ratings | None) -> Protocol:
        cell, checkup, stop = self._file.cell, self._file.checkup, self._file.stop
        limits = Limits(**self._file.limits.model_dump())
        self._check_cell_and_limits(limits)
        sequencer = Sequencer(cell.rated_capacity_ah, limits, ratings)
        protocol = Protocol(
            name=self._file.name or Path(self._name).stem,
            rated_capacity_ah=cell.rated_capacity_ah,
            end_of_life_ah=cell.end_of_life_ah,
            limits=limits,
            steps=self._steps(self._file.cycle.steps, "cycle", sequencer),
            cycles=stop.cycles,
            stop_at_end_of_life=stop.at_end_of_life,
            capacity_voltage_v=cell.capacity_voltage_v,
            checkup_every=checkup.every if checkup else None,
            checkup_steps=self._steps(checkup.steps, "checkup", sequencer) if checkup else (),
            text=self._text,
        )
        self._check_campaign(protocol)
        return protocol

    def _error(self, cause: str, *keys: str | int) -> ProtocolError:
        return ProtocolError(cause, line_of(self._text, *keys), self._name)

    def _check_cell_and_limits(self, limits: Limits) -> None:
        cell = self._file.cell
        if cell.end_of_life_ah >= cell.rated_capacity_ah:
            cause = f"end_of_life_ah must be under rated_capacity_ah ({cell.rated_capacity_ah:g} Ah)"
            raise self._error(cause, "cell", "end_of_life_ah")
        for quantity in ("voltage_v", "temperature_c"):
            low, high = f"min_{quantity}", f"max_{quantity}"
            if getattr(limits, low) >= getattr(limits, high):
                raise self._error(f"{high} must be over {low} ({getattr(limits, low):g})", "limits", high)
        for key in ("max_charge_current_a", "max_discharge_current_a"):
            limit_a = getattr(limits, key)
            if limit_a > max(PLAUSIBLE_CURRENT_A, PLAUSIBLE_C_RATE * cell.rated_capacity_ah):
                cause = f"{limit_a:g} A is no limit for a cell of {cell.rated_capacity_ah:g} Ah; is that mA?"
                raise self._error(cause, "limits", key)
        if (
            cell.capacity_voltage_v
            and not limits.min_voltage_v < cell.capacity_voltage_v < limits.max_voltage_v
        ):
            cause = "capacity_voltage_v must lie between the voltage limits"
            raise self._error(cause, "cell", "capacity_voltage_v")

    def _steps(self, items: Items, table: str, sequencer: Sequencer) -> tuple[Step, ...]:
        if (count := _count(items)) > MAX_STEPS:
            raise self._error(
                f"[{table}] unrolls to {count:,} steps; the most is {MAX_STEPS:,}", table, "steps"
            )
        steps = []
        for sentence, keys in _unroll(items, (table, "steps")):
            try:
                steps.append(sequencer.add(sentence))
            except ProtocolError as error:
                raise self._error(error.cause, *keys) from None
        return tuple(steps)

    def _check_campaign(self, protocol: Protocol) -> None:
        steps = protocol.steps + protocol.checkup_steps
        discharges = [step for step in steps if step.action == "discharge" and not step.measures_resistance]
        lowest_v = min((step.until_voltage_v for step in discharges if step.until_voltage_v), default=None)
        capacity_v = protocol.capacity_voltage_v
        if capacity_v and lowest_v and lowest_v > capacity_v:
            cause = (
                f"no discharge goes down to capacity_voltage_v = {capacity_v:g}; raise it, or leave it out"
            )
            raise self._error(cause, "cell", "capacity_voltage_v")
        if protocol.cycles is not None:
            return
        if not protocol.stop_at_end_of_life:
            raise self._error(
                "nothing stops the campaign: give [stop] cycles, or at_end_of_life = true", "stop"
            )
        charges = any(
            step.action == "hold" or (step.action == "charge" and step.until_voltage_v) for step in steps
        )
        if not charges or lowest_v is None or lowest_v > (capacity_v or EMPTY_V):
            cause = (
                "nothing stops the campaign: end of life is seen only by a full charge and a discharge to "
                f"{capacity_v or EMPTY_V:g} V or under; add those as a [checkup], or give [stop] cycles"
            )
            raise self._error(cause, "stop", "at_end_of_life")


def _count(items: Items) -> int:
    return sum(1 if isinstance(item, str) else item.repeat * _count(item.steps) for item in items)


def _unroll(items: Items, keys: Keys) -> Iterator[tuple[str, Keys]]:
    """Each sentence as often as it runs, with its place in the file."""
    for index, item in enumerate(items):
        if isinstance(item, str):
            yield item, (*keys, index)
        else:
            yield from list(_unroll(item.steps, (*keys, index, "steps"))) * item.repeat
