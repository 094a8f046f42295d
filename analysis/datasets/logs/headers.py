"""What a column's header says: its role and its unit, in the vendors' words and in anyone's."""

import re
import unicodedata
from dataclasses import dataclass, field


def _scales(*rows: tuple[float, str]) -> dict[str, float]:
    return {spelling: scale for scale, spellings in rows for spelling in spellings.split()}


# Each quantity's spellings of its units, and their factors to s, V, A, Ah and ohm.
UNITS = {
    "time": _scales(
        (1, "s sec secs second seconds"),
        (1e-3, "ms msec millis millisecond milliseconds"),
        (1e-6, "us microseconds"),
        (60, "min mins minute minutes"),
        (3600, "h hr hrs hour hours"),
        (86400, "d day days"),
    ),
    "voltage": _scales((1, "v volt volts vdc"), (1e-3, "mv mvolts millivolt millivolts"), (1e-6, "uv")),
    "current": _scales(
        (1, "a amp amps ampere amperes"),
        (1e-3, "ma mamp mamps milliamp milliamps milliampere milliamperes"),
        (1e-6, "ua uamps microamps"),
    ),
    "capacity": _scales((1, "ah ahr amphr amphour amperehour"), (1e-3, "mah mahr mamphr"), (1e-6, "uah")),
    "resistance": _scales((1, "ohm ohms o ω"), (1e-3, "mohm mohms mo mω")),
}
TEMPERATURE_UNITS = {
    **dict.fromkeys(("c", "degc", "celsius", "degreesc", "degreec", "oc"), "C"),
    **dict.fromkeys(("k", "kelvin"), "K"),
    **dict.fromkeys(("f", "degf", "fahrenheit", "degreesf"), "F"),
}
QUANTITY = {
    **{role: role for role in ("time", "voltage", "current", "capacity", "resistance", "temperature")},
    **{"step_time": "time", "charge": "capacity", "discharge": "capacity", "ambient": "temperature"},
}
_UNIT_WORDS = {*TEMPERATURE_UNITS, *(unit for units in UNITS.values() for unit in units)} - {"o", "d"}


@dataclass(frozen=True)
class Header:
    name: str  # lower-case words without the unit
    unit: str  # lower case; "" where none is given


@dataclass(frozen=True)
class Vendor:
    """`columns` gives each role's names, the preferred first; `units` what a header without a unit means."""

    name: str
    signature: str  # a pattern found in one header, or in all the names, sorted and joined by "|"
    columns: dict[str, str]
    units: dict[str, str] = field(default_factory=dict)
    charge_positive: bool = True


_SI = {"time": "s", "voltage": "v", "current": "a", "capacity": "ah", "resistance": "ohm", "temperature": "c"}
VENDORS = (
    Vendor(
        "Arbin",
        r"cycle index\|.*data point\|.*step index\|.*test time",
        {"time": "test time", "voltage": "voltage", "current": "current", "capacity": ""},
        _SI,
    ),
    Vendor(
        "Neware",
        r"dchg|record id|record index|cumulative time|step type\|.*total time",
        {
            "time": "total time|cumulative time|test time",
            "step_time": "time|relative time|step time",
            "date": "date|absolute time|realtime",
            "temperature": "t1|temperature|aux temp 1",
        },
    ),
    Vendor(
        "Maccor",
        r"dpt time|cyc\|.*\brec\b",
        {
            "time": "test time|test",
            "step_time": "step time",
            "cycle": "cyc|cycle|cycle c|cycle p",
            "state": "state|md",
            "temperature": "temp 1|log temp 001|aux 1",
            "ambient": "ev temp",
        },
        {"voltage": "v", "temperature": "c"},
    ),
    Vendor("BioLogic", r"\bewe\b|\becell\b", {"step": "ns", "state": "", "capacity": ""}),
    Vendor(
        "BDF",
        r"^test time / s$|^test_time_second$",
        {"step": "step count|step index|step id", "temperature": "surface temperature t1|temperature t1"},
    ),
    Vendor(
        "NASA",
        r"current (load|charge)\|current measured",
        {"voltage": "voltage measured", "current": "current measured", "capacity": ""},
        _SI,
    ),
)
UNKNOWN_VENDOR = Vendor("", "", {}, charge_positive=False)

# Each role's usual names, the surest first. A name must match whole.
_CELL = r"(?:(?:cell|battery|batt?|terminal|measured|meas|actual|dc) )?"
_MEASURED = r"(?: (?:me\w*|cell|batt\w*|actual|dc|\d+))?"
_AMOUNT = r"(?:cap|capacity|capacitance|q)"
NAMES = {
    "time": (
        r"(test|total|elapsed|run|prog|cumulative) ?time|time elapsed|elapsed|总时间",
        r"time|t|zeit|temps|tiempo|tempo|时间|relative time|duration",
        r"x value",
    ),
    "step_time": (r"step ?time",),
    "date": (
        r"date ?time|(time|date) ?stamp|(unix|epoch|absolute|real|dpt|system) ?time|utc|绝对时间",
        r"date|datum",
    ),
    "voltage": (
        rf"{_CELL}(voltage|volt\w*|potential|spannung|tension|电压){_MEASURED}|ewe|ecell",
        r"[uve]( ?(cell|batt?|meas))?",
    ),
    "current": (
        rf"{_CELL}(current|curr?\w*|amperage|strom|courant|corriente|电流){_MEASURED}",
        r"i( ?(cell|batt?|meas))?",
    ),
    "temperature": (
        rf"(?:(?:aux|surface) )?{_CELL}(temp|temperat\w*|温度){_MEASURED}",
        r"(surface |aux )?temp\w* t?\d.*|t ?(\d|cell|batt?|surf\w*)|thermocouple.*",
    ),
    "ambient": (r"(ambient|amb|chamber|room|environment)( temp\w*)?|t ?amb\w*|temp\w* (ambient|chamber)",),
    "state": (
        r"state|status|step (type|name|mode)|工步类型|状态",
        r"mode|type|operation|direction|phase|command",
    ),
    "step": (r"step( (index|id|no|number|count))?|工步号",),
    "cycle": (r"(cycle|cyc|zyklus)( (index|id|no|num|number|count))?|cycles|循环号",),
    "charge": (rf"(charge|charging|chg) {_AMOUNT}|{_AMOUNT} (charge|chg)",),
    "discharge": (rf"(discharge|discharging|dchg) {_AMOUNT}|{_AMOUNT} (discharge|dchg)|q ?d", r"discharged?"),
    "capacity": (rf"{_AMOUNT}|kapazit\w+|容量",),
    "resistance": (r"internal resistance|dcir",),
    "cell": (r"(cell|battery)( (id|name|no|number))?",),
}
_NAMED_BY_UNIT = {
    unit: quantity for quantity in ("time", "voltage", "current", "capacity") for unit in UNITS[quantity]
}


def parse_header(text: str) -> Header:
    """Split "Current(mA)", "Current / mA", "current_ma", "I in mA" or Maccor's "mAmps" into name and unit."""
    text = unicodedata.normalize("NFKC", text).strip()
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", text).lower().replace("μ", "u").replace("©", "(c)")
    if bracket := re.search(r"[(\[{]([^()\[\]{}]*)[)\]}]+\W*$", text):
        name, unit = re.split(r"[(\[{]", text)[0], bracket[1]
        inner = re.search(r"[(\[]([^()\[\]]*)[)\]]", text)
        if inner and _letters(inner[1]) in _UNIT_WORDS:  # a logger's label after the one that a person typed
            unit = inner[1]
    elif "/" in text:
        name, unit = text.split("/", 1)
    else:
        name, unit = text, ""
    words, unit = re.findall(r"[^\W_]+", name), _letters(unit)
    for count in (2, 1):
        ending = "".join(words[-count:])
        if not unit and ending in _UNIT_WORDS and (len(words) > count or ending in _NAMED_BY_UNIT):
            words, unit = words[:-count] or [_NAMED_BY_UNIT[ending]], ending
    if unit and words[-1:] == ["in"]:
        words.pop()
    if words == ["t"] and unit in TEMPERATURE_UNITS:
        words = ["temperature"]
    elif words == ["step"] and unit in UNITS["time"]:
        words = ["step", "time"]
    elif words == ["date"] and unit == "time":
        words, unit = ["date", "time"], ""
    return Header(" ".join(words), unit)


def _letters(unit: str) -> str:
    return re.sub(r"[\s°º.·*\-\ufffd]", "", unit)


def vendor_of(headers: list[str]) -> Vendor:
    texts = [*map(str.lower, headers), "|".join(sorted(parse_header(header).name for header in headers))]
    known = (vendor for vendor in VENDORS if any(re.search(vendor.signature, text) for text in texts))
    return next(known, UNKNOWN_VENDOR)
