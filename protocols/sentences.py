"""Turns one sentence, such as "Charge at 1.5 A until 4.2 V", into a step."""

import re
from math import inf
from typing import NamedTuple

from protocols.errors import ProtocolError
from protocols.model import Action, Step
from protocols.quantities import Kind, parse_quantity
from protocols.tomlfile import suggestion

MAX_CHARACTERS = 200
DURATION_RANGE_S = (1.0, 366 * 86400.0)
# The first sample straddles the edge, and a long pulse measures the state of charge instead.
PULSE_RANGE_S = (2.0, 120.0)
PULSE = "Measure resistance"


class _Verb(NamedTuple):
    action: Action
    set_points: tuple[Kind, ...]
    ends: tuple[Kind, ...]
    direction: str  # in which the voltage or current that ends it moves
    example: str


_FLOW_ENDS: tuple[Kind, ...] = ("time", "voltage", "charge", "temperature")
_VERBS = {
    "Charge": _Verb("charge", ("current",), _FLOW_ENDS, "above", "at 1.5 A until 4.2 V"),
    "Discharge": _Verb("discharge", ("current", "power"), _FLOW_ENDS, "below", "at 2 A until 2.7 V"),
    "Hold": _Verb(
        "hold", ("voltage",), ("time", "current", "charge", "temperature"), "below", "at 4.2 V until 20 mA"
    ),
    "Rest": _Verb("rest", (), ("time", "temperature"), "", "for 10 minutes"),
    PULSE: _Verb("discharge", ("current",), ("time", "voltage"), "below", "at 2 A for 10 seconds"),
}
_DIRECTIONS = {"<": "below", ">": "above"}
_LOOK_ALIKES = str.maketrans({"º": "°", "℃": "°C", "−": "-", "–": "-"})


def parse_sentence(sentence: str, rated_capacity_ah: float) -> Step:
    """The step as written. Its default time limit and a hold's current ceiling are left to the caller."""
    text = " ".join(sentence.split())
    if len(text) > MAX_CHARACTERS or not text.isprintable():
        raise ProtocolError(f"a step is at most {MAX_CHARACTERS} printable characters")
    if "period" in text:
        raise ProtocolError("a step takes no period: every step is recorded at 1 Hz")
    words = text.translate(_LOOK_ALIKES).replace("° C", "°C")
    name, *parts = (part.strip() for part in re.split(r" (at|or for|or until|for|until|or)(?= |$)", words))
    verb = _verb(name)
    usage = f"write it like '{name} {verb.example}'"
    clauses = [
        (joint.removeprefix("or "), phrase) for joint, phrase in zip(parts[::2], parts[1::2], strict=True)
    ]
    if not all(phrase for _, phrase in clauses):
        raise ProtocolError(f"the step is unfinished; {usage}")

    values: dict[str, float] = {}
    if verb.set_points:
        if not clauses or clauses[0][0] != "at":
            raise ProtocolError(f"'{name}' needs 'at'; {usage}")
        _, phrase = clauses.pop(0)
        kind, value = parse_quantity(phrase, rated_capacity_ah)
        if kind not in verb.set_points:
            raise ProtocolError(f"'{name} at' takes {_listed(verb.set_points)}, and {phrase} is a {kind}")
        values[kind] = value
    if not clauses or clauses[0][0] == "or" or any(joint == "at" for joint, _ in clauses):
        raise ProtocolError(f"the step needs an end, with 'for' or 'until'; {usage}")
    ends = _ends(name, clauses, rated_capacity_ah)
    step = Step(
        text=text,
        action=verb.action,
        time_limit_s=ends.get("time", inf),
        current_a=values.get("current"),
        power_w=values.get("power"),
        voltage_v=values.get("voltage"),
        duration_s=ends.get("time"),
        until_voltage_v=ends.get("voltage"),
        until_current_a=ends.get("current"),
        until_charge_ah=ends.get("charge"),
        until_below_c=ends.get("below"),
        until_above_c=ends.get("above"),
        measures_resistance=name == PULSE,
    )
    _check_duration(step)
    return step


def _verb(name: str) -> _Verb:
    if name in _VERBS:
        return _VERBS[name]
    first_word = name.partition(" ")[0]
    if first_word in _VERBS:
        raise ProtocolError(
            f"cannot read '{name}'; write it like '{first_word} {_VERBS[first_word].example}'"
        )
    raise ProtocolError(f"unknown step '{name}'; {suggestion(name, _VERBS)}")


def _ends(name: str, clauses: list[tuple[str, str]], rated_capacity_ah: float) -> dict[str, float]:
    """Each end's value by its kind; a temperature goes under "below" or "above"."""
    verb = _VERBS[name]
    ends: dict[str, float] = {}
    for joint, phrase in clauses:
        direction = ""
        if found := re.match(r"(below |above |[<>]) ?", phrase):
            direction, phrase = _DIRECTIONS.get(found[1], found[1].strip()), phrase[found.end() :]
        kind, value = parse_quantity(phrase, rated_capacity_ah)
        if joint != "or" and (joint == "for") != (kind == "time"):
            raise ProtocolError(
                f"write '{'for' if kind == 'time' else 'until'} {phrase}', not '{joint} {phrase}'"
            )
        if kind not in verb.ends:
            hint = "; write °C or degC for a temperature" if phrase.endswith("C") else ""
            raise ProtocolError(f"'{name}' ends at {_listed(verb.ends)}, and {phrase} is a {kind}{hint}")
        if kind == "temperature":
            if not direction:
                raise ProtocolError(f"write 'below {phrase}' or 'above {phrase}'")
        elif direction not in ("", verb.direction if kind in ("voltage", "current") else ""):
            raise ProtocolError(f"'{name}' cannot end {direction} {phrase}")
        key = direction if kind == "temperature" else kind
        if key in ends:
            raise ProtocolError(f"the step has two ends of one kind ({kind})")
        ends[key] = value
    if ends.get("below", -inf) >= ends.get("above", inf):
        raise ProtocolError("every temperature meets one of these ends, so the step would end at once")
    return ends


def _listed(kinds: tuple[Kind, ...]) -> str:
    *others, last = kinds
    return f"a {', '.join(others)} or {last}" if others else f"a {last}"


def _check_duration(step: Step) -> None:
    if step.measures_resistance and not PULSE_RANGE_S[0] <= step.time_limit_s <= PULSE_RANGE_S[1]:
        raise ProtocolError(
            "a resistance pulse needs 'for', with {:g} to {:g} seconds".format(*PULSE_RANGE_S)
        )
    if step.duration_s is not None and not DURATION_RANGE_S[0] <= step.duration_s <= DURATION_RANGE_S[1]:
        raise ProtocolError("a step lasts from 1 second to 366 days")
