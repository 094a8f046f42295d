"""What a column's header says: its role and its unit, in anyone's words."""

import re
import unicodedata
from dataclasses import dataclass

from analysis.datasets.inputs.options import split_factor


def _scales(*rows: tuple[float, str]) -> dict[str, float]:
    return {spelling: scale for scale, spellings in rows for spelling in spellings.split()}


# Each quantity's spellings of its units, and their factors to s, V, A, Ah, W and ohm.
UNITS = {
    "time": _scales(
        (1, "s sec secs second seconds ssxxx sek sekunden 秒"),
        (1e-3, "ms msec millis millisecond milliseconds 毫秒"),
        (1e-6, "us microseconds"),
        (60, "min mins minute minutes minuten 分 分钟"),
        (3600, "h hr hrs hour hours std stunden 小时"),
        (86400, "d day days"),
    ),
    "voltage": _scales(
        (1, "v volt volts vdc voltdc 伏 伏特"), (1e-3, "mv mvolts millivolt millivolts 毫伏"), (1e-6, "uv")
    ),
    "current": _scales(
        (1, "a amp amps ampere amperes ampdc 安 安培"),
        (1e-3, "ma mamp mamps milliamp milliamps milliampere milliamperes 毫安"),
        (1e-6, "ua uamps microamps"),
    ),
    "capacity": _scales(
        (1, "ah ahr amphr amphrs amphour amphours amperehour 安时"),
        (1e-3, "mah mahr mamphr mamphrs mamphour 毫安时"),
        (1e-6, "uah"),
        (1 / 3600, "as coulomb coulombs"),
    ),
    "power": _scales((1, "w watt watts"), (1e-3, "mw")),
    "resistance": _scales((1, "ohm ohms o ω"), (1e-3, "mohm mohms mo mω")),
}
TEMPERATURE_UNITS = {
    **dict.fromkeys(("c", "degc", "celsius", "degreesc", "degreec", "oc", "øc", "âc", "¡æ"), "C"),
    **dict.fromkeys(("k", "kelvin"), "K"),
    **dict.fromkeys(("f", "degf", "fahrenheit", "degreesf"), "F"),
}
QUANTITY = {
    **{role: role for role in (*UNITS, "temperature")},
    **{"step_time": "time", "charge": "capacity", "discharge": "capacity", "ambient": "temperature"},
    "increment": "capacity",
}
_UNIT_WORDS = {*TEMPERATURE_UNITS, *(unit for units in UNITS.values() for unit in units)} - {"o", "d", "std"}


@dataclass(frozen=True)
class Header:
    """A column's header, split into what is measured and its unit."""

    name: str  # lower-case words without the unit
    unit: str  # lower case; "" where none is given


# Each role's usual names, the surest first. A name must match whole.
_CELL = r"(?:(?:cell|battery|batt?|terminal|measured|meas|actual|dc) )?"
_MEASURED = r"(?: (?:mea[sr]\w*|mes\w*|cell|batt\w*|actual|dc|\d+))?"
_AMOUNT = r"(?:cap|capacity|capacitance|kapazit\w+|q|m?ahr?)"
_IN = "(?:charged?|charging|chg|cha?|c|in|lade)"
_OUT = "(?:discharged?|discharging|dchg|dch|dis|disch|d|out|entlade)"
NAMES = {
    "time": (
        r"(test|total|elapsed|run|prog|program|cumulative|up) ?time|elapsed|总时间|测试时间",
        r"time elapsed|testzeit",
        r"time|(mess|lauf)?zeit|temps|tiempo|tempo|时间",
        r"t|relative ?time|rel time",
        r"duration|x value",
    ),
    "step_time": (r"step ?(time|duration)|time in step|t step|relative ?time",),
    "date": (
        r"date ?(and )?time( iso.*)?|(time|date)? ?stamps?|zeitstempel|utc|ts|绝对时间",
        r"(unix|epoch|absolute|real|dpt|sys|system) ?time",
        r"date|datum",
    ),
    "voltage": (
        rf"{_CELL}(voltage|vol|volt\w*|potential|spannung|tension|电压){_MEASURED}|ewe|ecell",
        r"[uve] ?(cell|batt?|battery|zelle|akku|meas|b)|[uve]|(cell|batt?) ?[uv]",
    ),
    "current": (
        rf"{_CELL}(current|curr?\w*|amperage|strom|courant|corriente|电流){_MEASURED}",
        r"i( ?(cell|batt?|battery|meas|b|load))?|(cell|batt?) ?i",
    ),
    "ambient": (
        r"(.* )?(ambient|amb|chamber|room|environment|env|oven)( temp\w*( .*)?)?|t ?(amb\w*|env)",
        r"temp\w* (ambient|amb|chamber|room|environment|oven)",
    ),
    "temperature": (
        # A load or a charger also logs its own heat, under the plainer name.
        r"(cell|batt\w*|akku|zell\w*) ?temp\w*|temp\w* (cell|batt\w*|akku|zelle)|电池温度",
        r"(ext|extern\w*|probe|ntc) ?(temp\w*|t)|(temp\w*|t) ?(ext|extern\w*|probe|ntc)",
        rf"(?:(?:aux|surface) )?{_CELL}(temp|temperat\w*|温度){_MEASURED}",
        r"(surface |aux )?temp\w* t?\d.*|t ?(\d+|cell|batt?|surf\w*)|thermocouple.*",
        r"(?!.*\b(set|limit|circuit|board|mos|mosfet|fet|cpu|mcu|heatsink|sys|system|int|intern|internal|rate|rise|delta|diff|d)(point)?\b).*(temp(erat\w*|\d*)\b|温度).*",
        r"t",
    ),
    "state": (
        r"state|status|step (type|name|mode|state)|instruction name|work ?mode|工步类型|状态",
        r"mode|type|operation|direction|phase|command",
    ),
    "switch": (
        r"(load|output|relay)( ?(on( off)?|state|status|enabled?))?|(is )?on( off)?|enabled?|running",
    ),
    "step": (r"step( (index|id|no|number|count))?|工步号",),
    "cycle": (
        r"(id |total )?(cycle|cyc|zyklus)( ?(index|idx|id|no|nr|num|number|count|counter))?",
        r"cycles|循环号|循环序号",
    ),
    "charge": (rf"{_IN} ?{_AMOUNT}|{_AMOUNT} ?{_IN}|充电容量",),
    "discharge": (rf"{_OUT} ?{_AMOUNT}|{_AMOUNT} ?{_OUT}|放电容量", rf"discharged?|max {_OUT} {_AMOUNT}"),
    "capacity": (rf"{_AMOUNT}|容量", rf"(step|net) {_AMOUNT}|ah ?(step|accu)"),
    "power": (r"power|p|leistung",),
    "resistance": (r"internal resistance|dcir",),
    "cell": (r"(cell|battery)( ?(id|name|no|number))?",),
}
_NAMED_BY_UNIT = {
    unit: quantity for quantity in ("time", "voltage", "current", "capacity") for unit in UNITS[quantity]
} | {"degc": "temperature", "degf": "temperature"}


def parse_header(text: str) -> Header:
    """Split "Current(mA)", "Current / mA", "current_ma", "I in mA" or Maccor's "mAmps" into name and unit."""
    text = unicodedata.normalize("NFKC", text).strip()
    text = (
        re.sub(r"(?:(?<=[a-z]{2})|(?<=\d))(?=[A-Z][a-z]|[UM]S$|(?<![mu\d])V$)", " ", text)
        .lower()
        .replace("μ", "u")
        .replace("©", "(c)")
    )
    if text.count("/") > 1 and not _UNIT_WORDS & {*map(_letters, re.split(r"[/(\[]", text))}:
        text = text.rpartition("/")[2]  # a signal's path in a model
    # A logger's own label may follow the unit, in brackets or after a dash.
    first = re.search(r"(?<=.)[(\[]([^()\[\]]*)[)\]] *(- .*|.*[)\]}])$", text)
    last = re.search(r"[(\[{]([^()\[\]{}]*)[)\]}]+\W*$", text)
    if bracket := first if first and _letters(first[1]) in _UNIT_WORDS else last:
        name, unit = re.split(r"[(\[{]", text)[0], bracket[1]
    elif "/" in text:
        name, unit = text.split("/", 1)
    elif "#" in text and _letters(text.rpartition("#")[2]) in _UNIT_WORDS:  # Digatron's "Voltage#V"
        name, _, unit = text.rpartition("#")
    else:
        name, unit = text, ""
    words, unit = re.findall(r"[^\W_]+", name), _letters(unit)
    for count in (1,) if words[-2:] == ["u", "v"] else (2, 1):  # U_V is in volts
        ending = "".join(words[-count:])
        if not unit and ending in _UNIT_WORDS and (len(words) > count or ending in _NAMED_BY_UNIT):
            words, unit = words[:-count] or [_NAMED_BY_UNIT[ending]], ending
    if (
        not unit
        and len(words) > 1
        and quantity_of(words[-1]) in ("voltage", "current")
        and words[-1][0].isdigit()
    ):
        unit = words.pop()
    if not unit and words and (leading := re.match(r"m?ah", words[0])):  # Maccor's "AH-OUT"
        unit = leading[0]
    if not words and unit in _NAMED_BY_UNIT:
        words = [_NAMED_BY_UNIT[unit]]
    if unit and len(words) > 1 and words[-1] == "in" and quantity_of(words[-2]) is None:
        words.pop()
    if words == ["t"] and unit in TEMPERATURE_UNITS:
        words = ["temperature"]
    elif words == ["step"] and unit in UNITS["time"]:
        words = ["step", "time"]
    elif words == ["date"] and unit == "time":
        words, unit = ["date", "time"], ""
    return Header(" ".join(words), unit)


def _letters(unit: str) -> str:
    return re.sub(r"[\s°º·*\ufffd]|\.(?!\d)|-(?!\d)", "", unit)


def unit_scale(quantity: str, unit: str) -> float | None:
    """The factor to our unit from one such as "mA" or "10 mA"; None if it is not this quantity's."""
    factor, name = split_factor(unit)
    return scale * factor if (scale := UNITS[quantity].get(name.lower())) else None


def quantity_of(unit: str) -> str | None:
    """What a lower-case unit measures, such as "current" for "ma", or None for an unknown one."""
    return (
        "temperature"
        if unit in TEMPERATURE_UNITS
        else next((one for one in UNITS if unit_scale(one, unit)), None)
    )
